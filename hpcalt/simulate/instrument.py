"""The errors that belong to one satellite: its orbit, its biases and the data that it loses."""

import numpy as np

from hpcalt.simulate.clock import DAY_S, YEAR_S
from hpcalt.simulate.earth import KM_PER_DEGREE, Sites
from hpcalt.simulate.scenario import Scenario
from hpcalt.simulate.schedule import launch_s, requested_cycles
from hpcalt.simulate.waves import Waves, generator, make_waves

SIDE_B_CYCLE = 236
# fmt: off
_POSEIDON_CYCLES = frozenset({
    20, 31, 41, 55, 65, 79, 91, 97, 103, 114, 126, 138, 150, 162, 174,
    180, 186, 197, 209, 216, 224, 234, 243, 256, 266, 278, 289, 299, 307, 361,
})
# fmt: on
# Poseidon had about a tenth of these cycles (Le Traon et al. 1994); the passes are our choice.
_SHARED_CYCLES = frozenset({3, 4, 5, 6, 8, 11, 12, 13, 14, 15, 16})
_SHARED_PASSES = range(101, 127)
_RECORD_STEP_S = {
    "topex": 1.072414,
    "jason1": 1.019577,
    "jason2": 1.020152,
    "jason3": 1.018710,
    "ers1": 0.980469,
    "ers2": 0.980469,
    "envisat": 1.114,
    "saral": 1.033824,
    "geosat": 0.979922,
    "gfo": 0.979922,
}
_POSEIDON_STEP_S = 1.001040
_GAP_S = (10.0, 300.0)


def _orbit_error(
    rng: np.random.Generator, period_s: float, rms_m: tuple[float, float], hours: float
) -> Waves:
    """Two Gaussian bands of frequency, so amplitudes are correlated as exp(-(lag / hours)^2)."""
    harmonic = np.repeat([1, 2], 48)
    spread = rng.standard_normal(harmonic.size) / (np.sqrt(2) * np.pi * hours * 3600)
    variance = np.repeat(np.square(rms_m), 48) if any(rms_m) else np.ones(harmonic.size)
    frequency = harmonic / period_s + spread
    return make_waves(rng, float(np.hypot(*rms_m)), np.zeros(harmonic.size), frequency, variance)


def has_poseidon(scenario: Scenario) -> bool:
    """Whether the mission shares its antenna between two altimeters."""
    return scenario.poseidon and scenario.mission == "topex"


class Instrument:
    """The satellite of a resolved scenario. Each error is what it adds to the height."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        period_s = requested_cycles(scenario)[0].orbit.period_s
        first = (scenario.orbit_error_1cpr_m, scenario.orbit_error_2cpr_m)
        second = (scenario.second_orbit_error_m, 0.0)
        hours = scenario.orbit_error_hours
        self.orbit_error_m = _orbit_error(self.random("orbit"), period_s, first, hours).in_time
        self.second_orbit_error_m = _orbit_error(
            self.random("second orbit"), period_s, second, hours
        ).in_time
        self._wander_phase = self.random("wander").uniform(0, 2 * np.pi)
        self._launch_s = launch_s(scenario)

    def random(self, *labels: str | int) -> np.random.Generator:
        """A random stream that belongs to this mission and the labels."""
        return generator(self._scenario.seed, self._scenario.mission, *labels)

    def is_poseidon(self, cycle: int, pass_number: int) -> bool:
        """Whether Poseidon measures a pass."""
        shared = cycle in _SHARED_CYCLES and pass_number in _SHARED_PASSES
        return has_poseidon(self._scenario) and (shared or cycle in _POSEIDON_CYCLES)

    def record_step_s(self, poseidon: bool) -> float:
        """The time between records."""
        return _POSEIDON_STEP_S if poseidon else _RECORD_STEP_S.get(self._scenario.mission, 1.0)

    def altimeter_bias_m(self, cycle: int, poseidon: bool) -> float:
        """The bias against side A of TOPEX."""
        if poseidon:
            return self._scenario.poseidon_bias_m
        side_b = self._scenario.mission == "topex" and cycle >= SIDE_B_CYCLE
        return self._scenario.side_b_bias_m if side_b else 0.0

    def radiometer_drift_m(self, time_s: np.ndarray) -> np.ndarray:
        """The error of the radiometer's wet troposphere, which is zero when the mission starts."""
        rate_m_s = self._scenario.radiometer_drift_mm_per_year * 1e-3 / YEAR_S
        return rate_m_s * (time_s - self._launch_s)

    def frame_error_m(self, sites: Sites) -> np.ndarray:
        """The mission's bias, less the offsets that the Pathfinder formula adds back."""
        dr, dx, dy, dz = self._scenario.offsets_m
        x, y, z = sites.unit
        return self._scenario.mission_bias_m - (dr + dx * x + dy * y + dz * z)

    def wander_deg(self, time_s: np.ndarray) -> np.ndarray:
        """How far east of nominal the track lies."""
        angle = 2 * np.pi * time_s / DAY_S
        swing = 0.8 * np.sin(angle / 37 + self._wander_phase) + 0.2 * np.sin(angle / 1.7)
        return self._scenario.wander_km / KM_PER_DEGREE * swing

    def in_gap(
        self, rng: np.random.Generator, elapsed_s: np.ndarray, duration_s: float
    ) -> np.ndarray:
        """Which records of an arc are lost: a fifth of them in whole arcs, the rest in bursts."""
        fraction = self._scenario.gap_fraction
        lost = np.full(elapsed_s.size, rng.random() < fraction / 5)
        return lost | in_bursts(rng, elapsed_s, duration_s, 0.8 * fraction, _GAP_S)

    def spikes_m(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Mostly zeros, with a few isolated wild values of either sign."""
        spikes_m = np.zeros(count)
        hits = rng.binomial(count, self._scenario.spike_fraction)
        if hits:
            size = rng.uniform(0.25, 1.75, hits) * rng.choice([-1, 1], hits)
            spikes_m[rng.choice(count, hits, replace=False)] = self._scenario.spike_m * size
        return spikes_m


def in_bursts(
    rng: np.random.Generator,
    elapsed_s: np.ndarray,
    duration_s: float,
    fraction: float,
    lengths_s: tuple[float, float],
) -> np.ndarray:
    """Which of the sorted times fall in random intervals that cover about `fraction` of an arc."""
    inside = np.zeros(elapsed_s.size, dtype=bool)
    for _ in range(rng.poisson(fraction * duration_s / (sum(lengths_s) / 2))):
        start = rng.uniform(0, duration_s)
        first, last = np.searchsorted(elapsed_s, (start, start + rng.uniform(*lengths_s)))
        inside[first:last] = True
    return inside
