"""Windows of cycles, in each of which the orbit error is solved on its own.

A window is fixed by cycle numbers, never by ranks or by the ends of the record. It is solved with a
margin on both sides, wide enough that neighbouring windows agree where they meet.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcalt.config import Config
from hpcalt.geometry.timescale import DAY_S
from hpcalt.ingest.sea_floor import SeaFloor
from hpcalt.records import Array
from hpcalt.science.crossovers import offsets, orbit_error
from hpcalt.science.crossovers.bad_passes import find_bad_passes
from hpcalt.science.crossovers.crossings import track_crossings
from hpcalt.science.crossovers.orbit_error import COEFFICIENTS, PASSES_PER_GROUP, Differences
from hpcalt.science.crossovers.pairing import Pairs, pair_legs
from hpcalt.science.crossovers.slow_ocean import spare_slow_ocean
from hpcalt.store.cycle_files import FIXED_POINTS, CycleReader, cycle_path
from hpcalt.store.folder import Folder
from hpcalt.workflows.reprocess import reference_mission as reference
from hpcalt.workflows.reprocess.alongtrack_stage import Table

CORE_DAYS = 160
MARGIN_LAGS = 2.9


@dataclass(frozen=True)
class Span:
    """Rows of the table: those whose results a window gives, and those that it reads."""

    number: int
    core: range
    read: range


def spans(table: Table, config: Config) -> list[Span]:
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

    def __init__(self, folder: Folder, config: Config, table: Table, span: Span) -> None:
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
        self._offsets_m = reference.offsets_m(config, table.mission, self.cycles)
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
        passes, cycles = np.arange(self.track.passes), self.cycles[:, None]
        if self.config.orbit_error.solve == "cycle":
            return cycles * -(-len(passes) // PASSES_PER_GROUP) + passes // PASSES_PER_GROUP
        return (cycles * len(passes) + passes) // PASSES_PER_GROUP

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

    def _ties(self, floor: SeaFloor) -> reference.Ties | None:
        if self.config.orbit_error.reference is None:
            return None
        path = self._fixed_points
        fixed = CycleReader(path, range(self.track.passes)) if path else None
        own = reference.profile_of(self.track, self._readers, fixed, self._pass_time_s)
        return reference.find_ties(self.config, own, self._offsets_m, floor, self.cycles)

    def solve(self, depth_m: Array, floor: SeaFloor) -> dict[str, Array]:
        """The results for the core: by (cycle, pass), and for each of its crossovers."""
        rules, settings = self.config.crossovers, self.config.orbit_error
        pairs = self.pairs(np.arange(len(self.cycles)))
        data = self.differences(pairs)
        deep = depth_m[pairs.crossing] >= rules.min_depth_m
        used = deep & (np.abs(data.difference_m) <= rules.max_abs_difference_m)
        bad = np.zeros(self.group_of_pass.size, bool)
        # The rule for bad passes is meant for adjusted heights, so it needs the fit in any case.
        ties = self._ties(floor)
        fit = self._fit(data, used & (settings.apply or rules.reject_bad_passes), ties, bad)
        if rules.reject_bad_passes:
            residual_m = orbit_error.residuals_m(data.take(deep), fit.pop("fitted"))
            up, down = data.group[deep].T
            bad = find_bad_passes(up, down, residual_m, len(bad))
            used &= ~bad[data.group].any(axis=1)
        if bad.any() or not settings.apply:
            fit = self._fit(data, used & settings.apply, ties, bad)

        own = np.isin(data.group[:, 0] // self.track.passes, self.core)
        crossovers = np.bincount(data.group[used].ravel(), minlength=len(bad))
        tied = {}
        if ties:
            counted = np.isin(np.arange(len(bad)) // self.track.passes, self.core) & ~bad
            tied["ties"] = reference.tie_sums(ties, fit["coefficients"], counted)
            crossovers += np.bincount(ties.data.group[:, 0], minlength=len(bad)) * ~bad
            fit["coefficients"][:, 0] += ties.bias_m
        by_pass = {name: fit[name] for name in ("coefficients", "errors", "prior")}
        by_pass |= {"bad": bad, "group": self.group_of_pass.ravel(), "crossovers": crossovers}
        result = {
            name: values.reshape(*self.group_of_pass.shape, *values.shape[1:])[self.core]
            for name, values in by_pass.items()
        }
        return result | tied | {"used": used[own], "left_out": fit["left_out"][: len(own)][own]}

    def _fit(
        self, data: Differences, used: Array, ties: reference.Ties | None, bad: Array
    ) -> dict[str, Array]:
        settings, group = self.config.orbit_error, self.group_of_pass.ravel()
        if ties:
            both = zip(vars(data).values(), vars(ties.data).values(), strict=True)
            data = Differences(*map(np.concatenate, both))
            used = np.concatenate([used, ~bad[ties.data.group[:, 0]]])
        shape = (len(group), len(COEFFICIENTS))
        fit: dict[str, Array] = {
            name: np.zeros(shape, np.float32) for name in ("coefficients", "fitted")
        }
        fit["errors"] = np.full(shape, np.nan, np.float32)
        fit["prior"] = np.full(len(group), np.nan, np.float32)
        fit["left_out"] = np.zeros(len(used), np.float32)
        size = len(group) if settings.solve == "continuous" else self.track.passes
        for first in range(0, len(group), size):
            passes = slice(first, first + size)
            rows = np.flatnonzero(used & (data.group[:, 0] // size == first // size))
            if not len(rows):
                continue
            local = group - group[first]
            groups, part = int(local[passes][-1]) + 1, data.take(rows)
            # The reference's leg, numbered -1, picks the -1 at the end.
            part = replace(part, group=np.append(local, -1)[part.group])
            if settings.prior_variance_cm2 == "estimate":
                prior_m2 = orbit_error.best_prior_m2(part, groups, settings.group_correlation)
            else:
                prior_m2 = settings.prior_variance_cm2 * orbit_error.CM2
            found = orbit_error.adjust(part, groups, prior_m2, settings.group_correlation)
            coefficients_m = found.coefficients_m
            # A reference sees the same ocean, so what differs slowly from it is error too.
            if settings.solve == "continuous" and settings.ocean_period_days and not ties:
                waves = orbit_error.basis(part.angle_rad)
                period = settings.ocean_period_days * DAY_S / (2 * self.track.period_s)
                coefficients_m = spare_slow_ocean(coefficients_m, part.group, waves, period)
            fit["fitted"][passes] = found.coefficients_m[local[passes]]
            fit["coefficients"][passes] = coefficients_m[local[passes]]
            fit["errors"][passes] = found.errors_m[local[passes]]
            fit["prior"][passes] = prior_m2
            fit["left_out"][rows] = found.left_out_m
        return fit
