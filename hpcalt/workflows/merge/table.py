"""Write the members of a merge as one collinear table, with one time mean removed.

Each rank keeps the same points through all cycles, so a point's sum runs in cycle order.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hpcalt.formats.netcdf_output import Variable, define
from hpcalt.formats.packing import MISSING
from hpcalt.formats.results import alongtrack_file
from hpcalt.parallel.partition import even_share
from hpcalt.parallel.progress import steps
from hpcalt.records import REASON, Array
from hpcalt.science.alongtrack import timemean
from hpcalt.science.crossovers.orbit_error import COEFFICIENTS
from hpcalt.store.folder import Folder
from hpcalt.store.shared_files import SharedFiles
from hpcalt.workflows.merge.layout import Layout, MergeSettings
from hpcalt.workflows.merge.plan import Member
from hpcalt.workflows.reprocess.mean_rules import check_share_with_mean, period_s

_MOST_CYCLES_AT_ONCE = 16
_ABSENT = {
    "sla": np.nan,
    "flags": REASON["no_record"],
    "altimeter": 0,
    "inverse_barometer": MISSING,
}


class _Part:
    """One member at this rank's points."""

    def __init__(self, member: Member, slot: Array, shift_m: Array) -> None:
        self.run, self.size = member.run, len(slot)
        ends = np.searchsorted(self.run.slot, (slot[0], slot[-1] + 1)) if len(slot) else (0, 0)
        self.span = slice(*map(int, ends))
        self.at = np.searchsorted(slot, self.run.slot[self.span])
        self._level_m = self.run.mean_m[self.span] + shift_m[self.at]

    def row(self, name: str, row: int, dtype: str) -> Array:
        """One cycle of a variable; for `sla`, the heights above the common mean sea surface."""
        values = np.full(self.size, _ABSENT[name], dtype)
        if name in self.run and len(self.at):
            own = self.run[name][row, self.span]
            values[self.at] = own + self._level_m if name == "sla" else own
        return values


@dataclass(frozen=True)
class Counts:
    points: int
    heights: int
    heights_without_mean: int


