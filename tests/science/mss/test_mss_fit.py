"""The local fit of the signal's covariance."""

import numpy as np
import pytest
from mss_scene import Surface, all_missions, markov, plain_noise, xyz_km
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

from hpcalt.science.mss.covariance import VariabilityScales
from hpcalt.science.mss.fit import candidates, cell_likelihood, pooled_field

SCALES = VariabilityScales()
BOX = (-6, 6, 35, 42)


def test_likelihood_equals_scipy():
    table = all_missions((0, 2, 38, 39.5), Surface(BOX), ["topex", "ers", "geosat"])
    stds, scales = np.array([0.05, 0.3, 2.0]), np.array([10.0, 40.0])
    found = cell_likelihood(table, 38.75, 1.0, stds, scales, SCALES)
    distance = cdist(*[xyz_km(table["latitude"], table["longitude"])] * 2)
    noise, centred = plain_noise(table, SCALES), table["height_m"] - table["height_m"].mean()
    expected = np.array(
        [
            [
                multivariate_normal.logpdf(centred, cov=s**2 * markov(distance / k) + noise)
                for s in stds
            ]
            for k in scales
        ]
    )
    np.testing.assert_allclose(found - found[0, 0], expected - expected[0, 0], rtol=1e-6)


def fitted(table, std_m=None, scale_km=None):
    rows, columns = (np.ravel(x) for x in np.mgrid[127:130, -4:4])
    tried = candidates(std_m, scale_km)
    likelihoods = [
        cell_likelihood(table, row - 89.5, column + 0.5, *tried, SCALES)
        for row, column in zip(rows, columns, strict=True)
    ]
    return pooled_field(rows, columns % 360, np.array(likelihoods), *tried)


@pytest.mark.parametrize(("std_m", "scale_km"), [(0.15, 12.0), (0.6, 35.0)])
def test_recovers_a_known_covariance(std_m, scale_km):
    field = fitted(all_missions(BOX, Surface(BOX, std_m, scale_km)))
    found_m, found_km = field.at([38.5], [0.0])
    assert found_km == pytest.approx(scale_km, rel=0.2)
    assert found_m / found_km == pytest.approx(std_m / scale_km, rel=0.15)  # the rms slope
    np.testing.assert_allclose(field.at([38.5], [-1e-9]), field.at([38.5], [360.0]))


def test_is_local_and_keeps_what_is_set_by_hand():
    rough = Surface(BOX, 1.0, 20.0)
    table = all_missions(
        BOX, lambda lat, lon: rough(lat, lon) * (0.55 + 0.45 * np.tanh((lon + 180) % 360 - 180))
    )
    std_m, scale_km = fitted(table, scale_km=20.0).at([38.5, 38.5], [-3.0, 3.0])
    # The fit sees 2° each way, over which the truth spans 0.10-0.21 m and 0.89-1.00 m.
    assert 0.10 < std_m[0] < 0.21
    assert std_m[1] == pytest.approx(0.95, rel=0.2)
    np.testing.assert_allclose(scale_km, 20.0)
