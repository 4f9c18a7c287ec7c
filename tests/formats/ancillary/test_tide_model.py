"""Tides from small models in the GOT and FES formats."""

import json
import warnings
from datetime import datetime

import netCDF4
import numpy as np
import pytest
from altering import JASON1, Copy
from mgdr_bench import Bench, close

import hpcalt
from hpcalt.formats.ancillary.tide_model import TideModel, equilibrium_tide_m


@pytest.fixture
def bench(mgdr_pass, tmp_path):
    return Bench(mgdr_pass, tmp_path)


def write_tide_model(folder, kind, name, waves):
    """A GOT or FES netCDF model whose Greenwich phase is `lag` plus the longitude."""
    latitude, longitude = np.arange(-60, -20.0), np.arange(0, 360, 0.5)
    for wave, (amplitude_cm, lag) in waves.items():
        with netCDF4.Dataset(folder / f"{wave}_{name}.nc", "w") as file:
            file.Constituent = wave.upper()
            for axis, full, nodes in (
                ("lat", "latitude", latitude),
                ("lon", "longitude", longitude),
            ):
                file.createDimension(axis, len(nodes))
                file.createVariable(full if kind == "GOT" else axis, "f4", axis)[:] = nodes
            for key, units, values in (
                ("amplitude", "cm", amplitude_cm),
                ("phase", "degrees", lag + longitude),
            ):
                variable = file.createVariable(key, "f4", ("lat", "lon"), fill_value=-999.0)
                variable.units = units
                variable[:] = np.ma.masked_where(
                    np.add.outer(latitude > -33, 0 * longitude),
                    values + np.zeros((len(latitude), len(longitude))),
                )
    heights = {"model_file": [f"{wave}_{name}.nc" for wave in waves], "units": "cm"}
    definition = {
        "format": f"{kind}-netcdf",
        "name": name,
        "version": "FES2014" if kind == "FES" else "4.10",
        "z": heights,
    }
    (folder / f"{name}.json").write_text(json.dumps(definition))
    return f"{name}.json"


@pytest.mark.parametrize("kind", ["GOT", "FES"])
def test_tide_from_a_model(bench, kind):
    """Against Doodson's arguments from Meeus's mean longitudes, and the main lines of the potential."""
    pytest.importorskip("pyTMD")
    ocean = write_tide_model(
        bench.folder, kind, "ocean", {"m2": (80, 40), "s2": (30, 100), "mf": (50, 0)}
    )
    load = write_tide_model(bench.folder, kind, "load", {"m2": (4, 220)})
    tide = {"directory": bench.folder, "model": ocean, "load_model": load}
    file = hpcalt.read(bench.path())
    days = (file.time.values - np.datetime64(datetime(2000, 1, 1, 12))) / np.timedelta64(86400, "s")
    s, h, p, node = (
        np.radians(a + b * days)
        for a, b in (
            (218.3164, 13.17639648),
            (280.4661, 0.98564736),
            (83.3535, 0.11140353),
            (125.0445, -0.05295377),
        )
    )
    solar = 4 * np.pi * days - np.radians(bench.longitude)
    m2 = (
        (1 - 0.037 * np.cos(node))
        * 0.76
        * np.cos(solar + 2 * (h - s) - 0.0374 * np.sin(node) - np.radians(40))
    )
    lines = (
        (2.79, -node),
        (-0.49, h - np.radians(283)),
        (-3.10, 2 * h),
        (-0.67, s - 2 * h + p),
        (-3.52, s - p),
        (-0.58, 2 * (s - h)),
        (-6.66, 2 * s),
        (-2.76, 2 * s - node),
        (-1.28, 3 * s - p),
        (-0.53, 3 * s - p - node),
    )
    shape = 0.693 * np.sqrt(5 / 4 / np.pi) * (1.5 * np.sin(np.radians(bench.latitude)) ** 2 - 0.5)
    expected_m = (
        m2
        + 0.3 * np.cos(solar - np.radians(100))
        + shape * sum(a * np.cos(x) for a, x in lines) / 100
    )
    found_m = file.ocean_tide.values - bench.rise_mm(tide=tide) / 1000
    sea = bench.latitude < -32.5
    close(found_m[sea], expected_m[sea], atol=0.002)
    assert np.isnan(found_m[~sea]).all() and not sea.all()
    assert bench.omitted(tide=tide | {"load_model": None}) == {
        "load_tide_model",
        "replace.ocean_tide",
    }


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("GOT4.1O", "did you mean 'GOT4.10'"),
        ("GOT4.10", "cannot be read"),
        ("no.json", "cannot be read"),
    ],
)
def test_a_tide_model_that_is_not_there(bench, model, words):
    pytest.importorskip("pyTMD")
    with pytest.raises(hpcalt.InputError, match=words):
        bench.read(tide={"directory": bench.folder, "model": model})


