"""How the likelihood of one sample changes with the parameters of the covariance.

This is restricted maximum likelihood with the average information (Gilmour et al. 1995). With P the
inverse of the covariance K after the unknown mean is projected out, and a = P h:

    gradient(i) = (aᵀ Kᵢ a − tr P Kᵢ) / 2,   information(i, j) = (Kᵢ a)ᵀ P (Kⱼ a) / 2,   Kᵢ = ∂K/∂θᵢ

θ is the first eleven fields of `Covariance`, as logarithms but for the two drifts, and then the
logarithms of the white, the short and the long error of each mission.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from hpcalt.jit import kernel
from hpcalt.records import Array
from hpcalt.science.mapping import covariance as model
from hpcalt.science.mapping.covariance import DAY, NUGGET, STD, Covariance, Sample, X, Y, Z
from hpcalt.science.mapping.interpolation import lower_factor

LOCAL_PARAMETERS = 11


@dataclass(frozen=True)
class Evidence:
    """What a sample says of θ, and of the biases that are left in its missions."""

    gradient: Array
    information: Array
    bias_gradient: Array
    bias_information: Array


@kernel
def _project(inverse: Array) -> None:
    """Make P from the upper triangle of K⁻¹."""
    size = len(inverse)
    for j in range(size):
        for i in range(j):
            inverse[j, i] = inverse[i, j]
    sums = np.zeros(size)
    for j in range(size):
        for i in range(size):
            sums[i] += inverse[j, i]
    scaled = (sums / np.sqrt(sums.sum())).astype(np.float32)
    for j in range(size):
        for i in range(size):
            inverse[j, i] -= scaled[j] * scaled[i]


class _Slopes:
    """Kᵢ a and tr P Kᵢ, for Kᵢ = G × Σ (u − uᵀ)(v − vᵀ) element by element, over pairs (u, v)."""

    def __init__(self, slope: Array, projector: Array, weights: Array) -> None:
        self.slope, self.weighted, self.weights = slope, slope * projector, weights

    def of(self, u: Array, v: Array) -> tuple[Array, Array]:
        """One row and one trace for each row of u and v."""
        count, a = len(u), self.weights
        sums = np.vstack([a * u, a * v, a * u * v, a]).astype(np.float32) @ self.slope
        by_u, by_v, by_both = sums[:-1].reshape(3, count, -1)
        moved = u * v * sums[-1] - u * by_v - v * by_u + by_both
        sums = np.vstack([v, np.ones_like(a)]).astype(np.float32) @ self.weighted
        return moved, 2 * np.sum(u * (v * sums[-1] - sums[:-1]), axis=1)


def _signal_terms(
    covariance: Covariance, points: Array, parts: Array, projector: Array, weights: Array
) -> tuple[Array, Array]:
    """Kᵢ a and tr P Kᵢ for the signal's parameters."""
    eddies, eddy_slope, broad, broad_slope = parts
    root = np.sqrt(np.abs(covariance.terms, dtype=float))
    x, y, t = points[[X, Y, DAY]].astype(float)
    east = root[0] * (x - covariance.drift_east_km_per_day * t)
    north = root[1] * (y - covariance.drift_north_km_per_day * t)
    detours = root[3] * points[Z:STD]
    moved, traces = _Slopes(eddy_slope, projector, weights).of(
        np.vstack([east, north, root[2] * t, east, north, detours]),
        np.vstack([east, north, root[2] * t, root[0] * t, root[1] * t, detours]),
    )
    for terms in (moved, traces):  # the detours' scale is the geometric mean of the two others
        terms[:2] += terms[5:].sum(axis=0) / 2
    scaled = root[6:9, None] * np.array([x, y, t])
    broad_moved, broad_traces = _Slopes(broad_slope, projector, weights).of(scaled, scaled)
    return (
        np.vstack([2 * eddies @ weights, moved[:5], 2 * broad @ weights, broad_moved]),
        np.hstack([_trace(projector, eddies), traces[:5], _trace(projector, broad), broad_traces]),
    )


def _trace(projector: Array, part: Array) -> float:
    return 2 * float(np.einsum("ij,ij->i", projector, part).sum(dtype=float))


def evidence(covariance: Covariance, sample: Sample) -> Evidence:
    """Of a sample of at least two heights."""
    size, points, none = len(sample), sample.points, np.zeros(len(sample))
    parts = model.parts_and_slopes(covariance.terms, points)
    short, long = np.zeros((2, size, size), np.float32)
    model.add_pass_errors(
        short, points, sample.pass_id, covariance.short_m[sample.mission] ** 2, none
    )
    model.add_pass_errors(
        long, points, sample.pass_id, none, covariance.long_m[sample.mission] ** 2
    )
    white_m2 = covariance.white_m[sample.mission] ** 2 / sample.count
    matrix = parts[0] + parts[2]
    matrix += short
    matrix += long
    diagonal = np.einsum("ii->i", matrix)
    shore_m2 = (covariance.shore_error_m * sample.shore) ** 2
    diagonal += NUGGET * diagonal + white_m2 + shore_m2

    factor = lower_factor(matrix)
    projector = lapack.spotri(factor, lower=True, overwrite_c=True)[0].T
    _project(projector)
    height_m = (sample.height_m - sample.height_m.mean()).astype(np.float32)
    weights = projector @ height_m

    moved, traces = _signal_terms(covariance, points, parts, projector, weights)
    members = (sample.mission == np.arange(len(covariance.white_m))[:, None]).astype(np.float32)
    errors_moved = [white_m2 * weights, short @ weights, long @ weights]
    errors_traces = [white_m2 * np.diagonal(projector)]
    errors_traces += [np.einsum("ij,ij->i", projector, part) for part in (short, long)]
    moved = np.vstack([moved, 2 * shore_m2 * weights, *(2 * members * row for row in errors_moved)])
    traces = np.hstack(
        [
            traces,
            2 * shore_m2 @ np.diagonal(projector),
            *(2 * members @ row for row in errors_traces),
        ]
    )
    # A bias that all missions share cannot be seen. Rounding must not suggest otherwise.
    between_missions = np.array(members @ projector @ members.T, float)
    between_missions -= np.diag(between_missions.sum(axis=1))
    by_mission = np.array(members @ weights, float)
    by_mission -= members.mean(axis=1, dtype=float) * by_mission.sum()
    return Evidence(
        (moved @ weights - traces) / 2,
        (moved.astype(np.float32) @ projector) @ moved.T / 2,
        by_mission,
        between_missions,
    )