class MergedTable:
    """This rank's points of a merged table, through all its cycles. Methods are collective."""

    def __init__(
        self, folder: Folder, settings: MergeSettings, members: list[Member], layout: Layout
    ) -> None:
        self.folder, self.settings, self.layout = folder, settings, layout
        self.track, team = members[0].run.track, folder.team
        share = even_share(range(len(layout.slot)), team.size, team.rank)
        self.own = slice(share.start, share.stop)
        self.slot = layout.slot[self.own]
        shifts_m = (shift_m[self.own] for shift_m in layout.shifts_m)
        self.parts = [_Part(m, self.slot, s) for m, s in zip(members, shifts_m, strict=True)]
        self.rows = [(p, row) for p, m in zip(self.parts, members, strict=True) for row in m.rows]
        self.pass_time_s = np.array([part.run.pass_time_s[row] for part, row in self.rows])
        self.variables = _variables(members, layout, self.pass_time_s)

    def write(
        self, name: str, stage: str, attributes: dict[str, Any], memory_mb: int, parallel_hdf5: bool
    ) -> Counts:
        of_points = self._of_points()
        count, mean_m, spread_m, heights = self._time_mean(of_points["time_offset"])
        totals = self.folder.team.share((heights.sum(), heights[np.isfinite(mean_m)].sum()))
        measured, kept = np.sum(totals, axis=0).tolist()
        check_share_with_mean(self.settings, kept, measured)

        sizes = {"cycle": len(self.rows), "pass": self.track.passes, "point": len(self.layout.slot)}
        sizes["coefficient"] = len(COEFFICIENTS)
        definer = partial(define, dimensions=sizes, variables=self.variables, attributes=attributes)
        shared = SharedFiles(self.folder, stage, {name: definer}, parallel_hdf5)
        of_points |= {"mean_sea_surface": self.layout.surface_m[self.own], "mean": mean_m}
        of_points |= {"mean_count": count, "mean_std": spread_m}
        for key, values in of_points.items():
            shared.write(name, key, (self.own.start,), values.astype(self.variables[key].dtype))
        size, cycles = self._cycles_at_once(memory_mb), len(self.rows)
        for block in shared.blocks(name, [*range(shared.position + size, cycles, size), cycles]):
            for key, values in self._cells(block, mean_m).items():
                shared.write(name, key, (block.start, self.own.start), values)
        shared.finish()
        return Counts(sizes["point"], kept, measured - kept)

    def _of_points(self) -> dict[str, Array]:
        """The variables along `point`, each as the first mission to measure the point has it."""
        of_points = {}
        for key, variable in self.variables.items():
            if variable.dimensions == ("point",):
                of_points[key] = np.zeros(len(self.slot), variable.dtype)
                for part in reversed(self.parts):
                    of_points[key][part.at] = part.run[key][part.span]
        return of_points

    def _time_mean(self, offset_s: Array) -> tuple[Array, Array, Array, Array]:
        rules, period, slot = self.settings.mean, self.layout.period, self.slot
        sums, heights = np.zeros((1, 3, len(slot))), np.zeros(len(slot), np.int64)
        start_s, stop_s = period_s(self.settings)
        passes, zero = slot // self.track.columns, np.zeros(1, np.int64)
        for first in steps(
            self.folder.team, "mean", range(0, len(self.rows), _MOST_CYCLES_AT_ONCE)
        ):
            for k, (part, row) in enumerate(self.rows[first : first + _MOST_CYCLES_AT_ONCE], first):
                heights_m = part.row("sla", row, "f4")
                heights += np.isfinite(heights_m)
                if period:
                    heights_m[~period.passes[k, passes]] = np.nan
                elif rules.start or rules.end:
                    time_s = self.pass_time_s[k, passes] + offset_s
                    heights_m[(time_s < start_s) | (time_s >= stop_s)] = np.nan
                timemean.accumulate(heights_m[None], zero, zero, zero + len(slot), sums)
        count, mean_m, spread_m = timemean.mean_and_spread(sums)
        if period:
            mean_m -= period.anomaly_m[self.own]
        mean_m = np.where(count >= rules.min_cycles, mean_m, np.nan).astype(np.float32)
        if not rules.remove:
            mean_m[:] = 0
        return count, mean_m, spread_m, heights

    def _cycles_at_once(self, memory_mb: int) -> int:
        """As many as fill an eighth of the memory, at eight bytes a cell."""
        most_points = math.ceil(len(self.layout.slot) / self.folder.team.size)
        return int(np.clip(memory_mb * 2**20 // 8 // (8 * most_points), 1, _MOST_CYCLES_AT_ONCE))

    def _cells(self, block: range, mean_m: Array) -> dict[str, Array]:
        """The variables by (cycle, point) of some cycles."""
        rows = self.rows[block.start : block.stop]
        tables = {
            key: np.array([part.row(key, row, self.variables[key].dtype) for part, row in rows])
            for key in _ABSENT
            if key in self.variables
        }
        tables["flags"][np.isfinite(tables["sla"]) & np.isnan(mean_m)] = REASON["no_mean"]
        tables["sla"] -= mean_m
        return tables


def _variables(members: list[Member], layout: Layout, pass_time_s: Array) -> dict[str, Variable]:
    def joined(name: str) -> Array:
        return np.concatenate([m.run[name][m.rows.start : m.rows.stop] for m in members])

    variables = alongtrack_file.table_variables(
        np.concatenate([member.taken for member in members]),
        pass_time_s,
        joined("orbit_error_coefficients"),
        any("inverse_barometer" in member.run for member in members),
    )
    source = np.repeat(np.arange(len(members)), [len(member.rows) for member in members])
    return variables | alongtrack_file.merged_variables(
        tuple(member.name for member in members),
        source,
        joined("cycle"),
        np.array(layout.biases_m)[source],
    )
