"""Ancillary grids, altered from the real geoid."""

import errno
import gzip
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from altering import write_grid

import hpcalt
from hpcalt import retrying
from hpcalt.formats.ancillary.grid import GEOID, GridFile

LATITUDE = np.arange(-90.0, 91)
PLACES = (
    np.random.default_rng(0).uniform(-88, 88, 400),
    np.r_[0, 0.2, 179.9, 180, 180.4, 359.7, np.linspace(1, 359, 394)],
)


def geoid_m(latitude, longitude):
    return GridFile(GEOID).sample(latitude.ravel(), longitude.ravel() % 360).reshape(latitude.shape)


@pytest.fixture(scope="module")
def clean_m(tmp_path_factory):
    path = write_grid(tmp_path_factory.mktemp("grid") / "g.nc", LATITUDE, np.arange(360.0), geoid_m)
    found_m = GridFile(path).sample(*PLACES, cubic=True)
    assert np.median(np.abs(found_m - geoid_m(*PLACES))) < 0.2
    return found_m


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize("north", [1, -1])
@pytest.mark.parametrize(
    "longitude",
    [np.arange(361.0), np.arange(-180.0, 180), np.arange(180.0, -181, -1), np.arange(20.0, 382)],
)
def test_any_axis_order_direction_and_meridian(clean_m, tmp_path, swap, north, longitude):
    path = write_grid(tmp_path / "Géoïde 1°.NC", LATITUDE[::north], longitude, geoid_m, swap)
    np.testing.assert_allclose(GridFile(path).sample(*PLACES, cubic=True), clean_m, atol=1e-9)


def test_a_region_across_greenwich_in_centimetres(tmp_path):
    path = write_grid(
        tmp_path / "g.nc", [30, 40, 50], [350, 0, 10], lambda y, x: y + (x + 180) % 360, units="cm"
    )
    found = GridFile(path).sample(np.array([35.0, 45, 35, 55]), np.array([355.0, 5, 20, 5]))
    np.testing.assert_allclose(found, [2.1, 2.3, np.nan, np.nan], atol=1e-6)


def test_a_grid_that_cannot_be_used_says_why(tmp_path):
    path = write_grid(tmp_path / "g.nc", [0, 1], [0, 1], np.add, name="a")
    with netCDF4.Dataset(path, "a") as file:
        file.createVariable("b", "f4", ("lat", "lon"))
    with pytest.raises(hpcalt.InputError, match="it has a, b"):
        GridFile(path)
    with pytest.raises(hpcalt.InputError, match="latitudes and longitudes"):
        GridFile(write_grid(tmp_path / "metres.nc", [0, 5000], [0, 5000], np.add))
    with pytest.raises(hpcalt.InputError, match="feet"):
        GridFile(write_grid(tmp_path / "feet.nc", [0, 1], [0, 1], np.add, units="feet"))
    with pytest.raises(hpcalt.InputError, match="No such file"):
        GridFile(tmp_path / "none.nc")


@pytest.mark.parametrize("nodes", [3, 1100])
def test_a_cut_classic_grid_is_refused(tmp_path, nodes):
    """The netCDF library would read zeros beyond the cut."""
    with netCDF4.Dataset(tmp_path / "g.nc", "w", format="NETCDF3_CLASSIC") as file:
        for axis in ("lat", "lon"):
            file.createDimension(axis, nodes)
            file.createVariable(axis, "f8", axis)[:] = np.linspace(0, 80, nodes)
        file.createVariable("mss", "f4", ("lat", "lon"))[:] = 1
    assert GridFile(tmp_path / "g.nc").sample(np.array([78.5]), np.array([78.5])) == 1
    (tmp_path / "cut.nc").write_bytes((tmp_path / "g.nc").read_bytes()[:-20])
    with pytest.raises(hpcalt.InputError, match="cut short"):
        GridFile(tmp_path / "cut.nc")


def test_a_packed_grid_and_a_web_page_are_named_as_such(tmp_path):
    whole = write_grid(tmp_path / "g.nc", [0, 1], [0, 1], np.add).read_bytes()
    for content, words in ((gzip.compress(whole), "unpack it"), (b"<html>Sign in", "web page")):
        (tmp_path / "bad.nc").write_bytes(content)
        with pytest.raises(hpcalt.InputError, match=words):
            GridFile(tmp_path / "bad.nc")


def test_a_fault_of_the_file_system_is_no_damage(tmp_path, monkeypatch):
    """The netCDF library reports it as an HDF error."""
    path = write_grid(tmp_path / "g.nc", [0, 1, 2], [0, 1, 2], np.add)
    faults, read_tile, place = [1], GridFile._read_tile, np.array([0.5])

    def failing(grid, *tile):
        if faults and faults.pop():
            raise RuntimeError("NetCDF: HDF error")
        return read_tile(grid, *tile)

    def unreachable(*_):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(retrying, "PAUSES_S", (0, 0))
    monkeypatch.setattr(GridFile, "_read_tile", failing)
    assert GridFile(path).sample(place, place) == 1 and not faults
    grid = GridFile(path)
    faults.append(1)
    monkeypatch.setattr(Path, "open", unreachable)
    with pytest.raises(hpcalt.StoppedError, match="the file may be sound"):
        grid.sample(place, place)
