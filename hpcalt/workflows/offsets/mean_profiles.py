"""Offsets from the crossovers of two mean profiles, for missions that share no time."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hpcalt.errors import InputError
from hpcalt.geometry.timescale import DAY_S, YEAR_S, to_datetime64
from hpcalt.records import Array
from hpcalt.science.crossovers import offsets
from hpcalt.science.crossovers.offsets import Solution
from hpcalt.science.joining import profiles
from hpcalt.science.joining.differences import FEWEST_DIFFERENCES
from hpcalt.store.finished_run import Run
from hpcalt.workflows.offsets.dual_crossovers import Dual

_FEWEST_TO_EDIT = 8
_LEAST_SHARE_OF_CYCLES = 0.7  # a mean of fewer heights, as where there is ice, keeps a season


def _calendar_year(run: Run, year: int) -> Array:
    passes = to_datetime64(run.pass_time_s).astype("datetime64[Y]").astype(np.int64) == year - 1970
    if not passes.any():
        raise InputError(
            f"{run.folder}: it has no heights in {year}; choose another --reference-year"
        )
    return passes


class _Side:
    """One run's mean over some passes, and its mean in each month of them, at the crossings."""

    def __init__(self, run: Run, passes: Array, at_crossings: Callable[[Array], Array]) -> None:
        self.passes, self.time_s = passes, run.pass_time_s[passes]
        self.whole_year = profiles.is_whole_year(self.time_s, run.track.repeat_s)
        month = (run.pass_time_s - self.time_s.min()) // profiles.MONTH_S
        self.months = np.unique(month[passes])
        total_m, heights, monthly_m = np.zeros(run.points), np.zeros(run.points), []
        for number in self.months:
            mean_m, count = run.mean_over_m(passes & (month == number))
            total_m += np.nan_to_num(mean_m) * count
            heights += count
            monthly_m.append(at_crossings(mean_m).astype(np.float32))
        enough = heights >= max(_LEAST_SHARE_OF_CYCLES * np.median(heights), 1)
        self.mean_m = at_crossings(total_m / np.where(enough, heights, np.nan))
        self._monthly_m = np.array(monthly_m)

    def slow_variance_m2(self, factors: Array, weights: Array, at: Array) -> Array:
        anomalies_m = (self._monthly_m - self.mean_m)[:, at]
        return profiles.slow_variance_m2(
            self.months, anomalies_m, factors, weights, self.whole_year
        )


def _periods(run: Run, reference: Run, year: int | None) -> tuple[Array, Array, bool]:
    """The passes of each to average, and whether they are of one and the same part of the year."""
    own_s, their_s = run.pass_time_s, reference.pass_time_s
    own_repeat_s, their_repeat_s = run.track.repeat_s, reference.track.repeat_s
    own = profiles.whole_years(own_s, own_repeat_s, float(np.nanmean(their_s)), np.inf)
    if year is not None:
        return own, _calendar_year(reference, year), False
    theirs = profiles.whole_years(their_s, their_repeat_s, float(own_s[own].mean()), 1)
    if not profiles.is_whole_year(own_s, own_repeat_s):
        season = profiles.same_season(their_s, their_repeat_s, own_s[own])
        if season is not None:
            return own, season, True
    if not profiles.is_whole_year(their_s, their_repeat_s):
        season = profiles.same_season(own_s, own_repeat_s, their_s[theirs])
        if season is not None:
            return season, theirs, True
    return own, theirs, False


class MeanProfiles:
    """A run's mean over whole years, crossed with one year's mean of the reference.

    If either is shorter than a year, the other's mean is of the same season. The crossings are those
    of the first of `depths_m` to leave enough, or else of the last.
    """

    def __init__(
        self, run: Run, reference: Run, depths_m: Sequence[float], year: int | None = None
    ) -> None:
        own, theirs, self.same_season = _periods(run, reference, year)
        self._dual = dual = Dual(run.profile(), reference)
        self.own = _Side(run, own, dual.crossings.on_first)
        self.reference = _Side(reference, theirs, dual.crossings.on_second)
        self.apart_years = float(self.own.time_s.mean() - self.reference.time_s.mean()) / YEAR_S
        difference_m = self.own.mean_m - self.reference.mean_m + dual.surfaces_m
        for self.min_depth_m in depths_m:
            self._at = np.flatnonzero(
                np.isfinite(difference_m) & (dual.depth_m >= self.min_depth_m)
            )
            if len(self._at) >= FEWEST_DIFFERENCES:
                break
        self._difference_m, self.count = difference_m[self._at], len(self._at)

    def seasons_left(self) -> list[str]:
        """Which of "run" and "reference" has a mean whose season does not cancel."""
        sides = {"run": self.own, "reference": self.reference}
        return [name for name, side in sides.items() if not (side.whole_year or self.same_season)]

    def solve(self, unknowns: int, rise_mm_per_year: float) -> Solution:
        """Run minus reference, less the rise of sea level from the one mean to the other."""
        if unknowns > 1 and self.count < FEWEST_DIFFERENCES:
            return Solution(
                np.full(unknowns, np.nan), np.full(unknowns, np.nan), self.count, np.nan
            )
        rise_m = 1e-3 * rise_mm_per_year * self.apart_years
        dual, at = self._dual, self._at
        where = dual.crossings.latitude[at], dual.crossings.longitude[at]
        groupings = [offsets.boxes(*where)]
        for side, passes in ((dual.own, dual.own_pass), (dual.reference, dual.reference_pass)):
            groupings.append(passes[at] * side.track.period_s / 2 // DAY_S)
        factors, weights = offsets.design(*where)[:, :unknowns], dual.weights[at]
        # A handful of crossings cannot tell an outlier from their own scatter.
        solve = offsets.solve_edited if self.count >= _FEWEST_TO_EDIT else offsets.solve
        found = solve(factors, self._difference_m - rise_m, groupings, weights)
        slow_m2 = sum(s.slow_variance_m2(factors, weights, at) for s in (self.own, self.reference))
        return replace(found, errors_m=np.sqrt(found.errors_m**2 + slow_m2))
