"""Read the data sets a part at a time into work files, from which any band of latitude can be had."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hpcalt.parallel.progress import steps
from hpcalt.parallel.team import Team
from hpcalt.science.mss.covariance import LATTICE_SHAPE, lattice_cell
from hpcalt.science.mss.datasets import DataSet
from hpcalt.science.mss.legs import PLACED, Census, placed_rows
from hpcalt.science.mss.observations import Integers, Observations
from hpcalt.workflows.mss.work_files import WorkFolder, as_bytes

ROWS, COLUMNS = LATTICE_SHAPE
#: Reads some whole passes of a data set; None if they have no heights. The input alone fixes the
#: parts, so that no result depends on the ranks.
PartReader = Callable[[], DataSet | None]


@dataclass(frozen=True)
class Part:
    """Some whole passes, stored in the order of their rows of latitude."""

    number: int
    first_pass: int  # of its data set
    first_serial: int  # of all data sets
    row_starts: Integers  # where each 1° row begins in the file, and where the last ends

    def read(self, work: WorkFolder, rows: range) -> Observations:
        span = slice(self.row_starts[rows.start], self.row_starts[rows.stop])
        if span.start == span.stop:
            return np.empty(0, PLACED)
        placed = work.open("part", self.number).read("rows", span).reshape(-1).view(PLACED)
        placed["pass_id"] += self.first_pass
        placed["serial"] += self.first_serial
        return placed


@dataclass(frozen=True)
class StoredSets:
    """Where the heights of each data set are, by its name. It is the same on all ranks."""

    parts: dict[str, list[Part]]
    max_lag_days: dict[str, float | None]
    cells: Integers  # the 1° cells that hold any

    @property
    def row_counts(self) -> Integers:
        return np.sum(
            [np.diff(p.row_starts) for parts in self.parts.values() for p in parts], axis=0
        )

    def read(self, work: WorkFolder, name: str, rows: range) -> Observations:
        """One data set's heights in some rows of latitude, in the order flown."""
        placed = np.concatenate([part.read(work, rows) for part in self.parts[name]])
        return placed[np.argsort(placed["serial"])]


def store_parts(
    team: Team, work: WorkFolder, readers: Sequence[PartReader]
) -> tuple[StoredSets, dict[str, Census]]:
    """Collective. The censuses are on rank 0 alone."""
    own = {}
    for first in steps(team, "reading the heights", range(0, len(readers), team.size)):
        number = first + team.rank
        if number < len(readers) and (data := readers[number]()):
            placed = placed_rows(data)
            cell = lattice_cell(placed["latitude"], placed["longitude"])
            work.save("part", number, {"rows": as_bytes(placed[np.argsort(cell, kind="stable")])})
            starts = np.append(0, np.bincount(cell // COLUMNS, minlength=ROWS).cumsum())
            own[number] = Census.of(data), starts, np.unique(cell)
    found = {number: about for theirs in team.gather(own) for number, about in theirs.items()}

    parts, by_name, serial = defaultdict(list), defaultdict[str, list[Census]](list), 0
    for number, (census, starts, _) in sorted(found.items()):
        passes = sum(len(earlier.pass_length_km) for earlier in by_name[census.name])
        parts[census.name].append(Part(number, passes, serial, starts))
        by_name[census.name].append(census)
        serial += census.points
    censuses = {name: Census.joined(each) for name, each in by_name.items()}
    lags = {name: census.max_lag_days for name, census in censuses.items()}
    cells = np.unique(np.concatenate([np.zeros(0, int), *(cells for *_, cells in found.values())]))
    return team.on_root(lambda: StoredSets(dict(parts), lags, cells)), censuses
