"""Untidy input gives the clean result, and bad input a clear error. All are altered real files."""

import gzip
import os
import shutil
import zipfile

import h5py
import netCDF4
import numpy as np
import pytest
from altering import JASON2, Copy, stacked
from running import command, summary

import hpcalt

NAME = "JA2_GPR_2PdP226_130_.nc"
CYCLE_S = 9.9156428 * 86400


@pytest.fixture
def file(real_data):
    return Copy.of(real_data / JASON2)


@pytest.fixture(scope="module")
def clean(real_data):
    return stacked(real_data / JASON2)


def assert_clean(found, clean, **more_rejected):
    assert found.passes.tolist() == [129] and found.summary["cycles"]["first"] == 226
    np.testing.assert_allclose(found.sla, clean.sla, atol=2e-6)
    assert found.rejected == clean.rejected | more_rejected
    assert found.summary["skipped_files"] == []


@pytest.mark.parametrize("west", [-180, -360])
def test_longitudes_in_any_convention(file, clean, tmp_path, west):
    file.put("lon", (file.real("lon") - west) % 360 + west)
    assert file.values["lon"].min() < 0 or west == -180
    assert_clean(stacked(file.write(tmp_path / NAME)), clean)


@pytest.mark.parametrize(
    ("units", "unit_s", "epoch_s"),
    [
        ("days since 1950-01-01", 86400, -18262 * 86400),
        ("days since 1858-11-17 00:00:00 UTC", 86400, -51544 * 86400),
        ("hours since 2014-08-26T00:00:00Z", 3600, 5351 * 86400),
        ("Minutes Since 2014-8-26 02:00:00 +02:00", 60, 5351 * 86400),
        ("milliseconds since 1970-01-01 0:0:0", 1e-3, -10957 * 86400),
        ("s since 2000-01-01 12:00:00.5", 1, 43200.5),
    ],
)
def test_any_cf_time(file, clean, real_data, tmp_path, units, unit_s, epoch_s):
    path = file.put("time", (file.real("time") - epoch_s) / unit_s, units=units).write(
        tmp_path / NAME
    )
    assert_clean(stacked(path), clean)
    miss = hpcalt.read(path).time.values - hpcalt.read(real_data / JASON2).time.values
    assert np.abs(miss).max() < np.timedelta64(5, "us")


def test_a_file_that_xarray_has_saved_again(real_data, clean, tmp_path):
    import xarray

    xarray.load_dataset(real_data / JASON2).drop_encoding().to_netcdf(tmp_path / NAME)
    assert_clean(stacked(tmp_path), clean)


def test_records_out_of_order_and_repeated(file, clean, tmp_path):
    count = len(file.values["time"])
    mixed = file.take(np.random.default_rng(0).permutation(np.r_[:count, 500:700, 600:650]))
    assert_clean(stacked(mixed.write(tmp_path / NAME)), clean, duplicate=250)


def test_records_nearly_repeated(file, clean, tmp_path):
    count = len(file.values["time"])
    again = file.take(np.r_[:count, 1000:1100])
    again.values["time"][count:] += np.resize([-0.002, 0.05], 100)
    again.values["range_ku"][count:] -= 30
    assert_clean(stacked(again.write(tmp_path / NAME)), clean, duplicate=100)


def test_missing_times_and_positions(file, clean, tmp_path):
    holed = file.take(np.r_[100:130, : len(file.values["time"])])
    holed.values["time"][:10] = np.resize([np.nan, netCDF4.default_fillvals["f8"]], 10)
    holed.values["lat"][10:20] = np.resize([2147483647, -2147483647], 10)
    holed.values["lon"][20:30] = np.resize([2147483647, -2147483647], 10)
    assert_clean(stacked(holed.write(tmp_path / NAME)), clean, no_time_or_position=30)


def test_the_records_win_over_the_header_and_the_name(file, clean, tmp_path):
    file.attributes |= {"cycle_number": 3, "pass_number": 7, "equator_longitude": 12.0}
    file.attributes |= {"equator_time": "1999-01-01 00:00:00", "first_meas_time": "soon"}
    assert_clean(stacked(file.write(tmp_path / "JA2_GPR_2PdP003_007_.nc")), clean)


def test_another_satellite_on_the_track_is_not_taken_for_the_mission(file, clean, tmp_path):
    file.write(tmp_path / "a.nc")
    file.attributes["mission_name"] = "Jason-2B"
    file.values["alt"] = file.values["alt"] + 200
    file.write(tmp_path / "b.nc")
    found = stacked(tmp_path, "input.mission=jason2")
    np.testing.assert_array_equal(found.sla, clean.sla)
    assert found.summary["other_mission_files"][0]["reason"] == "it is of Jason-2B"
    assert any("not known were left out: Jason-2B" in text for text in found.summary["warnings"])


def test_the_same_pass_twice(file, clean, tmp_path):
    for folder in "ab":
        file.write(tmp_path / folder / NAME)
    assert_clean(stacked(tmp_path), clean, duplicate=len(file.values["time"]))


