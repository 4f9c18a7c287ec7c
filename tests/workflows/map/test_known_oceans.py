"""`hpcalt map` on tables of heights from oceans that are known."""

import mapping_dense as dense
import numpy as np
import pytest
from mapping_tracks import START, Track, mapped, observe, rms, track, true_maps, waves, write_table
from running import summary

from hpcalt.science.mapping.covariance import Covariance, Sample

BY_HAND = {
    "eddy_std_cm": 10,
    "scale_east_km": 120,
    "scale_north_km": 90,
    "scale_days": 12,
    "drift_east_km_per_day": -4,
    "drift_north_km_per_day": 1,
    "broad_std_cm": 4,
    "broad_east_km": 900,
    "broad_north_km": 600,
    "broad_days": 25,
    "shore_error_cm": 0,
}


def by_hand(mission):
    errors_cm = {"white_noise_cm": 3, "short_error_cm": 1, "long_error_cm": 2}
    return BY_HAND | {name: {mission: error_cm} for name, error_cm in errors_cm.items()}


def test_a_small_case_equals_a_plain_dense_solve(tmp_path):
    """Across the corner of four tiles, at the equator and 180°, where the planes nearly agree."""
    points = track("jason1", 20, (178, 182, -2, 2), step_s=4)
    height_m = waves(0)(points.latitude, points.longitude, points.day) + 0.3
    source = write_table(tmp_path / "few.nc", points, height_m)
    maps = mapped(source, tmp_path / "out", region="179/181/-1/1", covariance=by_hand("few"))

    def on_plane(north, east, day):
        north, east = np.radians(north), np.radians(east - 180)
        x, y = 6371 * np.cos(north) * np.sin(east), 6371 * np.sin(north)
        return np.array([x, y, day, *np.zeros((3, *x.shape)), np.full(x.shape, 0.1)]).reshape(7, -1)

    covariance = Covariance(
        1, 120, 90, 12, -4, 1, 0.04, 900, 600, 25, 0, *np.c_[[0.03, 0.01, 0.02]]
    )
    ones = np.ones(len(height_m), int)
    places = on_plane(points.latitude, points.longitude, points.day)
    sample = Sample(places, height_m, ones, 0 * ones, 0 * ones, points.pass_number)
    day = (maps.time.values - START) / np.timedelta64(1, "D")
    day, north, east = np.meshgrid(day, maps.latitude, maps.longitude, indexing="ij")
    sla_m, error_m = dense.solve(covariance, sample, on_plane(north, east, day))
    assert 80 < len(sample) < 400 and np.std(sla_m) > 0.04
    off_m, share = maps.sla.values.ravel() - sla_m, maps.err_sla.values.ravel() / error_m - 1
    print(
        f"at worst {1000 * np.abs(off_m).max():.2f} mm, and {np.abs(share).max():.1%} of the error"
    )
    np.testing.assert_allclose(maps.sla.values.ravel(), sla_m, atol=3e-4)
    np.testing.assert_allclose(maps.err_sla.values.ravel(), error_m, rtol=0.04)


def test_the_trend_and_the_seasons_come_through_undamped(tmp_path):
    """The covariance is that of strong eddies and weak broad signals, which damps the most."""

    def slow(north, east, day):
        return 0.02 * day / 365.25 + 0.08 * np.cos(2 * np.pi * day / 365.25)

    source = observe(tmp_path, "jason1", 500, (200, 205, 30, 35), slow, step_s=6)
    maps = mapped(
        source, tmp_path / "out", region="202/203/32/33", step_days=30, covariance=by_hand("jason1")
    )
    day = 30.0 * np.arange(len(maps.time))
    terms = np.column_stack([day / 365.25, np.cos(2 * np.pi * day / 365.25), np.ones(len(day))])
    mean_m = maps.sla.mean(["latitude", "longitude"]).values
    found_m = np.linalg.lstsq(terms[1:-1], mean_m[1:-1])[0]
    print(f"a trend of {1000 * found_m[0]:.2f} mm/yr, and seasons of {1000 * found_m[1]:.1f} mm")
    assert found_m[:2] == pytest.approx([0.02, 0.08], rel=0.02)


