"""The command, and how a simulation treats its folder."""

import ast
import tomllib
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import hpcalt.simulate
from hpcalt.cli.simulate import command
from hpcalt.errors import InputError
from hpcalt.simulate import Scenario, Truth, simulate_mission

SMALL = Scenario(cycles=1, region=(200, 205, -30, -25))


def run(directory, *arguments):
    region = ["--region", "200/205/-30/-25"]
    return CliRunner().invoke(
        command, [str(directory), *region, *arguments], catch_exceptions=False
    )


def data(directory):
    paths = (path for path in (directory / "data").rglob("*") if path.is_file())
    return {path.name: path.read_bytes() for path in paths}


def config(directory):
    return tomllib.loads((directory / "hpcalt.toml").read_text())


def test_defaults_config_and_truth(tmp_path):
    result = run(tmp_path, "--set", "poseidon_bias_m=0.015", "--set", "offsets_m=0.1,0,0,-0.2")
    assert result.exit_code == 0
    assert "100%" in result.output
    assert config(tmp_path) == {
        "input": {"paths": ["data"], "mission": "topex"},
        "output": {"directory": "out"},
        "corrections": {"poseidon_bias_m": 0.015},
    }
    truth = Truth.load(tmp_path)
    assert truth.cycles == [18, 19, 20, 21]
    assert truth.scenario.offsets_m == (0.1, 0, 0, -0.2)
    with xr.open_dataset(tmp_path / "truth" / "truth.nc") as d:
        expected = truth.anomaly(d.latitude.values[:, None], d.longitude, d.time[2])
        assert np.abs(d.sea_level.values[2] - expected).max() < 5.1e-4
        assert np.abs(d.orbit_error.values - truth.orbit_error(d.orbit_time)).max() < 5.1e-4


@pytest.mark.parametrize("file_format", ["mgdr", "gdr", "pathfinder"])
def test_cycles_added_later_equal_those_made_at_once(tmp_path, file_format):
    scenario = replace(SMALL, format=file_format)
    simulate_mission(tmp_path / "once", replace(scenario, first_cycle=19, cycles=2))
    simulate_mission(tmp_path / "later", replace(scenario, first_cycle=20))
    assert config(tmp_path / "later")["mean"] == {"remove": False}
    simulate_mission(tmp_path / "later", replace(scenario, first_cycle=19))
    assert data(tmp_path / "once")
    assert data(tmp_path / "once") == data(tmp_path / "later")
    assert Truth.load(tmp_path / "later").cycles == [19, 20]
    assert "mean" not in config(tmp_path / "later")


def test_files_from_elsewhere_are_never_replaced(tmp_path):
    simulate_mission(tmp_path / "model", SMALL)
    a_pass = next((tmp_path / "model").glob("data/*/*")).relative_to(tmp_path / "model")
    for n, name in enumerate([a_pass, "hpcalt.toml", "truth/truth.nc", "truth/files.txt"]):
        precious = tmp_path / str(n) / name
        precious.parent.mkdir(parents=True)
        precious.write_text("precious")
        with pytest.raises(InputError, match="not written by hpcalt simulate"):
            simulate_mission(tmp_path / str(n), SMALL)
        assert precious.read_text() == "precious"


def test_an_edited_config_is_kept_and_another_scenario_refused(tmp_path):
    simulate_mission(tmp_path, SMALL)
    (tmp_path / "hpcalt.toml").write_text("# mine")
    simulate_mission(tmp_path, SMALL)
    assert (tmp_path / "hpcalt.toml").read_text() == "# mine"
    with pytest.raises(InputError, match="seed was 0, now 5"):
        simulate_mission(tmp_path, replace(SMALL, seed=5))


@pytest.mark.parametrize("name", ["OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID"])
def test_only_rank_zero_works(tmp_path, monkeypatch, name):
    monkeypatch.setenv(name, "1")
    assert run(tmp_path).output == ""
    simulate_mission(tmp_path, SMALL)
    assert not list(tmp_path.iterdir())
    monkeypatch.setenv(name, "0")
    simulate_mission(tmp_path, SMALL)
    assert data(tmp_path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--mission seasat", "unknown mission"),
        ("--mission jason1 --format mgdr", "use gdr or pathfinder"),
        ("--cycles 0", "at least 1"),
        ("--first-cycle 363", "1-364 and 369-481"),
        ("--mission topex --geodetic-days 10", "ERS-1's"),
        ("--region 0/10/20", "four numbers"),
        ("--region 0/10/20/10", "empty or off the globe"),
        ("--region 85/90/30/35", "no track crosses the sea"),
        ("--region 85/90/30/35 --format pathfinder", "no track crosses the sea"),
        ("--set noise=1", "did you mean noise_m"),
        ("--set noise_m", "NAME=VALUE"),
        ("--set noise_m=nan", "finite"),
        ("--set noise_m=-1", "zero or more"),
        ("--set gap_fraction=2", "from 0 to 1"),
        ("--set poseidon=maybe", "true or false"),
        ("--set pole_tide_m=30", "H_Pol reaches"),
    ],
)
def test_bad_requests_are_explained_and_write_nothing(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path, *arguments.split())
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_every_amplitude_can_be_zero(tmp_path):
    zeros = {f.name: 0 for f in fields(Scenario) if f.type is float and f.default != 0}
    del zeros["eddy_spectral_slope"], zeros["orbit_error_hours"]
    del zeros["global_wave_days"], zeros["indo_pacific_days"]
    simulate_mission(tmp_path, replace(SMALL, format="gdr", **zeros))
    with xr.open_dataset(next(tmp_path.glob("data/*/*.nc"))) as d:
        assert np.all(d.ssha == 0)
        assert np.all(d.mean_sea_surface == 0)


def test_the_manual_describes_every_field():
    manual = (Path(__file__).parents[2] / "docs" / "simulation.md").read_text()
    assert [f.name for f in fields(Scenario) if f"`{f.name}`" not in manual] == []


def test_simulator_does_not_import_the_code_that_it_tests():
    imported = set()
    for path in Path(hpcalt.simulate.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                imported |= {f"{node.module}.{alias.name}" for alias in node.names}
            elif isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
    imported -= {"hpcalt.geometry.region.Region", "hpcalt.geometry.region.GLOBE"}  # moves no height
    ours = {name.split(".")[1] for name in imported if name.startswith("hpcalt.")}
    assert ours == {"simulate", "errors", "jit", "version"}
