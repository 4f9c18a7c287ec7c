"""Windows of cycles, in each of which the orbit error is solved on its own.

A window is fixed by cycle numbers, never by ranks or by the ends of the record. It is solved with a
margin on both sides, wide enough that neighbouring windows agree where they meet.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcalt.errors import InputError
from hpcalt.geometry.timescale import DAY_S
from hpcalt.ingest.sea_floor import SeaFloor
from hpcalt.records import Array
from hpcalt.science.crossovers.group_fit import GroupModel, adjust_by_groups, groups_of_passes
from hpcalt.science.crossovers.orbit_error import CM2, COEFFICIENTS, PASSES_PER_GROUP, PassFit
from hpcalt.science.crossovers.pairing import Pairs
from hpcalt.science.crossovers.smooth.window import SmoothModel, WindowData, adjust_smoothly
from hpcalt.science.crossovers.statistics import ByPass
from hpcalt.science.crossovers.ties import Ties, tie_sums
from hpcalt.store.folder import Folder
from hpcalt.workflows.reprocess.adjustment.legs import HEIGHTS, Legs, read_legs
from hpcalt.workflows.reprocess.adjustment.poseidon_bias import PoseidonBias
from hpcalt.workflows.reprocess.adjustment.reference_mission import find_ties
from hpcalt.workflows.reprocess.adjustment.settings import CrossoverSettings
from hpcalt.workflows.reprocess.alongtrack_stage import Table

CORE_DAYS = 160
MARGIN_LAGS = 2.9
_FIRST_GUESS_CM2 = 5.0
PROGRAM_MB = 170  # what a rank holds before it reads anything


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
    lead_in_m: Array  # its coefficients for the cycle before, shaped (0 or 1, pass, 5)
    counts: Array  # of crossovers, by the cycle in which they ascend
    used: Array  # for each crossover
    left_out_m: Array
    tie_sums: Array  # empty without a reference


def spans(table: Table, settings: CrossoverSettings) -> list[Span]:
    """The windows that hold any cycle of the table."""
    repeat_days, numbers = table.track.orbit.repeat_days, table.numbers
    size = math.ceil(CORE_DAYS / repeat_days)
    margin = math.ceil(MARGIN_LAGS * max(settings.crossovers.max_lag_days, 10) / repeat_days)
    margin *= settings.across_cycles

    def rows(first: int, stop: int) -> range:
        return range(*np.searchsorted(numbers, (first, stop)))

    return [
        Span(n, rows(n * size, (n + 1) * size), rows(n * size - margin, (n + 1) * size + margin))
        for n in np.unique(numbers // size).tolist()
    ]


class Window:
    """The legs of a span, and their adjustment."""

    def __init__(
        self,
        folder: Folder,
        settings: CrossoverSettings,
        table: Table,
        span: Span,
        poseidon: PoseidonBias,
    ) -> None:
        self.folder, self.settings, self.table, self.span = folder, settings, table, span
        self.track, self.poseidon = table.track, poseidon
        heights = [read_legs(folder, table, row, HEIGHTS) for row in span.read]
        self.legs = Legs(table, settings, span.read, heights, poseidon.removed_m)
        self.group = groups_of_passes(self.legs.cycles, self.track.passes, settings.across_cycles)

    def memory_needed_mb(self) -> int:
        """The most that `solve` holds, by factors that were measured."""
        measured = np.isfinite(self.legs.sla_m).reshape(
            len(self.legs.cycles), self.track.passes, -1
        )
        lag_cycles = min(self.settings.max_lag_s / self.track.repeat_s, len(measured) / 2)
        crossovers = np.count_nonzero(measured) * (
            lag_cycles if self.settings.across_cycles else 0.5
        )
        if self.settings.smooth:
            sites = self.track.passes * int(measured.any(axis=0).sum(axis=1).max())
            solver = 115 * crossovers + (480 + 14 * len(measured)) * sites
        else:
            reach = min(lag_cycles, len(measured)) * self.track.passes / PASSES_PER_GROUP
            unknowns = measured.shape[0] * measured.shape[1] / PASSES_PER_GROUP * len(COEFFICIENTS)
            solver = 150 * crossovers + 24 * unknowns * reach * len(COEFFICIENTS)
        return PROGRAM_MB + math.ceil((solver + 14 * measured.size) / 2**20)

    def check_memory(self, memory_mb: int) -> None:
        """A window cannot shrink to fit, since the results would then depend on the memory."""
        if (needed_mb := self.memory_needed_mb()) > memory_mb:
            first, last = self.legs.cycles[[0, -1]]
            raise InputError(
                f"run.memory_mb: the orbit error of cycles {first} to {last} needs about "
                f"{needed_mb} MB on one rank, not {memory_mb}; raise it, or lower "
                "crossovers.max_lag_days"
            )

    def solve(self, depth_m: Array, floor: SeaFloor) -> Solved:
        """Edit the crossovers, fit the orbit error and find the bad passes."""
        rules, legs, core = self.settings.crossovers, self.legs, self._core
        pairs = legs.pairs(self.span.read)
        deep = (depth_m >= rules.min_depth_m)[pairs.crossing]
        used = deep & (np.abs(legs.difference_m(pairs)) <= rules.max_abs_difference_m)
        ties = None
        if self.settings.orbit_error.reference:
            ties = find_ties(self.folder, self.table, legs, floor, self.poseidon.removed_m)
        method = self._smoothly if self.settings.smooth else self._by_groups
        fit, bad = method(pairs, deep, used, ties)

        up, down = legs.passes(pairs).T
        used &= ~(bad[up] | bad[down])
        fitted = np.bincount(up[used], minlength=len(bad)) + np.bincount(
            down[used], minlength=len(bad)
        )
        tied = np.zeros(0)
        if ties:
            counted = np.zeros(self.group.shape, bool)
            counted[core] = True
            tied = tie_sums(ties, fit.coefficients_m, counted.ravel() & ~bad)
            fitted += np.bincount(ties.passes, minlength=len(bad)) * ~bad
            fit.coefficients_m[:, 0] += ties.bias_m

        def by_cycle(values: Array) -> Array:
            return values.reshape(*self.group.shape, *values.shape[1:])

        of_passes = fit.coefficients_m, fit.errors_m, fit.prior_m2, bad, self.group.ravel(), fitted
        by_pass = ByPass(*(by_cycle(values)[core] for values in of_passes))
        follows = self.settings.smooth and legs.cycles[core.start] - 1 in legs.cycles
        lead_in_m = by_cycle(fit.coefficients_m)[core.start - follows : core.start]
        counts = np.bincount(up // self.track.passes, minlength=len(legs.cycles))
        own = slice(counts[: core.start].sum(), counts[: core.stop].sum())
        return Solved(by_pass, lead_in_m, counts[core], used[own], fit.left_out_m[own], tied)

    @property
    def _core(self) -> slice:
        first = self.span.read.start
        return slice(self.span.core.start - first, self.span.core.stop - first)

    def _ocean_period_days(self, ties: Ties | None) -> float:
        """A reference sees the same ocean, so what differs slowly from it is error too."""
        return 0.0 if ties else self.settings.orbit_error.ocean_period_days

    def _by_groups(
        self, pairs: Pairs, deep: Array, used: Array, ties: Ties | None
    ) -> tuple[PassFit, Array]:
        stated, across = self.settings.orbit_error, self.settings.across_cycles
        model = GroupModel(
            None if stated.prior_variance_cm2 == "estimate" else stated.prior_variance_cm2 * CM2,
            stated.group_correlation,
            self._ocean_period_days(ties) * across * DAY_S / (2 * self.track.period_s),
            self.group.size if across else self.track.passes,
            stated.apply,
            self.settings.crossovers.reject_bad_passes,
        )
        data = self.legs.differences(pairs)
        return adjust_by_groups(data, deep, used, ties, self.group.ravel(), model)

    def _smoothly(
        self, pairs: Pairs, deep: Array, used: Array, ties: Ties | None
    ) -> tuple[PassFit, Array]:
        stated, legs, pairs = self.settings.orbit_error, self.legs, pairs.take(deep)
        guess_cm2 = stated.prior_variance_cm2
        model = SmoothModel(
            (_FIRST_GUESS_CM2 if guess_cm2 == "estimate" else guess_cm2) * CM2,
            stated.group_correlation,
            self.settings.noise_m2,
            self._ocean_period_days(ties),
            self.settings.across_cycles,
            stated.apply,
            self.settings.crossovers.reject_bad_passes,
        )
        difference_m = legs.difference_m(pairs).astype(np.float32)
        if self.poseidon.hidden_m:
            difference_m -= np.float32(self.poseidon.hidden_m) * legs.poseidon_sign(pairs)
        data = WindowData(
            np.array([pairs.ascending, pairs.descending], np.int32),
            difference_m,
            legs.lag_days(pairs).astype(np.float32),
            used[deep],
        )
        del pairs
        fit, bad = adjust_smoothly(self.track, legs.cycles, data, ties, model)
        left_out_m = np.zeros(len(deep), np.float16)  # a small change to a residual
        left_out_m[deep] = fit.left_out_m
        return replace(fit, left_out_m=left_out_m), bad
