"""The report of the default simulation, against what was put in and against plain xarray."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from PIL import Image
from reports import checks, page, results, shared_report, table

from hpcalt.figures.map_images import LAND, LEVELS
from hpcalt.simulate import Truth


@pytest.fixture(scope="module")
def report(topex):
    return shared_report(topex / "out")


def test_a_sound_run_passes_every_check(report):
    found = results(report)
    assert found["verdict"]["text"].startswith("These data are simulated. All ")
    # The demo names no tables of T/P's calibrations.
    assert found["failures"] == [] and all("uncalibrated" in text for text in found["warnings"])
    assert sum(passed is True for passed in checks(found).values()) >= 8
    assert all((report / path).is_file() for path in found["files"])
    assert page(report).index("checks pass") < page(report).index("<figure>")


def test_the_noise_of_each_altimeter_and_the_slope(report):
    spectra = results(report)["spectra"]
    assert spectra["noise_cm"] == pytest.approx({"TOPEX": 1.8, "Poseidon": 3.0}, rel=0.1)
    slopes = [row["slope"]["value"] for row in spectra["fits"] if row["altimeter"] == "TOPEX"]
    assert slopes == pytest.approx([-3, -3], abs=0.3)
    assert {row["altimeter"] for row in table(report, "difference_spectra")} == {"T-T", "T-P"}


def test_the_relative_bias(report):
    bias = results(report)["biases"]["relative_bias"]
    assert bias["input_cm"]["value"] == pytest.approx(-3, abs=0.5)
    assert bias["left_cm"]["value"] == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize("name", ["ocean_tide", "wet_troposphere", "orbit"])
def test_an_alternative_with_2_5_cm_of_error_adds_twice_its_variance(report, name):
    change = results(report)["corrections"][name]["alternative_change_cm2"]
    assert change["value"] == pytest.approx(2 * 2.5**2, rel=0.25)
    assert change["half_width"] < change["value"]


def test_mgdrs_other_range_and_ionospheres_are_judged(report):
    rows = results(report)["corrections"]
    assert "CG_Range_Corr" in rows["range"]["alternative"]
    assert "Ben" in rows["ionosphere_second"]["alternative"]
    assert rows["ionosphere_second"]["explained_cm2"] == rows["ionosphere"]["explained_cm2"]


def test_crossover_statistics_are_those_of_the_file(topex, report):
    found = results(report)
    file = xr.load_dataset(topex / "out/crossovers.nc")
    used = file.isel(crossover=file.used.values == 1)
    poseidon = (used.altimeter_ascending == 3) * 1 + (used.altimeter_descending == 3)
    kuroshio = (abs(used.longitude - 155) < 20) & (abs(used.latitude - 36) < 8)
    for row, own in (
        *(
            (found["crossovers"]["pairs"][p], poseidon == k)
            for k, p in enumerate(["T-T", "T-P", "P-P"])
        ),
        (found["crossovers"]["regions"]["Kuroshio"], kuroshio),
    ):
        assert row["count"] == own.sum()
        for key, name in (("before", "difference"), ("after", "difference_adjusted")):
            rms_cm = 100 * np.sqrt((used[name][own] ** 2).mean())
            assert row[f"rms_{key}_cm"] == pytest.approx(float(rms_cm), rel=1e-4)
    own = used.isel(crossover=poseidon.values == 0)
    without = own.difference + own.ocean_tide_ascending - own.ocean_tide_descending
    explained = found["corrections"]["ocean_tide"]["explained_cm2"]["value"]
    assert explained == pytest.approx(1e4 * float(without.var() - own.difference.var()), rel=1e-4)


def test_the_orbit_error_is_drawn_where_and_when_it_was(topex, report):
    day = table(report, "orbit_error_day")
    true_cm = 100 * Truth.load(topex).orbit_error(np.array([row["time"] for row in day], "M8[s]"))
    assert np.corrcoef(true_cm, [float(row["orbit_error_cm"]) for row in day])[0, 1] > 0.8
    found = results(report)["orbit_error"]
    assert found["peak_cycles_per_revolution"] == pytest.approx(1, abs=0.15)
    assert found["rms_cm"] == pytest.approx(np.hypot(3, 1.2), rel=0.2)
    rows = table(report, "orbit_error_spectrum")
    density = [float(row["density_cm2_per_cycle_per_revolution"]) for row in rows]
    assert np.sqrt(np.sum(density) / 127) == pytest.approx(found["rms_cm"], rel=0.1)


def test_variability_and_the_cycle_difference_are_the_true_ones(topex, report):
    truth, north, east = Truth.load(topex), np.arange(-40, 40.0, 0.4), np.arange(170, 230.0, 0.4)
    starts = np.array([row["start"] for row in table(report, "cycle_starts")], "M8[s]")
    true_cm = 100 * truth.anomaly(north[:, None], east, starts[:, None, None] + 5 * 86400)
    box = {"latitude": slice(-40, 40), "longitude": slice(170, 230)}
    rms_cm = xr.load_dataset(report / "data/variability.nc").rms.sel(box)
    # What the filter leaves of the noise, and what the adjustment leaves of the orbit error.
    assert 0 < (rms_cm**2).mean() - true_cm.var(axis=0, ddof=1).mean() < 4
    std_cm = xr.load_dataset(report / "data/standard_deviation.nc")["std"]
    assert std_cm.sel(latitude=38.5, longitude=300.5) > 2 * std_cm.sel(box).mean()
    change_cm = xr.load_dataset(report / "data/cycle_difference.nc").difference.sel(box)
    assert results(report)["variability"]["difference"]["cycles"] == [18, 21]
    expected = xr.DataArray(true_cm[3] - true_cm[0], {"latitude": north, "longitude": east})
    expected = (
        expected.rolling(latitude=20, longitude=20, center=True).mean().interp_like(change_cm)
    )
    assert xr.corr(change_cm, expected) > 0.7


def test_the_statistics_of_a_map_are_those_of_its_woce_file(topex, report):
    row = table(report, "ssh05d_statistics")[1]
    assert list(row.values())[:5] == [
        *("1993-03-16", "1993-03-21", "1993-03-25", "ssh05d19930321.nc", "ssh05d1175.gif")
    ]
    file = xr.load_dataset(topex / "out/woce" / row["file"], decode_times=False)
    level_cm = 100 * file.sea_level.where(file.sea_level < 30)
    weighted = level_cm.weighted(np.cos(np.radians(file.latitude)))
    assert float(row["mean_cm"]) == pytest.approx(float(weighted.mean()), abs=1e-4)
    assert float(row["std_cm"]) == pytest.approx(float(weighted.std()), abs=1e-4)
    assert int(row["heights"]) == file.bin_count.astype(int).where(level_cm.notnull()).sum()


def test_a_browse_image_shows_its_map_in_the_right_place(topex, report):
    from hpcalt.figures.map_images import MapFrame
    from hpcalt.parallel.team import Team
    from hpcalt.reporting.run_results import Finished

    with Finished.open(Team(), topex / "out") as run:
        frame = MapFrame(run.basemap, 1, "", True)
    pixels = np.asarray(Image.open(report / "browse/ssh10d1177.gif"))
    level = xr.load_dataset(topex / "out/ssh10d.nc").sea_level.sel(time="1993-03-23")[0]
    level = level.sel(latitude=slice(-45, 45), longitude=slice(190, 230))
    x, y = frame.pixel(level.latitude.values, level.longitude.values)
    shown = pixels[y.astype(int)][:, x.astype(int)]
    sea = (shown < LEVELS) & np.isfinite(level.values)
    assert np.corrcoef(shown[sea], level.values[sea])[0, 1] > 0.99
    assert set(shown[level.values == 0]) == {LEVELS // 2}
    x, y = frame.pixel(np.array(-25), np.array(135))
    assert pixels[int(y), int(x)] == LAND


def test_the_timetable(topex, report):
    first = table(report, "cycle_starts")[0]
    with xr.open_dataset(topex / "out/alongtrack.nc") as file:
        equator = file.pass_time.values[0, 0]
    before_s = (equator - np.datetime64(first["start"])) / np.timedelta64(1, "s")
    assert before_s == pytest.approx(6745.7 / 4, abs=10)
    with xr.open_dataset(topex / "out/crossovers.nc") as file:
        lag_days = ((file.time_descending - file.time_ascending) / np.timedelta64(1, "D")).values
        latitude = file.latitude.values
    for row in table(report, "crossover_time_differences")[30:90:7]:
        own = lag_days[np.abs(latitude - float(row["latitude"])) < 1e-3]
        assert own.max() == pytest.approx(float(row["descending_after_days"]), abs=0.002)
        assert own.min() == pytest.approx(-float(row["descending_before_days"]), abs=0.002)


def test_the_netcdf_files_follow_cf(report, tmp_path):
    checker = shutil.which("compliance-checker", path=Path(sys.executable).parent)
    paths = sorted(report.glob("data/*.nc"))
    output = tmp_path / "cf.json"
    options = ["-t", "cf:1.8", "-f", "json_new", "-o", output]
    subprocess.run([checker or "compliance-checker", *options, *paths], timeout=200, check=False)
    errors = [found["cf:1.8"]["high_count"] for found in json.loads(output.read_text()).values()]
    assert errors == [0] * 6
