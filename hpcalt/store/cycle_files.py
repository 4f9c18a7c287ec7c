"""The work file of one cycle: a row for each of its passes, as `alongtrack.stacking` makes them."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from hpcalt.formats.packed_rows import join_rows, pack_rows, split_rows, unpack_rows, unpack_steps
from hpcalt.formats.packing import MISSING
from hpcalt.formats.work_file import ArrayFile, write_arrays
from hpcalt.records import REASON, Array
from hpcalt.science.alongtrack.stacking import NO_POSITION
from hpcalt.store.folder import Folder

FIXED_POINTS = "points.work"
# The arrays with a value at every column, which are kept packed: their type, and what is no value.
_BY_COLUMN: dict[str, tuple[str, float]] = {
    "sla": ("f4", np.nan),
    "status": ("u1", REASON["no_record"]),
    "inverse_barometer": ("i2", MISSING),
    "mean_sea_surface": ("f4", np.nan),
    "latitude": ("i4", NO_POSITION),
    "longitude": ("i4", NO_POSITION),
}
# Input in whole millimetres has NAME_mm, as int16, instead of these. What a millimetre is in each:
_MILLIMETRE = {"sla": 1e-3, "inverse_barometer": 10}
_ENDS = ".ends"  # names the array that says where each byte string of another ends
_FEWEST_CYCLES_A_ROUND = 8


def cycle_path(folder: Folder, cycle: int) -> Path:
    return folder.work / f"cycle-{cycle}.work"


@dataclass
class PassNote:
    """What the summary says of a pass."""

    path: str = ""  # of its first file
    recipe: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)  # by kind
    off_track: dict[str, str] = field(default_factory=dict)  # the reason for each path
    unreadable: dict[str, str] = field(default_factory=dict)

    def encoded(self) -> bytes:
        """As JSON. Most passes share their recipe and warnings, so those are encoded once."""
        texts = (
            f'"{key}": {json.dumps(value) if key == "path" else _json_of(tuple(value.items()))}'
            for key, value in vars(self).items()
            if value
        )
        return f"{{{', '.join(texts)}}}".encode()


@lru_cache(16)
def _json_of(items: tuple[tuple[str, str], ...]) -> str:
    return json.dumps(dict(items))


@lru_cache(16)
def _decoded(note: bytes) -> PassNote:
    return PassNote(**json.loads(note))


@dataclass
class Rows:
    """Some passes of one cycle. Every array runs along `passes`, the pass indices, which rise.

    `stored` holds the arrays as they are kept and sent, with a byte string for each packed row.
    Index the rows by a name for an array's plain values.
    """

    columns: int
    stored: dict[str, Array]

    @classmethod
    def packed(cls, columns: int, arrays: Mapping[str, Array]) -> Self:
        """From plain arrays."""
        return cls(
            columns,
            {
                n: pack_rows(a) if n.removesuffix("_mm") in _BY_COLUMN else a
                for n, a in arrays.items()
            },
        )

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        """All passes in order. What only some have is missing in the others."""
        if len(parts) == 1:
            return parts[0]
        examples = {name: values for part in parts for name, values in part.stored.items()}
        whole = {
            name: np.concatenate([part._or_missing(name, example) for part in parts])
            for name, example in examples.items()
        }
        rows = cls(parts[0].columns, whole)
        return rows.take(np.argsort(rows.passes)) if np.any(np.diff(rows.passes) < 0) else rows

    def _or_missing(self, name: str, example: Array) -> Array:
        if name in self.stored:
            return self.stored[name]
        missing = {"O": b"", "f": np.nan}.get(example.dtype.kind, 0)
        return np.full((len(self.passes), *example.shape[1:]), missing, example.dtype)

    @property
    def passes(self) -> Array:
        return self.stored["passes"]

    @property
    def notes(self) -> list[PassNote]:
        """One for each pass."""
        return [_decoded(note) for note in self.stored["notes"]]

    @property
    def distinct_notes(self) -> list[PassNote]:
        return [_decoded(note) for note in dict.fromkeys(self.stored["notes"])]

    def take(self, which: Array | slice) -> "Rows":
        return Rows(self.columns, {name: values[which] for name, values in self.stored.items()})

    def within(self, passes: range) -> "Rows":
        return self.take(slice(*np.searchsorted(self.passes, (passes.start, passes.stop))))

    def __contains__(self, name: str) -> bool:
        return name in self.stored or f"{name}_mm" in self.stored

    def __getitem__(self, name: str) -> Array:
        if name not in _BY_COLUMN:
            return self.stored[name]
        return self.fill(name, np.empty(0), self.passes)

    def fill(self, name: str, out: Array, passes: Array) -> Array:
        """The plain values for `passes`, which include these; into `out` if it has the size."""
        dtype, absent = _BY_COLUMN[name]
        if out.shape != (len(passes), self.columns):
            out = np.empty((len(passes), self.columns), dtype)
        in_mm = f"{name}_mm" in self.stored
        packed = np.full(len(passes), b"", object)
        packed[np.searchsorted(passes, self.passes)] = self.stored.get(name + "_mm" * in_mm, b"")
        if in_mm:
            unpack_steps(packed, _MILLIMETRE[name], out, absent)
        else:
            unpack_rows(packed, out, absent)
        return out


def write_rows(path: Path, about: Mapping[str, Any], rows: Rows) -> None:
    """Write a cycle's work file."""
    arrays = {}
    for name, values in sorted(rows.stored.items()):
        if values.dtype == object:
            arrays[name], arrays[name + _ENDS] = join_rows(values)
        else:
            arrays[name] = values
    write_arrays(path, {**about, "columns": rows.columns}, arrays)


