"""hpcalt export tpjaos."""

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import xarray as xr
from joining_runs import PACIFIC, assert_follows_cf, mission
from running import command
from scipy.spatial import KDTree

import hpcalt
from hpcalt import InputError
from hpcalt.formats.results import mat_file, tpjaos_files
from hpcalt.science.alongtrack.central_difference import steep_points
from hpcalt.workflows.export.tpjaos import export_tpjaos

NAMES = ("num", "dnum", "lat", "lon", "atd", "dfc", "depth", "mss", "ssh")
UNIX_DATENUM = 719529


@pytest.fixture(scope="module")
def folder(jason3_run, tmp_path_factory):
    out = tmp_path_factory.mktemp("tpjaos")
    command("export", "tpjaos", jason3_run, "-o", out)
    return out


@pytest.fixture(scope="module")
def real(folder):
    return xr.load_dataset(folder / "tpjaos.nc")


def test_rows_are_lines_of_latitude_and_columns_are_sorted(real):
    assert real.ssh.shape == (2, 254, 3375)
    latitude, longitude = real.lat.values, real.lon.values
    assert np.ptp(latitude, axis=0).max() < 0.1
    assert latitude[:, 0].max() < -66.1 and latitude[:, -1].min() > 66.1
    for half, sign in ((slice(127), -1), (slice(127, None), 1)):
        assert -180 <= longitude[half, 0].min() < -177
        np.testing.assert_allclose(np.diff(longitude[half, 0]), 360 / 127, atol=0.2)
        assert np.all(np.sign(np.median(np.diff(real.dnum[half]), axis=1)) == sign)
    assert np.all(real.atd[:, 0] == 0)
    np.testing.assert_allclose(real.atd[:, -1], 19500, rtol=0.01)  # 3374 s at 5.8 km/s


def test_heights_and_times_are_those_of_the_real_files(real, real_data):
    columns = {name: [] for name in ("time", "latitude", "longitude", "ssh")}
    for path in (real_data / "jason3-global-cycle").glob("*.nc"):
        with netCDF4.Dataset(path) as file:
            good = (file["nasa_flag"][:] == 0).filled(False)
            for name, parts in columns.items():
                parts.append(np.ma.filled(file[name][:][good].astype(float), np.nan))
    time_s, latitude, longitude, ssh_m = map(np.concatenate, columns.values())
    cycle, track, row = (at[::20] for at in np.nonzero(np.isfinite(real.ssh.values)))
    days = real.num.values[cycle] + real.dnum.values[track, row] - UNIX_DATENUM - 7305
    # Matched by position, and by time only to the day.
    theirs = KDTree(np.column_stack([latitude, longitude % 360, time_s / 86400 * 1e-3]))
    ours = np.column_stack(
        [real.lat.values[track, row], real.lon.values[track, row] % 360, days * 1e-3]
    )
    away, match = theirs.query(ours)
    assert away.max() < 1e-4
    assert np.abs(days * 86400 - time_s[match]).max() < 300
    assert np.std(real.ssh.values[cycle, track, row] - 100 * ssh_m[match]) < 1.5  # the orbit error
    assert np.isfinite(real.ssh).sum() > 0.99 * np.isfinite(ssh_m).sum()
    assert real.num[0] == pytest.approx(727830 + 245 / 1440 + 1078 * 9.915645, abs=1e-8)


def test_land_depth_and_coast(real):
    def at(latitude, longitude):
        place = np.argmin(np.hypot(real.lat.values - latitude, real.lon.values - longitude))
        return real.depth.values.flat[place], real.dfc.values.flat[place]

    assert at(30, 90) == (pytest.approx(-0.2), 0)  # Tibet; the packaged grid stops at 200 m
    assert at(-48.9, -123.4) == (
        pytest.approx(3.7, abs=0.7),
        pytest.approx(2700, abs=350),
    )  # Point Nemo
    assert np.isnan(real.ssh.values[:, real.depth.values <= 0]).all()
    assert np.isnan(real.mss).all()


