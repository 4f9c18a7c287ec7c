"""What the adjustment found for each pass, and the statistics of each cycle's crossovers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcalt.records import Array


@dataclass(frozen=True)
class ByPass:
    """Arrays that begin with the axes (cycle, pass)."""

    coefficients_m: Array  # what is removed from the pass
    errors_m: Array  # formal
    prior_m2: Array
    bad: Array
    group: Array
    legs: Array  # of crossovers in the fit

    def averaged_over_groups(self) -> "ByPass":
        """With each group's mean coefficients and errors at all its passes."""
        group = self.group.ravel() - self.group.min()
        count = np.maximum(np.bincount(group), 1)

        def averaged(values: Array) -> Array:
            means = [np.bincount(group, term) / count for term in values.reshape(len(group), -1).T]
            return np.transpose(means).astype(values.dtype)[group].reshape(values.shape)

        coefficients_m, errors_m = averaged(self.coefficients_m), averaged(self.errors_m)
        return replace(self, coefficients_m=coefficients_m, errors_m=errors_m)


@dataclass(frozen=True)
class CrossoverSums:
    """Sums by cycle, or over all cycles. All but `count` and `mixed` run over the used ones."""

    count: Array
    used: Array
    before_m2: Array
    after_m2: Array
    left_out_m2: Array
    before_m: Array
    mixed: Array  # crossovers of Poseidon with TOPEX
    poseidon_minus_topex_m: Array

    def total(self) -> "CrossoverSums":
        return CrossoverSums(*(np.sum(values) for values in vars(self).values()))

    def moments_m(self) -> dict[str, Array]:
        """The mean and rms of the crossovers used, by their names in the results."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return {
                "mean_before": self.before_m / self.used,
                "rms_before": np.sqrt(self.before_m2 / self.used),
                "rms_after": np.sqrt(self.after_m2 / self.used),
                "rms_left_out": np.sqrt(self.left_out_m2 / self.used),
            }

    def summary(self) -> dict[str, Any]:
        """The entry `crossovers` of summary.json."""
        whole = self.total()
        entry: dict[str, Any] = {"count": int(whole.count), "used": int(whole.used)}
        for name, value_m in whole.moments_m().items():
            entry[f"{name}_cm"] = round(100 * float(value_m), 4) if whole.used else None
        if whole.mixed >= 100:
            mean_m = float(whole.poseidon_minus_topex_m / whole.mixed)
            entry["poseidon_minus_topex_cm"] = round(100 * mean_m, 2)
        return entry


def sums_by_cycle(
    counts: Array, used: Array, differences_m: Sequence[Array], poseidon_sign: Array
) -> CrossoverSums:
    """For crossovers in order of cycle, `counts` in each.

    `differences_m` are those before, after and left out. `poseidon_sign` turns the first into
    Poseidon minus TOPEX, and is 0 where it is no such difference.
    """
    row, before_m = np.repeat(np.arange(len(counts)), counts), differences_m[0]
    squares = (used * values_m**2 for values_m in differences_m)
    terms = used, *squares, used * before_m, np.abs(poseidon_sign), poseidon_sign * before_m
    return CrossoverSums(counts, *(np.bincount(row, term, len(counts)) for term in terms))
