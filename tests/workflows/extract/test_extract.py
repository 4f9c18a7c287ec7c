"""hpcalt extract, against plain selections from the run's own files."""

import io
from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from joining_runs import assert_follows_cf
from running import command

import hpcalt
from hpcalt import InputError
from hpcalt.workflows.extract import files

DATE_LINE = (175, -172, -5, 8)


@pytest.fixture(scope="module")
def run(three):
    return three[0]


@pytest.fixture(scope="module")
def table(run):
    with hpcalt.open_alongtrack(run) as whole:
        return whole.load()


def test_a_region_across_the_date_line_and_a_period(run, table):
    inside = (abs(table.longitude - 181.5) <= 6.5) & (table.latitude >= -5) & (table.latitude <= 8)
    expected = table.isel(point=inside.values)
    during = (expected.time >= np.datetime64("2002-01-10")) & (
        expected.time < np.datetime64("2002-03")
    )
    rows = during.any("point").values
    with hpcalt.extract(run, region=DATE_LINE, start=date(2002, 1, 10), end="2002-02") as found:
        assert found.longitude.min() < 180 < found.longitude.max()
        assert np.isnat(found.time.values[0]).any()
        for name in ("sla", "orbit_error", "inverse_barometer"):
            np.testing.assert_allclose(found[name], expected[name].where(during)[rows], atol=1e-6)
        np.testing.assert_array_equal(found.time, expected.time.where(during)[rows])
        np.testing.assert_array_equal(found.flags == 0, np.isfinite(found.sla))
    with hpcalt.extract(run, region="-185/-172/-5/8") as found:
        np.testing.assert_allclose(found.longitude, expected.longitude - 360)


@pytest.mark.parametrize("product", ["ssh05d", "ssh10d"])
def test_maps_across_both_seams(run, jason3_run, product):
    for folder, year, region, east in (
        (run, 2002, DATE_LINE, [(175, 188)]),
        (jason3_run, 2022, (-20, 5, -5, 8), [(340, 360), (0, 5)]),
    ):
        with (
            hpcalt.extract(folder, product, region=region, start=year, end=year) as found,
            xr.open_dataset(folder / f"{product}.nc") as cube,
        ):
            band = cube.sea_level.sel(time=str(year), latitude=slice(-5, 8))
            expected = np.concatenate([band.sel(longitude=slice(*part)) for part in east], axis=2)
            assert np.isfinite(expected).any()
            np.testing.assert_allclose(found.sea_level, expected, atol=1e-6)
            assert np.all(np.diff(found.longitude) > 0)
            assert 0 < found.longitude[0] - region[0] < 1


def test_the_series_nearest_a_position(run, table):
    north, east = np.radians(table.latitude), np.radians(table.longitude + 179.9)
    haversine = np.sin((north - np.radians(3)) / 2) ** 2
    haversine += np.cos(north) * np.cos(np.radians(3)) * np.sin(east / 2) ** 2
    expected = table.isel(point=int(haversine.argmin("point"))).dropna("cycle", subset=["time"])
    found = hpcalt.extract(run, near=(3, -179.9))
    np.testing.assert_array_equal(found.sla, expected.sla)
    np.testing.assert_array_equal(found.time, expected.time)
    distance_km = 2 * 6371 * np.arcsin(float(haversine.min()) ** 0.5)
    assert found.attrs["distance_km"] == pytest.approx(distance_km, abs=1e-3)
    by_name = hpcalt.extract(run, point=(int(found.revolution), int(found["index"])))
    np.testing.assert_array_equal(by_name.sla, found.sla)


def test_a_position_on_land_gets_the_nearest_cell_at_sea(jason3_run):
    found = hpcalt.extract(jason3_run, "ssh10d", near="-12.05,-76.5")  # behind Lima
    assert 50 < found.attrs["distance_km"] < 200
    with xr.open_dataset(jason3_run / "ssh10d.nc") as cube:
        expected = cube.sea_level.sel(latitude=found.latitude, longitude=found.longitude % 360)
        np.testing.assert_allclose(found.sea_level, expected, atol=1e-6)
    assert np.isfinite(found.sea_level).any()


