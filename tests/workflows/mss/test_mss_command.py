"""`hpcalt mss` from end to end: four simulated missions across 0°, and the real regional runs."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import xarray
from mss_missions import EDITING, misses, predict_saral, reprocess, rms, simulate, steps_across
from PIL import Image
from running import command, finish, start

from hpcalt import InputError, open_alongtrack
from hpcalt.geometry.selection import Selection
from hpcalt.simulate import Truth
from hpcalt.store.finished_run import opened
from hpcalt.workflows.mss import adjustment, estimate_mss
from hpcalt.workflows.mss.geoid_and_depth import Earth
from hpcalt.workflows.mss.ocean_variability import OceanMaps
from hpcalt.workflows.mss.profiles import ProfileReader

REGION = "-1/2/36.5/39"  # four tiles, with the coasts of Spain, Algeria and Ibiza
# Fewer cycles than CLS had, of heights good enough to give mean profiles as accurate as theirs.
MISSIONS = {
    "topex": {"first_cycle": 58, "cycles": 18, "noise_m": 0.04, "orbit_error_1cpr_m": 0.035},
    "ers1": {"first_cycle": 145, "cycles": 3, "noise_m": 0.025, "orbit_error_1cpr_m": 0.03},
    "geosat": {"first_cycle": 27, "cycles": 4, "noise_m": 0.04, "orbit_error_1cpr_m": 0.12},
    "geodetic": {"geodetic_days": 336, "noise_m": 0.06, "orbit_error_1cpr_m": 0.062},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mss")
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def runs(folder):
    return simulate(folder, (-4, 6, 35, 41), MISSIONS)


@pytest.fixture(scope="module")
def arguments(folder, runs):
    return ("mss", *runs, "--geodetic", folder / "geodetic/data", "--region", REGION)


@pytest.fixture(scope="module")
def made(folder, arguments):
    """The log of the command that wrote mss.nc on one rank."""
    return command(*arguments, "-o", folder / "mss.nc").stderr


def grid(path):
    return xarray.load_dataset(path)


def test_is_within_3_cm_with_true_errors_and_no_seams(folder, made):
    miss_m, error_m = misses(folder / "mss.nc", folder / "topex")
    assert miss_m.count() > 1500
    assert rms(miss_m) < 0.03
    assert 0.8 < (miss_m / error_m).std() < 1.25
    steps_m = steps_across(miss_m)
    assert set(steps_m) == {"none", "node", "block", "tile", "meridian 0"}
    assert steps_m["node"] < 1.15 * steps_m["none"]
    assert max(steps_m.values()) < 1.4 * steps_m["none"]  # the long borders have only 40 points


def test_prints_and_stores_the_crossover_table(folder, made):
    table = {row["name"]: row for row in json.loads(grid(folder / "mss.nc").data_sets)}
    assert list(table) == ["topex", "ers1", "geosat", "ers1-geodetic"]
    geodetic = table["ers1-geodetic"]
    assert geodetic["own_before_cm"] > 11 > 8.5 > geodetic["own_after_cm"]
    assert geodetic["white_cm"] == pytest.approx(6, rel=0.1)
    assert geodetic["variability_removed_share"] == pytest.approx(18 * 9.92 / 336, abs=0.03)
    line = next(line for line in made.splitlines() if "rms before processing" in line)
    assert line.split()[-4:] == [f"{row['own_before_cm']:.2f}" for row in table.values()]
    assert "the maps of topex cover 0% of geosat" in made


def test_the_file_and_its_coasts(folder, made):
    found = grid(folder / "mss.nc")
    assert found.mss.dims == ("latitude", "longitude")
    assert found.mss.units == found.mss_error.units == "m"
    assert (found.crs.semi_major_axis, found.ellipsoid) == (6378136.3, "topex")
    np.testing.assert_array_equal(found.longitude, np.arange(-1 + 1 / 32, 2, 1 / 16))
    assert np.isfinite(found.mss).all()
    extrapolated = found.mss_error == np.float32(999.999)
    assert extrapolated.sel(latitude=38.8, longitude=-0.7, method="nearest")  # inland of Alicante
    assert found.mss_error.where(~extrapolated).max() < 0.15
    slope = (found.mss - found.geoid).diff("longitude")
    bending, ashore = slope.diff("longitude"), extrapolated.rolling(longitude=3).sum()
    at_sea = rms(bending.where(ashore == 0))
    # A kink would bend the surface by about its slope.
    assert rms(bending.where(ashore.isin([1, 2]))) < 1.5 * at_sea < rms(slope.where(ashore == 0))
    for name in ("relief", "error"):
        assert len(np.unique(Image.open(folder / f"mss_{name}.png").convert("L"))) > 100
    assert not (folder / "mss.nc.work").exists()


def test_the_file_follows_cf_and_holds_its_settings(folder, made):
    checker = Path(sys.executable).with_name("compliance-checker")
    command("--test=cf:1.8", "--criteria=lenient", folder / "mss.nc", program=(str(checker),))
    settings = tomllib.loads(grid(folder / "mss.nc").settings)["mss"]
    assert (settings["region"], settings["min_depth_m"]) == ([-1, 2, 36.5, 39], 10)


def test_the_slurm_script_launches_mss_with_its_arguments(tmp_path):
    root = Path(__file__).parents[3]
    site = {"SLURM_SUBMIT_DIR": str(root), "SLURM_NTASKS": "128", "HPCALT_LAUNCHER": "printf %s|"}

    def submit(*arguments, **more):
        words = ["bash", root / "jobs/mss.sbatch", *arguments]
        env = os.environ | site | more
        return subprocess.run(words, env=env, capture_output=True, text=True, timeout=60)

    assert submit("a run", "-o", "x.nc").stdout == "-n|128|hpcalt|mss|a run|-o|x.nc|"
    assert submit("run", "--force").stdout.endswith("|mss|run|--force|")
    assert submit("run", "--force", SLURM_RESTART_COUNT="1").stdout.endswith("|mss|run|")
    assert "set HPCALT_JOBS" in submit("run", HPCALT_JOBS=str(tmp_path)).stderr


def test_stopped_then_resumed_on_other_ranks_gives_the_same_bits(folder, arguments, made):
    output, work = folder / "ranks.nc", folder / "ranks.nc.work"
    process = start(*arguments, "-o", output)
    while process.poll() is None and not list(work.glob("solve*.work")):
        time.sleep(0.01)
    process.send_signal(signal.SIGUSR1)
    assert finish(process).returncode == 75
    assert not output.exists()
    log = command(*arguments, "-o", output, "--no-maps", ranks=3).stderr
    assert "fitting the covariance: 4 tiles, of which 4 are done" in log
    assert "solving the bubbles: 4 tiles, of which" in log
    xarray.testing.assert_identical(grid(output), grid(folder / "mss.nc"))


def test_more_ranks_than_tiles_give_the_same_bits(folder, arguments, made):
    command(*arguments, "-o", folder / "five.nc", "--no-maps", ranks=5)
    xarray.testing.assert_identical(grid(folder / "five.nc"), grid(folder / "mss.nc"))


def test_little_memory_gives_the_same_bits_or_a_refusal(folder, runs, made, monkeypatch, tmp_path):
    bands, plan = [], adjustment.plan_bands
    monkeypatch.setattr(adjustment, "plan_bands", lambda *a: bands.extend(plan(*a)) or bands)
    given = {"geodetic": folder / "geodetic/data", "region": "1/2/37/38", "maps": False}
    monkeypatch.setattr(adjustment, "_BYTES_PER_HEIGHT", 4000)
    estimate_mss(runs, tmp_path / "mss.nc", memory_mb=300, **given)
    assert len(bands) > 2
    found = grid(tmp_path / "mss.nc")
    bands.clear()
    estimate_mss(runs, tmp_path / "mss.nc", **given)
    assert len(bands) == 1
    xarray.testing.assert_identical(grid(tmp_path / "mss.nc"), found)
    with pytest.raises(InputError, match=r"densest latitudes need about \d+ MB"):
        plan(np.full(180, 10**5), 2, 300)


@pytest.mark.parametrize("chosen", [{"cycles": "60-63"}, {"start": "1994-06", "end": "1994-07"}])
def test_the_surface_of_a_selection_is_that_of_a_run_of_it(folder, runs, tmp_path, chosen):
    data = {"paths": [str(folder / "topex/data")], **chosen}
    unadjusted = {"orbit_error": {"apply": False}, "crossovers": {"reject_bad_passes": False}}
    part = reprocess([], tmp_path / "part", input=data, editing=EDITING, **unadjusted)
    quick = {"region": "1/2/37/38", "maps": False, "signal_std_cm": 20, "signal_scale_km": 30}
    found = []
    for run, options in ((runs[0], chosen), (part, {}), (runs[0], {})):
        estimate_mss(run, tmp_path / "mss.nc", **quick, **options)
        found.append(grid(tmp_path / "mss.nc").mss)
    assert rms(found[0] - found[1]) < 0.003 < 0.01 < rms(found[0] - found[2])


def test_modelling_the_along_track_error_removes_stripes(folder, runs):
    miss_m = {}
    for modelled in (True, False):
        options = {"adjust": False, "along_track_error": modelled, "maps": False}
        path = folder / "stripes.nc"
        estimate_mss(runs, path, geodetic=folder / "geodetic/data", region="1/2/37/38", **options)
        miss_m[modelled] = float(misses(path, folder / "topex")[0].std())
    assert miss_m[True] < 0.85 * miss_m[False]  # both hold 1 cm of relief too fine to resolve


def test_feeds_back_into_reprocess(folder, made):
    """The files' surface is 5 cm wrong; above ours, the time mean of T/P all but vanishes."""
    replaced = {"replace": {"mean_sea_surface": {"grid": str(folder / "mss.nc")}}}
    settings = {"corrections": replaced, "orbit_error": {"apply": False}}
    again = open_alongtrack(reprocess([folder / "topex/data"], folder / "again", **settings))
    first = open_alongtrack(folder / "topex/out")
    assert again["mean"].count() > 30
    assert rms(again["mean"]) < 0.015 < 0.03 < rms(first["mean"])


