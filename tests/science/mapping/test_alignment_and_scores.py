"""A mission's bias and orbit error against the reference, and the scores."""

import mapping_tracks as tracks
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from hpcalt.geometry.sphere import position_deg
from hpcalt.science.mapping.alignment import Alignment, meeting_sums, meetings
from hpcalt.science.mapping.observations import along_km, as_passes
from hpcalt.science.mapping.scores import ScoreSums, gaussian_formula_m, resolution_km
from hpcalt.science.mapping.variability import Variability

OCEAN = tracks.waves(0, 0.06, count=6)


def flown(mission, days, added_m=lambda points: 0.0, region=None):
    points = tracks.track(mission, days, region, step_s=3.0)
    height_m = OCEAN(points.latitude, points.longitude, points.day) + added_m(points)
    height_m += tracks.errors(points, 1, white_m=0.017)
    return points, as_passes(0, 86400 * points.day, points.latitude, points.longitude, height_m)


@pytest.mark.parametrize(("orbit_m", "left_m"), [(0.05, 0.014), (0.0, 0.002)])
def test_bias_and_orbit_error_are_removed_and_a_good_orbit_is_spared(orbit_m, left_m):
    def added_m(points):
        return 0.21 + orbit_m * np.sqrt(2) * np.cos(1.07 * points.angle)

    points, other = flown("envisat", 3, added_m)
    met = meetings(other, flown("jason1", 5)[1], Variability.uniform(0.06))
    found = Alignment.of(meeting_sums(met))
    assert found.bias_m == pytest.approx(0.21, abs=max(3 * found.bias_error_m, 0.002))
    assert found.orbit_error_m == pytest.approx(orbit_m, abs=0.008)
    assert tracks.rms(found.correction_m(other, met) - added_m(points)) < left_m


def test_missions_that_seldom_meet_give_no_alignment():
    tables = [flown(mission, 5, region=(10, 14, 30, 34))[1] for mission in ("envisat", "jason1")]
    for other in (tables[0], tables[0][:0]):
        assert (
            Alignment.of(meeting_sums(meetings(other, tables[1], Variability.uniform(0.06))))
            is None
        )


def test_the_gaussian_formula_is_the_published_one():
    bins, at = (flown(m, 12, region=(350, 370, 40, 52))[1] for m in ("jason1", "envisat"))
    at = at[::40]
    (north, east), (at_north, at_east) = (
        position_deg(t["place"].astype(float)) for t in (bins, at)
    )
    dy, dt = np.subtract.outer(at_north, north), np.subtract.outer(at["day"], bins["day"])
    dx = (np.subtract.outer(at_east, east) + 180) % 360 - 180
    far = dy**2 + (dx * np.cos(np.radians(at_north))[:, None] / 2) ** 2 + (dt / 5) ** 2
    weight = np.exp(-0.6931 * far) * ((abs(dy) < 2) & (abs(dx) < 4) & (abs(dt) < 10))
    expected_m = weight @ bins["height_m"] / weight.sum(axis=1)
    np.testing.assert_allclose(gaussian_formula_m(bins, at), expected_m, atol=1e-5)


def test_the_resolution_of_a_gaussian_smoother_is_where_it_misses_half():
    points = tracks.track("jason1", 0.3)
    height_m = gaussian_filter1d(np.random.default_rng(0).normal(size=len(points.day)), 2.0)
    heights = as_passes(0, 86400 * points.day, points.latitude, points.longitude, height_m)
    sigma_km = 8 * np.median(np.diff(along_km(heights)))
    smooth_m = gaussian_filter1d(height_m, 8.0)
    sums = ScoreSums() + ScoreSums.of(heights, smooth_m, np.ones(len(heights)), 0 * smooth_m)
    assert sums.rms_m(False) == pytest.approx(
        [tracks.rms(m) for m in (height_m, height_m - smooth_m, height_m)]
    )
    wavelength_km, shares = sums.missed_shares()
    expected_km = 2 * np.pi * sigma_km / np.sqrt(-2 * np.log(1 - np.sqrt(0.5)))
    assert resolution_km(wavelength_km, shares[0]) == pytest.approx(expected_km, rel=0.06)
    assert resolution_km(wavelength_km, shares[1]) is None
