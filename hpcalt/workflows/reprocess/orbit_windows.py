"""Windows of cycles, in each of which the orbit error is solved on its own.

A window is fixed by cycle numbers, never by ranks or by the ends of the record. It is solved with a
margin on both sides, wide enough that neighbouring windows agree where they meet.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcalt.geometry.timescale import DAY_S
from hpcalt.ingest.sea_floor import SeaFloor
from hpcalt.records import Array
from hpcalt.science.crossovers import offsets, orbit_error
from hpcalt.science.crossovers.bad_passes import find_bad_passes
from hpcalt.science.crossovers.crossings import track_crossings
from hpcalt.science.crossovers.group_fit import GroupModel, fit_groups, groups_of_passes
from hpcalt.science.crossovers.orbit_error import Differences, PassFit
from hpcalt.science.crossovers.pairing import Pairs, pair_legs
from hpcalt.science.crossovers.statistics import ByPass
from hpcalt.science.crossovers.ties import Ties, tie_sums
from hpcalt.store.cycle_files import FIXED_POINTS, CycleReader, cycle_path
from hpcalt.store.folder import Folder
from hpcalt.workflows.reprocess.alongtrack_stage import Table
from hpcalt.workflows.reprocess.reference_mission import (
    CrossoverSettings,
    find_ties,
    offsets_m,
    profile_of,
)

CORE_DAYS = 160
MARGIN_LAGS = 2.9


@dataclass(frozen=True)
class Span:
    """Rows of the table: those whose results a window gives, and those that it reads."""

    number: int
    core: range
    read: range


@dataclass(frozen=True)
class Solved:
    """A window's results for its core."""

    by_pass: ByPass
    used: Array  # for each crossover
    left_out_m: Array
    tie_sums: Array  # empty without a reference


