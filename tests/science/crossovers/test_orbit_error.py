import crossover_scenes as scenes
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcalt.geometry.track import reference_track
from hpcalt.science.crossovers import orbit_error
from hpcalt.science.crossovers.bad_passes import find_bad_passes
from hpcalt.science.crossovers.crossings import track_crossings
from hpcalt.science.crossovers.orbit_error import Differences, adjust, residuals_m
from hpcalt.science.crossovers.pairing import pair_legs
from hpcalt.science.crossovers.slow_ocean import spare_slow_ocean
from hpcalt.tables.missions import built_in_tables


def random_differences(seed, groups, reach, count=400):
    rng = np.random.default_rng(seed)
    first = rng.integers(groups, size=count)
    second = (first + rng.integers(-reach, reach + 1, count)).clip(0, groups - 1)
    second[rng.random(count) < 0.1] = -1
    angle = rng.uniform(0, 2 * np.pi, (count, 2))
    noise = rng.uniform(25e-4, 80e-4, count)
    return Differences(np.column_stack([first, second]), angle, rng.normal(0, 0.1, count), noise)


def dense(data, groups, prior, correlation):
    """Equation 3 of Le Traon et al. (1994), as printed."""
    design = np.zeros((len(data.group), groups, 5))
    for row, (pair, angles) in enumerate(zip(data.group, data.angle_rad, strict=True)):
        for group, u, sign in zip(pair, angles, (1, -1), strict=True):
            if group >= 0:
                design[row, group] += sign * np.array(
                    [1, np.cos(u), np.sin(u), np.cos(2 * u), np.sin(2 * u)]
                )
    design = design.reshape(len(design), -1)
    apart = abs(np.subtract.outer(range(groups), range(groups)))
    covariance = np.kron(prior * correlation**apart, np.eye(5))
    weighted = design.T / data.variance_m2
    inverse = np.linalg.inv(np.linalg.inv(covariance) + weighted @ design)
    return inverse @ weighted @ data.difference_m, np.sqrt(np.diag(inverse)), design


@settings(max_examples=15)
@given(
    st.integers(0, 99), st.integers(1, 50), st.integers(0, 20), st.sampled_from([0.0, 0.7, 0.95])
)
def test_the_solve_equals_the_dense_formula(seed, groups, reach, correlation):
    data = random_differences(seed, groups, reach)
    found = adjust(data, groups, 5e-4, correlation)
    coefficients, errors, design = dense(data, groups, 5e-4, correlation)
    np.testing.assert_allclose(found.coefficients_m.ravel(), coefficients, atol=1e-11)
    np.testing.assert_allclose(found.errors_m.ravel(), errors, atol=1e-11)
    residual = residuals_m(data, found.coefficients_m)
    np.testing.assert_allclose(residual, data.difference_m - design @ coefficients, atol=1e-11)
    for left_out in (0, 7):
        without = dense(data.take(np.arange(400) != left_out), groups, 5e-4, correlation)[0]
        expected = data.difference_m[left_out] - design[left_out] @ without
        assert residual[left_out] + found.left_out_m[left_out] == pytest.approx(expected, abs=1e-10)


def test_noise_runs_from_25_to_80_cm2():
    found = orbit_error.noise_variance_m2(np.array([0, -5, 10, 30]), 25e-4, 80e-4)
    np.testing.assert_allclose(found * 1e4, [25, 52.5, 80, 80])


def test_rows_lose_what_evaluate_gives():
    rng = np.random.default_rng(0)
    coefficients, angle = rng.normal(size=(2, 5)), rng.uniform(0, 7, (3, 9))
    heights = np.zeros((2, 9))
    orbit_error.subtract_from_rows(
        heights, coefficients, orbit_error.basis(angle), np.array([2, 0])
    )
    u, (a0, a1, b1, a2, b2) = angle[2], coefficients[0]
    by_hand = a0 + a1 * np.cos(u) + b1 * np.sin(u) + a2 * np.cos(2 * u) + b2 * np.sin(2 * u)
    np.testing.assert_allclose(-heights[0], by_hand)
    np.testing.assert_allclose(orbit_error.evaluate(coefficients[0], orbit_error.basis(u)), by_hand)


