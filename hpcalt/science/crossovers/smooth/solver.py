"""Solve for the orbit error and the large-scale ocean together, by conjugate gradients.

    x = (P⁻¹ + Hᵀ R⁻¹ H)⁻¹ Hᵀ R⁻¹ z

as in Le Traon et al. (1994), but x holds the amplitudes at the knots and the ocean's terms.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcalt.records import Array
from hpcalt.science.crossovers.smooth import amplitudes
from hpcalt.science.crossovers.smooth.amplitudes import TERMS, OwnLegs
from hpcalt.science.crossovers.smooth.large_scale import LargeScaleOcean
from hpcalt.science.crossovers.smooth.network import Network

_MOST_STEPS = 500
# What orbit error and ocean can both explain is the last to settle. Longer steps for the ocean let
# it begin there, which is where the priors put most of it in the end.
_OCEAN_STEP = 3.0


@dataclass(frozen=True)
class Solution:
    knots_m: Array  # (knot, 5)
    ocean: Array  # in units of its prior
    own_legs: OwnLegs

    @cached_property
    def covariances_m2(self) -> tuple[Array, Array]:
        return self.own_legs.covariances_m2()


class Model:
    """H: from the unknowns to the heights of all legs, and back."""

    def __init__(self, network: Network, ocean: LargeScaleOcean) -> None:
        self.network, self.ocean = network, ocean
        self.knots = network.cycles * network.track.revolutions + 1
        design = np.concatenate([amplitudes.terms(network.angle_rad), ocean.in_space])
        self._design = np.ascontiguousarray((design * network.is_site).transpose(1, 0, 2))
        self._transposed = np.ascontiguousarray(self._design.transpose(0, 2, 1))
        # Rows in the order of the legs: (pass, cycle).
        rows = np.arange(len(ocean.in_time_m)).reshape(network.cycles, -1).T.ravel()
        self._in_time_m = ocean.in_time_m[rows]
        self._by_pass = np.empty((*network.shape[:2], len(design)), np.float32)
        self._of_orbit = self._by_pass[..., :TERMS].transpose(1, 0, 2)
        self._of_ocean = self._by_pass.reshape(len(rows), -1)[:, TERMS:]

    def at_legs_m(self, knots_m: Array, ocean: Array, out: Array | None = None) -> Array:
        self._of_orbit[:] = amplitudes.to_passes(knots_m).reshape(self._of_orbit.shape)
        np.matmul(self._in_time_m, ocean.astype(np.float32), out=self._of_ocean)
        return np.matmul(self._by_pass, self._design, out=out)

    def differences_m(self, knots_m: Array, ocean: Array) -> Array:
        return self.network.differences(self.at_legs_m(knots_m, ocean))

    def _from_legs(self, at_legs: Array) -> tuple[Array, Array]:
        """The transpose of `at_legs_m`."""
        np.matmul(at_legs, self._transposed, out=self._by_pass)
        of_orbit = self._of_orbit.astype(np.float64, order="C")
        return amplitudes.to_knots(of_orbit), self._in_time_m.T @ self._of_ocean

    def _products(self) -> Array:
        """The products of the orbit error's terms at each site, shaped (pass, 25, column)."""
        terms = self._design[:, :TERMS]
        return (terms[:, :, None] * terms[:, None]).reshape(len(terms), TERMS**2, -1)

    def left_out_gain(self, found: Solution, weights: Array) -> Array:
        """The share by which each residual grows when its own crossover is left out of the fit."""
        covariance_m2 = found.covariances_m2[1].astype(np.float32)
        by_pass_m2 = covariance_m2.reshape(self.network.cycles, -1, TERMS**2).transpose(1, 0, 2)
        # Without this crossover, of weight w, a leg's variance v would be v / (1 − w v).
        explained = weights * (by_pass_m2 @ self._products()).take(self.network.legs)
        return (explained / np.maximum(1 - explained, 1e-3)).sum(axis=0)

    def solve(
        self, difference_m: Array, weights: Array, covariance_m2: Array, tolerance: float
    ) -> Solution:
        """`weights` are inverse variances, and `covariance_m2` is the prior, by (term, lag)."""
        network, split = self.network, self.knots * TERMS
        precision = amplitudes.prior_precision(covariance_m2, self.knots)
        normal = network.spread(weights, +1) @ self._products().transpose(0, 2, 1)
        own_legs = OwnLegs(precision, normal.transpose(1, 0, 2).astype(np.float64, order="C"))
        time, space, eigenvalues = self.ocean.separated_normal(weights)
        heights_m, sums = np.empty((2, *network.shape), np.float32)

        def parts(x: Array) -> tuple[Array, Array]:
            return x[:split].reshape(-1, TERMS), x[split:].reshape(self.ocean.shape)

        def times_normal(x: Array) -> Array:
            knots_m, ocean = parts(x)
            network.spread_differences(self.at_legs_m(knots_m, ocean, heights_m), weights, sums)
            prior = _joined(amplitudes.times_precision(precision, knots_m), ocean)
            return prior + _joined(*self._from_legs(sums))

        def roughly_solve(right: Array) -> Array:
            knots, ocean = parts(right)
            ocean = _OCEAN_STEP * time @ (time.T @ ocean @ space / eigenvalues) @ space.T
            return _joined(own_legs.solve(knots), ocean)

        right = _joined(*self._from_legs(network.spread(weights * difference_m)))
        found = conjugate_gradients(times_normal, roughly_solve, right, tolerance)
        return Solution(*parts(found), own_legs)


def _joined(knots: Array, ocean: Array) -> Array:
    return np.concatenate([knots.ravel(), ocean.ravel()])


def conjugate_gradients(
    times_matrix: Callable[[Array], Array],
    roughly_solve: Callable[[Array], Array],
    right: Array,
    tolerance: float,
) -> Array:
    """Solve until the residual has fallen by `tolerance`, in the norm of the rough solution.

    SciPy's stops by the plain norm, which means nothing where the unknowns differ in their units.
    Every step improves the fit, so a solution cut short is still sound.
    """
    found, residual = np.zeros_like(right), right.copy()
    direction = roughly_solve(residual)
    size = residual @ direction
    enough = size * tolerance**2
    for _ in range(_MOST_STEPS):
        if size <= enough:
            break
        change = times_matrix(direction)
        step = size / (direction @ change)
        found += step * direction
        residual -= step * change
        rough = roughly_solve(residual)
        size, earlier = residual @ rough, size
        direction = rough + size / earlier * direction
    return found
