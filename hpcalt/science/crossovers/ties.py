"""Crossovers that tie a mission to a reference mission, which stays fixed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcalt.records import Array
from hpcalt.science.crossovers.orbit_error import Differences, residuals_m


@dataclass(frozen=True)
class Ties:
    """A window's edited crossovers with the reference, less their common bias."""

    data: Differences  # `group` holds the pass of the mission's leg, and -1
    lag_days: Array
    bias_m: float
    on_ellipsoid: bool

    @property
    def passes(self) -> Array:
        return self.data.group[:, 0]


def tie_sums(ties: Ties, coefficients_m: Array, counted: Array) -> Array:
    """For the passes `counted`: crossovers, sums and squares before and after, and the datum."""
    data = ties.data.take(counted[ties.passes])
    before_m = data.difference_m + ties.bias_m
    after_m = residuals_m(data, coefficients_m)
    sums = (total for m in (before_m, after_m) for total in (m.sum(), (m**2).sum()))
    return np.array([len(before_m), *sums, len(before_m) * ties.on_ellipsoid])


def tie_statistics(sums: Array) -> dict[str, Any]:
    """The entries of summary.json for `tie_sums` over all windows."""
    figures: dict[str, Any] = {"used": int(sums[0]), "on_ellipsoid": bool(sums[5] == sums[0])}
    for when, (mean, square) in zip(
        ("before", "after"), sums[1:5].reshape(2, 2) / max(sums[0], 1), strict=True
    ):
        figures[f"mean_{when}_cm"] = round(100 * float(mean), 4)
        figures[f"std_{when}_cm"] = round(100 * float(max(square - mean**2, 0)) ** 0.5, 4)
    return figures
