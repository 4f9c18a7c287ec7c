"""hpcalt extract on real regional passes of two missions, against the run's own files."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcalt
from hpcalt import InputError
from hpcalt.geometry import sphere
from hpcalt.store.map_support import MapSupport
from hpcalt.workflows.extract import files

NEWPORT = (41.505, -71.327)


def table(run, name="alongtrack.nc"):
    with hpcalt.open_alongtrack(run / name) as whole:
        return whole.load()


def away_km(points, position):
    places = sphere.unit_vectors(points.latitude.values, points.longitude.values)
    return sphere.distance_km(places, sphere.unit_vectors(*position))


def test_near_passes_over_a_coastal_point_with_few_heights(new_england):
    jason = table(new_england)
    count, distance_km = jason.sla.count("cycle").values, away_km(jason, NEWPORT)
    assert count[np.where(count > 0, distance_km, np.inf).argmin()] < 14
    found = hpcalt.extract(new_england, near=NEWPORT)
    assert found.sla.count() >= 16
    assert found.attrs["distance_km"] == pytest.approx(distance_km[count >= 16].min(), abs=1e-3)


def test_a_place_with_its_longitude_first_is_warned_of(new_england, caplog):
    hpcalt.extract(new_england, near=NEWPORT[::-1])
    assert "latitude first" in caplog.text


def test_a_map_tells_the_distance_to_its_heights(new_england):
    cell = (40.5, -72.5)  # beside SARAL's track, but far from Jason-3's
    for year, name in ((2017, "alongtrack.nc"), (2015, "alongtrack-saral.nc")):
        found = hpcalt.extract(new_england, "ssh10d", near=cell, start=year, end=year)
        points = table(new_england, name)
        filled = (points.sla.count("cycle") >= points.sla.count("cycle").max() / 2).values
        assert found.attrs["cell_distance_km"] == 0
        expected_km = away_km(points, cell)[filled].min()
        assert found.attrs["distance_km"] == pytest.approx(expected_km, abs=1e-3)
        assert (expected_km > 80) == (year == 2017)
    support = MapSupport(new_england)
    assert support.distance_km(*cell, *cell) < 20
    assert np.isnan(support.distance_km(30.5, -72.5, *cell))


def test_maps_are_masked_by_weight(new_england):
    for product, name, least in (("ssh10d", "weight", 20), ("ssh05d", "bin_count", 5)):
        with (
            hpcalt.extract(new_england, product, min_weight=least) as found,
            xr.open_dataset(new_england / f"{product}.nc") as cube,
        ):
            expected = cube.sea_level.where(cube[name] >= least)
            assert 0 < expected.count() < cube.sea_level.count()
            np.testing.assert_allclose(found.sea_level, expected, atol=1e-6)


def test_the_second_mission_is_found(new_england, caplog):
    jason, saral = table(new_england), table(new_england, "alongtrack-saral.nc")
    for arguments in ({"end": 2015}, {"mission": "AltiKa"}):
        with hpcalt.extract(new_england, **arguments) as found:
            np.testing.assert_array_equal(found.sla, saral.sla)
    assert hpcalt.extract(new_england, near=(40.5, -72.5)).attrs["mission"] == "saral"
    with hpcalt.extract(new_england) as found:
        np.testing.assert_array_equal(found.sla, jason.sla)
    assert "--mission saral" in caplog.text
    both = hpcalt.extract(new_england, mission="all")
    assert both.mission.flag_meanings == "jason3 saral"
    assert (np.diff(both.time.values) >= np.timedelta64(0)).all()
    for code, own in enumerate((jason, saral)):
        heights_m = own.sla.values[np.isfinite(own.sla.values)]
        np.testing.assert_array_equal(np.sort(both.sla[both.mission == code]), np.sort(heights_m))


def test_cycles_and_passes(new_england):
    jason = table(new_england)
    with hpcalt.extract(new_england, cycles="900-901", passes=126) as found:
        expected = jason.sla.sel(cycle=[900, 901])[:, jason.pass_number.values == 126]
        np.testing.assert_array_equal(found.sla, expected)
    with hpcalt.extract(new_england, "ssh10d", cycles=(900, 901)) as maps:
        # Jason-3's cycle 38 began on 18 February 2017, and cycle 39 ended on 10 March.
        assert [str(day)[5:10] for day in maps.time.values] == ["02-20", "02-25", "03-02", "03-07"]


def test_crossovers(new_england, tmp_path):
    with (
        xr.open_dataset(new_england / "crossovers.nc") as stored,
        hpcalt.extract(new_england, "crossovers", region="-71,-70,41,42", start="2017-03") as found,
    ):
        first = np.minimum(stored.time_ascending, stored.time_descending)
        expected = stored.isel(crossover=(first >= np.datetime64("2017-03")).values)
        assert 10 < expected.sizes["crossover"] < stored.sizes["crossover"]
        np.testing.assert_array_equal(found.difference, expected.difference)
        np.testing.assert_allclose(found.longitude, -70.862, atol=0.01)  # where 126 crosses 243
        for suffix in ("nc", "csv"):
            files.write_extract(found, tmp_path / f"x.{suffix}")
        with xr.open_dataset(tmp_path / "x.nc") as written:
            np.testing.assert_array_equal(written.sla_ascending, expected.sla_ascending)
            assert abs(written.time_ascending.values - expected.time_ascending.values).max() < 10**6
        rows = pd.read_csv(tmp_path / "x.csv", comment="#")
        np.testing.assert_allclose(rows.difference, expected.difference, atol=5.1e-5)
        with hpcalt.extract(new_england, "crossovers", near=NEWPORT, passes=126) as near:
            assert near.sizes == stored.sizes


def test_a_csv_file_explains_its_codes(new_england):
    series, text = hpcalt.extract(new_england, near=NEWPORT), io.StringIO()
    files.write_csv(series, text)
    assert "# flags_codes: 0=valid 1=no_time_or_position" in text.getvalue()
    assert "# altimeter_codes: 0=none 1=main" in text.getvalue()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mission": "sarl"}, "did you mean 'saral'"),
        ({"start": 2020}, "(?s)within 2016-12.*within 2015-01"),
        ({"passes": 1}, "its passes are 126, 243"),
        ({"cycles": 1}, "its cycles are 892 to 911"),
        ({"min_weight": 1}, "it is for maps"),
        ({"product": "ssh10d", "passes": 126}, "a map mixes them"),
        ({"product": "ssh10d", "region": "0/10/0/10"}, "they lie in 287.5/289.5/40.5/41.5"),
        ({"product": "crossovers", "end": 2015}, "crossovers lies there"),
        ({"product": "maps"}, "output folder of `hpcalt map`"),
    ],
)
def test_bad_requests_are_refused(new_england, arguments, message):
    with pytest.raises(InputError, match=message):
        hpcalt.extract(new_england, **arguments)
