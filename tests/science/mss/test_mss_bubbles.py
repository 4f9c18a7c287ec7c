"""The estimate in bubbles, against the plain dense solve and against a known surface."""

import numpy as np
import pytest
from mss_scene import Surface, all_missions, markov, plain_estimate, subgrid

from hpcalt.errors import InputError
from hpcalt.science.mss import compress, covariance
from hpcalt.science.mss.bubbles import estimate_block
from hpcalt.science.mss.covariance import LATTICE_SHAPE, SignalField, VariabilityScales
from hpcalt.science.mss.observations import make_observations

BOX = (-3, 4, 36, 41)
SCALES = VariabilityScales()
SIGNAL = SignalField.uniform(0.3, 25.0)


@pytest.fixture(scope="module")
def surface():
    return Surface(BOX)


@pytest.fixture(scope="module")
def table(surface):
    return all_missions(BOX, surface)


def thinned(table, every):
    return table[(table["data_set"] < 3) | (table["pass_id"] % every == 0)]


def test_fast_correlation_is_the_formula():
    s = np.linspace(0, 60, 601)
    np.testing.assert_allclose([covariance.markov(x) for x in s], markov(s), rtol=0, atol=1e-12)


def test_ten_heights_at_one_place_worked_by_hand():
    """Ten passes of white and long-wave noise average; 25 km is one scale, so c = σ²·(7/3)/e."""
    away = np.degrees(2 * np.arcsin(12.5 / 6371))
    table = make_observations(
        np.zeros(10),
        height_m=np.arange(10),
        white_m=0.3,
        long_wave_m=0.4,
        pass_id=np.arange(10),
    )
    height, error = estimate_block(table, np.array([0, away]), np.zeros(2), SIGNAL, SCALES)
    np.testing.assert_allclose(height, 4.5)
    explained = (0.09 * np.array([1, 7 / 3 / np.e])) ** 2 / (0.09 + 0.25 / 10)
    np.testing.assert_allclose(error**2, 0.09 - explained, rtol=1e-6)


def test_equals_the_plain_dense_solve(table):
    """With a covariance that varies, all parts of the noise, and nodes on both sides of 0°."""
    random = np.random.default_rng(1)
    signal = SignalField(
        np.log(random.uniform(0.1, 0.8, LATTICE_SHAPE)),
        np.log(random.uniform(10, 50, LATTICE_SHAPE)),
    )
    small = thinned(table, 12)[::2]
    small["period_m"][small["data_set"] == 2] = 0.02
    points = subgrid(-0.5, 0.5, 38, 38.5)
    found = estimate_block(small, *points, signal, SCALES, compressed=False)
    np.testing.assert_allclose(found, plain_estimate(small, *points, signal, SCALES), atol=1e-8)


def test_bubbles_with_little_or_nothing_in_common(table):
    edge = table[(table["data_set"] == 1) & (table["latitude"] < 36.3)]
    points = subgrid(0, 1, 37.5, 38.5)
    found = estimate_block(edge, *points, SIGNAL, SCALES)
    assert 0 < np.isnan(found[0]).sum() < 256
    np.testing.assert_allclose(found, plain_estimate(edge, *points, SIGNAL, SCALES), atol=1e-8)
    assert np.isnan(estimate_block(edge[:0], *points, SIGNAL, SCALES)).all()


def test_compression_costs_under_2_mm(table):
    half = thinned(table, 3)
    points = subgrid(0, 1, 38, 39)
    exact = np.array(estimate_block(half, *points, SIGNAL, SCALES, compressed=False))
    change = estimate_block(half, *points, SIGNAL, SCALES) - exact
    assert 0 < np.sqrt(np.mean(change[0] ** 2)) < 0.002
    assert np.abs(change[1]).max() < 0.001


def test_crowded_bubbles_are_compressed_further(table, surface, monkeypatch):
    monkeypatch.setattr(compress, "MOST_GROUPS", 1200)
    sizes = []
    merge = compress.merge
    monkeypatch.setattr(compress, "merge", lambda *a: sizes.append(len(a[2])) or merge(*a))
    points = subgrid(0, 1, 38, 39)
    height, error = estimate_block(table, *points, SIGNAL, SCALES)
    assert sizes[0] <= 1200
    assert np.abs((height - surface(*points)) / error).max() < 4


def test_a_singular_covariance_is_refused():
    table = make_observations(np.zeros(20), white_m=1e-12)
    with pytest.raises(InputError, match="white noise is too small"):
        estimate_block(table, np.zeros(1), np.zeros(1), SIGNAL, SCALES)
