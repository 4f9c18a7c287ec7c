"""Four simulated years of a Pathfinder database in the Pacific: trends, tides and comparisons."""

import re
import shutil
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import xarray as xr
from reports import checks, compare, make, page, results, skip_charts, table
from running import command, reprocess

from hpcalt.reporting.run_results import Finished
from hpcalt.simulate import Scenario, Truth, simulate_mission

# In so small a region, eddies and orbit error would hide a trend of 0.1 mm/yr.
SCENARIO = Scenario(
    format="pathfinder",
    cycles=150,
    region=(215, 235, -20, 20),
    m2_error_m=0.02,
    eddy_m=0,
    current_eddy_m=0,
    large_scale_m=0,
    orbit_error_1cpr_m=0,
    orbit_error_2cpr_m=0,
)
GAUGE = '=HYPERLINK("x") <script>alert(1)</script> $a$'


def processed(folder, scenario):
    simulate_mission(folder, scenario)
    settings = "output.woce_files=false", "orbit_error.apply=false", "report.browse_images=false"
    return reprocess((), folder / "out", *settings, config=folder / "hpcalt.toml")


def write_gauges(folder, truth):
    """PSMSL's zip file. Each gauge sinks by 5 mm/yr and has a bad month."""
    months = np.arange("1990-01", "2000-01", dtype="M8[M]")
    days = months.astype("M8[D]")[:, None] + np.arange(30)
    years = 1970 + (months.astype(int) + 0.5) / 12
    level_mm = 7000 + 1e3 * truth.anomaly(17.5, 225.5, days).mean(axis=1) + 5 * (years - 1990)
    lines = [f"{year:11.4f};{mm:6.0f}; 0;000\n" for year, mm in zip(years, level_mm, strict=True)]
    lines[50] = f"{years[50]:11.4f};-99999;00;000\n"
    (folder / "data").mkdir(parents=True)
    stations = {
        "1.rlrdata": f"17.5; -134.5; {GAUGE}; 0; 0; N",
        "2.rlrdata": "48.4; -4.5; BREST; 0; 0; N",
        "3.rlrdata": "17.5; -134.5; EMPTY; 0; 0; N",
        "4.rlrdata": "17.5; -134.5; FLAGGED; 0; 0; Y",
        "5.metdata": "17.5; -134.5; METRIC; 0; 0; N",
        "6.rlrdata": "22.2; -134.5; BEYOND THE HEIGHTS; 0; 0; N",
    }
    for name, station in stations.items():
        (folder / "data" / name).write_text("" if "EMPTY" in station else "".join(lines))
    (folder / "filelist.txt").write_text("".join(f"{n[0]}; {s}\n" for n, s in stations.items()))
    return shutil.make_archive(folder, "zip", folder.parent, folder.name)


@pytest.fixture(scope="module")
def run(built_once):
    return built_once("four-years", lambda folder: processed(folder, SCENARIO)) / "out"


@pytest.fixture(scope="module")
def report(run, built_once):
    return built_once("four-years-report", partial(report_with_references, run)) / "report"


def report_with_references(run, folder):
    years = np.arange(1992, 1999, 0.0271)
    gauges = write_gauges(folder / "gauges", Truth.load(run.parent))
    rows = (f"0 1 {y:.7f} 450000 1 {2 * (y - 1993):.2f}" + " 0" * 7 for y in years)
    (folder / "gmsl.txt").write_text("HDR rises by 2 mm/yr\n" + "\n".join(rows))
    cells = {"lat": np.arange(-29.75, 30, 0.5), "lon": np.arange(100.25, 290, 0.5)}
    xr.DataArray(np.ones((120, 380)), cells).to_dataset(name="enso_pattern").to_netcdf(
        folder / "enso_pattern.nc"
    )
    make(
        run,
        folder / "report",
        f"report.tide_gauges={gauges}",
        "report.gia_mm_per_year=0.3",
        f"report.index_patterns={folder}",
        f"report.reference_series={folder / 'gmsl.txt'}",
        "report.difference_cycles=[36, 54]",
        'report.regions={"<b>@box" = [220, 230, -10, 10]}',
    )


