"""Crossovers between two missions. The tracks are crossed once, and every cycle is sampled there."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from hpcalt.records import Array
from hpcalt.science.crossovers import finder, offsets
from hpcalt.science.joining.differences import FEWEST_DIFFERENCES, Cells
from hpcalt.store.finished_run import Profile, Run, stoppable

# Tracks that meet at a smaller angle run along each other, as two missions on one track do.
_LEAST_ANGLE_DEG = 5.0
_NEIGHBOURS_S = 1.5


class Dual:
    """The crossings of a mission's points with those of a reference.

    `surfaces_m` is the mission's mean sea surface minus the reference's, to be added to a
    difference of heights above them. It is zero if either has none, and then `on_ellipsoid` is false.
    """

    def __init__(self, own: Profile, run: Run) -> None:
        reference = run.profile()
        self.own, self.reference = own, reference
        own_s, reference_s = (side.track.slot_phase_s(side.slot) for side in (own, reference))
        found = finder.find_crossings(_chain(own, own_s), _chain(reference, reference_s))
        self.crossings = found = found.select(found.angle_deg >= _LEAST_ANGLE_DEG)
        self.own_pass = own.slot[found.first_segment] // own.track.columns
        self.reference_pass = reference.slot[found.second_segment] // reference.track.columns
        self.own_phase_s = found.on_first(own_s)
        self._own_since_s = self.own_phase_s - own.track.equator_phase_s[self.own_pass]
        self._reference_since_s = (
            found.on_second(reference_s) - reference.track.equator_phase_s[self.reference_pass]
        )
        self.depth_m = found.on_second(run["depth"][:])
        self.on_ellipsoid = run.has_surface and bool(np.isfinite(own.surface_m).any())
        self.surfaces_m = np.zeros(len(found))
        if self.on_ellipsoid:
            self.surfaces_m = found.on_first(own.surface_m) - found.on_second(reference.surface_m)
        self._reference_m = lru_cache(16)(self.reference_m)

    def __len__(self) -> int:
        return len(self.crossings)

    def own_m(self, row: int) -> Array:
        return self.crossings.on_first(self.own.heights_m(row))

    def reference_m(self, row: int) -> Array:
        return self.crossings.on_second(self.reference.heights_m(row))

    def own_time_s(self, row: int) -> Array:
        return self.own.pass_time_s[row, self.own_pass] + self._own_since_s

    def reference_time_s(self, row: int) -> Array:
        return self.reference.pass_time_s[row, self.reference_pass] + self._reference_since_s

    def coincident(self, row: int, max_lag_s: float) -> tuple[Array, Array]:
        """One cycle's heights minus the reference's nearest in time, and the lags in seconds.

        Both are NaN at a crossing without a pair. `surfaces_m` is not included.
        """
        own_s, times_s = self.own.pass_time_s[row], self.reference.pass_time_s
        reach_s = max_lag_s + self.own.track.period_s + self.reference.track.period_s
        near = (times_s > np.nanmin(own_s) - reach_s) & (times_s < np.nanmax(own_s) + reach_s)
        time_s = self.own_time_s(row)
        nearest_m, lag_s = np.full(len(self), np.nan), np.full(len(self), np.inf)
        for other in np.flatnonzero(near.any(axis=1)).tolist():
            heights_m, apart_s = (
                self._reference_m(other),
                np.abs(self.reference_time_s(other) - time_s),
            )
            better = np.isfinite(heights_m) & (apart_s <= max_lag_s) & (apart_s < lag_s)
            nearest_m[better], lag_s[better] = heights_m[better], apart_s[better]
        difference_m = self.own_m(row) - nearest_m if near.any() else nearest_m
        return difference_m, np.where(np.isfinite(difference_m), lag_s, np.nan)

    def cells(self, max_lag_s: float, min_depth_m: float, rows: Array) -> Cells:
        """The `coincident` differences of some cycles in deep water, with `surfaces_m`."""
        deep = self.depth_m >= min_depth_m
        where = self.crossings.latitude[deep], self.crossings.longitude[deep]
        cells = Cells(*where, self.weights[deep], len(rows) * self.own.track.repeat_s)
        for row in stoppable(rows.tolist()):
            difference_m = self.coincident(row, max_lag_s)[0] + self.surfaces_m
            cells.add(difference_m[deep], self.own_time_s(row)[deep])
        return cells

    def deepest_cells(
        self, max_lag_s: float, depths_m: Sequence[float], rows: Array
    ) -> tuple[Cells, float]:
        """The `cells` of the first depth to leave enough of them, or else of the last; and that depth."""
        for depth_m in depths_m:
            if (cells := self.cells(max_lag_s, depth_m, rows)).count >= FEWEST_DIFFERENCES:
                break
        return cells, depth_m

    @property
    def weights(self) -> Array:
        """About the area that each crossing stands for: they crowd where either track turns."""
        own, reference = (
            offsets.area_weights(self.crossings.latitude, side.track.orbit.inclination_deg)
            for side in (self.own, self.reference)
        )
        return own * reference


def _chain(profile: Profile, phase_s: Array) -> finder.Track:
    joined = np.diff(phase_s) <= _NEIGHBOURS_S
    return finder.Track(profile.latitude_deg, profile.longitude_deg, joined)