def test_settings_by_hand_and_a_region_from_the_data(runs, tmp_path):
    fixed = {"signal_std_cm": 20, "signal_scale_km": 30, "noise_cm": {"topex": (1, 2, 0.5)}}
    summary = estimate_mss(runs[0], tmp_path / "new/mss.nc", maps=False, **fixed)
    found = grid(tmp_path / "new/mss.nc")
    assert summary["region"][:2] == [-5, 7]
    assert summary["data_sets"][0]["long_wave_cm"] == pytest.approx(2)
    assert found.signal_scale.min() == found.signal_scale.max() == 30
    assert 0.19 < found.mss_error.where(found.mss_error < 999).max() <= 0.2001


def test_maps_of_the_reference_follow_the_simulated_ocean(folder, runs):
    truth, maps = Truth.load(folder / "topex"), OceanMaps(runs[0], centre_on=None)
    day = np.arange(1570.0, 1720.0)
    for longitude in (-0.2, 359.8, 3.0):
        true_m = truth.anomaly(37.5, longitude, np.datetime64("1990-01-01") + day.astype("m8[D]"))
        assert np.corrcoef(maps.sample(37.5, longitude, day), true_m)[0, 1] > 0.5
    assert np.isnan(maps.sample([37.5, 0.0], 1.0, [100.0, 1600.0])).all()


