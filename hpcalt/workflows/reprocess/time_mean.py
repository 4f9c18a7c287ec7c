"""Each point's time mean, for `reprocess` and `merge`.

Each rank keeps the same points through all cycles, so a point's sum runs in cycle order.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcalt.config import Config
from hpcalt.config.sections.mean import Mean
from hpcalt.geometry.track import Track
from hpcalt.parallel.progress import steps
from hpcalt.parallel.team import Team
from hpcalt.records import Array
from hpcalt.science.alongtrack import whole_period
from hpcalt.science.alongtrack.timemean import PointSums, without_spikes
from hpcalt.workflows.reprocess.mean_rules import period_s

_CYCLES_BETWEEN_STOPS = 16
_BYTES_PER_SUSPECT_HEIGHT = 20  # with the copies that the search for spikes makes


@dataclass(frozen=True)
class MeanRules:
    """A stage's digest can take it whole."""

    mean: Mean
    max_abs_anomaly_m: float | None  # None if spikes stay in the mean

    @classmethod
    def of(cls, config: Config) -> Self:
        drop_spikes = config.mean.remove and config.mean.drop_spikes
        return cls(config.mean, config.grids.max_abs_anomaly_m if drop_spikes else None)


@dataclass(frozen=True)
class MeanPoints:
    """A rank's points in the order of their slots, and the times of the whole table."""

    track: Track
    slot: Array
    latitude_deg: Array  # read only once all heights have been seen
    longitude_deg: Array
    offset_s: Array  # from the time of the point's pass
    pass_time_s: Array  # (cycle, pass), NaN for a pass without heights


@dataclass(frozen=True)
class TimeMean:
    """For each point."""

    mean_m: Array  # float32; NaN for too few heights, and zero if no mean is to be removed
    count: Array  # the heights in the mean
    spread_m: Array
    heights: Array  # in all cycles
    spikes: Array  # heights of the period that were left out
    shift_m: Array  # what referring it to the whole period has added to the mean


def find_time_mean(
    team: Team,
    rules: MeanRules,
    points: MeanPoints,
    heights_by_cycle: Callable[[], Iterable[Array]],
    memory_mb: int,
) -> TimeMean:
    """Collective. `heights_by_cycle` gives this rank's float32 heights, one flat array a cycle.

    All ranks go through it equally often, to its end: once, and again if there are spikes.
    """
    settings, period = rules.mean, _Period(rules, points)
    model = _Model(points, period) if _is_referred(settings, period) else None
    sums = PointSums(len(period.rows), len(points.slot))
    outside = np.zeros(len(points.slot), np.int32)
    for row, heights_m in _stoppable(team, "mean", period.table_rows, heights_by_cycle()):
        within_m = period.within(row, heights_m)
        if within_m is not heights_m:
            outside += np.isfinite(heights_m) & (True if within_m is None else np.isnan(within_m))
        if within_m is not None:
            sums.add(period.position[row], within_m)
            if model:
                model.add(period.position[row], within_m)
    in_period = sums.count.copy()
    if rules.max_abs_anomaly_m:
        _drop_spikes(team, sums, period, rules.max_abs_anomaly_m, heights_by_cycle, memory_mb)
    spikes = in_period - sums.count
    mean_m, spread_m = sums.mean_and_spread_m()
    shift_m = (
        model.shift_m(team, sums, mean_m, spread_m, spikes) if model else np.zeros(len(mean_m))
    )
    mean_m = np.where(sums.count >= settings.min_cycles, mean_m + shift_m, np.nan)
    removed_m = mean_m.astype(np.float32) if settings.remove else np.zeros(len(mean_m), np.float32)
    return TimeMean(removed_m, sums.count, spread_m, in_period + outside, spikes, shift_m)


def _stoppable(
    team: Team, label: str, cycles: int, heights: Iterable[Array]
) -> Iterable[tuple[int, Array]]:
    numbered = enumerate(heights)
    for first in steps(team, label, range(0, cycles, _CYCLES_BETWEEN_STOPS)):
        for _ in range(first, min(first + _CYCLES_BETWEEN_STOPS, cycles)):
            yield next(numbered)


