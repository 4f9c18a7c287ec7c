"""The whole chain on real altimetry, against values that other code computed."""

import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr
from running import assert_same_results, command, reprocess, summary
from scipy.ndimage import gaussian_filter1d
from twins import bin_means

import hpcalt

EPOCH = np.datetime64("1990-01-01", "ns")
PLAIN = ("mean.remove=false", "orbit_error.apply=false")


@pytest.fixture(scope="module")
def unadjusted(real_data, tmp_path_factory):
    out = tmp_path_factory.mktemp("unadjusted")
    return reprocess(real_data / "jason3-global-cycle", out, *PLAIN)


def test_crossovers_agree_with_independent_code(jason3_run):
    found = summary(jason3_run)["crossovers"]
    assert found["used"] == pytest.approx(7699, rel=0.05)
    assert 4.9 < found["rms_before_cm"] < 5.7
    assert found["rms_after_cm"] < found["rms_left_out_cm"] < found["rms_before_cm"] - 0.05
    with xr.open_dataset(jason3_run / "crossovers.nc") as file:
        used = file.isel(crossover=file.used == 1)
        assert used.sizes["crossover"] == found["used"]
        assert 100 * float(np.sqrt((used.difference_adjusted**2).mean())) == pytest.approx(
            found["rms_after_cm"], abs=1e-3
        )
        assert used.depth.min() >= 1000 and abs(used.difference).max() <= 0.3
        assert (used.pass_ascending % 2 == 1).all()
        np.testing.assert_allclose(
            used.difference, used.sla_ascending - used.sla_descending, atol=1e-6
        )


def test_a_config_of_format_1_repeats_the_1994_method(real_data, tmp_path):
    config = tmp_path / "run.toml"
    config.write_text("format_version = 1\n[mean]\nremove = false\n[output]\nwoce_files = false\n")
    run = reprocess(real_data / "jason3-global-cycle", tmp_path / "out", config=config)
    found = summary(run)["crossovers"]
    # An independent fit gains 0.32 cm, and 0.13 cm on crossovers left out of it.
    assert found["rms_before_cm"] - found["rms_after_cm"] == pytest.approx(0.32, abs=0.07)
    assert found["rms_before_cm"] - found["rms_left_out_cm"] == pytest.approx(0.13, abs=0.06)
    released = {
        "used": 7601,
        "rms_before_cm": 5.4623,
        "rms_after_cm": 5.1875,
        "rms_left_out_cm": 5.369,
    }
    assert {name: found[name] for name in released} == pytest.approx(released, abs=1e-4)


def test_gaussian_nodes_agree_with_independent_code(unadjusted, real_data):
    table = real_data.parent / "expected" / "jason3-gaussian-nodes.csv"
    day, latitude, longitude, expected_mm = np.loadtxt(table, delimiter=",", skiprows=1).T
    with xr.open_dataset(unadjusted / "ssh10d.nc", decode_times=False) as maps:
        where = {"time": day, "latitude": latitude, "longitude": longitude}
        found_mm = 1000 * maps.sea_level.sel({k: xr.DataArray(v) for k, v in where.items()}).values
    assert len(found_mm) == 200
    assert np.sqrt(np.mean((found_mm - expected_mm) ** 2)) < 0.5  # rounding alone gives 0.29


def test_heights_on_a_reference_track_keep_their_values_and_places(unadjusted, real_data):
    files = [xr.load_dataset(p) for p in sorted((real_data / "jason3-global-cycle").iterdir())]
    good = np.concatenate([(f.nasa_flag == 0) & np.isfinite(f.ssh) for f in files])
    given = {
        k: np.concatenate([f[k] for f in files])[good]
        for k in ("ssh", "latitude", "longitude", "time")
    }
    with hpcalt.open_alongtrack(unadjusted) as table:
        known = np.isfinite(table.sla.values)
        np.testing.assert_array_equal(table.sla.values[known], given["ssh"].astype(np.float32))
        for name in ("latitude", "longitude"):
            np.testing.assert_allclose(
                np.broadcast_to(table[name], known.shape)[known], given[name], atol=1e-6
            )
        assert np.abs(table.time.values[known] - given["time"]).max() < np.timedelta64(1500, "ms")
        assert not table.orbit_error.values.any()
        assert (table.flags.values == 0).tolist() == known.tolist()
    assert summary(unadjusted)["records"]["kept"] == 564_775