def test_nothing_is_drawn_across_panama(tmp_path):
    def is_pacific(north, east):
        return north < np.interp(
            east, [274, 276, 278, 279, 280.5, 282, 283, 286], [12, 9.7, 8.6, 8.6, 9.25, 8.8, 7.5, 5]
        )

    def step(north, east, day):
        return np.where(is_pacific(north, east), 0.2, -0.1)

    box, region = (274, 286, 3, 15), "277/283/6/12"
    sources = [observe(tmp_path, mission, 10, box, step) for mission in ("jason1", "envisat")]
    maps = mapped(sources, tmp_path / "both", region=region, step_days=5)
    assert maps.sla.count() > 0.7 * maps.sla.size
    assert np.abs(maps.sla - true_maps(maps, step)).max() < 0.001
    assert np.abs(maps.ugosa).max() < 0.01

    points = track("jason1", 10, box)
    points = points.take(is_pacific(points.latitude, points.longitude))
    source = write_table(tmp_path / "pacific.nc", points, np.full(len(points.day), 0.2))
    sla = mapped(source, tmp_path / "one", region=region, step_days=5).sla
    pacific = true_maps(maps, step) > 0
    assert sla.where(~pacific).count() == 0 and sla.count() == maps.sla.where(pacific).count()


@pytest.mark.parametrize("meridian", [0, 180])
def test_no_seam_shows_between_tiles_or_spans_or_at_a_meridian(tmp_path, meridian):
    """A seam would make the miss rougher where two solves are blended than elsewhere."""
    truth, box = waves(2, count=12), (meridian - 8, meridian + 8, -50, -37)
    sources = [
        observe(tmp_path, mission, 30, box, truth, k, step_s=3, white_m=0.02, pass_m=0.02)
        for k, mission in enumerate(("jason1", "envisat"))
    ]
    maps = mapped(
        sources,
        tmp_path / "out",
        region=(meridian - 3, meridian + 3, -47, -43),
        heights_per_solve=1000,
    )
    assert maps.longitude.values[[0, -1]].tolist() == [
        (meridian - 3) % 360 + d for d in (0.125, 5.875)
    ]
    miss_m = (maps.sla - true_maps(maps, truth)).values
    assert np.isfinite(miss_m).all() and rms(miss_m) < 0.035
    for axis in range(3):
        bends = np.moveaxis(np.diff(miss_m, 2, axis), axis, 0)
        roughness = np.array([rms(layer) for layer in bends])
        assert roughness.max() < 1.8 * np.median(roughness)


def test_a_bias_is_estimated_in_the_mapping_where_crossovers_are_few(tmp_path):
    truth, box = waves(3, 0.03, count=12), (200, 204, 30, 34)
    sources = [
        observe(tmp_path, "jason1", 12, box, truth, white_m=0.02),
        observe(tmp_path, "envisat", 12, box, lambda *place: truth(*place) + 0.4, white_m=0.02),
    ]
    maps = mapped(sources, tmp_path / "out", reference="jason1", step_days=5)
    found = summary(tmp_path / "out")
    envisat = next(row for row in found["missions"] if row["name"] == "envisat")
    assert envisat["bias_from"] == "mapping" and envisat["bias_cm"] == pytest.approx(40, abs=1)
    assert [w for w in found["warnings"] if "envisat crosses jason1 too seldom" in w]
    assert rms(maps.sla - true_maps(maps, truth)) < 0.02


def test_missions_that_never_overlap_are_said_to_keep_their_bias(tmp_path):
    early, late = (track(mission, 10, (200, 204, 30, 34)) for mission in ("jason1", "envisat"))
    sources = [
        write_table(tmp_path / "early.nc", early, np.zeros(len(early.day))),
        write_table(
            tmp_path / "late.nc", Track(late.day + 200, *late[1:]), np.full(len(late.day), 0.1)
        ),
    ]
    sla = mapped(sources, tmp_path / "out", reference="early", step_days=100).sla
    np.testing.assert_allclose(sla.mean(["latitude", "longitude"]), [0, np.nan, 0.1], atol=0.002)
    (warning,) = summary(tmp_path / "out")["warnings"]
    assert "late does not overlap early" in warning