def test_the_trend_and_the_seasons(report):
    found = results(report)["sea_level"]
    assert found["regional"]["trend_mm_per_year"]["value"] == pytest.approx(3 + 0.3, abs=0.1)
    assert "over 4.0 years, with +0.30 mm/yr for GIA; too short a record" in page(report)
    north, south = found["northern"], found["southern"]
    assert 243 < north["annual_peak_day"] < 274  # September
    assert 59 < south["annual_peak_day"] < 90  # March
    assert float(xr.load_dataset(report / "data/trend.nc").trend.median()) == pytest.approx(
        3, abs=0.2
    )


def test_the_command_gives_the_trend_at_a_place(run):
    west, east, south, north = SCENARIO.region
    place = ("--near", f"{(south + north) / 2},{(west + east) / 2}", "--product", "ssh10d")
    said = command("trend", run, *place, "--gia", 10).stdout
    value, half_width = map(float, re.search(r"trend: (\S+) ± (\S+) mm/yr", said).groups())
    assert abs(value - 10 - SCENARIO.trend_mm_per_year) < half_width < 10
    assert "too short" in said


def test_an_m2_error_shows_at_its_alias(run, report):
    with xr.open_dataset(run / "alongtrack.nc") as file:
        where = file.latitude.values[::20], file.longitude.values[::20]
    hours = np.datetime64("1995-01-01") + np.arange(0, 745, 31).astype("m8[m]")[:, None]
    true_cm = 100 * Truth.load(run.parent).tide_error(*where, hours).std()
    found = results(report)["variability"]["tidal_alias"]
    assert found["tides"] == ["M2", "S2"]
    assert found["rms_cm"] == pytest.approx(true_cm, rel=0.1)
    assert found["peak_near_alias_days"] == pytest.approx(62.1, abs=0.5)
    assert found["percent"] > 10 * found["chance_percent"]


def test_the_cycles_to_subtract_can_be_chosen(report):
    change_cm = xr.load_dataset(report / "data/cycle_difference.nc").difference
    assert "cycle 54 (1994-03-0" in change_cm.long_name
    assert change_cm.sel(latitude=16).mean() < -1 < 1 < change_cm.sel(latitude=-16).mean()


def test_a_sinking_gauge_and_a_slower_reference(report):
    found = results(report)
    gauge, metric = found["tide_gauges"]["compared"]
    assert gauge["node_distance_km"] < 1 and gauge["correlation"] > 0.8
    assert gauge["drift_mm_per_year"]["value"] == pytest.approx(-5, abs=0.7)
    drift = found["tide_gauges"]["drift"]["drift_mm_per_year"]
    assert drift["value"] == gauge["drift_mm_per_year"]["value"]
    assert found["tide_gauges"]["drift"]["land_mm_per_year"] == 1.96 < drift["half_width"]
    assert checks(found)["Drift against gauges"] is False
    assert metric["share_in_drift_percent"] == 0
    assert any(".metdata records of gauge METRIC" in warning for warning in found["warnings"])
    drift = found["sea_level"]["reference"]["drift_mm_per_year"]
    assert drift["value"] == pytest.approx(1, abs=0.1)
    assert checks(found)["Against NASA"] is None


def test_gauges_are_matched_by_their_distance_from_the_heights(run, report):
    with xr.open_dataset(run / "alongtrack.nc") as file:
        north_km = 111.195 * (file.latitude.values - 17.5)
        east_km = 111.195 * (file.longitude.values - 225.5) * np.cos(np.radians(17.5))
    found = results(report)["tide_gauges"]
    assert found["compared"][0]["distance_km"] == pytest.approx(
        np.hypot(north_km, east_km).min(), rel=0.01
    )
    why = {left["gauge"]: left["why"] for left in found["left_out"]}
    assert list(why) == ["BREST", "EMPTY", "FLAGGED", "BEYOND THE HEIGHTS"]
    assert "no map node" in why["BREST"] and "empty" in why["EMPTY"] and "flags" in why["FLAGGED"]
    assert "the heights behind the nearest map nodes are 2" in why["BEYOND THE HEIGHTS"]