@pytest.mark.parametrize("kind", ["GOT", "FES"])
def test_a_named_tide_model_with_its_minor_constituents(bench, kind):
    """Against pyTMD's own interpolation, with GOT laid out as GOT4.10 is distributed."""
    models = pytest.importorskip("pyTMD.io")
    folder = bench.folder / "GOT4.10c" / "grids_oceantide_netcdf"
    folder.mkdir(parents=True)
    sizes = {
        "q1": 4,
        "o1": 20,
        "p1": 9,
        "k1": 28,
        "n2": 15,
        "m2": 80,
        "s2": 30,
        "k2": 8,
        "s1": 1,
        "m4": 1,
    }
    sizes |= {"2n2": 2} if kind == "FES" else {}
    name = write_tide_model(
        folder, kind, "x", {wave: (size, 3 * size) for wave, size in sizes.items()}
    )
    if kind == "GOT":
        for wave in sizes:
            (folder / f"{wave}_x.nc").rename(folder / f"{wave}.nc")
        folder, name = bench.folder, "GOT4.10_nc"
        model = models.model(folder).from_database(name)
    else:
        model = models.model(folder).from_file(folder / name)
    tide = {"directory": folder, "model": name}
    file = hpcalt.read(bench.path()).isel(record=bench.latitude < -34)
    days = (file.time.values - np.datetime64("1992-01-01")) / np.timedelta64(86400, "s")
    with warnings.catch_warnings(action="ignore"):
        grid = model.open_dataset()
    local = grid.tmd.interp(
        *grid.tmd.coords_as(
            file.longitude.values, file.latitude.values, type="trajectory", time=days
        )
    )
    how = {"deltat": 59.3 / 86400, "corrections": kind}
    minor_m = local.tmd.infer(days, infer_long_period=False, **how).values
    assert np.abs(minor_m).max() > 0.005  # fifty times the tolerance below
    expected_m = (
        local.tmd.predict(days, **how).values
        + minor_m
        + equilibrium_tide_m((days + 730) * 86400, file.latitude.values)
    )
    close(
        file.ocean_tide.values - bench.rise_mm(tide=tide)[bench.latitude < -34] / 1000,
        expected_m,
        1e-4,
    )
    with pytest.raises(hpcalt.InputError, match=r"run\.memory_mb"):
        TideModel(folder, name, 1).predict_m(*np.zeros((3, 1)))


def test_the_equilibrium_tide_is_that_of_a_real_file(real_data):
    pytest.importorskip("pyTMD")
    file = Copy.of(real_data / JASON1)
    theirs_m = file.real("ocean_tide_equil")
    ours_m = equilibrium_tide_m(file.real("time") + 3652 * 86400, file.real("lat"))
    assert np.nanmax(np.abs(theirs_m)) > 0.015
    assert np.nanmax(np.abs(ours_m - theirs_m)) < 0.0025  # pyTMD sums only 15 lines


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("packed", r"s2_x\.nc\.xz: it is packed, so 1 of the 2 files"),
        ("elsewhere", r"s2_x\.nc: it is not there.*move them there from .*unpacked"),
        ("cut", r"s2_x\.nc: it is cut short"),
    ],
)
def test_the_file_at_fault_is_named(tmp_path, fault, words):
    pytest.importorskip("pyTMD")
    name = write_tide_model(tmp_path, "FES", "x", {"m2": (80, 40), "s2": (30, 100)})
    path = tmp_path / "s2_x.nc"
    if fault == "cut":
        path.write_bytes(path.read_bytes()[:100_000])
    else:
        (tmp_path / "unpacked").mkdir()
        path.rename(tmp_path / ("s2_x.nc.xz" if fault == "packed" else "unpacked/s2_x.nc"))
    with pytest.raises(hpcalt.InputError, match=words):
        TideModel(tmp_path, name, 100).predict_m(*np.zeros((3, 1)))