def test_bins_equal_a_histogram_of_the_table(unadjusted):
    with (
        hpcalt.open_alongtrack(unadjusted) as table,
        xr.open_dataset(unadjusted / "ssh05d.nc") as maps,
    ):
        height = table.sla.where((table.depth >= 200) & (abs(table.sla) <= 1.5))
        day = (table.time - EPOCH) / np.timedelta64(1, "D")
        columns = [
            a.transpose("cycle", "point").values.ravel()
            for a in xr.broadcast(table.latitude, table.longitude, day, height)
        ]
        mean, count = bin_means((maps.time.values - EPOCH) / np.timedelta64(1, "D"), *columns)
        np.testing.assert_array_equal(maps.bin_count, count)
        np.testing.assert_allclose(
            maps.sea_level, np.where(maps.land, np.nan, mean), atol=0.000501, equal_nan=True
        )
        assert (count[:, maps.land.values == 1] > 0).any()  # as in the WOCE grids


def test_land_is_missing_in_the_cubes_and_marked_in_the_woce_files(jason3_run):
    names = sorted(path.name for path in (jason3_run / "woce").iterdir())
    assert names == [
        f"ssh{n}.nc"
        for n in ("05d20211229", "05d20220108", "10d20211231", "10d20220105", "10d20220110")
    ]
    for name, product, step, date, clock, day in (
        ("ssh05d20220108.nc", "ssh05d", 0.5, 20220108, 0, 11695),
        ("ssh10d20220105.nc", "ssh10d", 1.0, 20220105, 120000, 11692.5),
    ):
        with xr.open_dataset(jason3_run / f"{product}.nc") as cube:
            assert abs(cube.sea_level).max() <= 1.5
            assert cube.sea_level.sel(latitude=23, longitude=10, method="nearest").isnull().all()
            metres = cube.sea_level.values[1]
        with netCDF4.Dataset(jason3_run / "woce" / name) as file:
            file.set_auto_maskandscale(False)
            wanted = {
                "woce_date",
                "woce_time",
                "time",
                "latitude",
                "longitude",
                "depth",
                "sea_level",
            }
            assert set(file.variables) == wanted | ({"bin_count"} if step == 0.5 else set())
            assert [file[k][0] for k in ("woce_date", "woce_time", "time", "depth")] == [
                date,
                clock,
                day,
                0,
            ]
            assert (file["latitude"][0], file["longitude"][-1]) == (-90 + step / 2, 360 - step / 2)
            assert file["latitude"].dtype == "f4" and file["sea_level"].dtype == "i2"
            assert file["sea_level"].scale_factor == 0.001
            stored = file["sea_level"][:]
            assert step == 1 or file["bin_count"].dtype == "i1"
        assert stored[int(113 / step), int(10 / step)] == 32766  # the Sahara
        assert stored[-1, 0] == 32767  # the North Pole
        np.testing.assert_allclose(
            np.where(stored < 32766, stored / 1000, np.nan), metres, equal_nan=True
        )


def test_one_cycle_has_no_time_mean(real_data, tmp_path):
    result = command(
        "reprocess", "-i", real_data / "jason3-global-cycle", "-o", tmp_path, ranks=2, status=2
    )
    assert result.stderr.count("no time mean can be formed") == 1
    assert "mean.remove=false" in result.stderr
    assert not list(tmp_path.glob("ssh*"))