def stored_names(names: Iterable[str]) -> list[str]:
    """All the names under which a work file may keep these arrays."""
    return [
        n + unit + end for n in ("passes", *names) for unit in ("", "_mm") for end in ("", _ENDS)
    ]


def names_in(file: ArrayFile) -> list[str]:
    """The arrays of a cycle's work file."""
    return [name.removesuffix("_mm") for name in file.names if not name.endswith(_ENDS)]


def rows_of(file: ArrayFile, names: Iterable[str]) -> Rows:
    """Some arrays of a cycle's work file, as far as it has them."""
    held, stored = set(file.names), {}
    for name in stored_names(names):
        if name + _ENDS in held:
            stored[name] = split_rows(file.read(name), file.read(name + _ENDS))
        elif name in held and not name.endswith(_ENDS):
            stored[name] = file.read(name)
    return Rows(file.about["columns"], stored)


@dataclass(frozen=True)
class Cycle:
    """What all ranks know of a finished cycle."""

    number: int
    digest: str
    names: list[str]  # of its arrays
    counts: Array  # records by reason
    pass_time_s: Array  # at the equator, for every pass of the track; NaN without heights
    passes: Array  # which passes have records at all
    span_s: tuple[float, ...]  # the times of its first and last height, if it has any
    has_poseidon: bool


class CycleReader:
    """Reads the rows of a range of passes from a work file.

    The arrays in `names` are read at once, in one opening of the file.
    """

    def __init__(self, path: Path, passes: range, names: Iterable[str] = ()) -> None:
        self.file = ArrayFile(path, stored_names(names))
        self._range = passes
        self.passes: Array = rows_of(self.file, ()).within(passes).passes.astype(np.int64)

    @cached_property
    def _names(self) -> set[str]:
        return set(names_in(self.file))

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> Array:
        return rows_of(self.file, [name]).within(self._range)[name]


def deal_cycles(
    folder: Folder, cycles: Sequence[Cycle], shares: Sequence[range], names: Sequence[str]
) -> Iterator[Rows]:
    """Give each rank its share of the passes of each cycle in turn. Collective, to the very end.

    One rank reads a cycle's file and deals out its rows, so that the number of openings does not
    grow with the ranks.
    """
    team = folder.team
    size = max(team.size, _FEWEST_CYCLES_A_ROUND)
    for first in range(0, len(cycles), size):
        block = cycles[first : first + size]
        read = [_read_cycle(folder, cycle, names) for cycle in block[team.rank :: team.size]]
        received = team.exchange([[rows.within(share) for rows in read] for share in shares])
        del read
        for position in range(len(block)):
            yield received[position % team.size][position // team.size]


def _read_cycle(folder: Folder, cycle: Cycle, names: Sequence[str]) -> Rows:
    file = ArrayFile(cycle_path(folder, cycle.number), stored_names(names))
    if file.about["digest"] != cycle.digest:
        raise file.damaged()
    return rows_of(file, names)


def deal_fixed_points(folder: Folder, shares: Sequence[range]) -> Rows:
    """The same for the file of what does not change with the cycle."""
    outgoing = {}
    if folder.team.is_root:
        file = ArrayFile(folder.work / FIXED_POINTS)
        rows = rows_of(file, names_in(file))
        outgoing = {rank: rows.within(share) for rank, share in enumerate(shares)}
    return folder.team.exchange_with(outgoing, [0])[0]
