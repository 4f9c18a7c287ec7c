"""The kernels, the solve and the fit, against plain numpy."""

from dataclasses import replace

import mapping_dense as dense
import numpy as np
import pytest

from hpcalt.geometry.sphere import unit_vectors
from hpcalt.science.mapping.covariance import Covariance, Sample, between
from hpcalt.science.mapping.fitting import ERRORS, NAMES, ROUNDS, CovarianceField, Given
from hpcalt.science.mapping.interpolation import Interpolator
from hpcalt.science.mapping.likelihood import LOCAL_PARAMETERS, evidence

ERRORS_M = np.array([[0.03, 0.015], [0.01, 0.006], [0.02, 0.04]])
TRUE = Covariance(1.0, 130.0, 90.0, 12.0, -5.0, 1.0, 0.04, 900.0, 600.0, 25.0, 0.05, *ERRORS_M)


def sample_of(seed, passes=20, detours_km=0.0):
    """Straight passes of two missions, with heights drawn from TRUE."""
    random = np.random.default_rng(seed)
    pass_id = np.repeat(np.arange(passes), 18)
    along_km = np.tile(np.arange(-9, 9) * 21.0, passes)
    x, y, day = random.uniform(-1, 1, (3, passes))[:, pass_id] * [[220], [120], [14]]
    heading = random.uniform(-0.9, 0.9, passes)[pass_id]
    x, y = x + along_km * np.sin(heading), y + along_km * np.cos(heading)
    detours = detours_km * np.array([np.sin(x / 150), np.cos(y / 200), x / 400])
    points = np.array([x, y, day, *detours, 0.1 + x / 1e4], np.float32)
    count, shore = random.integers(1, 4, len(x)), np.clip(x / 100 - 1, 0, 2)
    sample = Sample(points, np.zeros(len(x)), count, shore, (pass_id % 2).astype("i4"), pass_id)
    drawn_m = np.linalg.cholesky(dense.of_heights(TRUE, sample)) @ random.normal(size=len(x))
    return replace(sample, height_m=0.7 + drawn_m)


def test_each_scale_is_where_its_part_falls_to_a_half():
    points = np.zeros((7, 4), np.float32)
    points[6] = 1
    points[0, 1], points[1, 2], points[:3, 3] = 130, 90, (-5 * 12, 1 * 12, 12)
    correlation = between(replace(TRUE, broad_std_m=0.0).terms, points, points, False)[0]
    np.testing.assert_allclose(correlation, [1, 0.5, 0.5, 0.5], atol=2e-6)


@pytest.mark.parametrize("detours_km", [0, 80])
def test_the_estimate_and_its_error_are_those_of_a_dense_solve(detours_km):
    sample, nodes = sample_of(0, detours_km=detours_km), sample_of(1, 35, detours_km).points
    solved = Interpolator(TRUE, sample)
    later = nodes + np.float32([0, 0, 3, 0, 0, 0, 0])[:, None]
    sla_m, error_m = dense.solve(TRUE, sample, later)
    assert np.std(sla_m) > 0.05
    np.testing.assert_allclose(solved.estimate_m(nodes, np.array([0, 3]))[1], sla_m, atol=2e-5)
    np.testing.assert_allclose(np.sqrt(solved.error_variance_m2(later)), error_m, atol=2e-5)


def test_the_gradient_is_that_of_the_restricted_likelihood():
    sample, step = sample_of(2, 8, detours_km=60), 1e-4

    def moved(name, by, mission=None):
        value = getattr(TRUE, name)
        by = by if mission is None else by * (np.arange(2) == mission)
        changed = replace(TRUE, **{name: value + by if "drift" in name else value * np.exp(by)})
        points = sample.points * np.array([1] * 6 + [changed.eddy_factor])[:, None]
        return dense.restricted_log_likelihood(changed, replace(sample, points=points))

    parameters = [(name, None) for name in NAMES[:LOCAL_PARAMETERS]]
    parameters += [(name, mission) for name in ERRORS for mission in (0, 1)]
    expected = [(moved(n, step, m) - moved(n, -step, m)) / (2 * step) for n, m in parameters]
    # The nugget grows with the variances, which the gradient leaves out.
    np.testing.assert_allclose(evidence(TRUE, sample).gradient, expected, rtol=0.04, atol=0.002)


def fitted(given, samples):
    place = unit_vectors(np.array([35.0]), 0.0)
    field = CovarianceField.first_guess(place, 300.0, 2, given)
    for _ in range(ROUNDS):
        found = [(0, field.evidence(0, sample)) for sample in samples]
        field = field.improved(found, np.array([False, True]))
    return field.at(place[0]), field.bias_m


def test_the_fit_finds_the_covariance_and_a_bias_that_heights_were_drawn_with():
    samples = [sample_of(seed) for seed in range(14)]
    samples = [replace(s, height_m=s.height_m + 0.06 * s.mission) for s in samples]
    found, bias_m = fitted(Given(), samples)
    for name in ("eddy_factor", "scale_east_km", "scale_north_km", "scale_days", "shore_error_m"):
        assert getattr(found, name) == pytest.approx(getattr(TRUE, name), rel=0.15), name
    assert found.drift_east_km_per_day == pytest.approx(-5, abs=1)
    np.testing.assert_allclose(found.white_m, TRUE.white_m, rtol=0.1)
    np.testing.assert_allclose(found.long_m, TRUE.long_m, rtol=0.35)
    np.testing.assert_allclose(bias_m, [0, 0.06], atol=0.012)


def test_what_is_given_by_hand_is_kept_while_the_rest_is_fitted():
    given = Given({"scale_east_km": 77.0, "drift_north_km_per_day": 0.0}, {("white_m", 1): 0.05})
    found = fitted(given, [sample_of(seed) for seed in range(3)])[0]
    assert (found.scale_east_km, found.drift_north_km_per_day) == (77, 0)
    assert found.white_m == pytest.approx([0.03, 0.05], rel=0.1) and found.white_m[
        1
    ] == pytest.approx(0.05)