def test_geodetic_files_given_twice_or_broken(folder, runs, tmp_path, caplog):
    data = tmp_path / "data"
    data.mkdir()
    for path in sorted((folder / "geodetic/data").rglob("*.nc"))[:40]:
        shutil.copy(path, data)
    quick = {"region": "0/0.25/37/37.25", "maps": False}
    clean = estimate_mss(runs[0], tmp_path / "mss.nc", geodetic=data, **quick)
    shutil.copy(path, data / "copy.nc")
    (data / "README.txt").write_text("passes")
    (data / "cut.nc").write_bytes(path.read_bytes()[:999])
    messy = estimate_mss(runs[0], tmp_path / "mss.nc", geodetic=[data, path], **quick)
    assert messy["data_sets"] == clean["data_sets"]
    assert [entry["path"] for entry in messy["skipped_files"]] == [str(data / "cut.nc")]
    preset = '[input]\npaths = "data"\n[corrections]\nrange_table = "cycles.txt"\n'
    (tmp_path / "cycles.txt").write_text("1 5\n2 6\n")
    (tmp_path / "table.toml").write_text(preset)
    estimate_mss(runs[0], tmp_path / "mss.nc", geodetic=tmp_path / "table.toml", **quick)
    assert "table.toml: range_table was not applied" in caplog.text
    (tmp_path / "strict.toml").write_text('[input]\npaths = "data"\nstrict = true\n')
    with pytest.raises(InputError, match=r"cut\.nc"):
        estimate_mss(runs[0], tmp_path / "mss.nc", geodetic=tmp_path / "strict.toml", **quick)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"region": "0/1/2"}, "not west/east/south/north"),
        ({"region": "0/1/40/30"}, "empty or off the globe"),
        ({"region": "100/110/-30/-20"}, "no height in or near the region"),
        ({"region": "-4/-3/39/40"}, "no sea deeper than 10 m"),
        ({"noise_cm": {"topx": (1, 1, 1)}}, "did you mean 'topex'"),
        ({"noise_cm": {"topex": (1, 1)}}, "needs three values"),
        ({"signal_scale_km": float("nan")}, "--signal-scale-km must be from"),
        ({"start": "2001"}, "none that is selected"),
        ({"passes": "0"}, "count from 1"),
        ({"geodetic": "nowhere"}, "no file or folder matches"),
    ],
)
def test_bad_options_are_refused_and_leave_nothing(runs, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        estimate_mss(runs[0], tmp_path / "mss.nc", **options)
    assert not list(tmp_path.glob("*.nc"))


def test_bad_runs_and_outputs_are_refused(runs, tmp_path):
    with pytest.raises(InputError, match="is not a mean sea surface of hpcalt"):
        estimate_mss(runs, runs[0] / "alongtrack.nc")
    with pytest.raises(InputError, match="named twice"):
        estimate_mss([runs[0], runs[0] / "alongtrack.nc"], tmp_path / "mss.nc")
    with pytest.raises(InputError, match="name the output folder of a finished"):
        estimate_mss(tmp_path, tmp_path / "mss.nc")
    with h5py.File(shutil.copy(runs[0] / "alongtrack.nc", tmp_path), "r+") as file:
        file["mean_sea_surface"][:] = np.nan
    with pytest.raises(InputError, match="had no mean sea surface"):
        estimate_mss(tmp_path, tmp_path / "mss.nc")


@pytest.fixture(scope="module")
def jason3(regional, folder):
    return reprocess(sorted(regional.glob("JA3_*")), folder / "jason3")


def test_a_real_profile_lies_where_the_satellite_flew(regional, jason3):
    """Pass 126 flies half a kilometre beside the reference track, on average."""
    with opened([jason3]) as (run,):
        reader = ProfileReader(run, "jason3", None, Selection(), Earth(), None, own_period=True)
        profile = reader.parts()[0]().table
    profile = profile[(profile["pass_id"] == 0) & (abs(profile["latitude"] - 40.6) < 0.4)]
    flown = []
    for path in regional.glob("JA3_*_126_*"):
        with netCDF4.Dataset(path) as file:
            flown.append(np.interp(profile["latitude"], file["lat"][::-1], file["lon"][::-1]))
    assert len(profile) > 10
    assert 84 * abs(profile["longitude"] - np.mean(flown, axis=0)).max() < 0.03  # km
    run = open_alongtrack(jason3)
    assert -0.6 < run.cross_track.where(run.pass_number == 126).mean() < -0.35


def test_real_tracks_left_out_are_predicted_better_than_by_egm96(regional, jason3, tmp_path):
    passes = sorted({int(path.name.split("_")[3]) for path in regional.glob("SRL_*")})
    folds = [predict_saral(regional, jason3, tmp_path / str(k), passes[k::3]) for k in range(3)]
    ours_m, egm96_m, error_m = map(np.concatenate, zip(*folds, strict=True))
    print(f"{len(ours_m)} records: {ours_m.std():.3f} m, against {egm96_m.std():.3f} m by EGM96")
    assert len(ours_m) > 500
    assert ours_m.std() < 0.7 * egm96_m.std()
    assert abs(ours_m.mean()) < 0.15  # on the wrong ellipsoid it would be 0.7 m off

    # Where our error is small, that of the files' surface counts too. Jason-3's 140 cycles show it.
    with open_alongtrack(jason3) as run:
        theirs_m = float(run["mean"].where(run.mean_count > 100).std())
    small = error_m < np.quantile(error_m, 1 / 3)
    alone, both = (
        rms(((ours_m - ours_m.mean()) / np.hypot(error_m, m))[small]) for m in (0, theirs_m)
    )
    print(f"miss over error {alone:.2f}, or {both:.2f} with their {theirs_m:.4f} m")
    assert 0.7 < both < 1.3

    with netCDF4.Dataset(min(regional.glob("JA3_*"))) as file:  # its geoid is EGM96 on T/P's
        where = {
            a: xarray.DataArray(file[b][:]) for a, b in (("latitude", "lat"), ("longitude", "lon"))
        }
        difference_m = grid(tmp_path / "0/mss.nc").geoid.interp(where) - file["geoid"][:]
    # Theirs has no degree-zero term, which leaves 0.706 − 0.53 m of the change of ellipsoid, and
    # has the permanent tide, 1.3 × (0.099 − 0.296 sin²φ) m.
    assert difference_m.mean() == pytest.approx(0.706 - 0.53 + 0.037, abs=0.01)
