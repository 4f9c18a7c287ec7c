"""hpcalt inspect and hpcalt init."""

import re
import shutil

import pytest
import xarray as xr
from altering import JASON1, JASON2, Copy
from click.testing import CliRunner
from running import command, reprocess, summary

from hpcalt import InputError
from hpcalt.cli import hpcalt
from hpcalt.config import load_config
from hpcalt.simulate import Scenario, simulate_mission


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*words):
    return CliRunner().invoke(hpcalt, list(map(str, words)), catch_exceptions=False).output


def lines_of(text):
    return dict(re.findall(r"^  (\S+) +(.*)$", text, re.MULTILINE))


def test_inspect_agrees_with_the_files_header(real_data):
    found = lines_of(run("inspect", real_data / JASON1))
    assert (found["mission"], found["cycle"], found["pass"]) == ("Jason-1 (jason1)", "1", "2")
    assert found["times"] == "2002-01-15T06:07:06 to 2002-01-15T07:03:16 UTC"
    assert found["inverse_barometer"] == "inv_bar_corr + hf_fluctuations_corr"
    assert "within 1.0 mm" in found["check"] and "1,844 records" in found["check"]
    assert found["land"] == str((Copy.of(real_data / JASON1).values["surface_type"] >= 2).sum())


def test_inspect_follows_the_config_at_hand(real_data, tmp_path):
    (tmp_path / "hpcalt.toml").write_text("editing.ranges.wave_height = [0, 2]")
    found = lines_of(run("inspect", real_data / JASON2, "--set", "corrections.off=pole_tide"))
    assert found["pole_tide"] == "off" and found["wave_height"].endswith("outside [0, 2]")


def test_inspect_tells_of_a_stray_pass_and_goes_on_after_a_bad_file(real_data, tmp_path):
    file = Copy.of(real_data / JASON2)
    file.put("lon", file.real("lon") + 0.3).write(tmp_path / "drifting.nc")
    file.take(slice(0)).write(tmp_path / "none.nc")
    file.attributes["mission_name"] = "HY\x1b[2J"
    file.write(tmp_path / "other.nc")
    (tmp_path / "empty.nc").touch()
    result = command("inspect", "empty.nc", "drifting.nc", "none.nc", "other.nc", status=2)
    assert result.stderr == "hpcalt: empty.nc: it is empty; fetch it again\n"
    assert "too far to be stacked" in result.stdout and r"'HY\x1b[2J' is not known" in result.stdout
    assert "0 of 0" in result.stdout


def test_inspect_of_a_package_takes_its_fullest_file(real_data):
    text = run("inspect", real_data / "downloads" / "sentinel3b")
    assert "standard_measurement.nc" in text and lines_of(text)["pass"] == "234"


def test_init_writes_a_config_that_runs(regional, tmp_path):
    data = tmp_path / 'été "1"\n[a]'
    data.mkdir()
    for path in [*regional.glob("JA3*P10?_*"), *regional.glob("SRL*P020*")]:
        shutil.copyfile(path, data / path.name)
    (data / "x\n[mean]\nremove = false\n.nc").write_text("junk")
    command("init", data, ranks=2)
    text = (tmp_path / "hpcalt.toml").read_text()
    assert "Jason-3 on the topex track, cycles 100 to 109" in text and "files of saral" in text
    config = load_config("hpcalt.toml")
    assert (config.input.paths, config.input.mission, config.mean.remove) == (
        (data,),
        "jason3",
        True,
    )

    # Every commented example is a valid setting too.
    (tmp_path / "all.toml").write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", text))
    about = summary(
        reprocess(
            (),
            tmp_path / "out",
            "grids.min_depth_m=0",
            "output.woce_files=false",
            config="all.toml",
        )
    )
    assert about["cycles"] == {"first": 100, "last": 109, "count": 10}
    run("init", data, "--mission", "AltiKa", "-o", "saral.toml")
    assert load_config("saral.toml").input.track == "ers"


