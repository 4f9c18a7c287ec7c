"""The bias of Poseidon against TOPEX, from the crossovers of one with the other.

Most have TOPEX before and after Poseidon in equal numbers, so a steady change of sea level cancels.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcalt.records import Array

_FEWEST_PASSES = 2
# The mean sea level of the crossings departs from that of the cycles on either side: by this much
# over the globe, which has this many crossovers, and by more in a smaller area.
_SEA_M, _GLOBAL_CROSSOVERS = 0.002, 15_000


@dataclass(frozen=True)
class Bias:
    """Poseidon's height minus TOPEX's."""

    value_m: float
    error_m: float  # one standard deviation
    crossovers: int

    def exceeds(self, standard_deviations: float) -> bool:
        return abs(self.value_m) > standard_deviations * self.error_m


def bias_of_cycle(
    difference_m: Array, noise_m2: Array, poseidon_pass: Array, limit_m: float
) -> Bias | None:
    """From one cycle's differences of Poseidon minus TOPEX; None if there are too few.

    The edit is about the median, since the bias may be as large as the limit. The error is that of
    a mean of whole passes, which share their orbit error.
    """
    if not len(difference_m):
        return None
    kept = np.abs(difference_m - np.median(difference_m)) <= limit_m
    difference_m, weights, passes = difference_m[kept], 1 / noise_m2[kept], poseidon_pass[kept]
    count = len(np.unique(passes))
    if count < _FEWEST_PASSES:
        return None
    value_m = float(np.average(difference_m, weights=weights))
    by_pass = np.bincount(passes, weights * (difference_m - value_m)) / weights.sum()
    sampling_m2 = max((by_pass**2).sum() * count / (count - 1), 1 / weights.sum())
    sea_m2 = _SEA_M**2 * max(_GLOBAL_CROSSOVERS / len(weights), 1) ** 0.5
    return Bias(value_m, float(np.sqrt(sampling_m2 + sea_m2)), len(weights))


def combined(cycles: Sequence[Bias]) -> Bias | None:
    """The weighted mean. Its error grows if the cycles scatter by more than their own errors."""
    if not cycles:
        return None
    values_m = np.array([cycle.value_m for cycle in cycles])
    weights = np.array([cycle.error_m**-2 for cycle in cycles])
    value_m = float(np.average(values_m, weights=weights))
    scatter = (weights * (values_m - value_m) ** 2).sum() / max(len(cycles) - 1, 1)
    error_m = float(np.sqrt(max(scatter, 1) / weights.sum()))
    # Rounded, so that a few more cycles seldom change it and make a rerun solve all windows again.
    return Bias(round(value_m, 4), error_m, sum(cycle.crossovers for cycle in cycles))
