"""A config is read as people save it, and a wrong one is refused with advice."""

import re
from pathlib import Path

import pytest
from running import command, reprocess, summary

from hpcalt import InputError
from hpcalt.config import load_config, settings_text
from hpcalt.config.loading import sort_arguments
from hpcalt.simulate import Scenario, simulate_mission

CONFIGS = Path(__file__).parents[2] / "configs"
TEXT = '# Année\n[input]\npaths = "données"\n\n[corrections]\nrange_table = "t.txt"\noff = "pole_tide"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_encodings_and_relative_paths(tmp_path, encoding, end):
    (tmp_path / "c.toml").write_bytes(TEXT.replace("\n", end).encode(encoding))
    config = load_config(tmp_path / "c.toml")
    assert config.input.paths == (tmp_path / "données",)
    assert (config.corrections.files(), config.corrections.off) == (
        [tmp_path / "t.txt"],
        ("pole_tide",),
    )


def test_a_code_page_is_borne_in_comments_only(tmp_path):
    (tmp_path / "c.toml").write_bytes(TEXT.encode("cp1252"))
    with pytest.raises(InputError, match=r"line 3.*UTF-8"):
        load_config(tmp_path / "c.toml")
    (tmp_path / "c.toml").write_bytes(TEXT.replace("données", "data").encode("cp1252"))
    assert load_config(tmp_path / "c.toml").input.paths == (tmp_path / "data",)


def test_an_invisible_character_is_shown(tmp_path):
    (tmp_path / "c.toml").write_text("[mean]\nremove =\xa0false\n", "utf-8")
    with pytest.raises(InputError, match=r"(?s)line 2.*remove =\\xa0false"):
        load_config(tmp_path / "c.toml")


def test_the_resolved_settings_read_back_the_same(tmp_path):
    changes = [
        "corrections.add.pole_tide={path='t.txt', units='mm'}",
        "corrections.replace.range.variable=a + b",
    ]
    config = load_config(
        CONFIGS / "topex.toml", overrides=[*changes, "corrections.range_table=w.txt"]
    )
    (tmp_path / "run.toml").write_text(settings_text(config))
    assert load_config(tmp_path / "run.toml").model_dump() == config.model_dump()


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("corections.orbit=cnes", "did you mean 'corrections'"),
        ("corrections.orbitt=cnes", "did you mean 'orbit'"),
        ("corrections.orbit=CNES", "did you mean 'cnes'"),
        ("grids.remove=false", "also 'mean.remove'. Take each point's time mean off"),
        ("grids.min_depth=0", "did you mean 'min_depth_m'"),
        ("input.stop=2016", "did you mean 'end'"),
        ("grids.start=2016", "set 'input.start'"),
        ("bbox=[0,1,2,3]", "set 'input.region'"),
        ("input.start=2016-13", "input.start: '2016-13' is not a time"),
        ("input={start=2017, end=2016}", "before the start"),
        ("replace.pole_tide.gird=a.nc", "'corrections.replace.pole_tide.gird' is not"),
        ("mean.remove=maybe", "mean.remove: it must be true or false, not 'maybe'"),
        ("mean.min_cycles=2.5", "it must be a whole number, not 2.5"),
        ("mean=3", "a table with keys from remove, start"),
        ("report.difference_cycles=[1]", r"difference_cycles: \[1\] has too few values"),
        ("report.difference_cycles=[1,2,3]", "at most 2 values"),
        ("report.difference_cycles=1", "a list in square brackets"),
        ("orbit_error.prior_variance_cm2=big", "prior_variance_cm2: it must be a number"),
        ("corrections.off=poletide", "did you mean 'pole_tide'"),
        ("corrections.replace.mean_surface.grid=a.nc", "did you mean 'mean_sea_surface'"),
        ("corrections.replace.pole_tide.gird=a.nc", "did you mean 'grid'"),
        ("corrections.replace.pole_tide={grid='a.nc', table='b.txt'}", "name one source"),
        ("corrections.replace.range.grid=a.nc", "only name a variable"),
        ("corrections={orbit='cnes', replace.altitude.variable='a'}", "two sources"),
        ("corrections.range_table.colum=3", "did you mean 'column'"),
        ("corrections.poseidon_bias_m=-20.5", "greater than or equal to -1"),
        ("corrections.side_b_bias_m=nan", "side_b_bias_m"),
        ("editing.preset=cls94", "did you mean 'cls1994'"),
        ("editing.ranges.wave_heigth=[0, 8]", "did you mean 'wave_height'"),
        ("editing.ranges.anomaly=[0, inf]", "finite"),
        ("input.mission=jasn3", "did you mean 'jason3'"),
        ("products.a={title='a', detect='x', variables.anomally='x'}", "did you mean 'anomaly'"),
        (
            "products.a={title='a', detect='x', variables.altitude='x'}",
            "altitude and range, or anomaly",
        ),
        (
            "products.a={title='a', detect='x', variables.anomaly='x', mission_in_name='('}",
            "regular expression",
        ),
        (
            "products.a={title='a', detect='x', variables.anomaly='x', flags.ice.variable='y'}",
            "meanings or the mask",
        ),
        (
            "tracks.a={inclination_deg=66, repeat_days=10, revolutions=12, nodal_days=10, "
            "semi_major_axis_km=7714, first_node_longitude_deg=0}",
            "1200 minutes",
        ),
    ],
)
def test_a_mistake_is_refused_with_advice(override, words):
    with pytest.raises(InputError, match=words) as caught:
        load_config({}, overrides=[override])
    assert not re.search(r"Input should|tuple|instance|function-|Field|valid ", str(caught.value))


