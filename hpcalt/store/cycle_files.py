"""The work file of one cycle: a row for each of its passes, as `alongtrack.stacking` makes them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.formats.packing import MISSING
from hpcalt.formats.work_file import ArrayFile
from hpcalt.records import REASON, Array
from hpcalt.science.alongtrack.stacking import NO_POSITION
from hpcalt.store.folder import Folder

FIXED_POINTS = "points.work"
_ABSENT = {
    "status": REASON["no_record"],
    "inverse_barometer": MISSING,
    "latitude": NO_POSITION,
    "longitude": NO_POSITION,
    "leg_altimeter": 0,
}


def cycle_path(folder: Folder, cycle: int) -> Path:
    return folder.work / f"cycle-{cycle}.work"


@dataclass
class Rows:
    """Some passes of one cycle. Every array runs along `arrays["passes"]`, the pass indices.

    `notes` holds what the summary says of a pass, by its index as text: its `recipe`, why it is
    `off_track`, which files were `unreadable`. `recipes` spells the recipes out.
    """

    arrays: dict[str, Array]
    notes: dict[str, dict[str, Any]] = field(default_factory=dict)
    recipes: dict[str, dict[str, str]] = field(default_factory=dict)

    @classmethod
    def joined(cls, parts: Iterable["Rows"]) -> "Rows":
        """All passes in order. What only some have is missing in the others."""
        parts = list(parts)
        if len(parts) == 1:
            return parts[0]
        passes = np.concatenate([part.arrays["passes"] for part in parts])
        order = np.argsort(passes) if np.any(np.diff(passes) < 0) else slice(None)
        whole = cls({})
        examples: dict[str, Array] = {}
        for part in parts:
            examples |= part.arrays
            whole.notes |= part.notes
            whole.recipes |= part.recipes
        for name, example in examples.items():
            pieces = [part.arrays.get(name) for part in parts]
            for k in (k for k, piece in enumerate(pieces) if piece is None):
                shape = (len(parts[k].arrays["passes"]), *example.shape[1:])
                pieces[k] = np.full(shape, _ABSENT.get(name, np.nan), example.dtype)
            whole.arrays[name] = np.concatenate(pieces)[order]  # type: ignore[arg-type]
        return whole

    @classmethod
    def kept_from(cls, file: ArrayFile, keep: Array) -> "Rows":
        """The rows of an earlier work file that `keep` marks."""
        arrays = {name: file.read(name)[keep] for name in file.names}
        wanted = set(map(str, arrays["passes"]))
        notes = {key: note for key, note in file.about["notes"].items() if key in wanted}
        return cls(arrays, notes, file.about["recipes"])


@dataclass(frozen=True)
class Cycle:
    """What all ranks know of a finished cycle."""

    number: int
    digest: str
    names: list[str]  # of its arrays
    counts: Array  # records by reason
    pass_time_s: Array  # at the equator, for every pass of the track; NaN without heights
    passes: Array  # which passes have records at all
    span_s: tuple[float, float]


class CycleReader:
    """Reads the rows of a range of passes from a work file."""

    def __init__(self, path: Path, passes: range) -> None:
        self.file = ArrayFile(path)
        held = self.file.read("passes")
        self._rows = slice(*np.searchsorted(held, (passes.start, passes.stop)))
        self.passes: Array = held[self._rows].astype(np.int64)

    def __contains__(self, name: str) -> bool:
        return name in self.file.names

    def __getitem__(self, name: str) -> Array:
        return self.file.read(name, self._rows)