@pytest.mark.parametrize("product", ["alongtrack", "ssh05d"])
@pytest.mark.parametrize("place", [{"region": DATE_LINE}, {"near": (3, 180)}])
def test_files_hold_what_python_gives(merged, tmp_path, monkeypatch, product, place):
    monkeypatch.setattr(files, "CELLS_AT_ONCE", 3000)
    name = "sla" if product == "alongtrack" else "sea_level"
    with hpcalt.extract(merged, product, start="2002-04-15", end="2002-06", **place) as dataset:
        for suffix in ("nc", "csv"):
            files.write_extract(dataset, tmp_path / f"out.{suffix}")
        dataset.load()
    with xr.open_dataset(tmp_path / "out.nc") as stored:
        xr.testing.assert_equal(stored.drop_vars("time"), dataset.drop_vars("time"))
        assert np.nanmax(np.abs(stored.time.values - dataset.time.values)) < np.timedelta64(1, "ms")
    rows = pd.read_csv(tmp_path / "out.csv", comment="#", parse_dates=["time"]).dropna(subset=name)
    expected = dataset[name].to_dataframe().reset_index().dropna(subset=name)
    assert len(rows) > 3
    for column in (name, "latitude", "longitude"):
        np.testing.assert_allclose(rows[column], expected[column], atol=5.1e-5)
    assert np.abs(rows.time.values - expected.time.values).max() <= np.timedelta64(500, "ms")


def test_the_command_prints_csv(run):
    result = command("extract", run, "--near", "-3,180", "--start", "2002")
    rows = pd.read_csv(io.StringIO(result.stdout), comment="#")
    assert list(rows.columns[:4]) == ["time", "latitude", "longitude", "sla"]
    assert rows.time.str.startswith("2002").all()
    assert "km away" in result.stderr


def test_new_files_follow_cf(merged, three, tmp_path):
    paths = [merged / f"{n}.nc" for n in ("alongtrack", "crossovers", "orbit_error", "editing")]
    for source, product, place in (
        (merged, "alongtrack", {"region": DATE_LINE, "end": 2001}),
        (merged, "alongtrack", {"near": (3, 180)}),
        (merged, "ssh05d", {"region": DATE_LINE, "end": 2001}),
        (merged, "ssh10d", {"near": (3, 180)}),
        (merged, "crossovers", {"near": (3, 180)}),
        (merged, "alongtrack", {"near": (3, 180), "mission": "all"}),
        (three[0].parent / "data", "alongtrack", {"near": (3, 180)}),
    ):
        paths.append(tmp_path / f"{len(paths)}.nc")
        with hpcalt.extract(source, product, **place) as dataset:
            files.write_extract(dataset, paths[-1])
    for path in paths:
        assert_follows_cf(path, tmp_path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"product": "ssh1d"}, "did you mean 'ssh10d'"),
        ({"region": "1/2/3"}, "west/east/south/north"),
        ({"region": (0, 10, 0, 10)}, "a place at sea"),
        ({"product": "ssh10d", "region": (180.1, 180.2, 0.1, 0.2)}, "widen the region"),
        ({"region": DATE_LINE, "near": (0, 180)}, "only one"),
        ({"near": (180, 0)}, "latitude first"),
        ({"near": "nan,0"}, "off the globe"),
        ({"point": "1.5,2"}, "whole numbers"),
        ({"point": (1, 2), "product": "ssh05d"}, "use near"),
        ({"start": "20020101"}, "not a time"),
        ({"start": "2002-02-30"}, "not a time"),
        ({"start": 2003, "end": 2002}, "before the start"),
        ({"start": 2010}, "within 2001-08-29 to 2002-08-1"),
        ({"start": 2010, "product": "ssh10d"}, "within 2001"),
    ],
)
def test_bad_requests_are_refused(run, arguments, message):
    with pytest.raises(InputError, match=message):
        hpcalt.extract(run, **arguments)


def test_a_result_is_not_overwritten(run, tmp_path):
    for path, message in (
        (run / "ssh10d.nc", "results of a run"),
        (tmp_path / "a.txt", r"\.nc or"),
    ):
        with pytest.raises(InputError, match=message):
            files.check_output(path)
