"""The time mean spares spikes, and stands for the whole period."""

import numpy as np
import pytest
from running import reprocess, summary
from threads import on_ranks

import hpcalt
from hpcalt.config.sections.mean import Mean
from hpcalt.geometry.track import reference_track
from hpcalt.parallel.partition import even_share
from hpcalt.parallel.team import Team
from hpcalt.simulate import Scenario, Truth, simulate_mission
from hpcalt.tables.missions import built_in_tables
from hpcalt.workflows.reprocess.time_mean import MeanPoints, MeanRules, find_time_mean

TRACK = reference_track(built_in_tables().tracks["topex"])
YEAR_S = 365.25 * 86400


def means(heights_m, team=None, limit_m=1.5, memory_mb=2000, **settings):
    """Of (cycle, point) heights at the southern end of pass 1, from 1990 on."""
    team = team or Team()
    slot = np.array(even_share(range(heights_m.shape[1]), team.size, team.rank), int)
    phase_s = TRACK.slot_phase_s(slot)
    pass_time_s = np.arange(len(heights_m))[:, None] * TRACK.repeat_s + TRACK.equator_phase_s
    points = MeanPoints(TRACK, slot, *TRACK.position_deg(phase_s), phase_s, pass_time_s)
    own_m = np.ascontiguousarray(heights_m[:, slot], np.float32)
    return find_time_mean(
        team, MeanRules(Mean(**settings), limit_m), points, lambda: own_m, memory_mb
    )


@pytest.mark.parametrize(
    ("series_m", "mean_m", "count"),
    [
        ([0.1, 0.2, 2.4, 0.0], 0.1, 3),
        ([0.1, 0.2, 1.9, 0.0], 0.1, 3),  # with it in the mean, the edit would have passed it
        ([0.1, 0.2, 1.3, 0.0], 0.4, 4),
        ([0.1, 9.0, -7.0, 0.3, 0.2], 0.2, 3),
        ([30.1, 30.3, 0.0, np.nan], 30.2, 2),  # the mean sea surface is no guide
        ([0.1, 2.1], np.nan, 1),
    ],
)
def test_a_spike_stays_out_of_the_mean(series_m, mean_m, count):
    found = means(np.array(series_m)[:, None])
    assert found.mean_m[0] == pytest.approx(mean_m, abs=1e-5, nan_ok=True)
    assert (found.count[0], found.heights[0]) == (count, np.isfinite(series_m).sum())
    kept = means(np.array(series_m)[:, None], limit_m=None)
    assert kept.mean_m[0] == pytest.approx(np.nanmean(series_m), abs=1e-5)


@pytest.fixture(scope="module")
def ice_edge():
    """Ten years of 3 mm/yr and 5 cm of seasons. The first 300 points open late, and in summer."""
    years = np.arange(368)[:, None] * TRACK.repeat_s / YEAR_S
    sea_m = 0.003 * years + 0.05 * np.cos(2 * np.pi * years) + np.zeros(900)
    edge = 300 - 15 * years - 140 * np.cos(2 * np.pi * years)
    return sea_m, np.where(np.arange(900) > edge, sea_m, np.nan)


def test_points_under_ice_get_the_mean_of_the_whole_period(ice_edge):
    sea_m, seen_m = ice_edge
    plain, whole = means(seen_m, method="plain"), means(seen_m)
    has_mean, complete = plain.count >= 2, plain.count == len(sea_m)
    np.testing.assert_allclose(
        plain.mean_m[has_mean], np.nanmean(seen_m[:, has_mean], 0), atol=1e-7
    )
    assert np.nanmax(np.abs(plain.mean_m - sea_m.mean(axis=0))) > 0.05
    np.testing.assert_allclose(whole.mean_m[has_mean], sea_m.mean(axis=0)[has_mean], atol=2e-4)
    np.testing.assert_array_equal(whole.mean_m[complete], plain.mean_m[complete])


def test_the_whole_period_is_that_of_the_mean(ice_edge):
    sea_m, seen_m = ice_edge
    found = means(seen_m, start=1993, end=1997)
    within = slice(111, 295)  # the cycles that start in those years
    assert found.count.max() == 184 and found.heights.max() == 368
    np.testing.assert_allclose(found.mean_m[found.count > 1], sea_m[within].mean(), atol=3e-4)


def test_the_mean_is_the_same_on_any_ranks_and_in_little_memory(ice_edge):
    rng = np.random.default_rng(0)
    heights_m = ice_edge[1] + rng.normal(0, 0.05, (368, 900)) + 3 * (rng.random((368, 900)) < 1e-3)
    alone = means(heights_m)
    parts = on_ranks(3, lambda team: means(heights_m, team, memory_mb=2))
    assert alone.spikes.sum() == np.count_nonzero(heights_m > 2) > 200
    for name, values in vars(alone).items():
        np.testing.assert_array_equal(np.concatenate([vars(p)[name] for p in parts]), values)


def test_a_retreating_ice_edge_leaves_the_trend_as_it_is(tmp_path):
    """With eddies, orbit error, spikes and the default settings."""
    ice = {"ice_extent_deg": 32, "ice_retreat_deg_per_year": 1.0}
    region = (200, 210, -66, -52)
    simulate_mission(tmp_path, Scenario(format="pathfinder", cycles=220, region=region, **ice))
    options = f"input.region={list(region)}", "output.woce_files=false"
    out = reprocess((), tmp_path / "out", *options, config=tmp_path / "hpcalt.toml")
    assert summary(out)["alongtrack"]["spikes_left_out_of_mean"] > 20
    with hpcalt.open_alongtrack(out) as whole:
        table = whole.isel(point=slice(None, None, 5)).load()
    table = table.dropna("cycle", how="all", subset=["sla"])
    time = table.time.to_pandas().min(axis=1).values
    true_m = Truth.load(tmp_path).anomaly(
        table.latitude.values, table.longitude.values, time[:, None]
    )
    years = (time - time[0]) / np.timedelta64(1, "s") / YEAR_S

    def trend_error_mm_per_year(sla):
        error_m = (sla - (true_m - true_m.mean(axis=0))).mean("point")
        return 1000 * np.polyfit(years, error_m, 1)[0]

    sla = table.sla.where(abs(table.sla) < 1.5)
    by_plain_mean = trend_error_mm_per_year(sla - sla.mean("cycle"))
    print(f"trend off by {trend_error_mm_per_year(sla):.2f} mm/yr, or {by_plain_mean:.2f} if plain")
    assert by_plain_mean < -1.0
    # What is left is the weather and the orbit error of a small box, which no mean can take out.
    assert abs(trend_error_mm_per_year(sla)) < 0.2 * abs(by_plain_mean)