def test_only_slow_zonal_terms_are_left_to_the_ocean():
    day = np.arange(2400) / 6.4
    year, fast = np.sin(2 * np.pi * day / 365), np.sin(2 * np.pi * day / 3)
    series = np.tile((year + fast)[:, None], 5)
    group = np.repeat(np.arange(2400), 16)
    waves = orbit_error.basis(np.tile(np.arange(16) * np.pi / 8, 2400))
    found = spare_slow_ocean(series, group, waves, 30 * 6.4)
    np.testing.assert_array_equal(found[:, [1, 4]], series[:, [1, 4]])
    assert np.abs(found[200:-200, [0, 2, 3]] - fast[200:-200, None]).max() < 0.01


def test_the_1994_method_leaves_the_seasons_alone():
    wet = 0 * scenes.ocean_m(1, (170, 230, -66, 66))
    seasons_m = wet + 0.05 * np.sin(np.radians(2 * scenes.LATITUDE)) * np.sin(scenes.days(37) / 58)
    kept, unspared = (
        scenes.share_kept(seasons_m, scenes.removed_m(seasons_m, "cls1994", days))
        for days in (30, 0)
    )
    assert kept == pytest.approx(1, abs=0.005) and unspared < 0.95


@pytest.mark.parametrize("name", ["topex", "ers", "geosat"])
def test_both_legs_of_every_crossing_are_at_one_place(name):
    track = reference_track(built_in_tables().tracks[name])
    crossings = track_crossings(track)
    latitude, longitude = track.position_deg(
        crossings.leg_phase_s.ravel()[crossings.descending_leg]
    )
    assert np.abs(latitude - crossings.latitude_deg).max() < 1e-3
    assert np.abs((longitude - crossings.longitude_deg + 180) % 360 - 180).max() < 1e-3
    legs = np.sort(np.concatenate([crossings.ascending_leg, crossings.descending_leg]))
    np.testing.assert_array_equal(legs, np.arange(crossings.leg_phase_s.size))


def test_passes_126_and_243_cross_where_the_real_ones_do():
    crossings = track_crossings(reference_track(built_in_tables().tracks["topex"]))
    passes = (
        legs // crossings.legs + 1 for legs in (crossings.ascending_leg, crossings.descending_leg)
    )
    (at,) = np.flatnonzero((next(passes) == 243) & (next(passes) == 126))
    assert (crossings.latitude_deg[at], crossings.longitude_deg[at]) == pytest.approx(
        (41.172, 289.138), abs=0.02
    )


def test_pairs_reach_across_cycles_up_to_the_lag():
    track = reference_track(built_in_tables().tracks["topex"])
    crossings, cycles = track_crossings(track), np.array([5, 6, 7, 9])
    time_s = crossings.leg_phase_s.ravel() + cycles[:, None] * track.repeat_s
    time_s[1, ::3] = np.nan
    pairs = pair_legs(crossings, cycles, time_s, 864000.0, 2, np.arange(4))
    lag_s = time_s[:, None, crossings.ascending_leg] - time_s[None, :, crossings.descending_leg]
    assert len(pairs.crossing) == np.count_nonzero(abs(lag_s) <= 864000)
    assert np.all(abs(time_s.flat[pairs.ascending] - time_s.flat[pairs.descending]) <= 864000)


@pytest.mark.parametrize(
    ("change", "flagged"),
    [
        (np.full(40, 0.12), True),
        (np.full(40, 0.09), False),
        (np.full(40, 50.0), True),
        (0.28 * (-1) ** np.arange(40), True),
        (0.26 * (-1) ** np.arange(40), False),
        (3.0 * (np.arange(40) == 4), False),
    ],
)
def test_a_bad_pass_goes_alone(change, flagged):
    ascending, descending = (grid.ravel() for grid in np.mgrid[0:40, 40:80])
    difference = np.zeros(1600)
    difference[descending == 47] = change
    assert (
        np.flatnonzero(find_bad_passes(ascending, descending, difference, 80)).tolist()
        == [47] * flagged
    )


def test_a_pass_with_few_crossovers_is_not_judged():
    assert not find_bad_passes(np.zeros(14, int), np.arange(1, 15), np.ones(14), 15).any()
    assert find_bad_passes(np.zeros(15, int), np.arange(1, 16), np.ones(15), 16)[0]