def test_a_config_is_told_from_data(tmp_path):
    for name in ("data", "project", "run"):
        (tmp_path / name).mkdir()
    for name in ("project/hpcalt.toml", "run/run.toml", "run/summary.json"):
        (tmp_path / name).touch()
    (tmp_path / "my.cfg").write_text(TEXT, "utf-16")
    (tmp_path / "MGB018.001").write_bytes(b"CCSD3ZF\0\x01\nInput = 3")
    data = [str(tmp_path / name) for name in ("data", "MGB018.001", "*.nc")]
    assert sort_arguments(data) == (None, data)
    for word, config in (("my.cfg",) * 2, ("none.toml",) * 2, ("project", "project/hpcalt.toml")):
        assert sort_arguments([str(tmp_path / word), *data]) == (str(tmp_path / config), data)
    with pytest.raises(InputError, match=r"to repeat it, name .*run\.toml"):
        sort_arguments([str(tmp_path / "run")])


@pytest.mark.parametrize("setting", ["mean.remvoe=false", "corrections.range_table=none.txt"])
def test_a_mistake_stops_the_run_before_any_work(real_data, tmp_path, setting):
    result = command(
        "reprocess", "-i", real_data / "sentinel6-day", "--set", setting, cwd=tmp_path, status=2
    )
    assert "Traceback" not in result.stderr and "catalogue" not in result.stderr
    assert not [path for path in tmp_path.rglob("*") if path.suffix in (".nc", ".work")]


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    simulate_mission(folder, Scenario(first_cycle=10, cycles=4, region=(225, 240, -50, -35)))
    return folder / "data"


def test_topex_config_takes_its_mean_from_1993(archive, tmp_path):
    about = summary(
        reprocess(archive, tmp_path, "output.woce_files=false", config=CONFIGS / "topex.toml")
    )
    assert (about["settings"]["mean"]["start"], about["settings"]["mean"]["end"]) == (
        "1993-01-01",
        "2001-12-31",
    )
    assert (
        "range_table" in about["corrections_not_applied"] and about["grids"]["maps"]["ssh10d"] > 5
    )


def test_cls1994_config(archive, tmp_path):
    about = summary(
        reprocess(archive, tmp_path, "output.woce_files=false", config=CONFIGS / "cls1994.toml")
    )
    recipe = about["recipes"][0]
    assert (
        recipe["altitude"] == "HP_Sat"
        and "Lanczos" in recipe["ionosphere"]
        and "Glazman" in recipe["sea_state_bias"]
    )
    assert about["crossovers"]["rms_after_cm"] < about["crossovers"]["rms_before_cm"]


def test_jason_config(regional, tmp_path):
    run = reprocess(
        regional / "JA3*P10?_*",
        tmp_path,
        "grids.min_depth_m=0",
        "output.woce_files=false",
        config=CONFIGS / "jason.toml",
    )
    assert summary(run)["mission"] == "jason3" and summary(run)["records"]["kept"] > 400


def test_sentinel6_config(real_data, tmp_path):
    run = reprocess(
        real_data / "sentinel6-day",
        tmp_path,
        "mean.remove=false",
        "output.woce_files=false",
        config=CONFIGS / "sentinel6.toml",
    )
    assert 0 < summary(run)["records"]["rejected"]["spike"] < 200


@pytest.mark.parametrize("page", ["formats.md", "corrections.md"])
def test_the_manuals_examples_are_valid(tmp_path, page):
    manual = (CONFIGS.parent / "docs" / page).read_text("utf-8")
    examples = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    assert examples
    for example in examples:
        (tmp_path / "c.toml").write_text(example)
        assert load_config(tmp_path / "c.toml").model_fields_set