def test_a_simulated_run_says_so(report):
    assert results(report)["verdict"]["text"].startswith("These data are simulated.")
    assert "<h1>Simulated TOPEX/Poseidon, 1993" in page(report)


def test_users_text_stays_text(report):
    assert "<script>alert" not in page(report) and "&lt;script&gt;alert(1)" in page(report)
    assert "<b>@box" not in page(report) and "&lt;b&gt;@box" in page(report)
    assert table(report, "tide_gauges")[0]["gauge"] == "'" + GAUGE


def test_what_cannot_be_analysed_says_why(report):
    for line in (
        "No fit of the sea state bias: the input lacks wave height or wind.",
        "No orbit error: orbit_error.apply is false.",
        "No map player: report.browse_images is false.",
        "No ENSO index: it takes 36 months of maps over 50% of its pattern.",
    ):
        assert line in page(report)
    assert not (report / "browse").exists()
    listing = page(report) + (report / "data/ssh05d_statistics.csv").read_text()
    assert ".gif" not in listing and "ssh05d199" not in listing


@pytest.fixture(scope="module")
def good_tide(built_once):
    scenario = replace(SCENARIO, cycles=80, m2_error_m=0)
    return built_once("good-tide", lambda folder: processed(folder, scenario)) / "out"


def test_the_warning_of_an_uncalibrated_trend_stands_beside_it(good_tide, tmp_path, monkeypatch):
    skip_charts(monkeypatch)
    monkeypatch.setattr(Finished, "warnings", ["the trend is uncalibrated: no drift"])
    found = make(good_tide, tmp_path)
    (trend,) = (check for check in found["checks"] if check["name"] == "Regional trend")
    assert "uncalibrated" in trend["finding"]
    assert "uncalibrated: no drift" in page(tmp_path).split('<section id="sea_level">')[1]


def test_compare_finds_a_drift(good_tide, tmp_path, monkeypatch):
    skip_charts(monkeypatch)
    faster = replace(SCENARIO, cycles=80, first_cycle=28, m2_error_m=0, trend_mm_per_year=4)
    found = compare(good_tide, processed(tmp_path, faster), tmp_path / "comparison")
    assert found["warnings"][0].startswith("10 of the cycles of A")
    assert "The trend changes significantly" in found["verdict"]["text"]
    assert found["sea_level"]["change_mm_per_year"]["value"] == pytest.approx(1, abs=0.1)
    change = xr.load_dataset(tmp_path / "comparison/data/trend_change.nc").change
    assert float(change.median()) == pytest.approx(1, abs=0.2)


def test_compare_measures_the_variance_that_a_tide_adds(
    run, report, good_tide, tmp_path, monkeypatch
):
    skip_charts(monkeypatch)
    found = compare(good_tide, run, tmp_path)
    tide_cm = results(report)["variability"]["tidal_alias"]["rms_cm"]
    assert found["variability"]["change_cm2"]["value"] == pytest.approx(tide_cm**2, rel=0.15)
    assert found["verdict"]["text"].startswith("These data are simulated. B is worse than A")


def test_a_merged_run_keeps_the_trend_across_its_missions(tmp_path, monkeypatch):
    from hpcalt.parallel.job import job
    from hpcalt.reporting import write_report
    from hpcalt.workflows.merge.run import merge_config, run_merge

    skip_charts(monkeypatch)
    quiet = replace(SCENARIO, cycles=50, m2_error_m=0, poseidon=False)
    runs = [
        processed(tmp_path / "topex", replace(quiet, first_cycle=312)),
        processed(
            tmp_path / "jason1",
            replace(quiet, mission="jason1", first_cycle=5, mission_bias_m=0.09),
        ),
    ]
    settings = "output.woce_files=false", "report.browse_images=false"
    with job() as team:
        run_merge(team, merge_config(runs, tmp_path / "merged", None, settings), write_report)
    found = results(tmp_path / "merged/report")
    assert found["failures"] == [] and checks(found)["Mean sea level"] is True
    assert "TOPEX/Poseidon and Jason-1, 2001" in page(tmp_path / "merged/report")
    assert found["sea_level"]["regional"]["trend_mm_per_year"]["value"] == pytest.approx(3, abs=0.2)
