"""The estimators behind offsets and merge, on cases with a known answer."""

import numpy as np

from hpcalt.geometry.timescale import DAY_S, YEAR_S
from hpcalt.science.joining.differences import point_means, surfaces_really_differ
from hpcalt.science.joining.profiles import same_season


def test_a_spike_stays_out_of_a_points_mean():
    differences_m = np.array([[0.01, 0.02, 0.03, 5.0], [0.01, 0.02, np.nan, np.nan]]).T
    mean_m, variance_m2 = point_means(differences_m)
    np.testing.assert_allclose(mean_m, [0.02, np.nan])
    np.testing.assert_allclose(variance_m2[0], 0.01**2 / 3)


def test_the_same_season_is_that_of_the_nearest_year_to_cover_it():
    repeat_s = 10 * DAY_S
    time_s = (2.2 * YEAR_S + np.arange(100) * repeat_s)[:, None]  # from mid-March of year 2
    for season_years, expected in (((0.0, 0.4), (3.0, 3.4)), ((9.5, 9.7), (4.5, 4.7))):
        taken_s = time_s[same_season(time_s, repeat_s, np.array(season_years) * YEAR_S)]
        np.testing.assert_allclose(taken_s[[0, -1]] / YEAR_S, expected, atol=5.1 / 365)
    assert same_season(time_s[:10], repeat_s, np.array([0.6, 0.9]) * YEAR_S) is None


def test_a_surface_differs_only_if_the_heights_follow():
    rng = np.random.default_rng(0)
    for _ in range(50):
        stated_m = 0.004 + np.cumsum(rng.normal(0, 0.003, 3000))
        ocean_m = 0.1 * np.sin(np.arange(3000) / 50) + rng.normal(0, 0.01, 3000)
        assert surfaces_really_differ(stated_m, ocean_m - stated_m)
        assert not surfaces_really_differ(stated_m, ocean_m)
        assert not surfaces_really_differ(stated_m[:60], ocean_m[:60])
