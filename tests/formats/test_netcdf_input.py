"""Stored numbers and units become the values that netCDF4-python and the CF conventions give."""

import subprocess
import sys
from contextlib import closing

import netCDF4
import numpy as np
import pytest

from hpcalt import InputError
from hpcalt.formats.netcdf_input import open_netcdf
from hpcalt.formats.units import angle_factor, length_factor, speed_factor


def opened(path):
    return closing(open_netcdf(path, path.read_bytes()[:8], None))


def write(path, values, kind="NETCDF4", options=(), **about):
    """`values` as they are, and then one record that is never written."""
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.createDimension("n", len(values) + 1)
        fill = about.pop("_FillValue", None)
        variable = file.createVariable("x", values.dtype, "n", fill_value=fill, **dict(options))
        variable.set_auto_maskandscale(False)
        variable.setncatts(about)
        variable[:-1] = values
    return path


def assert_as_the_library(path):
    with netCDF4.Dataset(path) as file:
        expected = file["x"][:].astype(float).filled(np.nan)
    with opened(path) as file:
        np.testing.assert_allclose(file.unpacked("x"), expected, rtol=1e-7)
    return expected


@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8"])
def test_every_types_default_fill(tmp_path, dtype):
    expected = assert_as_the_library(write(tmp_path / "a.nc", np.array([0, 100], dtype)))
    np.testing.assert_array_equal(expected, [0, 100, {"i1": -127, "u1": 255}.get(dtype, np.nan)])


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("dtype", ["i1", "i2", "i4"])
def test_unsigned(tmp_path, kind, dtype):
    about = {"_Unsigned": "true", "_FillValue": np.array(-1, dtype), "scale_factor": 0.5}
    path = write(tmp_path / "a.nc", np.array([3, -2], dtype), kind, **about)
    assert assert_as_the_library(path)[1] == 2 ** (8 * int(dtype[1]) - 1) - 1


@pytest.mark.parametrize("compression", ["zstd", "bzip2"])
def test_compression_that_h5py_lacks(tmp_path, compression):
    values = np.arange(4000, dtype="i2") // 7
    path = write(tmp_path / "a.nc", values, options={"compression": compression})
    assert_as_the_library(path)
    # Here netCDF4 has not yet told HDF5 where its filters are.
    program = (
        "import sys, pathlib; from hpcalt.formats.netcdf_input import HDF5_MAGIC, open_netcdf;"
        "print(open_netcdf(pathlib.Path(sys.argv[1]), HDF5_MAGIC, None).unpacked('x')[3999])"
    )
    if compression == "zstd":
        assert subprocess.check_output([sys.executable, "-c", program, path]).strip() == b"571.0"


@pytest.mark.parametrize(
    ("metres", "spellings"),
    [
        (1, "m|M|meter|Metres|[m]|meters above the ellipsoid|1 m"),
        (0.1, "dm|decimetres|10 cm"),
        (1e-3, "mm|millimeters|0.001 m|1e-3 m|10^-3 m"),
        (1e-4, "0.1 mm|0.1mm|1e-4 m|10-4 m|10**-4 m|1/10 mm|100 um"),
        (1e3, "km|kilometres"),
        (None, "ft|hPa|m/s|m2|count|mm/yr|s"),
    ],
)
def test_units_of_length(metres, spellings):
    for units in spellings.split("|"):
        assert length_factor(units) == (metres and pytest.approx(metres)), units


def test_units_of_speed_and_angle():
    assert [speed_factor(u) for u in ("m/s", "m s-1", "cm/s", "dB")] == [1, 1, 0.01, None]
    assert angle_factor("degrees_north") == 1 and angle_factor("microdegrees") == 1e-6
    assert angle_factor("radians") == pytest.approx(57.29578)


def test_a_length_is_converted_or_refused(tmp_path):
    with opened(write(tmp_path / "a.nc", np.array([25], "i2"), units="0.1 mm")) as file:
        assert file.values("x")[0] == pytest.approx(0.0025)
    path = write(tmp_path / "b.nc", np.array([25], "i2"), units="fathom")
    with opened(path) as file, pytest.raises(InputError, match="'x' is in 'fathom'"):
        file.values("x")


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
def test_text_ends_at_a_nul(tmp_path, kind):
    path = write(tmp_path / "a.nc", np.array([25], "i2"), kind, units="m#m##")
    path.write_bytes(path.read_bytes().replace(b"m#m##", b"m\0m\0\0"))
    with opened(path) as file:
        assert file.values("x")[0] == 25
