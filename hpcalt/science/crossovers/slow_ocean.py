"""Keep the seasons out of the orbit error."""

import numpy as np

from hpcalt.jit import kernel
from hpcalt.records import Array

# 1, sin u and cos 2u are the same on ascending and descending passes: they depend on latitude alone.
_ZONAL = [0, 2, 3]
# Where a small region cannot tell these terms apart, it counts as having a few legs everywhere.
_EVERYWHERE = 1e-3 * np.array([1.0, 0.5, 0.5])


def spare_slow_ocean(
    coefficients_m: Array, group: Array, waves: Array, period_groups: float
) -> Array:
    """Take out of the estimate what depends on latitude alone and changes over `period_groups`.

    Pairs across cycles chain the whole record together, and the fit then takes a large share of the
    seasons in global and hemispheric sea level for orbit error. Crossovers cannot tell the two
    apart, so that part is left to the ocean, as a cycle-by-cycle solve leaves it.

    The slow part is fitted to the estimate at the legs (their `group` and `waves`), as a straight
    line in time under a Gaussian that passes half the amplitude at the period.
    """
    sigma = period_groups * np.sqrt(2 * np.log(2)) / (2 * np.pi)
    half = int(5 * sigma) + 1
    lag = np.arange(-half, half + 1) / sigma
    window = np.exp(-0.5 * lag**2)

    def moment(values: Array, power: int) -> Array:
        padded = np.pad(values.reshape(len(values), -1).T, ((0, 0), (half, half)))
        sums = [np.correlate(series, window * lag**power, "valid") for series in padded]
        return np.transpose(sums).reshape(values.shape)

    products = _sum_products(group.ravel(), waves.reshape(4, -1), len(coefficients_m))
    legs = products[:, 0, 0].copy()
    products[:, range(3), _ZONAL] += legs[:, None] * _EVERYWHERE
    sums_m = np.einsum("gzk,gk->gz", products, coefficients_m)
    m0, m1, m2 = (moment(products[..., _ZONAL], power) for power in range(3))
    near = m0[:, 0, 0] > 0
    # A little damping keeps the slope of a short record in hand.
    normal = np.block([[m0, m1], [m1, m2 + m0 / 64]])[near]
    right_m = np.hstack([moment(sums_m, 0), moment(sums_m, 1)])[near, :, None]
    slow_m = np.linalg.solve(normal, right_m)[:, :3, 0]
    # A group without crossovers has only what its neighbours lend it, slow part included.
    share = np.where(legs > 0, 1.0, np.minimum(moment(1.0 * (legs > 0), 0) / window.sum() * 4, 1.0))
    result, zonal = coefficients_m.copy(), np.ix_(np.flatnonzero(near), np.array(_ZONAL))
    result[zonal] = (coefficients_m[zonal] - slow_m) * share[near, None]
    return result


@kernel
def _sum_products(group: Array, waves: Array, groups: int) -> Array:
    """For each group, the sum over its legs of each zonal term times each of the five terms."""
    sums = np.zeros((groups, 3, 5))
    for i in range(len(group)):
        terms = (1.0, 1.0 * waves[0, i], 1.0 * waves[1, i], 1.0 * waves[2, i], 1.0 * waves[3, i])
        for k in range(5):
            sums[group[i], 0, k] += terms[k]
            sums[group[i], 1, k] += terms[k] * terms[2]
            sums[group[i], 2, k] += terms[k] * terms[3]
    return sums
