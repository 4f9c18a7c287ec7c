"""The command, its files, its ranks and its refusals."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from joining_runs import assert_follows_cf
from mapping_tracks import mapped, observe, rms, waves
from running import assert_same_results, command, summary, with_fault

import hpcalt
from hpcalt.workflows.map import run

SETTINGS = ("map.heights_per_solve=300", "map.daily_files=true", "map.mean_topography=mdt.nc")


def job(out, *more):
    options = [word for setting in SETTINGS for word in ("--set", setting)]
    extent = "--region", "-3/2/-3/2", "--start", "2005-04-03", "--end", "2005-04-27"
    return [
        "map",
        "jason1.nc",
        "envisat.nc",
        "gfo.nc",
        "-o",
        out,
        *extent,
        "--withhold",
        "gfo",
        *options,
        *more,
    ]


@pytest.fixture(scope="module")
def folder(built_once):
    """Three missions across 0° and the equator, off West Africa, mapped into out/."""

    def build(folder):
        for k, mission in enumerate(("jason1", "envisat", "gfo")):
            observe(
                folder,
                mission,
                30,
                (-7, 6, -7, 4),
                waves(4, 0.05, (400, 1200), count=10),
                k,
                white_m=0.02,
                pass_m=0.01,
            )
        north, east = np.arange(-12.0, 12), np.arange(-12.0, 12)
        slope = xr.DataArray(
            0.5 + 0.001 * north[:, None] ** 2 + 0 * east, {"lat": north, "lon": east}
        )
        slope.assign_attrs(units="m").rename("mdt").to_netcdf(folder / "mdt.nc")
        command(*job("out"), cwd=folder)

    return built_once("map_command", build)


def test_the_file_has_the_layout_of_cmems_and_follows_cf(folder, tmp_path):
    with xr.open_dataset(folder / "out/maps.nc") as maps:
        assert dict(maps.sla.sizes) == {"time": 25, "latitude": 20, "longitude": 20}
        assert (
            maps.time.values[[0, -1]].tolist()
            == np.array(["2005-04-03", "2005-04-27"], "M8[ns]").tolist()
        )
        assert maps.longitude.values[[0, -1]].tolist() == [357.125, 361.875]
        for name in ("sla", "err_sla", "ugosa", "vgosa", "adt", "ugos", "vgos"):
            assert maps[name].notnull().all() and maps[name].encoding["scale_factor"] == 1e-4
        assert np.abs(maps.adt - maps.sla - 0.5 - 0.001 * maps.latitude**2).max() < 5e-4
        mean_current = -9.81 * 0.002 / 111195**2 / (2 * 7.2921e-5 / 6371e3)
        assert (maps.ugos - maps.ugosa).mean() == pytest.approx(mean_current, rel=0.05)
        days = sorted(folder.glob("out/daily/*"))
        with xr.open_dataset(days[3]) as day:
            xr.testing.assert_equal(day, maps.isel(time=[3]))
    assert len(days) == 25 and days[0].name == "dt_regional_allsat_phy_l4_20050403_hpcalt.nc"
    for path in (folder / "out/maps.nc", days[0]):
        assert_follows_cf(path, tmp_path)


def test_cdo_and_extract_read_the_same_heights(folder):
    with xr.open_dataset(folder / "out/maps.nc") as maps:
        expected_m = maps.sla.sel(latitude=-1.125, longitude=360.375).values
    found = hpcalt.extract(folder / "out", near=(-1.125, 0.375))
    np.testing.assert_allclose(found.sla.values.ravel(), expected_m, atol=1e-6)
    words = [
        "-s",
        "outputf,%.4f,1",
        "-remapnn,lon=0.375_lat=-1.125",
        "-selname,sla",
        folder / "out/maps.nc",
    ]
    cdo = shutil.which("cdo") or pytest.skip("no cdo")
    printed = subprocess.run([cdo, *words], capture_output=True, text=True, check=True, timeout=100)
    np.testing.assert_allclose(np.array(printed.stdout.split(), float), expected_m, atol=1e-6)


def test_the_score_is_the_miss_of_the_stored_maps(folder):
    (score,) = summary(folder / "out")["scores"]
    with xr.open_dataset(folder / "out/maps.nc") as maps, xr.open_dataset(folder / "gfo.nc") as gfo:
        east = (gfo.longitude + 180) % 360 + 180
        miss_m = gfo.sla - maps.sla.interp(time=gfo.time, latitude=gfo.latitude, longitude=east)
        assert score["rms_cm"] == pytest.approx(100 * float(miss_m.std()), rel=0.04)
        assert score["rms_cm"] < score["gaussian_rms_cm"] and 0.8 < score["miss_over_error"] < 1.2


def test_the_report_has_a_player_the_error_the_energy_and_the_scores(folder):
    report = folder / "out/report"
    results, page = (
        json.loads((report / "results.json").read_text()),
        (report / "index.html").read_text(),
    )
    assert not results["failures"] and all((report / name).is_file() for name in results["files"])
    assert {"browse/sla_2005-04-27.png", "figures/error.png", "figures/energy.png"} < set(
        results["files"]
    )
    assert 'id="player"' in page and f"{summary(folder / 'out')['scores'][0]['rms_cm']:.2f}" in page
    with xr.open_dataset(folder / "out/maps.nc") as maps:
        energy = 1e4 * float((maps.ugosa[0] ** 2 + maps.vgosa[0] ** 2).mean()) / 2
    row = next(
        line for line in (report / "data/means.csv").read_text().split() if line.startswith("2005")
    )
    assert float(row.split(",")[3]) == pytest.approx(energy, rel=0.005)


def test_a_stopped_job_goes_on_with_other_ranks_to_the_same_maps(folder, tmp_path):
    stop = with_fault("SIGUSR1", "workflows.map.solving:_write_round", 2)
    command(*job(tmp_path), cwd=folder, program=stop, status=75)
    assert not (tmp_path / "maps.nc").exists()
    damaged = sorted(tmp_path.glob("hpcalt-work/binning-*"))[1]
    damaged.write_bytes(damaged.read_bytes()[:-500] + bytes(500))
    assert "covariance: up to date" in command(*job(tmp_path), cwd=folder, ranks=3).stderr
    assert_same_results(tmp_path, folder / "out", ["maps"])
    assert summary(tmp_path)["scores"] == summary(folder / "out")["scores"]


def test_the_maps_are_the_same_on_three_ranks_from_the_start(folder, tmp_path):
    command(*job(tmp_path), cwd=folder, ranks=3)
    assert_same_results(tmp_path, folder / "out", ["maps"])
    for name in ("report/index.html", "report/figures/energy.png"):
        assert (tmp_path / name).read_bytes() == (folder / "out" / name).read_bytes()


def test_neither_little_memory_nor_the_withheld_heights_change_the_maps(
    folder, tmp_path, monkeypatch, caplog
):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(run, "_working_bytes", lambda config: 8e5)  # 13 maps, and few heights
    arguments = (
        ["jason1.nc", "envisat.nc", "gfo.nc"],
        tmp_path,
        "gfo",
        "-3/2/-3/2",
        "2005-04-03",
        "2005-04-27",
    )
    settings = {"heights_per_solve": 300, "mean_topography": "mdt.nc"}
    mapped(*arguments, **settings)
    assert_same_results(tmp_path, folder / "out", ["maps"])
    with caplog.at_level("INFO", "hpcalt"):
        same = mapped(*arguments, **settings)
    assert "mapping: up to date" in caplog.text
    assert rms(mapped(*arguments, **settings, covariance={"scale_days": 3}).sla - same.sla) > 0.002


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"withhold": "jason"}, "no 'jason' among jason1; did you mean 'jason1'"),
        ({"withhold": "jason1"}, "leaves no mission to map"),
        ({"withhold": 0.9}, "up to a half"),
        ({"region": "100/110/-30/-20"}, "no file lies within"),
        ({"region": "-3/-1/8/10"}, "hold no sea"),
        ({"region": "0.01/0.02/0/1"}, "holds no centre of a cell"),
        ({"start": "2005-05-10"}, "no midnight lies within"),
        ({"step_deg": 0.7}, "does not divide 180"),
        ({"covariance": {"white_noise_cm": {"saral": 2}}}, "white_noise_cm: there is no 'saral'"),
        ({"mean_topography": "nowhere.nc"}, "nowhere.nc"),
    ],
)
def test_bad_requests_are_refused_with_their_cause(folder, tmp_path, options, message):
    with pytest.raises(hpcalt.InputError, match=message):
        mapped(folder / "jason1.nc", tmp_path, **options)
    assert not (tmp_path / "maps.nc").exists()


def test_the_slurm_script_launches_map_with_its_arguments(tmp_path):
    root = Path(__file__).parents[3]
    site = {"SLURM_SUBMIT_DIR": str(root), "SLURM_NTASKS": "128", "HPCALT_LAUNCHER": "printf %s|"}
    words = [
        "env",
        *(f"{k}={v}" for k, v in site.items()),
        "bash",
        root / "jobs/map.sbatch",
        "a b",
        "-o",
        "m",
    ]
    done = subprocess.run(
        words, cwd=tmp_path, capture_output=True, text=True, timeout=100, check=True
    )
    assert "|map|a b|-o|m|" in done.stdout
