"""Offsets between missions, in the convention of the NASA Ocean Altimeter Pathfinder:

corrected height = height + dr + dx cos φ cos λ + dy cos φ sin λ + dz sin φ.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcalt.geometry.sphere import unit_vectors
from hpcalt.geometry.timescale import DAY_S
from hpcalt.records import Array
from hpcalt.robust import robust_std

TERMS = ("dr", "dx", "dy", "dz")
_OUTLIER_SIGMAS = 5.0
_LEAST_OUTLIER_M = 0.05  # so that heights without noise are not edited for their rounding
_FEWEST_BOXES = 30
_WORST_CONDITION = 1e12
_ORBIT_BLOCK_S = 2 * DAY_S  # several times as long as an orbit error lasts


@dataclass(frozen=True)
class Solution:
    values_m: Array
    errors_m: Array  # one standard deviation
    count: int
    rms_m: float  # of the residuals


def design(latitude_deg: Array, longitude_deg: Array) -> Array:
    """The factors of dr, dx, dy and dz, along a new last axis."""
    return np.insert(unit_vectors(latitude_deg, longitude_deg), 0, 1, axis=-1)


def area_weights(latitude_deg: Array, inclination_deg: float) -> Array:
    """The area that each point of a track stands for, up to a factor (Wang and Rapp 1994)."""
    reach = np.sin(np.radians(inclination_deg)) ** 2 - np.sin(np.radians(latitude_deg)) ** 2
    return np.sqrt(np.maximum(reach, 1e-4))


def inliers(residual_m: Array) -> Array:
    """Which values lie within five robust standard deviations of their median."""
    away_m = np.abs(residual_m - np.median(residual_m))
    return away_m <= max(_OUTLIER_SIGMAS * robust_std(away_m), _LEAST_OUTLIER_M)


def boxes(latitude_deg: Array, longitude_deg: Array) -> Array:
    """Number the positions by boxes of 30°, or by smaller ones where those would be too few."""
    for size_deg in (30, 15, 8, 4, 2, 1):
        box = (latitude_deg + 90) // size_deg * 360 + longitude_deg % 360 // size_deg
        if len(np.unique(box)) >= _FEWEST_BOXES:
            break
    return box


def unseen_orbit_variance_m2(time_s: Array, cos_1_m: Array) -> float:
    """The variance that once-per-revolution orbit error, averaged over some passes, gives a shift.

    A mission's own crossovers see the cosine term but not the terms that mimic dx, dy and dz, which
    are as large. So the level of their spectrum at low frequency is taken from the cosine's.
    """
    block = np.unique(time_s // _ORBIT_BLOCK_S, return_inverse=True)[1]
    means_m = np.bincount(block, cos_1_m) / np.bincount(block)
    return float(np.mean(means_m**2)) / len(means_m)


def solve(
    factors: Array, observed_m: Array, groupings: Sequence[Array], weights: Array
) -> Solution:
    """Weighted least squares, with errors that allow for correlated residuals.

    Parameters
    ----------
    factors : array, shape (n, unknowns)
    observed_m, weights : array, shape (n,)
    groupings : arrays of shape (n,)
        Each labels the observations that share one kind of error, such as a stretch of orbit or a
        patch of ocean. The covariance is the sum of the cluster-robust covariances (Liang and
        Zeger 1986) of all kinds, and no variance is less than that for independent errors. Errors
        are NaN if there are no more observations than unknowns, and the values too if the
        observations cannot tell the unknowns apart.
    """
    count, unknowns = factors.shape
    weights = weights / weights.mean()
    weighted = factors * weights[:, None]
    normal = weighted.T @ factors
    if np.linalg.cond(normal) > _WORST_CONDITION:
        return Solution(np.full(unknowns, np.nan), np.full(unknowns, np.nan), count, np.nan)
    inverse = np.linalg.inv(normal)
    values_m = inverse @ (weighted.T @ observed_m)
    residual_m = observed_m - factors @ values_m
    variance_m2 = np.zeros(unknowns)
    for labels in groupings:
        names, group = np.unique(labels, return_inverse=True)
        if len(names) > 1:
            pull = np.stack([np.bincount(group, column * residual_m) for column in weighted.T])
            variance_m2 += ((inverse @ pull) ** 2).sum(axis=1) * len(names) / (len(names) - 1)
    squares_m2 = float(weights @ residual_m**2)
    independent_m2 = np.diag(inverse) * (
        squares_m2 / (count - unknowns) if count > unknowns else np.nan
    )
    errors_m = np.sqrt(np.maximum(variance_m2, independent_m2))
    return Solution(values_m, errors_m, count, (squares_m2 / count) ** 0.5)


def solve_edited(
    factors: Array, observed_m: Array, groupings: Sequence[Array], weights: Array
) -> Solution:
    """As `solve`, without the observations that stand out from a first fit."""
    keep = inliers(observed_m - factors @ np.linalg.lstsq(factors, observed_m)[0])
    groupings = [labels[keep] for labels in groupings]
    return solve(factors[keep], observed_m[keep], groupings, weights[keep])