def test_init_takes_a_selection_and_catches_two_mistakes(regional, tmp_path):
    files = regional / "JA3*P02[1-3]_*"
    with pytest.raises(InputError, match=r"gauges\.rlrdata.*check report\.tide_gauges"):
        run("init", files, "--gauges", "gauges.rlrdata")
    assert not (tmp_path / "hpcalt.toml").exists()
    (tmp_path / "gauges.rlrdata").write_text("2016.0417;  7000; 0;000\n")
    run(
        "init",
        files,
        "--gauges",
        "gauges.rlrdata",
        "--region",
        "-72,-70,40,42",
        "--cycles",
        "21-22",
    )
    config = load_config("hpcalt.toml")
    assert (config.input.region, config.input.cycles) == ((-72, -70, 40, 42), (21, 22))
    assert config.report.tide_gauges[0].path == tmp_path / "gauges.rlrdata"
    assert config.grids.min_depth_m == 0  # all of it is shelf


def test_reprocess_takes_data_and_a_selection_as_they_are_typed(regional, tmp_path):
    selection = ["--region", "-72,-70,40,41", "--start", "2016-09", "--end", "2016-09"]
    quick = ["--set", "report.enabled=false", "--set", "grids.min_depth_m=0"]
    run("reprocess", *regional.glob("JA3*P02[0-4]_*"), *selection, "--passes", 126, *quick)
    with xr.open_dataset(tmp_path / "out" / "alongtrack.nc") as table:
        assert table.cycle.values.tolist() == [21, 22, 23]
        assert set(table.pass_number.values) == {126} and 40.9 < table.latitude.max() <= 41
    with xr.open_dataset(tmp_path / "out" / "ssh10d.nc") as maps:
        assert (maps.sizes["latitude"], maps.sizes["longitude"]) == (1, 2)


def test_init_of_one_cycle_removes_no_mean(real_data):
    run("init", real_data / "jason3-global-cycle")
    assert load_config("hpcalt.toml").mean.remove is False
    assert load_config("hpcalt.toml").grids.min_depth_m == 200


def test_init_loses_nothing(real_data, tmp_path):
    (tmp_path / "hpcalt.toml").write_text("# mine")
    (tmp_path / "nothing").mkdir()
    for words, cause in (
        ([real_data / JASON2], "--force"),
        (["nothing", "--force"], "no data files"),
    ):
        with pytest.raises(InputError, match=cause):
            run("init", *words)
    assert (tmp_path / "hpcalt.toml").read_text() == "# mine"
    run("init", real_data / JASON2, "--force")
    assert load_config("hpcalt.toml").input.mission == "jason2"


def test_a_pathfinder_database(tmp_path):
    simulate_mission(
        tmp_path / "sim", Scenario(format="pathfinder", cycles=3, region=(225, 229, -44, -40))
    )
    found = lines_of(run("inspect", "sim/data"))
    assert (found["cycle"], found["anomaly"]) == ("18 to 20", "ssh.dat")
    run("init", "sim/data")
    assert 'paths = ["sim/data"]' in (tmp_path / "hpcalt.toml").read_text()
    assert load_config("hpcalt.toml").input.mission == "topex"


def test_inspect_lists_empty_terms_and_other_sources(real_data):
    text = run("inspect", *(real_data / "downloads" / "hy2b").glob("*ODR*"))
    assert re.search(r"no dry_troposphere +model_dry_tropo_corr\n", text)
    # Its model wet troposphere is empty too, so it is not offered.
    found = lines_of(text)
    assert found["replace.ocean_tide"] == "ocean_tide_sol2"
    assert "replace.wet_troposphere" not in found


def test_inspect_gives_a_drifting_pass_its_own_numbers(regional):
    found = lines_of(run("inspect", *regional.rglob("SRL*P100_0083_*")))
    assert (found["cycle"], found["pass"]) == ("100", "83") and "drifting phase" in found["track"]
