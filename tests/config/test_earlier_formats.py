"""A config of format 1 keeps the methods of its time."""

import shutil
import tomllib
from pathlib import Path

from hpcalt.config import load_config, settings_text
from hpcalt.config.sections.grids import Gaussian
from hpcalt.config.sections.mean import Mean
from hpcalt.tables.missions import RepeatOrbit, built_in_tables
from hpcalt.version import FORMAT_VERSION


def test_old_values_fill_in_only_what_an_old_file_leaves_out(monkeypatch):
    monkeypatch.setattr(Mean, "FORMAT_1", {"min_cycles": 7, "remove": False}, raising=False)
    monkeypatch.setattr(Gaussian, "FORMAT_1", {"width_days": 9.0}, raising=False)
    monkeypatch.setattr(RepeatOrbit, "FORMAT_1", {"eccentricity": 0.005}, raising=False)
    track = next(iter(built_in_tables().tracks.values())).model_dump(exclude={"eccentricity"})
    given = {"mean": {"remove": True}, "tracks": {"mine": track}}

    old = load_config(given | {"format_version": 1}, overrides=["run.memory_mb=500"])
    assert (old.mean.min_cycles, old.mean.remove) == (7, True)
    assert old.grids.gaussian.width_days == 9
    assert old.tracks["mine"].eccentricity == 0.005
    assert old.format_version == FORMAT_VERSION
    assert load_config(tomllib.loads(settings_text(old))) == old

    new = load_config(given)
    assert (new.mean.min_cycles, new.grids.gaussian.width_days) == (2, 5)


def test_a_copy_of_an_old_run_writes_into_itself_unless_it_is_edited(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "stored" / "format-1.tar.xz", tmp_path)
    settings = next(tmp_path.rglob("run.toml"))
    assert load_config(settings).output.directory == settings.parent
    settings.write_text(settings.read_text().replace('directory = "', 'directory = "/else/'))
    assert load_config(settings).output.directory.parts[1] == "else"
