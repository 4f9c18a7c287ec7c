"""A path in a config names what the system would open."""

import pytest

from hpcalt.config import load_config


@pytest.fixture
def linked(tmp_path):
    """home/project is a link to scratch/project, and both have a folder `data` beside them."""
    for folder in ("home/data", "scratch/data", "scratch/project/configs"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "home/project").symlink_to(tmp_path / "scratch/project")
    return tmp_path


@pytest.mark.parametrize(
    ("config", "written", "meant"),
    [
        ("home/project/a.toml", "../data", "scratch/data"),
        ("home/project/configs/a.toml", "../../data/*.nc", "scratch/data/*.nc"),
        ("home/a.toml", "project/../data", "scratch/data"),
        ("home/project/configs/a.toml", "../passes", "home/project/passes"),
    ],
)
def test_two_dots_lead_up_from_where_a_link_points(linked, config, written, meant):
    (linked / config).write_text(f'input.paths = ["{written}"]\noutput.directory = "{written}"')
    settings = load_config(linked / config)
    assert [*settings.input.paths, settings.output.directory] == [linked / meant] * 2
    assert (linked / meant).resolve() == ((linked / config).parent / written).resolve()