def spans(table: Table, config: CrossoverSettings) -> list[Span]:
    """The windows that hold any cycle of the table."""
    repeat_days, numbers = table.track.orbit.repeat_days, table.numbers
    size = math.ceil(CORE_DAYS / repeat_days)
    margin = math.ceil(MARGIN_LAGS * max(config.crossovers.max_lag_days, 10) / repeat_days)
    margin *= config.orbit_error.solve == "continuous"

    def rows(first: int, stop: int) -> range:
        return range(*np.searchsorted(numbers, (first, stop)))

    return [
        Span(n, rows(n * size, (n + 1) * size), rows(n * size - margin, (n + 1) * size + margin))
        for n in np.unique(numbers // size).tolist()
    ]


class Window:
    """The legs and crossovers of a span. Legs are numbered through (cycle read, pass, leg)."""

    def __init__(self, folder: Folder, config: CrossoverSettings, table: Table, span: Span) -> None:
        self.config, self.track, self.span = config, table.track, span
        self.crossings = track_crossings(table.track)
        cycles = table.cycles[span.read.start : span.read.stop]
        self.cycles = np.array([cycle.number for cycle in cycles])
        everything = range(self.track.passes)
        self._readers = [CycleReader(cycle_path(folder, c), everything) for c in self.cycles]
        self.core = np.array(span.core) - span.read.start
        self.sla_m = self.legs("sla")
        since_s = self.crossings.leg_phase_s - self.track.equator_phase_s[:, None]
        self._pass_time_s = np.array([cycle.pass_time_s for cycle in cycles])
        time_s = self._pass_time_s[..., None] + since_s
        self.time_s = np.where(np.isfinite(self.sla_m), time_s.ravel(), np.nan)
        self._fixed_points = folder.work / FIXED_POINTS if table.has_fixed_points else None
        self._offsets_m = offsets_m(config, table.mission, self.cycles)
        if self._offsets_m.any():
            where = self.track.position_deg(self.crossings.leg_phase_s.ravel())
            self.sla_m += (self._offsets_m @ offsets.design(*where).T).ravel()

    def legs(self, quantity: str) -> Array:
        """A quantity at every leg; NaN where there is none."""
        shape = (len(self.cycles), self.track.passes, self.crossings.legs)
        values = np.full(shape, np.nan, np.float32)
        for cycle, reader in zip(values, self._readers, strict=True):
            if f"leg_{quantity}" in reader:
                cycle[reader.passes] = reader[f"leg_{quantity}"]
        return values.ravel()

    def pairs(self, rows: Array) -> Pairs:
        """The crossovers whose ascending leg lies in these of the cycles read."""
        lag_s = self.config.crossovers.max_lag_days * DAY_S
        apart = int(lag_s // self.track.repeat_s) + 1
        apart *= self.config.orbit_error.solve == "continuous"
        time_s = self.time_s.reshape(len(self.cycles), -1)
        return pair_legs(self.crossings, self.cycles, time_s, lag_s, apart, rows)

    @cached_property
    def group_of_pass(self) -> Array:
        """The group of each (cycle read, pass), counted through the whole mission."""
        continuous = self.config.orbit_error.solve == "continuous"
        return groups_of_passes(self.cycles, self.track.passes, continuous)

    def differences(self, pairs: Pairs) -> Differences:
        """The crossovers as observations, with `group` holding the pass of each leg."""
        legs = np.column_stack([pairs.ascending, pairs.descending])
        turns = self.crossings.leg_phase_s.ravel() / self.track.period_s % 1
        lag_days = (self.time_s[pairs.ascending] - self.time_s[pairs.descending]) / DAY_S
        settings = self.config.orbit_error
        noise_cm2 = settings.noise_at_zero_lag_cm2, settings.noise_at_ten_days_cm2
        return Differences(
            legs // self.crossings.legs,
            np.tile((2 * np.pi * turns).astype(np.float32), len(self.cycles))[legs],
            self.sla_m[pairs.ascending].astype(np.float64) - self.sla_m[pairs.descending],
            orbit_error.noise_variance_m2(
                lag_days, *(noise * orbit_error.CM2 for noise in noise_cm2)
            ),
        )

    def _ties(self, floor: SeaFloor) -> Ties | None:
        if self.config.orbit_error.reference is None:
            return None
        path = self._fixed_points
        fixed = CycleReader(path, range(self.track.passes)) if path else None
        own = profile_of(self.track, self._readers, fixed, self._pass_time_s)
        return find_ties(self.config, own, self._offsets_m, floor, self.cycles)

    def solve(self, depth_m: Array, floor: SeaFloor) -> Solved:
        """Edit the crossovers, fit the orbit error and find the bad passes."""
        rules, settings = self.config.crossovers, self.config.orbit_error
        pairs = self.pairs(np.arange(len(self.cycles)))
        data = self.differences(pairs)
        deep = depth_m[pairs.crossing] >= rules.min_depth_m
        used = deep & (np.abs(data.difference_m) <= rules.max_abs_difference_m)
        bad = np.zeros(self.group_of_pass.size, bool)
        ties = self._ties(floor)
        # The rule for bad passes is meant for adjusted heights, so it needs the fit in any case.
        fit = self._fit(data, used & (settings.apply or rules.reject_bad_passes), ties, bad)
        if rules.reject_bad_passes:
            residual_m = orbit_error.residuals_m(data.take(deep), fit.fitted_m)
            up, down = data.group[deep].T
            bad = find_bad_passes(up, down, residual_m, len(bad))
            used &= ~bad[data.group].any(axis=1)
        if bad.any() or not settings.apply:
            fit = self._fit(data, used & settings.apply, ties, bad)

        legs = np.bincount(data.group[used].ravel(), minlength=len(bad))
        tied = np.zeros(0)
        if ties:
            counted = np.isin(np.arange(len(bad)) // self.track.passes, self.core) & ~bad
            tied = tie_sums(ties, fit.coefficients_m, counted)
            legs += np.bincount(ties.passes, minlength=len(bad)) * ~bad
            fit.coefficients_m[:, 0] += ties.bias_m
        group = self.group_of_pass.ravel()
        of_passes = fit.coefficients_m, fit.errors_m, fit.prior_m2, bad, group, legs
        own = np.isin(data.group[:, 0] // self.track.passes, self.core)
        left_out_m = fit.left_out_m[: len(own)][own]
        return Solved(ByPass(*map(self._of_core, of_passes)), used[own], left_out_m, tied)

    def _of_core(self, values: Array) -> Array:
        return values.reshape(*self.group_of_pass.shape, *values.shape[1:])[self.core]

    def _fit(self, data: Differences, used: Array, ties: Ties | None, bad: Array) -> PassFit:
        settings, group = self.config.orbit_error, self.group_of_pass.ravel()
        continuous, prior_cm2 = settings.solve == "continuous", settings.prior_variance_cm2
        ocean_days = settings.ocean_period_days * continuous
        if ties:
            data, used = data.followed_by(ties.data), np.concatenate([used, ~bad[ties.passes]])
            ocean_days = 0  # a reference sees the same ocean, so slow differences are error too
        model = GroupModel(
            None if prior_cm2 == "estimate" else prior_cm2 * orbit_error.CM2,
            settings.group_correlation,
            ocean_days * DAY_S / (2 * self.track.period_s),
            len(group) if continuous else self.track.passes,
        )
        return fit_groups(data, used, group, model)
