"""The 1994 adjustment of a window of cycles, with one set of coefficients for each group."""

from dataclasses import dataclass, replace

import numpy as np

from hpcalt.records import Array
from hpcalt.science.crossovers import orbit_error
from hpcalt.science.crossovers.bad_passes import find_bad_passes
from hpcalt.science.crossovers.orbit_error import PASSES_PER_GROUP, Differences, PassFit
from hpcalt.science.crossovers.slow_ocean import spare_slow_ocean
from hpcalt.science.crossovers.ties import Ties


@dataclass(frozen=True)
class GroupModel:
    """The prior of the fit, and what is left to the ocean."""

    prior_m2: float | None  # None finds it by cross-validation
    correlation: float
    ocean_period_groups: float  # 0 leaves nothing to the ocean
    passes_per_solve: int
    apply: bool
    reject_bad_passes: bool


def groups_of_passes(cycles: Array, passes: int, across_cycles: bool) -> Array:
    """The group of each (cycle, pass), counted through the whole mission."""
    index, cycles = np.arange(passes), cycles[:, None]
    if across_cycles:
        return (cycles * passes + index) // PASSES_PER_GROUP
    return cycles * -(-passes // PASSES_PER_GROUP) + index // PASSES_PER_GROUP


def adjust_by_groups(
    data: Differences, deep: Array, used: Array, ties: Ties | None, group: Array, model: GroupModel
) -> tuple[PassFit, Array]:
    """The estimate by pass, and which passes are bad. All `deep` crossovers judge the passes."""

    def fit(used: Array, bad: Array) -> PassFit:
        if not ties:
            return _fit_groups(data, used, group, model)
        both = np.concatenate([used, ~bad[ties.passes]])
        return _fit_groups(data.followed_by(ties.data), both, group, model)

    bad = np.zeros(len(group), bool)
    # The rule for bad passes is meant for adjusted heights, so it needs the fit in any case.
    found = fit(used & (model.apply or model.reject_bad_passes), bad)
    if model.reject_bad_passes:
        residual_m = orbit_error.residuals_m(data.take(deep), found.fitted_m)
        up, down = data.group[deep].T
        bad = find_bad_passes(up, down, residual_m, len(bad))
    if bad.any() or not model.apply:
        found = fit(used & ~bad[data.group].any(axis=1) & model.apply, bad)
    return found, bad


def _fit_groups(data: Differences, used: Array, group: Array, model: GroupModel) -> PassFit:
    """Fit the differences `used`, whose `group` holds passes. `group` gives each pass its group."""
    fit, size = PassFit.none(len(group), len(used)), model.passes_per_solve
    for first in range(0, len(group), size):
        passes = slice(first, first + size)
        rows = np.flatnonzero(used & (data.group[:, 0] // size == first // size))
        if not len(rows):
            continue
        local = group - group[first]
        groups, part = int(local[passes][-1]) + 1, data.take(rows)
        part = replace(part, group=np.where(part.group < 0, -1, local[part.group]))
        prior_m2 = model.prior_m2 or orbit_error.best_prior_m2(part, groups, model.correlation)
        found = orbit_error.adjust(part, groups, prior_m2, model.correlation)
        removed_m = found.coefficients_m
        if period := model.ocean_period_groups:
            waves = orbit_error.basis(part.angle_rad)
            removed_m = spare_slow_ocean(removed_m, part.group, waves, period)
        fit.fitted_m[passes] = found.coefficients_m[local[passes]]
        fit.coefficients_m[passes] = removed_m[local[passes]]
        fit.errors_m[passes] = found.errors_m[local[passes]]
        fit.prior_m2[passes] = prior_m2
        fit.left_out_m[rows] = found.left_out_m
    return fit
