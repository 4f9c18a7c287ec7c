"""Offsets from the crossovers of two mean profiles, for missions that share no time."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcalt.errors import InputError
from hpcalt.geometry.timescale import DAY_S, YEAR_S, to_datetime64
from hpcalt.records import Array
from hpcalt.science.crossovers import offsets
from hpcalt.science.crossovers.offsets import Solution
from hpcalt.store.finished_run import Run
from hpcalt.workflows.offsets.dual_crossovers import Dual

_MONTH_S = YEAR_S / 12
_LEAST_SHARE_OF_CYCLES = 0.7  # a mean of fewer heights, as where there is ice, keeps a season


def _whole_years(run: Run, towards_s: float, most: float) -> Array:
    """The (cycle, pass) cells of up to `most` whole years, as near to a time as they can lie."""
    time_s = run.pass_time_s
    first_s, last_s = np.nanmin(time_s), np.nanmax(time_s)
    years = min((last_s - first_s + run.track.repeat_s) // YEAR_S, most)
    if not years:
        return np.isfinite(time_s)
    start_s = max(first_s, min(towards_s - years * YEAR_S / 2, last_s - years * YEAR_S))
    return (time_s >= start_s) & (time_s < start_s + years * YEAR_S)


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
        self.whole_year = bool(np.ptp(self.time_s) + run.track.repeat_s >= YEAR_S)
        month = (run.pass_time_s - self.time_s.min()) // _MONTH_S
        self.months = np.unique(month[passes])
        total_m, heights, monthly_m = np.zeros(run.points), np.zeros(run.points), []
        for number in self.months:
            mean_m, count = run.mean_over_m(passes & (month == number))
            total_m += np.nan_to_num(mean_m) * count
            heights += count
            monthly_m.append(at_crossings(mean_m).astype(np.float32))
        enough = heights >= max(_LEAST_SHARE_OF_CYCLES * np.median(heights), 1)
        self.mean_m = at_crossings(total_m / np.where(enough, heights, np.nan))
        self._monthly_m = monthly_m

    def slow_variance_m2(self, factors: Array, weights: Array, at: Array) -> Array:
        """The variance that slow, large signals give the unknowns, from their monthly scatter.

        These are the same all along the mean profile, so its residuals cannot show them.
        """
        series, months = [], []
        for number, month_m in zip(self.months, self._monthly_m, strict=True):
            anomaly_m = (month_m - self.mean_m)[at]
            known = np.isfinite(anomaly_m)
            if 2 * known.sum() > len(known):
                root = np.sqrt(weights[known])
                fit = np.linalg.lstsq(factors[known] * root[:, None], anomaly_m[known] * root)
                series.append(fit[0])
                months.append(number)
        angle = np.array(months) * (2 * np.pi / 12)
        # Over whole years the seasons cancel, and a trend does not move the middle.
        known_terms = [
            np.ones_like(angle),
            *([angle, np.cos(angle), np.sin(angle)] * self.whole_year),
        ]
        if len(months) <= len(known_terms):
            return np.zeros(factors.shape[1])
        model, values_m = np.column_stack(known_terms), np.array(series)
        residual_m = values_m - model @ np.linalg.lstsq(model, values_m)[0]
        return (residual_m**2).sum(axis=0) / (len(months) - len(known_terms)) / len(months)


class MeanProfiles:
    """A run's mean over whole years, crossed with one year's mean of the reference."""

    def __init__(self, run: Run, reference: Run, min_depth_m: float, year: int | None) -> None:
        own = _whole_years(run, float(np.nanmean(reference.pass_time_s)), np.inf)
        if year is None:
            theirs = _whole_years(reference, float(run.pass_time_s[own].mean()), 1)
        else:
            theirs = _calendar_year(reference, year)
        self._dual = dual = Dual(run.profile(), reference)
        self.own = _Side(run, own, dual.crossings.on_first)
        self.reference = _Side(reference, theirs, dual.crossings.on_second)
        self.apart_years = float(self.own.time_s.mean() - self.reference.time_s.mean()) / YEAR_S
        difference_m = self.own.mean_m - self.reference.mean_m + dual.surfaces_m
        self._at = np.flatnonzero(np.isfinite(difference_m) & (dual.depth_m >= min_depth_m))
        self._difference_m, self.count = difference_m[self._at], len(self._at)

    def solve(self, unknowns: int, rise_m: float) -> Solution:
        """Run minus reference, less the rise of sea level from the one mean to the other."""
        dual, at = self._dual, self._at
        where = dual.crossings.latitude[at], dual.crossings.longitude[at]
        groupings = [offsets.boxes(*where)]
        for side, passes in ((dual.own, dual.own_pass), (dual.reference, dual.reference_pass)):
            groupings.append(passes[at] * side.track.period_s / 2 // DAY_S)
        factors, weights = offsets.design(*where)[:, :unknowns], dual.weights[at]
        found = offsets.solve_edited(factors, self._difference_m - rise_m, groupings, weights)
        slow_m2 = sum(s.slow_variance_m2(factors, weights, at) for s in (self.own, self.reference))
        return replace(found, errors_m=np.sqrt(found.errors_m**2 + slow_m2))