def test_despiking_worked_by_hand():
    heights = np.array([0, 13, 0, 0, 25, 0, 0, 24, 0, np.nan, 90, 0, 0.0])
    np.testing.assert_array_equal(np.flatnonzero(steep_points(heights, 12)), [0, 3, 5, 11])


def test_both_mat_versions_hold_what_the_netcdf_file_does(real, folder, tmp_path, monkeypatch):
    old = scipy.io.loadmat(folder / "tpjaos.mat")["tpjaos"][0, 0]
    assert (old["ssh"].shape, old["num"].shape) == ((3375, 254, 2), (2, 1))
    assert "hpcalt_version" in old["about"][0]
    fields = {name: real[name].values for name in ("cycle", *NAMES[:-1])}
    monkeypatch.setattr(mat_file, "V5_LIMIT_BYTES", 50e6)
    assert tpjaos_files.write(tmp_path, fields, real.ssh.values, real.attrs, "auto") == "7.3"
    assert scipy.io.matlab.matfile_version(tmp_path / "tpjaos.mat") == (2, 0)
    with h5py.File(tmp_path / "tpjaos.mat") as new:
        for name in NAMES:
            np.testing.assert_array_equal(old[name].T.squeeze(), real[name])
            np.testing.assert_array_equal(new["tpjaos"][name][...].squeeze(), real[name])
        assert new["tpjaos/ssh"].attrs["MATLAB_class"] == b"single"
    with pytest.raises(InputError, match="2 GB"):
        tpjaos_files.write(tmp_path, fields, real.ssh.values, real.attrs, "5")


def test_v5_gives_way_at_two_gigabytes():
    assert mat_file.fits_v5({}, (626, 254, 3375))
    assert not mat_file.fits_v5({}, (627, 254, 3375))


def test_a_run_gets_merged_cycles_and_keeps_its_full_heights(three, tmp_path):
    export_tpjaos(three[2], tmp_path, 0.0, "auto")
    with xr.open_dataset(tmp_path / "tpjaos.nc") as out, hpcalt.open_alongtrack(three[2]) as table:
        np.testing.assert_array_equal(out.cycle, np.arange(583, 623))
        ours_cm, own = (out.mss + out.ssh.sel(cycle=590)).values, table.sel(cycle=8)
        theirs_m = (own.mean_sea_surface + own["mean"] + own.sla).values[own.depth.values > 0]
        np.testing.assert_allclose(
            np.sort(ours_cm[np.isfinite(ours_cm)]),
            100 * np.sort(theirs_m[np.isfinite(theirs_m)]),
            atol=2e-3,
        )
        assert out.attrs["max_time_error_s"] < 10


def test_the_interleaved_track_has_its_own_start_and_follows_cf(tmp_path):
    run = mission(tmp_path, "jason1", first_cycle=263, cycles=2, region=PACIFIC)
    export_tpjaos(run, tmp_path, 0.0, "auto")
    series = hpcalt.extract(run, near=(0, 180))
    with xr.open_dataset(tmp_path / "tpjaos.nc") as out:
        np.testing.assert_array_equal(out.cycle, [263, 264])
        at = np.argmin(np.hypot(out.lat - series.latitude, out.lon % 360 - series.longitude).values)
        np.testing.assert_allclose(
            out.ssh.values.reshape(2, -1)[:, at], 100 * series.sla, atol=1e-4
        )
        days = (series.time.values - np.datetime64("1970")) / np.timedelta64(1, "D") + UNIX_DATENUM
        np.testing.assert_allclose(out.num + out.dnum.values.flat[at], days, atol=5 / 86400, rtol=0)
    assert_follows_cf(tmp_path / "tpjaos.nc", tmp_path)


def test_other_orbits_and_other_peoples_files_are_refused(envisat, real, tmp_path):
    with pytest.raises(InputError, match="only the 254 passes"):
        export_tpjaos(envisat, tmp_path, 12.0, "auto")
    scipy.io.savemat(tmp_path / "tpjaos.mat", {"theirs": 1})
    fields = {name: real[name].values for name in ("cycle", *NAMES[:-1])}
    with pytest.raises(InputError, match="did not write this"):
        tpjaos_files.write(tmp_path, fields, [], {}, "auto")
