"""The orbit error's prior, from the covariance of the crossover differences along the flight.

Orbit error at h cycles per revolution, whose amplitudes are correlated over a time T, has the
covariance σ² exp(−(Δt / T)²) cos(h Δu), wherever the satellite is. The sea's covariance depends on
the distance instead. A sum of both kinds is fitted to the covariance found, and orbit error enters
it only where the sea cannot explain it. If none does, the orbit is left alone.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from hpcalt.geometry.timescale import DAY_S
from hpcalt.geometry.track import Track
from hpcalt.records import Array
from hpcalt.science.crossovers.smooth.amplitudes import ORDER
from hpcalt.science.crossovers.smooth.network import SEGMENTS_PER_PASS, Network
from hpcalt.science.crossovers.smooth.selection import significant_fit

HOURS = np.array([2, 3, 4.5, 6.5, 10, 16, 30, 100])  # the correlation times T on offer
HARMONIC_OF_TERM = np.array([0, 1, 1, 2, 2])
_SEA_KM, _SEA_DAYS = np.array([300, 600, 1200, 2400, 4800, 9600, np.inf]), np.array([1.5, 5.0])
_LONGEST_LAG_DAYS = 2.0
_SHORTEST_LAG = 2  # in segments: neighbours share eddies
# A real sea fits no model exactly, and passes for a little orbit error: this much, and this share
# of its own variance at these lags.
_MIMICKED_M2, _MIMICKED_SHARE = 0.004**2, 0.2
_QUIET_DAYS, _FEWEST_QUIET = 2.5, 10
ROUGH_SHARE = 0.02
_LENT_SHARE = 0.08
_LEAST_M2 = 1e-10
_EARTH_RADIUS_KM = 6371.0
_STEPS = 2 * SEGMENTS_PER_PASS


@dataclass(frozen=True)
class Prior:
    """The variance of each amplitude, by harmonic (0, 1, 2) and by correlation time (HOURS)."""

    variance_m2: Array

    def covariance_m2(self, lag_s: Array) -> Array:
        """By term and lag. A little of it is always rough, since no real error is wholly smooth."""
        smooth_m2 = self.variance_m2 @ np.exp(-((lag_s / (3600 * HOURS[:, None])) ** 2))
        total_m2 = self.variance_m2.sum(axis=1, keepdims=True)
        rough_m2 = (ROUGH_SHARE * total_m2 + _LEAST_M2) * np.exp(-np.abs(lag_s) / (3600 * HOURS[1]))
        return ((1 - ROUGH_SHARE) * smooth_m2 + rough_m2)[HARMONIC_OF_TERM]

    def at_knots_m2(self, period_s: float) -> Array:
        return self.covariance_m2(np.arange(ORDER + 1) * period_s)


def estimate_prior(network: Network, difference_m: Array, weights: Array, with_sea: bool) -> Prior:
    """Without `with_sea`, all that is correlated over long distances counts as orbit error."""
    track = network.track
    lags = np.arange(_SHORTEST_LAG, int(_LONGEST_LAG_DAYS * DAY_S / track.period_s * _STEPS))
    sums, pair_weights, by_angle = _lagged_sums(network, difference_m, weights, lags)
    orbit = _orbit_shapes(track, lags)
    sea = _sea_shapes(track, lags, by_angle) if with_sea else orbit[:0]
    seen = pair_weights > 0
    root = np.sqrt(pair_weights[seen])
    shapes = np.concatenate([sea, orbit])[:, seen] * root
    sea_m2, orbit_m2 = np.split(significant_fit(shapes, sums[seen] / root, len(sea)), [len(sea)])
    if total_m2 := orbit_m2.sum():
        possible_m2 = np.average(difference_m**2, weights=weights)
        beyond_m2 = min(total_m2, possible_m2) - _MIMICKED_M2 - _MIMICKED_SHARE * sea_m2.sum()
        orbit_m2 *= max(beyond_m2, 0) / total_m2
    variance_m2 = orbit_m2.reshape(-1, len(HOURS))
    # Where crossovers crowd, the two harmonics look alike, so neither is ever wholly ruled out.
    variance_m2[1:] += _LENT_SHARE * (variance_m2[:0:-1] - variance_m2[1:])
    return Prior(variance_m2)


def prior_of_a_small_region(difference_m: Array, noise_m2: Array, lag_days: Array) -> Prior:
    """For passes too short to tell orbit error from eddies by its length.

    The sea changes little in a few days, so what such crossovers clearly hold beyond the stated
    noise is taken for an error at one cycle per revolution.
    """
    variance_m2 = np.zeros((3, len(HOURS)))
    excess_m2 = (difference_m**2 - noise_m2)[lag_days <= _QUIET_DAYS]
    if len(excess_m2) >= _FEWEST_QUIET:
        clear_m2 = excess_m2.mean() - 2 * excess_m2.std() / np.sqrt(len(excess_m2))
        variance_m2[1, np.searchsorted(HOURS, 6)] = max(clear_m2, 0) / 2
    return Prior(variance_m2)


def _lagged_sums(
    network: Network, difference_m: Array, weights: Array, lags: Array
) -> tuple[Array, Array, Array]:
    """Over all pairs of legs at each lag: the sum of weighted products, and of their weights.

    Also gives the weight of each segment of a revolution.
    """
    weighted = weights * difference_m
    series = network.by_segment(network.spread(weighted))
    series_weights = network.by_segment(network.spread(weights, +1))
    sums, pair_weights = (
        _autocorrelation(s.ravel(), lags[-1] + 1) for s in (series, series_weights)
    )
    # The two legs of one crossover hold the same noise, so their product is taken out again.
    first, second = network.passes
    near = np.flatnonzero(
        (np.abs(first - second) <= lags[-1] // SEGMENTS_PER_PASS + 1) & (second >= 0)
    )
    step = network.passes[:, near] * SEGMENTS_PER_PASS + network.segment.take(
        network.sites[:, near]
    )
    apart, size = np.abs(step[0] - step[1]), len(sums)
    sums += np.bincount(apart, weighted[near] ** 2, size)[:size]
    rounding = 1e-6 * pair_weights[0]
    pair_weights -= np.bincount(apart, weights[near] ** 2, size)[:size]
    pair_weights[pair_weights < rounding] = 0
    return sums[lags], pair_weights[lags], series_weights.reshape(-1, _STEPS).sum(axis=0)


def _autocorrelation(series: Array, lags: int) -> Array:
    """The sum of series[i] * series[i + lag], for the first `lags` lags."""
    size = len(series) + lags
    size += -size % 2 ** max(int(size).bit_length() - 4, 0)  # a length with small factors
    spectrum = np.fft.rfft(series.astype(np.float64), size)
    return np.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[:lags]


def _orbit_shapes(track: Track, lags: Array) -> Array:
    """The covariance for a variance of one, by (harmonic and correlation time, lag)."""
    envelope = np.exp(-((lags * (track.period_s / _STEPS / 3600) / HOURS[:, None]) ** 2))
    waves = np.cos(2 * np.pi / _STEPS * np.arange(3)[:, None] * lags)
    return (waves[:, None] * envelope).reshape(-1, len(lags))


def _sea_shapes(track: Track, lags: Array, by_angle: Array) -> Array:
    """The same for the sea, by (length and time, lag), averaged over where the legs are."""
    weights = by_angle[:, None] * by_angle[(np.arange(_STEPS)[:, None] + lags) % _STEPS]
    in_space = np.einsum("sal,al->sl", _nearness(track, int(lags[-1]))[..., lags[0] :], weights)
    in_space /= np.maximum(weights.sum(axis=0), 1e-30)
    in_time = np.exp(-((lags * (track.period_s / _STEPS / DAY_S) / _SEA_DAYS[:, None]) ** 2))
    return (in_space[:, None] * in_time).reshape(-1, len(lags))


@cache
def _nearness(track: Track, longest_lag: int) -> Array:
    """The sea's correlation between two segments, by (length, first segment, lag).

    Each length stands for an octave of wavelengths: a Gaussian, less the next wider one.
    """
    phase_s = (
        track.pass_start_s[0] + (np.arange(_STEPS + longest_lag) + 0.5) * track.period_s / _STEPS
    )
    latitude, longitude = np.radians(track.position_deg(phase_s))
    cos = np.cos(latitude)
    unit = np.stack([cos * np.cos(longitude), cos * np.sin(longitude), np.sin(latitude)], axis=1)
    first = np.arange(_STEPS)[:, None]
    cosine = (unit[:_STEPS] @ unit.T)[first, first + np.arange(longest_lag + 1)]
    chord_km2 = (2 * _EARTH_RADIUS_KM**2 * (1 - cosine)).astype(np.float32)
    nearness = np.exp(-chord_km2 / _SEA_KM[:, None, None].astype(np.float32) ** 2)
    nearness[:-2] = (4 * nearness[:-2] - nearness[1:-1]) / 3
    return nearness
