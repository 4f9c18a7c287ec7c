"""hpcalt plot draws the values that the run's files hold."""

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import hpcalt
from hpcalt import InputError, cli
from hpcalt.formats.netcdf_output import LATITUDE, LONGITUDE, Variable, define, provenance
from hpcalt.workflows.extract.request import Request
from hpcalt.workflows.plot.run import Options, choose_figure


def axes_of(run, options, **request):
    return choose_figure(run, Request.of(**request), options)().axes[0]


def shown(axes):
    """The values, and the edges along x and y."""
    mesh = axes.collections[0]
    corners = mesh.get_coordinates()
    return mesh.get_array().filled(np.nan), corners[0, :, 0], corners[:, 0, 1]


@pytest.fixture(scope="module")
def cube(new_england):
    return xr.load_dataset(new_england / "ssh10d.nc")


def test_a_map_of_a_day_or_a_month(new_england, cube):
    for date, expected in (
        ("2017-03-05", cube.sea_level.sel(time="2017-03-07")[0]),
        ("2017-03", cube.sea_level.sel(time="2017-03").mean("time")),
    ):
        axes = axes_of(new_england, Options(date=date))
        values, east, north = shown(axes)
        np.testing.assert_allclose(values, 100 * expected, atol=1e-4)
        assert (east.tolist(), north.tolist()) == ([287, 288, 289, 290], [40, 41, 42])
        assert axes.get_title().startswith("Jason-3 and SARAL: ")


def test_a_section(new_england, cube):
    values, _, _ = shown(axes_of(new_england, Options(section="40.7"), start=2017))
    expected = cube.sea_level.sel(latitude=40.5, time="2017")
    np.testing.assert_allclose(values, 100 * expected, atol=1e-4)


def test_a_series_has_a_line_for_each_mission(new_england):
    lines = axes_of(new_england, Options(), near=(40.8, -71)).lines
    for line, mission in zip(lines, ("Jason-3", "SARAL"), strict=True):
        expected = hpcalt.extract(new_england, near=(40.8, -71), mission=mission)
        drawn = line.get_ydata()
        np.testing.assert_allclose(
            drawn[np.isfinite(drawn)], 100 * expected.sla.dropna("time"), 1e-6
        )
        assert line.get_label().startswith(mission)
        assert line.get_label().endswith(f", {expected.attrs['distance_km']:.0f} km away")


def test_a_global_map_is_cut_through_africa(jason3_run):
    values, east, _ = shown(axes_of(jason3_run, Options(date="2022-01-05")))
    assert east[-1] - east[0] == 360 and abs(east[0] - 20) <= 1
    found = hpcalt.extract(jason3_run, "ssh10d", near=(0.5, east[200] + 0.5), start="2022-01-03")
    assert np.isclose(values[:, 200], 100 * float(found.sea_level[0])).any()


@pytest.fixture
def daily(tmp_path):
    """Three days across 0°, laid out as `hpcalt map` writes them."""
    axes = {"time": 25202.0 + np.arange(3), "latitude": [-30.25, -29.75]}
    axes["longitude"] = [359.25, 359.75, 360.25]
    about = {
        "time": {"units": "days since 1950-01-01"},
        "latitude": LATITUDE,
        "longitude": LONGITUDE,
    }
    variables = {k: Variable("f8", (k,), about[k], None, np.array(v)) for k, v in axes.items()}
    packed = 100 * np.arange(18).reshape(3, 2, 3)
    packed[0, 0, 0] = -2147483647
    for name in ("sla", "err_sla"):
        metres = {"units": "m", "scale_factor": 1e-4}
        variables[name] = Variable("i4", tuple(axes), metres, -2147483647, packed)
    sizes = {name: len(values) for name, values in axes.items()}
    define(tmp_path / "maps.nc", sizes, variables, provenance("Maps", "", ""))
    return tmp_path


def test_daily_maps_across_the_prime_meridian(daily):
    with hpcalt.extract(daily, region="-0.5/1/-31/-29", start="2019-01-02") as found:
        assert found.longitude.values.tolist() == [-0.25, 0.25]
        np.testing.assert_allclose(found.sla[0], [[0.07, 0.08], [0.10, 0.11]], atol=1e-7)
    series = hpcalt.extract(daily, near=(-30.2, -0.7))
    np.testing.assert_allclose(series.sla, [np.nan, 0.06, 0.12], atol=1e-7)
    values, east, _ = shown(axes_of(daily, Options(date="2019-01-03", variable="err_sla")))
    np.testing.assert_allclose(values, np.arange(12, 18).reshape(2, 3), atol=1e-5)
    assert east.tolist() == [359, 359.5, 360, 360.5]
    assert len(axes_of(daily, Options(), near=(-30, 0.2)).collections) == 1  # the band of its error


def run(*words):
    return CliRunner().invoke(cli.hpcalt, ["plot", *map(str, words)], catch_exceptions=False)


def test_the_command_writes_png_and_pdf(new_england, tmp_path):
    run(new_england, "--region", "-72,-70,40,42", "--limit", 10, "-o", tmp_path / "new" / "a.png")
    run(new_england, "--near", "41,-71", "--product", "ssh10d", "-o", tmp_path / "a.PDF")
    assert (tmp_path / "new" / "a.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "a.PDF").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--date", "2001"), "only of 2015-01"),
        (("--date", "2016-03"), "is empty here"),
        (("--date", "2017", "--near", "41,-71"), "only one"),
        (("--section", "10"), "reach from 40.5 to 41.5"),
        (("--section", "42/40"), "south and north"),
        (("--variable", "wieght"), "did you mean 'weight'"),
        (("--product", "alongtrack"), "add --near"),
        (("-o", "a.jpg"), r"\.png or \.pdf"),
    ],
)
def test_mistakes_are_refused(new_england, tmp_path, words, message):
    with pytest.raises(InputError, match=message):
        run(new_england, "-o", tmp_path / "a.png", *words)
    assert not list(tmp_path.iterdir())
