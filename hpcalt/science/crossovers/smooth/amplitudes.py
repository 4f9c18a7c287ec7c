"""The orbit error's five amplitudes as functions of time, and their prior.

    e(t) = a0(t) + a1(t) cos u + b1(t) sin u + a2(t) cos 2u + b2(t) sin 2u

Each amplitude runs in a straight line between *knots* at the southern turning points. Over one pass
this is matched by five constant coefficients, exactly at both ends. So the estimate has no jumps,
and is stored and evaluated like that of the 1994 method.
"""

from functools import cache

import numpy as np

from hpcalt.jit import kernel
from hpcalt.records import Array
from hpcalt.science.crossovers.orbit_error import COEFFICIENTS, basis

TERMS = len(COEFFICIENTS)
ORDER = 3  # the prior is the autoregression that has the covariances at lags of 0 to ORDER knots
_BANDS = TERMS * ORDER + 1


def terms(angle_rad: Array) -> Array:
    """1, cos u, sin u, cos 2u and sin 2u, along a new first axis."""
    return np.concatenate([np.ones_like(angle_rad)[None], basis(angle_rad)])


@cache
def _knots_to_passes() -> Array:
    """From the 2 × 5 amplitudes at a revolution's ends to the 2 × 5 coefficients of its passes."""
    along = np.linspace(0, 1, 65)
    weight = np.full(len(along), 1 / len(along))
    weight[[0, -1]] = 1e6
    result = np.zeros((2, TERMS, 2, TERMS))
    for half in range(2):
        design = terms(np.pi * (along + half - 0.5)).T
        # The terms are nearly dependent over half a revolution; damping keeps them near their means.
        normal = design.T * weight @ design + 1e-3 * np.eye(TERMS)
        drift = np.linalg.solve(normal, design.T * weight @ (design * (along[:, None] - 0.5) / 2))
        later = (half + 0.5) / 2 * np.eye(TERMS) + drift.T
        result[0, :, half], result[1, :, half] = np.eye(TERMS) - later, later
    return result.reshape(2 * TERMS, 2 * TERMS)


def to_passes(knots: Array) -> Array:
    """The coefficients (pass, 5) for amplitudes (knot, 5)."""
    return (np.hstack([knots[:-1], knots[1:]]) @ _knots_to_passes()).reshape(-1, TERMS)


def to_knots(by_pass: Array) -> Array:
    """The transpose of `to_passes`."""
    ends = by_pass.reshape(-1, 2 * TERMS) @ _knots_to_passes().T
    knots = np.zeros((len(ends) + 1, TERMS))
    knots[:-1] = ends[:, :TERMS]
    knots[1:] += ends[:, TERMS:]
    return knots


def prior_precision(covariance_m2: Array, knots: int) -> Array:
    """The inverse of the prior's covariance, as (lag, knot, term): the bands below its diagonal.

    `covariance_m2` is shaped (term, lag), for lags of 0 to ORDER knots.
    """
    apart = np.abs(np.subtract.outer(range(ORDER + 1), range(ORDER + 1)))
    whole = np.linalg.inv(covariance_m2[:, apart])
    overlap = np.linalg.inv(covariance_m2[:, apart[1:, 1:]])
    # For a Markov chain: the sum over all runs of ORDER + 1 knots, less that over their overlaps.
    bands, runs = np.zeros((ORDER + 1, knots, TERMS)), knots - ORDER
    for lag in range(ORDER + 1):
        for at in range(ORDER + 1 - lag):
            bands[lag, at : at + runs] += whole[:, at + lag, at]
        for at in range(ORDER - lag):
            bands[lag, at + 1 : at + runs] -= overlap[:, at + lag, at]
    return bands


def times_precision(bands: Array, knots: Array) -> Array:
    """The product of a `prior_precision` and amplitudes."""
    result = bands[0] * knots
    for lag in range(1, ORDER + 1):
        result[lag:] += bands[lag, :-lag] * knots[:-lag]
        result[:-lag] += bands[lag, :-lag] * knots[lag:]
    return result


class OwnLegs:
    """The normal equations as they would be if the other leg of each crossover had no error.

    A pass crosses many others, whose errors average out, so this banded matrix is close to the true
    one. It speeds up the solution, and gives the errors that the noise causes.
    """

    def __init__(self, precision: Array, normal_by_pass: Array) -> None:
        """`normal_by_pass` is the weighted sum of the terms' products, shaped (pass, 5, 5)."""
        from scipy.linalg import cholesky_banded

        knots = precision.shape[1]
        by_revolution = normal_by_pass.reshape(knots - 1, -1) @ _normals_to_knots()
        by_revolution = by_revolution.reshape(knots - 1, 2, TERMS, _BANDS)
        bands = np.zeros((knots, TERMS, _BANDS))
        bands[..., ::TERMS] = precision.transpose(1, 2, 0)
        bands[:-1] += by_revolution[:, 0]
        bands[1:] += by_revolution[:, 1]
        self._factor = cholesky_banded(bands.reshape(-1, _BANDS).T, True, True, False)

    def solve(self, right: Array) -> Array:
        from scipy.linalg import cho_solve_banded

        found = cho_solve_banded((self._factor, True), right.ravel(), check_finite=False)
        return found.reshape(right.shape)

    def covariances_m2(self) -> tuple[Array, Array]:
        """The amplitudes' error variances (knot, 5), and the passes' covariances (pass, 5, 5)."""
        bands = _inverse_in_band(np.ascontiguousarray(self._factor.T)).reshape(-1, TERMS, _BANDS)
        ends = np.hstack([bands[:-1], bands[1:]])
        ends[..., 1:] *= 2  # each band below the diagonal has its mirror above
        lower = (ends.reshape(len(ends), -1) @ _normals_to_knots().T).reshape(-1, TERMS, TERMS)
        return bands[..., 0], (lower + lower.transpose(0, 2, 1)) / 2


@cache
def _normals_to_knots() -> Array:
    """From the two 5 × 5 normal matrices of a revolution's passes to the bands of its two knots."""
    mapping = _knots_to_passes().reshape(2 * TERMS, 2, TERMS)
    result = np.zeros((2, TERMS, TERMS, 2 * TERMS, _BANDS))
    for column in range(2 * TERMS):
        products = np.einsum("hk,rhl->hklr", mapping[column], mapping[column:])
        result[..., column, : 2 * TERMS - column] = products
    return result.reshape(2 * TERMS**2, -1)


@kernel
def _inverse_in_band(factor: Array) -> Array:
    """Takahashi's recurrence. In both arrays, [j, d] is the entry d rows below diagonal entry j."""
    size, bands = factor.shape
    inverse = np.zeros((size, bands))
    for j in range(size - 1, -1, -1):
        reach, scale = min(bands, size - j), 1 / factor[j, 0]
        diagonal = scale
        for d in range(1, reach):
            total = 0.0
            for k in range(1, d):
                total += factor[j, k] * inverse[j + k, d - k]
            for k in range(d, reach):
                total += factor[j, k] * inverse[j + d, k - d]
            inverse[j, d] = -total * scale
            diagonal -= factor[j, d] * inverse[j, d]
        inverse[j, 0] = diagonal * scale
    return inverse