def test_an_added_orbit_error_is_recovered(real_data, tmp_path):
    minute_s = np.arange(11687 * 86400, 11699 * 86400, 60.0)
    drift = gaussian_filter1d(
        np.random.default_rng(0).normal(size=(4, len(minute_s))), 360, axis=1, mode="wrap"
    )

    def added(time_s):
        u = 2 * np.pi * time_s / 6745.76
        waves = np.cos(u), np.sin(u), np.cos(2 * u) / 2, np.sin(2 * u) / 2
        return sum(
            np.interp(time_s, minute_s, a) * wave for a, wave in zip(drift, waves, strict=True)
        )

    records = xr.concat(map(hpcalt.read, (real_data / "jason3-global-cycle").iterdir()), "record")
    kept_s = (records.time.values[records.flags == 0] - EPOCH) / np.timedelta64(1, "s")
    scale = 0.035 / added(kept_s).std()
    shutil.copytree(
        real_data / "jason3-global-cycle", tmp_path / "data", copy_function=shutil.copyfile
    )
    for path in (tmp_path / "data").iterdir():
        with netCDF4.Dataset(path, "a") as file:
            file["ssh"][:] += scale * added(file["time"][:].data)
    with hpcalt.open_alongtrack(
        reprocess(
            tmp_path / "data", tmp_path / "out", "mean.remove=false", "output.woce_files=false"
        )
    ) as table:
        known = np.isfinite(table.sla.values)
        truth = scale * added((table.time.values[known] - EPOCH) / np.timedelta64(1, "s"))
        miss = np.sqrt(np.mean((table.orbit_error.values[known] - truth) ** 2))
    print(f"added {truth.std():.4f} m, missed by {miss:.4f} m")
    assert truth.std() == pytest.approx(0.035, abs=0.0001)
    assert miss < 0.012


def test_the_sentinel6_day_goes_through(real_data, tmp_path):
    run = reprocess(real_data / "sentinel6-day", tmp_path, "mean.remove=false")
    records = summary(run)["records"]
    assert records["read"] == 90_268 == records["kept"] + sum(records["rejected"].values())
    with hpcalt.open_alongtrack(run) as table:
        assert 0.08 < float(table.sla.std()) < 0.13
        assert table.sla.count() > 0.95 * records["kept"]
        file = hpcalt.read(sorted((real_data / "sentinel6-day").iterdir())[1])
    with netCDF4.Dataset(sorted((real_data / "sentinel6-day").iterdir())[1]) as raw:
        on_topex = (
            raw["data_01/mean_sea_surface_sol1"][:] - raw["data_01/delta_ellipsoid_tp_wgs84"][:]
        )
    assert np.nanmax(abs(file.mean_sea_surface.values - on_topex.filled(np.nan))) < 2e-4


def test_the_regional_cycles_go_through(regional, tmp_path):
    with pytest.raises(hpcalt.InputError, match=r"grids\.min_depth_m"):
        reprocess(regional / "JA3*", tmp_path, "grids.min_depth_m=1000")
    run = reprocess(regional / "JA3*", tmp_path, "grids.min_depth_m=0", "output.woce_files=false")
    with hpcalt.open_alongtrack(run) as table:
        # No point has all 142 cycles, and its mean makes up for the seasons that it lacks.
        assert abs(table.sla.mean("cycle")).where(table.mean_count > 125).max() < 0.002
        september = table.sla.where(table.time.dt.month == 9).mean()
        assert september - table.sla.where(table.time.dt.month == 3).mean() > 0.05
    with xr.open_dataset(run / "crossovers.nc") as file:
        same = file.difference[file.cycle_ascending == file.cycle_descending]
        assert len(same) > 100
        assert float(same.mean()) == pytest.approx(-0.003, abs=0.015)
        assert float(same.std()) == pytest.approx(0.096, abs=0.015)
    with xr.open_dataset(run / "ssh10d.nc") as maps:
        assert maps.sea_level.sel(latitude=40.5, longitude=289.5).count() > 280


@pytest.mark.parametrize(("ranks", "parallel"), [(1, True), (2, True), (3, False), (7, True)])
def test_the_real_cycle_is_the_same_on_any_ranks(jason3_run, real_data, tmp_path, ranks, parallel):
    settings = (
        "mean.remove=false",
        "report.enabled=false",
        f"output.parallel_hdf5={str(parallel).lower()}",
    )
    options = [word for setting in settings for word in ("--set", setting)]
    command(
        "reprocess", "-i", real_data / "jason3-global-cycle", "-o", tmp_path, *options, ranks=ranks
    )
    assert_same_results(tmp_path, jason3_run)
