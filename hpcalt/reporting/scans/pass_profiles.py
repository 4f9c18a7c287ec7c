"""One pass of a run's table, with its points at even seconds and the grids' edits applied."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpcalt.geometry.sphere import along_km, unit_vectors
from hpcalt.records import POSEIDON, Array
from hpcalt.reporting.run_results import Finished
from hpcalt.reporting.scans.ordered_sums import some_rows
from hpcalt.science.analysis import repeat_track
from hpcalt.science.analysis.boxes import Boxes
from hpcalt.science.analysis.sea_level import MEAN_BOXES

_CYCLES_AT_ONCE = 64


def _blocks(cycles: int) -> list[slice]:
    return [slice(first, first + _CYCLES_AT_ONCE) for first in range(0, cycles, _CYCLES_AT_ONCE)]


def pass_points(run: Finished) -> dict[int, slice]:
    """The points of the table that each pass has, for those that have any."""
    edges = np.searchsorted(
        run.table["pass_number"][:], np.arange(run.table.track.passes + 1), "right"
    )
    return {int(k): slice(int(edges[k]), int(edges[k + 1])) for k in np.flatnonzero(np.diff(edges))}


@dataclass(frozen=True)
class PassLayout:
    """Every second of a pass from `first_s` to `last_s` after its equator crossing."""

    run: Finished
    index: int
    first_s: float
    last_s: float

    @classmethod
    def of(cls, run: Finished, index: int, points: slice) -> "PassLayout":
        return cls(run, index, *run.time_offset_s[[points.start, points.stop - 1]])

    @cached_property
    def length(self) -> int:
        return round(self.last_s - self.first_s) + 1

    @cached_property
    def position_deg(self) -> tuple[Array, Array]:
        track = self.run.table.track
        return track.position_deg(
            track.equator_phase_s[self.index] + self.first_s + np.arange(self.length)
        )

    @cached_property
    def distance_km(self) -> Array:
        return along_km(unit_vectors(*self.position_deg))

    def box(self, boxes: Boxes, places: Array | None = None) -> Array:
        """The box of each point, or of the point nearest each fractional place."""
        index = boxes.index(*self.position_deg)
        return index if places is None else index[np.rint(places).astype(np.int64)]

    def _laid_out(
        self, run: Finished, name: str, points: slice, rows: Array, missing: Any
    ) -> Array:
        """A (cycle, point) variable of a run's table. Points in shallow water are left out.

        It is read a block of cycles at a time, so that only the result grows with the mission.
        """
        place = np.rint(run.time_offset_s[points] - self.first_s).astype(np.int64)
        kept = run.deep[points] & (place >= 0) & (place < self.length)
        source = np.full(self.length, -1)
        source[place[kept]] = np.flatnonzero(kept)
        stored = run.table[name]
        laid = np.empty((len(rows), self.length), stored.dtype)
        for block in _blocks(len(rows)):
            own = rows[block]
            values = stored[own[0] : own[-1] + 1, points][own - own[0]]
            laid[block] = np.where(source < 0, missing, values.take(source, axis=1))
        return laid

    def heights_m(self, run: Finished, points: slice, rows: Array) -> Array:
        """A run's (cycle, point) anomalies in some rising rows, as far as its maps use them."""
        heights_m = self._laid_out(run, "sla", points, rows, np.nan)
        for block in _blocks(len(rows)):
            own_m = heights_m[block]
            own_m[np.abs(own_m) > run.settings.grids.max_abs_anomaly_m] = np.nan
        return heights_m

    def by_poseidon(self, run: Finished, points: slice, rows: Array) -> Array:
        return self._laid_out(run, "altimeter", points, rows, 0) == POSEIDON

    def box_sums(self, heights_m: Array) -> Array:
        """The count and sum of each cycle's heights in the 5° boxes of mean sea level."""
        boxes, local = np.unique(self.box(MEAN_BOXES), return_inverse=True)
        sums = repeat_track.sums_in_boxes(heights_m, local, len(boxes))
        # Every rank gets the total for the whole mission, so it is kept small. It is good to 1 µm.
        return some_rows(MEAN_BOXES.size, boxes, sums.astype(np.float32))
