"""Each part of the default adjustment against its plain formula."""

import crossover_scenes as scenes
import numpy as np
import pytest
from crossover_scenes import CROSSINGS, TRACK
from scipy.linalg import toeplitz
from scipy.optimize import nnls

from hpcalt.science.crossovers import orbit_error
from hpcalt.science.crossovers.smooth import amplitudes
from hpcalt.science.crossovers.smooth.large_scale import LargeScaleOcean, spherical_harmonics
from hpcalt.science.crossovers.smooth.network import Network
from hpcalt.science.crossovers.smooth.priors import HOURS, Prior
from hpcalt.science.crossovers.smooth.selection import non_negative, significant_fit
from hpcalt.science.crossovers.smooth.solver import Model

PRIOR = Prior(np.outer([1e-4, 9e-4, 2e-4], HOURS == 6.5)).at_knots_m2(TRACK.period_s)


def dense_precision(knots):
    bands = amplitudes.prior_precision(PRIOR, knots)
    units = np.eye(5 * knots).reshape(-1, knots, 5)
    return np.array([amplitudes.times_precision(bands, unit).ravel() for unit in units])


def test_the_passes_follow_straight_amplitudes_and_meet_without_a_jump():
    knots = np.cumsum(np.random.default_rng(0).normal(0, 0.4, (9, 5)), axis=0) + 1
    turns = np.arange(16)[:, None] / 2 + np.linspace(0, 0.5, 41)
    u = 2 * np.pi * turns - np.pi / 2
    waves = 1, np.cos(u), np.sin(u), np.cos(2 * u), np.sin(2 * u)
    by_hand = sum(np.interp(turns, range(9), a) * w for a, w in zip(knots.T, waves, strict=True))
    found = orbit_error.evaluate(amplitudes.to_passes(knots)[:, None], orbit_error.basis(u))
    assert np.std(found - by_hand) < 0.01 * by_hand.std()
    np.testing.assert_allclose(found[:-1, -1], found[1:, 0], atol=1e-6)


def test_the_prior_has_the_covariances_given_from_end_to_end():
    covariance = np.linalg.inv(dense_precision(12))
    for term in range(5):
        own = covariance[term::5, term::5]
        for first in (0, 4, 8):
            part = own[first : first + 4, first : first + 4]
            np.testing.assert_allclose(part, toeplitz(PRIOR[term]), rtol=1e-8)


def test_the_banded_inverse_equals_the_dense_one():
    rng = np.random.default_rng(0)
    terms = amplitudes.terms(rng.uniform(0, 7, (14, 20))).transpose(1, 0, 2)
    normals = 300 * terms @ terms.transpose(0, 2, 1)
    to_passes = np.array([amplitudes.to_passes(unit) for unit in np.eye(40).reshape(-1, 8, 5)])
    inverse = np.linalg.inv(
        dense_precision(8) + np.einsum("ipk,pkl,jpl->ij", to_passes, normals, to_passes)
    )
    own = amplitudes.OwnLegs(amplitudes.prior_precision(PRIOR, 8), normals)
    at_knots, by_pass = own.covariances_m2()
    np.testing.assert_allclose(at_knots.ravel(), np.diag(inverse))
    np.testing.assert_allclose(
        by_pass, np.einsum("ipk,ij,jpl->pkl", to_passes, inverse, to_passes), atol=1e-14
    )


def test_the_harmonics_are_orthonormal():
    sin, weight = np.polynomial.legendre.leggauss(12)
    latitude, longitude = np.meshgrid(np.degrees(np.arcsin(sin)), np.arange(0, 360, 15.0))
    values = spherical_harmonics(latitude, longitude)
    products = np.einsum("ixy,jxy,y->ij", values, values, weight / 48)
    np.testing.assert_allclose(products, np.eye(25), atol=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_the_non_negative_fit_equals_scipys(seed):
    rng = np.random.default_rng(seed)
    shapes, values = rng.normal(1, 1, (12, 20)), rng.normal(1, 2, 20)
    normal, right = shapes @ shapes.T, shapes @ values
    some = non_negative(normal, right, np.arange(12) < 7, np.zeros(12))
    np.testing.assert_allclose(some[:7], nnls(shapes[:7].T, values)[0], atol=1e-9)
    every = non_negative(normal, right, np.ones(12, bool), some)
    np.testing.assert_allclose(every, nnls(shapes.T, values)[0], atol=1e-9)


def test_only_shapes_that_stand_out_from_the_noise_are_taken():
    rng = np.random.default_rng(0)
    shapes, noise = rng.normal(size=(20, 400)), rng.normal(size=400)
    assert not significant_fit(shapes, noise, 0).any()
    found = significant_fit(shapes, noise + 0.5 * shapes[7], 0)
    assert np.flatnonzero(found).tolist() == [7] and found[7] == pytest.approx(0.5, abs=0.15)


@pytest.fixture(scope="module")
def dense():
    """A cycle's crossovers with H written out, and the solution by equation 3 of the paper."""
    data = scenes.crossovers(scenes.ocean_m(1) + scenes.orbit_error_m(1, 0.03))
    data = data.take(np.flatnonzero(data.used)[::4])
    network = Network.of(TRACK, CROSSINGS.leg_phase_s, 1, data.legs)
    ocean, knots = LargeScaleOcean(network, 30), TRACK.revolutions + 1
    to_passes = np.array([amplitudes.to_passes(u) for u in np.eye(5 * knots).reshape(-1, knots, 5)])
    design = 0
    for sign, legs in zip((1, -1), data.legs, strict=True):
        passes = legs // CROSSINGS.legs
        orbit = np.einsum("ink,kn->ni", to_passes[:, passes], amplitudes.terms(scenes.ANGLE[legs]))
        harmonics = spherical_harmonics(scenes.LATITUDE[legs], scenes.LONGITUDE[legs])
        harmonics[:5] *= np.sqrt(3)  # the zonal ones have three times the prior variance
        sea = np.einsum("nt,sn->nts", ocean.in_time_m[passes], harmonics).reshape(len(legs), -1)
        design += sign * np.hstack([orbit, sea])
    weights = 1 / scenes.noise_m2(data.lag_days)
    precision = np.eye(design.shape[1])
    precision[: 5 * knots, : 5 * knots] = dense_precision(knots)
    gain = np.linalg.solve(precision + design.T * weights @ design, design.T * weights)
    model = Model(network, ocean)
    found = model.solve(data.difference_m.astype("f4"), weights.astype("f4"), PRIOR, 1e-6)
    leverage = design * gain.T
    # Leaving a crossover out moves the orbit error by its share of the leverage, over 1 - leverage.
    left_out = leverage[:, : 5 * knots].sum(axis=1) / (1 - leverage.sum(axis=1))
    return model, found, weights, gain @ data.difference_m, left_out


def test_the_solution_equals_the_dense_formula(dense):
    _, found, _, expected, _ = dense
    assert found.knots_m.std() > 0.01
    np.testing.assert_allclose(found.knots_m.ravel(), expected[: found.knots_m.size], atol=2e-6)
    np.testing.assert_allclose(found.ocean.ravel(), expected[found.knots_m.size :], atol=2e-3)


def test_leaving_a_crossover_out_is_close_to_the_exact_formula(dense):
    model, found, weights, _, exact = dense
    gain = model.left_out_gain(found, weights)
    assert gain.mean() == pytest.approx(exact.mean(), rel=0.1)
    assert np.std(gain - exact) < 0.1 * exact.mean()