@pytest.mark.parametrize(
    ("name", "title"), [("2PcP", "GDR"), ("2PTP", "GDR"), ("2PeP", "IGDR"), ("2PdP", "OGDR")]
)
def test_the_later_version_of_a_pass_wins(file, clean, tmp_path, name, title):
    file.write(tmp_path / NAME)
    file.values["alt"] += 500
    file.attributes["title"] = title
    older = file.write(tmp_path / "z" / NAME.replace("2PdP", name))
    found = stacked(tmp_path)
    assert_clean(found, clean)
    assert [entry["path"] for entry in found.summary["superseded_files"]] == [str(older)]


def test_a_pass_split_over_files(file, clean, tmp_path):
    for name, part in (("c", slice(1200)), ("a", slice(1190, 2000)), ("b", slice(2000, None))):
        file.take(part).write(tmp_path / f"{name}.nc")
    assert_clean(stacked(tmp_path), clean, duplicate=10)


def test_passes_with_nothing_valid(file, clean, tmp_path):
    file.write(tmp_path / NAME)
    file.take(slice(0)).write(tmp_path / "empty" / NAME)
    file.values["time"] += CYCLE_S
    file.values["range_ku"][:], file.values["ssha"][:] = 2147483647, 32767
    file.write(tmp_path / "no_range" / NAME)
    file.values["time"][:] = np.nan
    file.write(tmp_path / "no_time" / NAME)
    found = stacked(tmp_path)
    np.testing.assert_array_equal(found.sla, clean.sla)
    assert found.summary["records"]["read"] == 3 * 3299 and found.summary["skipped_files"] == []


def test_valid_ranges_that_do_not_fit(file, clean, tmp_path):
    file.about["alt"] |= {"valid_min": 1.3e6, "valid_max": 1.4e6}
    file.about["pole_tide"]["valid_range"] = np.array([0, 100_000])
    file.about["lon"]["valid_max"] = "360"
    assert_clean(stacked(file.write(tmp_path / NAME)), clean)


def test_either_ellipsoid(file, clean, tmp_path):
    surface_m = file.real("mean_sea_surface")
    shift_m = 0.7 + 0.013682 * np.sin(np.radians(file.real("lat"))) ** 2
    file.put("alt", file.real("alt") - shift_m).put("mean_sea_surface", surface_m - shift_m)
    file.attributes["ellipsoid_axis"] = 6378137.0
    path = file.write(tmp_path / NAME)
    assert_clean(stacked(path), clean)
    np.testing.assert_allclose(hpcalt.read(path).mean_sea_surface, surface_m, atol=1e-5)


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_64BIT_OFFSET"])
def test_gzip_odd_names_and_stray_files(file, clean, tmp_path, kind):
    folder = tmp_path / "données d'été [2014]"
    plain = file.write(folder / "plain", kind)
    (folder / "Pass 130 ñ.NC.GZ").write_bytes(gzip.compress(plain.read_bytes(), 1))
    plain.unlink()
    for stray in (
        "README",
        "Readme.TXT",
        "pass.nc.md5",
        "SHA256SUMS",
        ".DS_Store",
        "xfdumanifest.xml",
    ):
        (folder / stray).write_text("nothing to see")
    before = {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}
    found = stacked(folder, "input.strict=true")
    assert_clean(found, clean)
    assert len(found.summary["ignored_files"]) == 5
    assert before == {
        path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()
    }


def test_a_change_of_baseline_is_reported(file, tmp_path):
    file.write(tmp_path / NAME)
    file.values["time"] += CYCLE_S
    file.write(tmp_path / NAME.replace("2PdP226", "2PeP227"))
    (warning,) = (w for w in stacked(tmp_path).summary["warnings"] if "baseline" in w)
    assert "baseline d in cycles 226-226" in warning and "baseline e in cycles 227-227" in warning


@pytest.mark.parametrize(
    ("cycles", "east_deg", "why"),
    [
        (1, 0.3, "over 5 km"),
        (90, -1.42, "on the topex_interleaved track"),
        (150, 0, "outside the repeat phases"),
    ],
)
def test_a_pass_off_the_track_is_counted_and_named(file, clean, tmp_path, cycles, east_deg, why):
    file.write(tmp_path / NAME)
    file.values["time"] += cycles * CYCLE_S - (4.957 * 86400 if cycles == 90 else 0)
    stray = file.put("lon", file.real("lon") + east_deg).write(tmp_path / "stray" / NAME)
    found = stacked(tmp_path, "input.track=topex")
    assert_clean(found, clean, off_track=3299)
    (entry,) = found.summary["off_track"]
    assert entry["path"] == str(stray) and why in entry["reason"]


