"""The default adjustment against a known truth: a realistic ocean with eddies and noise."""

import re
from pathlib import Path

import numpy as np
import pytest
from crossover_scenes import (
    CROSSINGS,
    LATITUDE,
    LONGITUDE,
    TRACK,
    adjusted,
    at_legs_m,
    bump,
    days,
    ocean_m,
    orbit_error_m,
    removed_m,
    rms,
    share_kept,
)

CYCLES = 10
REGIONS = {
    "gulf stream": (280, 320, 25, 50),
    "small, among eddies": (290, 300, 33, 43),
    "small and calm": (200, 210, 20, 30),
    "equator": (180, 200, -10, 10),
    "agulhas": (0, 60, -60, -30),
    "pole to pole": (170, 230, -66, 66),
}


@pytest.fixture(scope="module")
def with_3_cm():
    heights_m = ocean_m(CYCLES) + orbit_error_m(CYCLES, 0.03)
    fit = adjusted(heights_m)[0]
    return heights_m, fit, at_legs_m(fit.coefficients_m) + 0 * heights_m


def test_the_error_its_priors_and_its_formal_errors_are_found(with_3_cm):
    _, fit, found_m = with_3_cm
    left_m = rms(found_m - orbit_error_m(CYCLES, 0.03))
    assert left_m < 0.009
    np.testing.assert_allclose(
        fit.prior_m2[0] ** 0.5, [0, 0.0268, 0.0268, 0.0134, 0.0134], atol=0.004
    )
    formal_m = np.sqrt(np.mean(fit.errors_m**2, axis=0) @ [1, 0.5, 0.5, 0.5, 0.5])
    print(f"left {left_m:.4f} m, formal {formal_m:.4f} m")
    assert formal_m == pytest.approx(left_m, rel=0.3)


@pytest.mark.parametrize(
    ("period_days", "pattern", "least"),
    [
        (60, 1, 0.98),
        (45, bump(130, 0, 70, 25), 0.92),
        (45, (abs(LATITUDE) < 30) & (abs(LONGITUDE - 160) < 120), 0.92),
        (365, np.sin(np.radians(LATITUDE)), 0.995),
    ],
    ids=["global", "indo-pacific bump", "indo-pacific box", "seasons"],
)
def test_large_signals_are_kept_beside_3_cm_of_orbit_error(with_3_cm, period_days, pattern, least):
    heights_m, _, without_m = with_3_cm
    signal_m = 0.02 * pattern * np.sin(2 * np.pi * days(CYCLES) / period_days)
    kept = share_kept(signal_m, removed_m(heights_m + signal_m) - without_m)
    print(f"kept {kept:.3f}")
    assert least < kept < 1.01


@pytest.mark.parametrize("cycles", [1, 4, CYCLES])
def test_a_perfect_orbit_is_left_alone(cycles):
    assert rms(removed_m(ocean_m(cycles))) < 0.001


@pytest.mark.parametrize("region", REGIONS)
def test_a_regional_run_is_never_worse_and_mends_a_poor_orbit(region):
    heights_m = ocean_m(CYCLES, REGIONS[region])
    assert rms(removed_m(heights_m)) < 0.001
    for size_m, most in ((0.01, 1.0), (0.1, 0.8)):
        error_m = orbit_error_m(CYCLES, size_m, seed=1) + 0 * heights_m
        assert rms(removed_m(heights_m + error_m) - error_m) <= most * rms(error_m)


@pytest.mark.parametrize(
    ("hours", "sizes", "most"),
    [
        (2, (0, 1, 1, 0, 0), 0.4),
        (48, (0, 1, 1, 0, 0), 0.45),
        (6, (1, 0, 0, 0, 0), 0.4),
        (6, (0, 0, 0, 1, 1), 0.3),
        (500, (0, 0, 0, 0, 1), 0.2),
    ],
    ids=["fast", "slow", "bias", "twice a revolution", "time tag"],
)
def test_other_kinds_of_error_get_their_own_priors(hours, sizes, most):
    heights_m, error_m = ocean_m(3), orbit_error_m(3, 0.03, hours, sizes)
    left = rms(removed_m(heights_m + error_m) - error_m) / 0.03
    print(f"left {left:.2f}")
    assert left < most


def test_a_bad_pass_is_found_and_does_not_enter_the_fit():
    heights_m = ocean_m(2) + orbit_error_m(2, 0.01)
    spoilt_m = heights_m.copy()
    spoilt_m[1].reshape(TRACK.passes, CROSSINGS.legs)[40] += 0.2
    fit, bad = adjusted(spoilt_m)
    assert np.flatnonzero(bad).tolist() == [TRACK.passes + 40]
    assert rms(at_legs_m(fit.coefficients_m) - removed_m(heights_m)) < 0.001


def test_a_missing_cycle_is_the_same_as_an_empty_one():
    heights_m, there = ocean_m(5) + orbit_error_m(5, 0.03), np.array([0, 1, 3, 4])
    lacking = adjusted(heights_m[there], cycles=there)[0].coefficients_m
    heights_m[2] = np.nan
    empty = adjusted(heights_m)[0].coefficients_m.reshape(5, -1, 5)
    assert lacking.any()
    np.testing.assert_array_equal(lacking.reshape(4, -1, 5), empty[there])


PATTERNS = {
    "The whole ocean": 1,
    "North against south": np.sin(np.radians(LATITUDE)),
    "East against west": np.cos(np.radians(LATITUDE)) * np.cos(np.radians(LONGITUDE - 200)),
    "A basin, 13,000 × 4,600 km": bump(130, 0, 70, 25),
    "A region, 2,800 km across": bump(200, -20, 16, 15),
}
PERIODS_DAYS = (10, 20, 30, 45, 60, 120, 365)


@pytest.mark.long
def test_the_manual_says_what_the_adjustment_takes_from_the_ocean():
    """Over the core of a whole window, as in the middle of a mission."""
    cycles, core, rows = 23, slice(3, 20), []
    heights_m = ocean_m(cycles) + orbit_error_m(cycles, 0.03)
    without_m = {method: removed_m(heights_m, method) for method in ("smooth", "cls1994")}
    for name, pattern in PATTERNS.items():
        taken = []
        for period in PERIODS_DAYS:
            signal_m = 0.01 * pattern * np.sin(2 * np.pi * days(cycles) / period)
            for method, base_m in without_m.items():
                change_m = removed_m(heights_m + signal_m, method) - base_m
                taken.append(100 - 100 * share_kept(signal_m[core], change_m[core]))
        cells = (f"{a:.0f} ({b:.0f})".replace("-0", "0") for a, b in np.reshape(taken, (-1, 2)))
        print(f"| {name} | {' | '.join(cells)} |")
        rows.append((name, taken))
    page = (Path(__file__).parents[4] / "docs" / "methods.md").read_text()
    for name, taken in rows:
        stated = re.findall(r"-?\d+", page.split(f"| {name} |")[1].split("\n")[0])
        np.testing.assert_allclose(taken, np.array(stated, float), atol=1.5)
