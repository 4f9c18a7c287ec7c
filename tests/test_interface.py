"""What a release promises: its commands, settings, Python names and stored files keep working."""

import dataclasses
import inspect
import json
import runpy
import shutil
from pathlib import Path

import click
import netCDF4
import numpy as np
import pytest
import xarray as xr
from running import NETCDF_RESULTS, command, summary

import hpcalt
from hpcalt import cli, simulate
from hpcalt.config import load_config
from hpcalt.version import FORMAT_VERSION

HERE = Path(__file__).parent


def commands(group, name="hpcalt"):
    for key in group.list_commands(None):
        found = group.get_command(None, key)
        if isinstance(found, click.Group):
            yield from commands(found, f"{name} {key}")
        arguments = [p.name.upper() for p in found.params if isinstance(p, click.Argument)]
        yield " ".join([name, key, *arguments])
        for option in (p for p in found.params if isinstance(p, click.Option)):
            yield from (f"{name} {key} {flag}" for flag in (*option.opts, *option.secondary_opts))
            choices = getattr(option.type, "choices", ())
            yield from (f"{name} {key} {option.opts[-1]} {choice}" for choice in choices)


def settings():
    tool = runpy.run_path(HERE.parent / "tools/describe_settings.py")
    for path, model in tool["tables"]():
        for name, field in model.model_fields.items():
            default = tool["default_text"](field).strip("`") if name != "format_version" else ""
            yield f"setting {f'{path}.{name}'.lstrip('.')} {default}".strip()


def python_names():
    def call(name, function):
        yield name
        for position, p in enumerate(inspect.signature(function).parameters.values()):
            place = "keyword" if p.kind is p.KEYWORD_ONLY else position
            yield f"{name}({place}: {p.name}{'' if p.default is p.empty else f'={p.default!r}'})"

    for module in (hpcalt, simulate):
        for key in module.__all__:
            name, value = f"{module.__name__}.{key}", getattr(module, key)
            if inspect.isfunction(value) or dataclasses.is_dataclass(value):
                yield from call(name, value)
            else:
                yield name
            for method in vars(value) if inspect.isclass(value) else ():
                if inspect.isroutine(getattr(value, method)) and not method.startswith("_"):
                    yield from call(f"{name}.{method}", getattr(value, method))


def outputs(run):
    for name in NETCDF_RESULTS:
        with netCDF4.Dataset(run / f"{name}.nc") as file:
            for key, variable in file.variables.items():
                shape, units = ", ".join(variable.dimensions), getattr(variable, "units", "")
                yield f"{name}.nc {key}({shape}) {units}".strip()
                meanings = getattr(variable, "flag_meanings", "").split()
                yield from (f"{name}.nc {key} {code}={word}" for code, word in enumerate(meanings))
    for key, value in summary(run).items():
        inner = value if key in ("records", "crossovers", "seconds") else ()
        yield from (f"summary.json {name}" for name in (key, *(f"{key}.{k}" for k in inner)))


def test_the_interface_only_grows(gulf_stream, tmp_path):
    now = [*commands(cli.hpcalt), *settings(), *python_names(), *outputs(gulf_stream / "out")]
    (tmp_path / "interface.txt").write_text("\n".join(now) + "\n")
    pinned = (HERE / "interface.txt").read_text().splitlines()
    assert not set(pinned) - set(now), "these were released, and must keep working"
    assert not set(now) - set(pinned), f"pin what is new: copy {tmp_path}/interface.txt to tests/"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_stored_run_of_each_format_version_opens(version, tmp_path):
    shutil.unpack_archive(HERE / "stored" / f"format-{version}.tar.xz", tmp_path)
    run, expected = tmp_path / "run", json.loads((tmp_path / "expected.json").read_text())
    assert summary(run)["format_version"] == version

    def check(name, values):
        found = [int(np.isfinite(values).sum()), float(np.nansum(np.abs(values), dtype=float))]
        assert found == pytest.approx(expected[name], rel=1e-6), name

    with hpcalt.open_alongtrack(run) as table:
        check("sla", table.sla.values)
        assert np.isfinite(table.orbit_error).any() and table.time.dt.year.max() == 1993
    for product in ("ssh05d", "ssh10d"):
        check(product, hpcalt.extract(run, product).sea_level.values)
    if version > 1:
        check("maps", hpcalt.extract(tmp_path / "maps", "maps").sla.values)
    check("database", hpcalt.read(tmp_path / "database/ssh.dat").sla.values)
    check(
        "truth", simulate.Truth.load(tmp_path).anomaly(35, [300, 302], np.datetime64("1993-04-01"))
    )
    assert load_config(run / "run.toml").corrections.poseidon_bias_m == -0.03
    assert load_config(run / "run.toml").orbit_error.method == (
        "smooth" if version > 1 else "cls1994"
    )
    command("report", run)
    command("compare", run, run, cwd=tmp_path)
    # A stored mean sea surface and a stored database still feed a run.
    surface = f"corrections.replace.mean_sea_surface.grid={tmp_path / 'mss.nc'}"
    assert "mss.nc" in command("inspect", "--set", surface, *tmp_path.glob("pass/*")).stdout
    command("reprocess", "-i", "database", "--set", "report.enabled=false", cwd=tmp_path)
    with xr.open_dataset(tmp_path / "out/ssh10d.nc") as maps:
        assert maps.sea_level.count() == expected["ssh10d"][0]


def test_a_run_of_a_later_format_is_refused(gulf_stream, tmp_path):
    (tmp_path / "alongtrack.nc").write_bytes((gulf_stream / "out/alongtrack.nc").read_bytes())
    with netCDF4.Dataset(tmp_path / "alongtrack.nc", "a") as file:
        file.format_version = np.int32(FORMAT_VERSION + 1)
    with pytest.raises(hpcalt.InputError, match="upgrade hpcalt"):
        hpcalt.open_alongtrack(tmp_path)
