"""Means with confidence intervals, for data whose errors are shared within blocks of time."""

from dataclasses import dataclass

import numpy as np

from hpcalt.records import Array
from hpcalt.science.analysis.boxes import ratio

BLOCKS = 32


@dataclass(frozen=True)
class Estimate:
    """A value with the half-width of its 95% confidence interval, which is NaN if unknown."""

    value: float
    half_width: float

    @property
    def significant(self) -> bool:
        """Whether the interval leaves out zero."""
        return bool(abs(self.value) > self.half_width)

    def exceeds(self, size: float) -> bool:
        """Whether it is both significant and further than `size` from zero."""
        return self.significant and bool(abs(self.value) > size)

    def is_within(self, size: float) -> bool | None:
        """Whether it lies within `size` of zero; None if the interval is too wide to tell."""
        if self.exceeds(size):
            return False
        return True if abs(self.value) <= size and self.half_width <= size else None

    def plus(self, amount: float) -> "Estimate":
        return Estimate(self.value + amount, self.half_width)

    def times(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.half_width * abs(factor))


UNKNOWN = Estimate(np.nan, np.nan)


def student(freedom: Array | float) -> Array:
    """What turns a standard error into a 95% half-width; NaN without a degree of freedom."""
    from scipy.special import stdtrit

    return stdtrit(np.where(np.asarray(freedom) >= 1, freedom, np.nan), 0.975)


def block_mean(count: Array, total: Array) -> tuple[Array, Array]:
    """The mean and its 95% half-width, from counts and sums by successive blocks on the last axis.

    The scatter between blocks gives the error (batch means), widened by (1 + ρ) / (1 − ρ) in
    variance where neighbouring blocks are correlated by ρ > 0.
    """
    number, blocks = count.sum(-1), (count > 0).sum(-1)
    mean = ratio(total.sum(-1), number)
    excess = total - count * np.nan_to_num(mean)[..., None]
    squares = (excess**2).sum(-1)
    rho = np.nan_to_num(ratio((excess[..., 1:] * excess[..., :-1]).sum(-1), squares)).clip(0, 0.9)
    variance = ratio(squares * blocks * (1 + rho) / (1 - rho), (blocks - 1) * number**2)
    return mean, np.sqrt(variance) * student(blocks - 1)


def two_way_mean(count: Array, total: Array) -> Estimate:
    """The mean of crossovers, from counts and sums by the block of each leg, shaped (block, block).

    Crossovers that share either block may share errors (Cameron, Gelbach and Miller 2011).
    """
    number = count.sum()
    if not number:
        return UNKNOWN
    mean = total.sum() / number
    excess = total - count * mean
    rows, columns = ((excess.sum(axis) ** 2).sum() for axis in (1, 0))
    squares = max(rows + columns - (excess**2).sum(), rows, columns)
    blocks = min(int(np.count_nonzero(count.sum(axis))) for axis in (0, 1))
    error = np.sqrt(squares * blocks / max(blocks - 1, 1)) / number
    return Estimate(float(mean), float(error * student(blocks - 1)))


def sums_by_blocks(first: Array, second: Array, *series: Array) -> Array:
    """The counts and sums that `two_way_mean` takes, shaped (1 + series, block, block)."""
    cell = first * BLOCKS + second
    sums = [np.bincount(cell, weights, BLOCKS**2) for weights in (None, *series)]
    return np.array(sums, float).reshape(-1, BLOCKS, BLOCKS)
