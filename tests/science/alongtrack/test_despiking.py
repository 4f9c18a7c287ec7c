"""Spikes go, and the ocean stays."""

import numpy as np
import pytest

import hpcalt
from hpcalt.science.alongtrack.despiking import find_spikes
from hpcalt.science.alongtrack.filters import lanczos


@pytest.mark.parametrize("method", ["median", "spline"])
def test_spikes_are_found_on_a_front(method):
    time_s = np.r_[:400, 450:900].astype(float)
    sea_m = 0.5 * np.tanh((time_s - 200) / 8) + np.random.default_rng(1).normal(
        0, 0.025, len(time_s)
    )
    spikes = [0, 100, 300, 301, 399, 600, 849]
    sea_m[spikes] += [0.6, -0.4, 1.0, 2.5, -0.6, 0.4, 0.6]
    sea_m[[50, 601]] = np.nan
    assert np.flatnonzero(find_spikes(time_s, sea_m, method)).tolist() == spikes


@pytest.mark.parametrize("method", ["median", "spline"])
@pytest.mark.parametrize("count", [0, 1, 3, 12, 17])
def test_short_smooth_stretches_stay(method, count):
    assert not find_spikes(np.arange(count, dtype=float), np.arange(count) / 100, method).any()


def test_the_spline_spares_real_sea_level(real_data):
    counts = np.zeros(2)
    for path in sorted((real_data / "sentinel6-day").iterdir())[::3]:
        found = hpcalt.read(path, {"editing": {"despike": "spline"}})
        spike = found.flags.flag_meanings.split().index("spike")
        counts += np.count_nonzero(found.flags == spike), np.count_nonzero(found.flags == 0)
    print(counts)
    assert 0 < counts[0] < 0.0025 * counts[1]


def test_lanczos_keeps_a_constant_and_never_amplifies_across_gaps():
    rng = np.random.default_rng(2)
    distance_km = np.arange(3000) * 6.0
    known = np.where(rng.random(3000) < np.linspace(0.03, 1, 3000), 1.0, np.nan)
    np.testing.assert_allclose(lanczos(distance_km, 3 * known, 150.0), 3 * known)
    assert np.nanmax(np.abs(lanczos(distance_km, known * rng.choice([-1, 1], 3000), 150.0))) < 1.6