def spoil(kind, file, path):
    """Write a bad file, and give words of the reason that it must be refused with."""
    if kind in ("cut classic", "cut hdf5", "cut gzip"):
        data = file.write(
            path, "NETCDF3_CLASSIC" if kind == "cut classic" else "NETCDF4"
        ).read_bytes()
        data = gzip.compress(data, 1) if kind == "cut gzip" else data
        path.write_bytes(data[: len(data) * 9 // 10])
        return "cut short"
    if kind in ("empty", "web page"):
        path.write_text("" if kind == "empty" else "<html>401 Unauthorized</html>")
        return "is empty" if kind == "empty" else "web page, so its download failed"
    if kind == "cut zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("pass.nc", bytes(1000))
        os.truncate(path, 900)
        return "cut short"
    if kind in ("compress", "binary"):
        path.write_bytes(b"\x1f\x9d" * (kind == "compress") + bytes(range(256)))
        return "unpack it" if kind == "compress" else "neither netCDF"
    if kind == "server's answer":
        path.write_text('{"error": "token expired"}')
        return "token expired"
    if kind == "foreign netcdf":
        Copy().put("sst", np.zeros(3)).write(path)
        return "no product that hpcalt knows"
    if kind == "absurd count":
        with h5py.File(file.write(path), "a") as stored:
            del stored["time"]
            stored.create_dataset("time", (10**13,), "f8", chunks=(1000,)).attrs["units"] = (
                "s since 2000-1-1"
            )
        return "over the limit of 5,000,000"
    if kind == "absurd size":
        os.truncate(file.write(path), 2**31 + 1)
        return "over the limit of 2 GiB"
    if kind == "dead link":
        path.symlink_to("nowhere")
        return "No such file"
    change, words = {
        "absurd date": (
            lambda: file.about["time"].update(units="days since 2000-01-01"),
            "1970-2100",
        ),
        "no epoch": (lambda: file.about["time"].update(units="seconds"), "seconds since DATE"),
        "model calendar": (lambda: file.about["time"].update(calendar="360_day"), "calendar"),
        "other ellipsoid": (
            lambda: file.attributes.update(ellipsoid_axis=6378388.0),
            "neither T/P's nor WGS84",
        ),
        "other mission": (lambda: file.attributes.update(mission_name="OurSat"), "'OurSat'"),
        "short term": (lambda: file.put("pole_tide", np.zeros(5)), "one value per record"),
    }[kind]
    change()
    file.write(path)
    return words


BAD = [
    "cut classic", "cut hdf5", "cut gzip", "empty", "web page", "foreign netcdf",
    "absurd count", "absurd size", "dead link", "absurd date", "no epoch",
    "model calendar", "other ellipsoid", "other mission", "short term", "cut zip", "compress",
    "binary", "server's answer",
]  # fmt: skip


@pytest.mark.parametrize("kind", BAD)
def test_a_bad_file_is_skipped_and_named(file, clean, real_data, tmp_path, kind):
    shutil.copyfile(real_data / JASON2, tmp_path / NAME)
    file.values["time"] += CYCLE_S
    words = spoil(kind, file, tmp_path / "bad.nc")
    found = stacked(tmp_path, "input.max_unreadable_fraction=0.5")
    np.testing.assert_array_equal(found.sla, clean.sla)
    (entry,) = found.summary["skipped_files"]
    assert entry["path"] == str(tmp_path / "bad.nc") and words in entry["reason"]


def test_too_many_bad_files_stop_the_run(real_data, tmp_path):
    shutil.copyfile(real_data / JASON2, tmp_path / NAME)
    (tmp_path / "bad.nc").touch()
    for setting, cause in (
        ("input.strict=true", "--strict"),
        ("input.strict=false", "1 of 2 files"),
    ):
        with pytest.raises(hpcalt.InputError, match=rf"(?s){cause}.*bad\.nc"):
            stacked(tmp_path, setting)


def test_one_bad_file_in_twenty_is_borne_on_any_number_of_ranks(regional, tmp_path):
    """Some of the others lie in a zip, and one is there twice."""
    data, paths = tmp_path / "data", sorted(regional.glob("JA3*"))[-18:]
    data.mkdir()
    with zipfile.ZipFile(data / "order.zip", "w") as archive:
        for path in paths[11:]:
            archive.write(path, path.name)
    for path in paths[:12]:
        shutil.copyfile(path, data / path.name)
    (data / "cut.nc").write_bytes(path.read_bytes()[:50_000])
    settings = ("grids.min_depth_m=0", "report.enabled=false", "output.woce_files=false")
    options = ["reprocess", "data", "--region", "-74,-68,39,43"]
    options += [word for setting in settings for word in ("--set", setting)]
    assert "cut.nc: it is cut short" in command(*options, cwd=tmp_path, ranks=2).stderr
    found, alone = summary(tmp_path / "out"), stacked(data).summary
    assert [entry["path"][-6:] for entry in found["skipped_files"]] == ["cut.nc"]
    assert found["superseded_files"] == alone["superseded_files"] != []
    assert found["records"] == alone["records"]
    assert "cut.nc" in command(*options, "--strict", cwd=tmp_path, status=2).stderr
    (data / "empty.nc").touch()
    with pytest.raises(hpcalt.InputError, match="2 of 21 files are unreadable"):
        stacked(data)


def test_nothing_left_names_the_edit(real_data):
    with pytest.raises(
        hpcalt.InputError, match=r"most for wave_height.*editing\.ranges\.wave_height"
    ):
        stacked(real_data / JASON2, "editing.ranges.wave_height=[30, 40]")
