"""The large-scale ocean, which is solved for beside the orbit error and left in the heights.

It is a function of place that changes slowly: spherical harmonics times cosines in time. Orbit error
with daily changes of amplitude can look the same at crossovers. Here the ocean's prior is so wide
that it takes nearly all of what is slower than `period_days`, and nearly nothing of what is twice
as fast.
"""

import math

import numpy as np

from hpcalt.geometry.timescale import DAY_S
from hpcalt.records import Array
from hpcalt.science.crossovers.smooth.network import Network

DEGREE = 4
# The two-sided spectral density of each harmonic at periods a little over `period_days`. A 3 cm
# orbit error with a correlation time of six hours has 1e-4 in the harmonics that it mimics best.
DENSITY_M2_DAYS = 7e-4
# The orbit error's constant, sin u and cos 2u are zonal harmonics themselves, so those get more.
_ZONAL_FACTOR = 3.0
_SEASONS_FROM_PERIODS = 2.5  # at longer periods the density rises, as the ocean's does
_FASTEST_PER_PERIOD = 1.8
_SHORT_PERIODS = 1.3
_SAMPLE = 2000


def spherical_harmonics(latitude_deg: Array, longitude_deg: Array) -> Array:
    """All real harmonics up to DEGREE along a new first axis: zonal ones first, of mean square one."""
    sin, cos = np.sin(np.radians(latitude_deg)), np.cos(np.radians(latitude_deg))
    result, sectoral = [], np.ones_like(sin)
    for m in range(DEGREE + 1):
        angle = m * np.radians(longitude_deg)
        around = (np.cos(angle), np.sin(angle)) if m else (1.0,)
        before, legendre = np.zeros_like(sin), sectoral
        for n in range(m, DEGREE + 1):
            norm = math.sqrt(len(around) * (2 * n + 1) / math.perm(n + m, 2 * m))
            result += [norm * legendre * wave for wave in around]
            following = ((2 * n + 1) * sin * legendre - (n + m) * before) / (n + 1 - m)
            before, legendre = legendre, following
        sectoral = sectoral * (2 * m + 1) * cos
    return np.stack(result)


def density_m2_days(per_day: Array, period_days: float) -> Array:
    """The prior's spectral density at some frequencies."""
    ratio = per_day * period_days
    return DENSITY_M2_DAYS * (1 + (_SEASONS_FROM_PERIODS * ratio) ** -3) / (1 + ratio**10)


class LargeScaleOcean:
    """The ocean is in_time @ z @ in_space, and the prior gives each element of z a variance of one."""

    def __init__(self, network: Network, period_days: float) -> None:
        """A period of 0 gives an ocean without any terms."""
        track, self._network = network.track, network
        passes = network.cycles * track.passes
        self.in_space = np.zeros((0, *network.phase_s.shape), np.float32)
        self.in_time_m = np.zeros((passes, 0), np.float32)
        if period_days:
            position = (degrees.astype(np.float32) for degrees in network.position_deg)
            self.in_space = spherical_harmonics(*position)
            self.in_space[: DEGREE + 1] *= np.float32(np.sqrt(_ZONAL_FACTOR))
            margin_days = period_days
            day = np.arange(passes) * (track.period_s / 2 / DAY_S) + margin_days
            span_days = day[-1] + margin_days
            fastest = min(_FASTEST_PER_PERIOD / period_days, 0.25)
            per_day = np.arange(1, 2 * span_days * fastest + 1) / (2 * span_days)
            # A record shorter than the signals holds little of them, but a wide prior would take
            # any drift of the orbit error for the start of one.
            narrowed = min(network.span_days / (_SHORT_PERIODS * period_days), 1)
            scale_m = np.sqrt(2 * narrowed * density_m2_days(per_day, period_days) / span_days)
            angle = (2 * np.pi * np.outer(day, per_day)).astype(np.float32)
            self.in_time_m = np.cos(angle) * scale_m.astype(np.float32)
        self.shape = self.in_time_m.shape[1], len(self.in_space)

    def separated_normal(self, weights: Array) -> tuple[Array, Array, Array]:
        """The normal matrix of z, as if every place were sampled at the same times.

        Gives its eigenvectors in time and in space, and its eigenvalues, shaped like z.
        """
        network = self._network
        at_sites = np.bincount(network.sites[0], weights, network.phase_s.size).astype(np.float32)
        harmonics = self.in_space.reshape(len(self.in_space), network.phase_s.size)
        space_values, space = np.linalg.eigh(
            (harmonics * at_sites @ harmonics.T).astype(np.float64)
        )
        some = slice(None, None, -(-len(weights) // _SAMPLE))
        first, second = network.passes[:, some]
        change_m = self.in_time_m[first] - self.in_time_m[second]
        share = weights[some].astype(np.float64) / max(weights[some].sum(), 1e-30)
        time_values, time = np.linalg.eigh(change_m.T * share @ change_m)
        return time, space, 1 + np.outer(time_values.clip(0), space_values.clip(0))
