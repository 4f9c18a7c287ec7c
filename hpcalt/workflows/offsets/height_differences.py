"""Height differences between two altimeters, gathered cycle by cycle and solved for offsets."""

from collections.abc import Iterator, Sequence
from contextlib import closing

import numpy as np

from hpcalt.formats.netcdf_output import open_output
from hpcalt.formats.results.alongtrack_file import NAME
from hpcalt.formats.results.crossover_files import CROSSOVERS
from hpcalt.geometry.timescale import DAY_S
from hpcalt.records import POSEIDON, Array
from hpcalt.science.crossovers import offsets
from hpcalt.science.crossovers.offsets import Solution
from hpcalt.science.joining.differences import FEWEST_DIFFERENCES, Cells, stretch_s
from hpcalt.store.finished_run import Run, stoppable

_TANDEM_LAG_S = 1.5 * DAY_S  # ERS-2 followed ERS-1 by a day, the Jasons each other by a minute
_CROSSOVERS_AT_ONCE = 2**20


class Tandem:
    """The cycles in which two runs fly one track together, and the deep points that they share.

    Deep is the first of `depths_m` to leave enough points, or else the last.
    """

    def __init__(self, own: Run, reference: Run, depths_m: Sequence[float]) -> None:
        self.own, self.reference = own, reference
        close = np.abs(own.node_time_s[:, None] - reference.node_time_s) <= _TANDEM_LAG_S
        self.pairs = np.argwhere(close & (own.track.orbit == reference.track.orbit)).tolist()
        self.slot, self.own_at, self.reference_at = np.intersect1d(
            own.slot, reference.slot, assume_unique=True, return_indices=True
        )
        depth_m = own["depth"][:][self.own_at]
        for self.min_depth_m in depths_m:
            self.deep = depth_m >= self.min_depth_m
            if np.count_nonzero(self.deep) * len(self.pairs) >= FEWEST_DIFFERENCES:
                break
        # NaN where either run has no mean sea surface.
        self.surfaces_m = own.surface_m[self.own_at] - reference.surface_m[self.reference_at]

    def differences_m(self, points: slice = slice(None)) -> Iterator[tuple[int, Array]]:
        """For each cycle, the own row and own minus reference heights above their surfaces.

        Poseidon's heights are left out, so that its bias does not pass into that of the missions.
        """
        for rows in stoppable(self.pairs if len(self.slot) else ()):
            heights_m = []
            sides = zip((self.own, self.reference), (self.own_at, self.reference_at), strict=True)
            for row, (run, at) in zip(rows, sides, strict=True):
                span = slice(at[points][0], at[points][-1] + 1)
                main = np.where(
                    run["altimeter"][row, span] == POSEIDON, np.nan, run.heights_m(row, span)
                )
                heights_m.append(main[at[points] - span.start])
            yield rows[0], heights_m[0] - heights_m[1]

    def cells(self, surfaces_m: Array) -> Cells:
        """The differences, with `surfaces_m` added at each shared point."""
        run, at = self.own, self.own_at[self.deep]
        cells = _track_cells(run, at, len(self.pairs))
        for row, difference_m in self.differences_m():
            cells.add((difference_m + surfaces_m)[self.deep], run.time_s(row)[at])
        return cells


def _track_cells(run: Run, at: Array, cycles: int) -> Cells:
    latitude, longitude = run["latitude"][:][at], run["longitude"][:][at]
    weights = offsets.area_weights(latitude, run.track.orbit.inclination_deg)
    return Cells(latitude, longitude, weights, cycles * run.track.repeat_s)


def poseidon_rows(run: Run) -> list[int]:
    """The rows of a table in which Poseidon measured."""
    if run.mission not in ("topex", "merged"):
        return []
    rows = stoppable(range(len(run.cycles)))
    return [row for row in rows if (run["altimeter"][row] == POSEIDON).any()]


def poseidon_from_neighbours(run: Run, rows: list[int], min_depth_m: float) -> Solution | None:
    """Poseidon minus the mean of TOPEX in the cycles before and after, in which a trend cancels."""

    def measured_m(row: int, poseidon: bool) -> Array:
        # The adjustment has taken up part of the bias, so it is put back.
        heights_m = run.heights_m(row) + run.orbit_error_m(row)
        return np.where((run["altimeter"][row] == POSEIDON) == poseidon, heights_m, np.nan)[at]

    at = np.flatnonzero(run["depth"][:] >= min_depth_m)
    cells = _track_cells(run, at, len(rows))
    for row in stoppable(rows):
        if 0 < row < len(run.cycles) - 1 and run.cycles[row + 1] - run.cycles[row - 1] == 2:
            topex_m = (measured_m(row - 1, False) + measured_m(row + 1, False)) / 2
            cells.add(measured_m(row, True) - topex_m, run.time_s(row)[at])
    return cells.solve(1) if cells.count >= FEWEST_DIFFERENCES else None


def poseidon_from_crossovers(run: Run, rows: list[int], min_depth_m: float) -> Solution | None:
    """Poseidon minus TOPEX where they cross, before any adjustment."""
    if run.path.name != NAME:  # the crossovers of a merged run are those of its main track
        return None
    names = ("difference", "latitude", "longitude", "time_ascending", "time_descending")
    parts = [np.empty((len(names), 0))]
    with closing(open_output(run.folder / CROSSOVERS)) as file:
        for first in stoppable(range(0, len(file["depth"]), _CROSSOVERS_AT_ONCE)):
            part = slice(first, first + _CROSSOVERS_AT_ONCE)
            up, down = (
                file[f"altimeter_{way}"][part] == POSEIDON for way in ("ascending", "descending")
            )
            mixed = (up != down) & (file["depth"][part] >= min_depth_m)
            columns = np.array([file[name][part][mixed] for name in names], np.float64)
            columns[0] *= np.where(up[mixed], 1, -1)
            columns[3:] = np.where(up[mixed], columns[3:], columns[:2:-1])  # Poseidon's time first
            parts.append(columns)
    difference_m, latitude, longitude, *times_s = np.concatenate(parts, axis=1)
    if len(difference_m) < FEWEST_DIFFERENCES:
        return None
    length_s = stretch_s(len(rows) * run.track.repeat_s)
    groupings = [offsets.boxes(latitude, longitude), *(time_s // length_s for time_s in times_s)]
    weights = offsets.area_weights(latitude, run.track.orbit.inclination_deg) ** 2
    return offsets.solve_edited(np.ones((len(weights), 1)), difference_m, groupings, weights)
