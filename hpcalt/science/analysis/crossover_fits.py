"""What crossover differences say of corrections and biases. Sums come first, so that they stream."""

from dataclasses import dataclass

import numpy as np

from hpcalt.records import Array
from hpcalt.science.analysis.boxes import ratio
from hpcalt.science.analysis.uncertainty import (
    BLOCKS,
    Estimate,
    student,
    sums_by_blocks,
    two_way_mean,
)

BM4_TERMS = ("a", "b", "c", "d")
LEAST_TO_FIT = 200
_CONSTANT = -1  # among the predictors of `regress`
_BIAS_EDGES_M = np.linspace(-2, 2, 4001)


def variance_change_sums(first: Array, second: Array, one: Array, other: Array) -> Array:
    """For `variance_change`, by the blocks of both legs, over the rows that both series have."""
    both = np.isfinite(one + other)
    if not both.all():
        first, second, one, other = first[both], second[both], one[both], other[both]
    return sums_by_blocks(first, second, other**2 - one**2, one, other, one**2)


def variance_change(sums: Array) -> tuple[float, Estimate]:
    """The variance of the one series, and that of the other minus it."""
    mean_one, mean_other, square_one = ratio(sums[2:].sum(axis=(1, 2)), sums[0].sum())
    squares = two_way_mean(sums[0], sums[1])
    change = float(squares.value - mean_other**2 + mean_one**2)
    return float(square_one - mean_one**2), Estimate(change, squares.half_width)


def bias_histogram(difference_m: Array) -> Array:
    """Differences between two altimeters, counted by the millimetre."""
    return np.histogram(difference_m, _BIAS_EDGES_M)[0].astype(float)


def central_bias_m(histogram: Array, reach_m: float) -> float:
    """The mean of the differences within `reach_m` of their median.

    An edit about zero would cut one tail only, and pull a large bias towards zero.
    """
    centres = (_BIAS_EDGES_M[1:] + _BIAS_EDGES_M[:-1]) / 2
    median = centres[np.searchsorted(np.cumsum(histogram), histogram.sum() / 2)]
    near = histogram * (np.abs(centres - median) <= reach_m)
    return float(ratio(near @ centres, near.sum()))


def bm4_basis(wave_height_m: Array, wind_m_s: Array) -> Array:
    """The terms of SWH (a + bU + cU² + d SWH) (Gaspar et al. 1994), along a new last axis."""
    waves, wind = np.broadcast_arrays(np.asarray(wave_height_m, float), wind_m_s)
    return np.stack([waves, waves * wind, waves * wind**2, waves**2], axis=-1)


def product_sums(block: Array, columns: Array) -> Array:
    """ZᵀZ for each block, Z being the complete rows of `columns` after a column of ones."""
    complete = np.isfinite(columns).all(axis=1)
    rows = np.column_stack([np.ones(complete.sum()), columns[complete]])
    block = block[complete]
    parts = (rows[block == k] for k in range(BLOCKS))
    return np.array([part.T @ part for part in parts])


def time_tag_sums(block: Array, rate_change_m_s: Array, difference_m: Array) -> Array:
    """For `fit_time_tag`, from the difference between the altitude rates of the two legs."""
    return product_sums(block, np.column_stack([rate_change_m_s, difference_m]))


def sea_state_sums(
    block: Array,
    wave_height_m: tuple[Array, Array],
    wind_m_s: tuple[Array, Array],
    difference_m: Array,
    applied_m: Array,
) -> Array:
    """For `fit_sea_state`, from the sea under both legs and the difference of the applied bias."""
    up, down = map(bm4_basis, wave_height_m, wind_m_s)
    return product_sums(block, np.column_stack([up - down, difference_m + applied_m, applied_m]))


@dataclass(frozen=True)
class Regression:
    count: int
    coefficients: Array
    covariance: Array
    factor: float  # from a standard error to a 95% half-width

    def combination(self, weights: Array) -> tuple[Array, Array]:
        """Sums of the first coefficients with (..., k) weights, and their 95% half-widths."""
        k = weights.shape[-1]
        variance = np.einsum("...i,ij,...j", weights, self.covariance[:k, :k], weights)
        return weights @ self.coefficients[:k], self.factor * np.sqrt(variance)

    def term(self, k: int) -> Estimate:
        error = np.sqrt(self.covariance[k, k])
        return Estimate(float(self.coefficients[k]), float(self.factor * error))


def regress(sums: Array, predictors: list[int], target: int) -> Regression | None:
    """Least squares between columns of `product_sums`, with errors by a jackknife over blocks.

    Columns count from 0 without the ones. None if the data are too few or do not vary enough.
    """
    sums = sums[sums[:, 0, 0] > 0]
    whole = sums.sum(axis=0)
    if len(sums) < 4 or whole[0, 0] < LEAST_TO_FIT:
        return None
    x, y = np.array(predictors) + 1, target + 1
    every = np.concatenate([whole[None], whole - sums])
    normal, right = every[:, x[:, None], x], every[:, x, y]
    scale = np.sqrt(np.einsum("bii->bi", normal).clip(0))
    if not scale.all() or np.linalg.cond(normal / scale[:, None] / scale[..., None]).max() > 1e9:
        return None
    solutions = np.linalg.solve(normal, right[..., None])[..., 0]
    spread = solutions[1:] - solutions[1:].mean(axis=0)
    return Regression(
        int(whole[0, 0]),
        solutions[0],
        spread.T @ spread * (len(sums) - 1) / len(sums),
        float(student(len(sums) - 1)),
    )


def fit_time_tag(sums: Array) -> Regression | None:
    """Its first term is the stored minus the true time, in seconds."""
    return regress(sums, [0, _CONSTANT], 1)


def fit_sea_state(sums: Array) -> tuple[Regression, Regression] | None:
    """The BM4 model fitted to the crossovers, and to the correction that was applied."""
    terms = len(BM4_TERMS)
    fitted, applied = (regress(sums, [*range(terms), _CONSTANT], terms + k) for k in (0, 1))
    return (fitted, applied) if fitted and applied else None
