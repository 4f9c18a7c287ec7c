"""Solve the windows on as many ranks as there are windows, and keep each in a work file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from hpcalt.formats.work_file import ArrayFile, write_arrays
from hpcalt.ingest.sea_floor import SeaFloor
from hpcalt.parallel.progress import steps
from hpcalt.records import Array
from hpcalt.science.crossovers.statistics import ByPass
from hpcalt.store.folder import Folder
from hpcalt.workflows.reprocess.adjustment.poseidon_bias import PoseidonBias
from hpcalt.workflows.reprocess.adjustment.settings import CrossoverSettings
from hpcalt.workflows.reprocess.adjustment.windows import Solved, Span, Window, spans
from hpcalt.workflows.reprocess.alongtrack_stage import Table

_BY_PASS = [field.name for field in fields(ByPass)]
_SHARED = [*_BY_PASS, "lead_in_m", "counts", "tie_sums"]


@dataclass(frozen=True)
class Solution:
    """The windows joined, as all ranks know them."""

    by_pass: ByPass
    counts: Array  # of crossovers, by row of the table
    tie_sums: Array
    windows: Sequence[Span]
    digests: Sequence[str]

    def of_crossovers(self, folder: Folder, rows: range) -> tuple[Array, Array]:
        """Whether each crossover of some rows was used, and what it gains when left out."""
        used, left_out_m = [], []
        for span, digest in zip(self.windows, self.digests, strict=True):
            if common := range(max(rows.start, span.core.start), min(rows.stop, span.core.stop)):
                names = [_names(row - span.core.start) for row in common]
                file = ArrayFile(_path(folder, span), [name for pair in names for name in pair])
                if file.about["digest"] != digest:
                    raise file.damaged()
                for row, (flags, gains) in zip(common, names, strict=True):
                    used.append(np.unpackbits(file.read(flags), count=self.counts[row]).view(bool))
                    left_out_m.append(file.read(gains))
        return np.concatenate(used), np.concatenate(left_out_m)


def solve_windows(
    folder: Folder,
    settings: CrossoverSettings,
    table: Table,
    method_digest: str,
    poseidon: PoseidonBias,
    depth_m: Callable[[], Array],
    floor: SeaFloor,
    memory_mb: int,
) -> Solution:
    """Collective. Windows whose cycles and settings are unchanged are not solved again."""
    team, windows, own = folder.team, spans(table, settings), {}

    def digest_of(span: Span) -> str:
        cycles = table.cycles[span.read.start : span.read.stop]
        biases = (poseidon.removed_m, poseidon.hidden_m) * any(c.has_poseidon for c in cycles)
        return folder.digest(method_digest, [(c.number, c.digest) for c in cycles], biases)

    digests = [digest_of(span) for span in windows]
    for first in steps(team, "orbit error", range(0, len(windows), team.size)):
        if (position := first + team.rank) < len(windows):
            span, about = windows[position], {"digest": digests[position]}
            file = ArrayFile.if_sound(_path(folder, span), _SHARED)
            if file is not None and file.about == about:
                own[position] = {name: file.read(name) for name in _SHARED}
                continue
            window = Window(folder, settings, table, span, poseidon)
            window.check_memory(memory_mb)
            arrays = _arrays(window.solve(depth_m(), floor))
            del window
            write_arrays(_path(folder, span), about, arrays)
            own[position] = {name: arrays[name] for name in _SHARED}
    found = {position: arrays for part in team.share(own) for position, arrays in part.items()}
    if team.is_root:
        current = {_path(folder, span).name for span in windows}
        folder.clear_work(keep=lambda name: not name.startswith("window-") or name in current)
    return _joined([found[position] for position in range(len(windows))], windows, digests)


def _joined(
    parts: Sequence[dict[str, Array]], windows: Sequence[Span], digests: Sequence[str]
) -> Solution:
    """Windows differ a little in their priors, so each fades into the next over its last cycle."""
    by_pass = ByPass(*(np.concatenate([part[name] for part in parts]) for name in _BY_PASS))
    faded = np.linspace(0, 1, by_pass.bad.shape[1], dtype=np.float32)[:, None]
    for span, part in zip(windows, parts, strict=True):
        for next_m in part["lead_in_m"]:
            last_m = by_pass.coefficients_m[span.core.start - 1]
            last_m += faded * (next_m - last_m)
    counts = np.concatenate([part["counts"] for part in parts])
    return Solution(
        by_pass, counts, np.sum([p["tie_sums"] for p in parts], axis=0), windows, digests
    )


def _path(folder: Folder, span: Span) -> Path:
    return folder.work / f"window-{span.number}.work"


def _names(row_in_core: int) -> tuple[str, str]:
    return f"used_{row_in_core}", f"left_out_m_{row_in_core}"


def _arrays(solved: Solved) -> dict[str, Array]:
    """A window's work file. Each cycle's crossovers can be read on their own."""
    arrays = vars(solved.by_pass) | {
        name: getattr(solved, name) for name in _SHARED[len(_BY_PASS) :]
    }
    ends = np.cumsum(solved.counts)
    for row, (start, stop) in enumerate(zip(ends - solved.counts, ends, strict=True)):
        flags, gains = _names(row)
        arrays[flags], arrays[gains] = (
            np.packbits(solved.used[start:stop]),
            solved.left_out_m[start:stop],
        )
    return arrays
