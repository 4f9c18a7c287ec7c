"""The noise of each crossover, from the residuals of a first fit."""

import numpy as np

from hpcalt.records import Array
from hpcalt.science.crossovers.smooth.network import SEGMENTS_PER_PASS, Network

_LEAST_M2 = 1e-4
# A group's variance is estimated as if it also held this many values of the variance so far.
_LENT = 10.0
_LAG_CLASSES, _VARIANCE_CLASSES = 8, 12
_SEGMENTS_PER_BAND = 2
# Weather and the fast sea are correlated further than a band is long, but there the first fit has
# absorbed them. Too large a noise costs little, and too small a one passes them for orbit error.
_BEYOND_A_BAND = 2.0


def local_variance_m2(network: Network, residual_m: Array, used: Array, lag_days: Array) -> Array:
    """The variance by lag and by place, from wide boxes down to the single crossing."""
    square_m2, counted = residual_m**2 * used, used.astype(np.float64)
    variance_m2 = np.full(len(used), max(square_m2.sum() / counted.sum(), _LEAST_M2), np.float32)

    def factors(sums: Array, counts: Array) -> Array:
        return ((sums + _LENT) / (counts + _LENT)).astype(np.float32)

    def refine_by(group: Array) -> None:
        sums = np.bincount(group, square_m2 / variance_m2)
        variance_m2[:] *= factors(sums, np.bincount(group, counted)).take(group)

    site, sites = network.sites[0].astype(np.intp), network.phase_s.size
    count = np.bincount(site, counted, sites)
    latitude, longitude = (degrees.ravel() for degrees in network.position_deg)

    def refine_by_place() -> None:
        sums, scale = np.bincount(site, square_m2 / variance_m2, sites), np.ones(sites, np.float32)
        for size_deg in (24, 8, 4, 0):
            box = np.arange(sites)
            if size_deg:
                box = ((latitude + 90) // size_deg * 360 + longitude // size_deg).astype(np.intp)
            scale *= factors(np.bincount(box, sums / scale), np.bincount(box, count))[box]
        variance_m2[:] *= scale.take(site)

    lag_class = (lag_days * (_LAG_CLASSES / (lag_days.max() + 1e-3))).astype(np.intp)
    refine_by_place()
    # Among eddies the variance grows with the lag far more than in calm seas.
    octave = np.log2(variance_m2 / _LEAST_M2).clip(0, _VARIANCE_CLASSES - 1).astype(np.intp)
    refine_by(octave * _LAG_CLASSES + lag_class)
    return np.maximum(variance_m2, _LEAST_M2)


def correlation_factor(network: Network, residual_m: Array, weights: Array) -> Array:
    """By how much each crossover's variance must grow, since its noise is not independent.

    Crossovers share legs, and towards the turning latitudes many lie within one eddy. So in each
    band of latitude, the scatter of sums along the track is compared with that of independent noise.
    """
    bands = SEGMENTS_PER_PASS // _SEGMENTS_PER_BAND

    def by_band(at_legs: Array) -> Array:
        segments = network.by_segment(at_legs).reshape(-1, 2, bands, _SEGMENTS_PER_BAND)
        sums = segments @ np.ones(_SEGMENTS_PER_BAND)
        return np.concatenate([sums[:, 0], sums[:, 1, ::-1]])

    sums, expected = (
        by_band(network.spread(weights * residual_m)),
        by_band(network.spread(weights, +1)),
    )
    counts = np.count_nonzero(expected, axis=0)
    ratio = (sums**2).sum(axis=0) / np.maximum(expected.sum(axis=0), 1e-30)
    factor = np.maximum((ratio * counts + _LENT) / (counts + _LENT), 1).astype(np.float32)
    band = network.segment // _SEGMENTS_PER_BAND
    band[1::2] = bands - 1 - band[1::2]
    return _BEYOND_A_BAND * factor[band].take(network.sites[0])
