"""Optimal interpolation about an unknown mean (Bretherton et al. 1976), from one factorisation.

With K = L Lᵀ the covariance of the heights h, c their covariance with a node, and u = L⁻¹ 1:

    m = uᵀ L⁻¹ h / uᵀu
    estimate = m + cᵀ K⁻¹ (h − m)
    error² = C(0) − |L⁻¹ c|² + (1 − uᵀ L⁻¹ c)² / uᵀu

The weights of the heights add up to one, so a rise that they all share is not damped.
"""

import numpy as np
from scipy.linalg import blas, lapack

from hpcalt.errors import HpcaltError
from hpcalt.records import Array
from hpcalt.science.mapping.covariance import (
    Covariance,
    Sample,
    between,
    of_heights,
    weighted_sums,
)

_NODES_AT_ONCE = 512  # whose coordinates stay in the processor's first cache


def lower_factor(matrix: Array) -> Array:
    """L in Fortran's order, made in the place of a matrix whose upper triangle is given."""
    factor, failed = lapack.spotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
    if failed:
        raise HpcaltError(
            "the covariance of the heights cannot be factorised; if you have set parts of "
            "[map.covariance] by hand, raise the noise or leave it to be fitted"
        )
    return factor


class Interpolator:
    """The estimate and its error, at any nodes and days, from one sample of heights."""

    def __init__(self, covariance: Covariance, sample: Sample) -> None:
        self.covariance, self.points = covariance, sample.points
        self._factor = lower_factor(of_heights(covariance, sample))
        level_m = float(sample.height_m.mean(dtype=float))  # taken out to spare float32
        self._ones = self._forward(np.ones(len(sample), np.float32))
        heights = self._forward((sample.height_m - level_m).astype(np.float32))
        self._mean_precision = float(np.sum(self._ones**2, dtype=float))
        shift_m = float(np.sum(self._ones * heights, dtype=float)) / self._mean_precision
        self.mean_m = level_m + shift_m
        left = heights - np.float32(shift_m) * self._ones
        self._weights = blas.strsv(self._factor, left, lower=1, trans=1)

    def _forward(self, vector: Array) -> Array:
        return blas.strsv(self._factor, vector, lower=1)

    def estimate_m(self, nodes: Array, days: Array) -> Array:
        """Shaped (day, node). The days are added to the nodes' own."""
        terms, days = self.covariance.terms, days.astype(np.float32)
        sums = [
            weighted_sums(terms, np.ascontiguousarray(part), days, self.points, self._weights)
            for part in np.array_split(nodes, -(-nodes.shape[1] // _NODES_AT_ONCE), axis=1)
        ]
        return self.mean_m + np.hstack(sums).astype(float)

    def error_variance_m2(self, nodes: Array) -> Array:
        """Of the estimate at each node, on its own day."""
        cross = between(self.covariance.terms, self.points, nodes, False)
        solved = blas.strsm(1.0, self._factor, cross.T, lower=1, overwrite_b=True).T
        explained_m2 = np.einsum("ij,ij->i", solved, solved)
        of_mean_m2 = (1 - np.einsum("ij,j->i", solved, self._ones)) ** 2 / self._mean_precision
        return np.maximum(self.covariance.variance_m2(nodes) - explained_m2, 0) + of_mean_m2