class _Period:
    """The period of the mean, as far as the table reaches, and the rows that touch it."""

    def __init__(self, rules: MeanRules, points: MeanPoints) -> None:
        self._points, known_s = points, points.pass_time_s
        self.table_rows = len(known_s)
        self._start_s, self._stop_s = period_s(rules)
        self.first_s = max(self._start_s, np.nanmin(known_s))
        self.last_s = min(self._stop_s, np.nanmax(known_s))
        half_s = points.track.period_s / 2
        self._earliest_s = np.fmin.reduce(known_s, axis=1) - half_s
        self._latest_s = np.fmax.reduce(known_s, axis=1) + half_s
        self.rows = np.flatnonzero(
            (self._latest_s >= self._start_s) & (self._earliest_s < self._stop_s)
        )
        self.position = {row: k for k, row in enumerate(self.rows.tolist())}

    def within(self, row: int, heights_m: Array) -> Array | None:
        """A row's heights in the period: the same array if all are, and None if none is."""
        if row not in self.position:
            return None
        if self._start_s <= self._earliest_s[row] and self._latest_s[row] < self._stop_s:
            return heights_m
        points = self._points
        time_s = points.pass_time_s[row, points.slot // points.track.columns] + points.offset_s
        return np.where((time_s >= self._start_s) & (time_s < self._stop_s), heights_m, np.nan)


def _is_referred(settings: Mean, period: _Period) -> bool:
    long_enough = period.last_s - period.first_s >= whole_period.SHORTEST_PERIOD_S
    return bool(settings.remove and settings.method == "whole_period" and long_enough)


def _drop_spikes(
    team: Team,
    sums: PointSums,
    period: _Period,
    limit_m: float,
    heights_by_cycle: Callable[[], Iterable[Array]],
    memory_mb: int,
) -> None:
    """Read the series of the few points that may have a spike, and sum those up anew."""
    suspects, cycles = sums.suspects(limit_m), len(period.rows)
    at_once = max(memory_mb * 2**20 // 8 // (_BYTES_PER_SUSPECT_HEIGHT * max(cycles, 1)), 1)
    for first in range(0, max(team.share(len(suspects))), at_once):
        some = suspects[first : first + at_once]
        series_m = np.empty((cycles, len(some)), np.float32)
        for row, heights_m in _stoppable(team, "spikes", period.table_rows, heights_by_cycle()):
            if (within_m := period.within(row, heights_m)) is not None:
                series_m[period.position[row]] = within_m[some]
        clean = PointSums(cycles, len(some))
        for cycle, heights_m in enumerate(without_spikes(series_m, limit_m)):
            clean.add(cycle, heights_m)
        sums.replace(some, clean)


class _Model:
    """The trend and seasons around each point; see `whole_period`."""

    def __init__(self, points: MeanPoints, period: _Period) -> None:
        self._points, track = points, points.track
        known_s = points.pass_time_s[period.rows]
        node_s = np.nanmedian(known_s - track.equator_phase_s, axis=1, keepdims=True)
        passes, self._pass = np.unique(points.slot // track.columns, return_inverse=True)
        time_s = np.where(np.isfinite(known_s), known_s, node_s + track.equator_phase_s).T[passes]
        self._phi = whole_period.basis(time_s, period.first_s, period.last_s)  # (pass, cycle, term)
        within = (time_s >= period.first_s) & (time_s <= period.last_s)
        total = np.sum(self._phi * within[..., None], axis=1)
        self._phi_of_period = total / np.maximum(within.sum(axis=1, keepdims=True), 1)
        self._witnesses = np.flatnonzero(points.slot % whole_period.WITNESS_STEP == 0)
        self._witness_pass = self._pass[self._witnesses]
        self._products_m = np.zeros((len(self._witnesses), whole_period.TERMS))

    def add(self, cycle: int, heights_m: Array) -> None:
        phi = np.ascontiguousarray(self._phi[:, cycle])
        whole_period.add_products(
            heights_m, self._witnesses, self._witness_pass, phi, self._products_m
        )

    def shift_m(
        self, team: Team, sums: PointSums, mean_m: Array, spread_m: Array, spikes: Array
    ) -> Array:
        """What to add to each plain mean. Collective."""
        box = whole_period.box_of(self._points.latitude_deg, self._points.longitude_deg)
        sound = ((sums.count > 2) & (spikes == 0))[self._witnesses]
        at = self._witnesses[sound]
        phi_sums = self._sum_present(sums, at, whole_period.with_squares(self._phi))
        equations = whole_period.box_equations(
            box[at], sums.count[at], mean_m[at], spread_m[at], self._products_m[sound], phi_sums
        )
        at = np.flatnonzero(sums.count)
        boxes, position = np.unique(box[at], return_inverse=True)
        beta_m = whole_period.fit_boxes(team.share(equations), boxes)[position]
        own_phi = self._sum_present(sums, at, self._phi) / sums.count[at, None]
        shift_m = np.zeros(len(box))
        shift_m[at] = np.sum(beta_m * (self._phi_of_period[self._pass[at]] - own_phi), axis=1)
        return shift_m

    def _sum_present(self, sums: PointSums, points: Array, values: Array) -> Array:
        return whole_period.sum_present(sums.present, points, self._pass[points], values)
