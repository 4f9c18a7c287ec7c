"""The settings of the crossovers stage, and what follows from them alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcalt.config.sections.joining import Offsets
from hpcalt.config.sections.orbit_error import Crossovers, OrbitError
from hpcalt.config.stage import StageSettings
from hpcalt.geometry.timescale import DAY_S
from hpcalt.geometry.track import Track
from hpcalt.records import Array
from hpcalt.science.crossovers.orbit_error import CM2, noise_variance_m2


@dataclass(frozen=True)
class CrossoverSettings(StageSettings):
    crossovers: Crossovers
    orbit_error: OrbitError
    offsets: Offsets

    @property
    def max_lag_s(self) -> float:
        return self.crossovers.max_lag_days * DAY_S

    @property
    def across_cycles(self) -> bool:
        return self.orbit_error.solve == "continuous"

    @property
    def smooth(self) -> bool:
        return self.orbit_error.method == "smooth"

    def cycles_apart(self, track: Track) -> int:
        """The most by which the cycle numbers of a crossover's legs can differ."""
        return (int(self.max_lag_s // track.repeat_s) + 1) * self.across_cycles

    def noise_m2(self, lag_days: Array) -> Array:
        """The stated noise of crossovers."""
        stated = self.orbit_error
        return noise_variance_m2(
            lag_days, stated.noise_at_zero_lag_cm2 * CM2, stated.noise_at_ten_days_cm2 * CM2
        )


def offsets_m(stated: Offsets, mission: str, cycles: Sequence[int] | Array) -> Array:
    """The dr, dx, dy and dz to add to each cycle, shaped (cycle, 4)."""
    return np.array([stated.of_cycle_m(mission, int(cycle)) for cycle in cycles])
