"""What the adjustment found for each pass, and the statistics of each cycle's crossovers."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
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

    @classmethod
    def joined(cls, parts: Sequence["ByPass"]) -> "ByPass":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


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
