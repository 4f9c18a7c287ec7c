"""Each setting, changed in turn, makes a rerun start again at the first stage that uses it.

The settings are found by walking the model, so a new one is tried too. test_reuse.py shows that the
later stages follow, and that the results are those of a run from scratch.
"""

import shutil
import typing
from types import SimpleNamespace

import numpy as np
import pytest
from altering import write_grid
from pydantic import BaseModel
from running import reprocess

from hpcalt.config import Config
from hpcalt.config.sections.joining import Offsets
from hpcalt.ingest import correction_sources
from hpcalt.store.folder import Folder
from hpcalt.tables.missions import built_in_tables
from hpcalt.workflows.reprocess import alongtrack_stage, run

# By setting, or else by section. None is for what has no bearing on a run's results.
FIRST_STAGE = {
    **dict.fromkeys(("input", "editing", "corrections", "alongtrack"), "alongtrack"),
    **dict.fromkeys(("tracks", "missions", "products"), "alongtrack"),
    **dict.fromkeys(("crossovers", "orbit_error", "offsets", "ancillary"), "crossovers"),
    "mean": "mean",
    "grids.max_abs_anomaly_m": "mean",
    "grids": "grids",
    "output.woce_files": "woce",
    "report": "report",
    "report.enabled": None,
    "input.strict": None,
    "input.max_unreadable_fraction": None,
    "output.parallel_hdf5": "report",  # which is given all of [output]
    "run.memory_mb": None,
}
# Of other jobs; or no change of a run at all, but another run, or a set of defaults.
NOT_TRIED = ("map", "merge", "output.directory", "format_version", "input.track")


class RedoneError(Exception):
    """Ends a rerun at the first stage that has work to do."""


def settings_of(model, prefix=""):
    for name, field in type(model).model_fields.items():
        value = getattr(model, name)
        if prefix + name in NOT_TRIED:
            continue
        if isinstance(value, BaseModel):
            yield from settings_of(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value, field.annotation


def choices(annotation):
    """The values of all Literals within a type."""
    arguments = typing.get_args(annotation)
    if typing.get_origin(annotation) is typing.Literal:
        return list(arguments)
    return [choice for argument in arguments for choice in choices(argument)]


def changed(name, value, annotation, examples):
    if name in examples:
        return examples[name]
    if others := [choice for choice in choices(annotation) if choice != value]:
        return others[0]
    if isinstance(value, int | float):
        return {bool: not value, int: value + 1, float: 0.9 * value or 0.01}[type(value)]
    pytest.fail(f"{name} is new; give another value for it in `examples_in`")


def examples_in(folder, simulation):
    """Another value for each setting whose type suggests none."""

    def text(name, content):
        (folder / name).write_text(content)
        return folder / name

    def depth(latitude, _longitude):
        return latitude - 5000

    lengths, tables = text("lengths.txt", "cycle change (mm)\n31 2\n32 3\n"), built_in_tables()
    axes = np.arange(20, 50.0), np.arange(280, 320.0)
    product = {"title": "x", "detect": "x", "variables": {"anomaly": "x"}}
    return {
        "input.paths": sorted(simulation.glob("data/MGB_03[12]")),
        "input.mission": "topex",
        "input.region": (297, 308, 30, 42),
        "input.start": "1993-07-22",
        "input.end": "1993-08-10",
        "input.cycles": (31, 32),
        "input.passes": "1-200",
        "input.columns": {"anomaly": "h"},
        "input.time_units": "days since 1950-01-01",
        "editing.preset": "jason",
        "editing.flags": ["land"],
        "editing.ranges": {"wave_height": (0, 3)},
        "corrections.sea_state_table": text("bm4.txt", "topex -0.02 -0.004 0.0002 0.003\n"),
        "corrections.wave_height_table": lengths,
        "corrections.range_table": lengths,
        "corrections.mean_pressure_table": text("hpa.txt", "1993-07-01 1010\n1993-09-01 1011\n"),
        "corrections.radiometer_drift_mm_per_year": 1.2,
        "corrections.radiometer_drift_end": "1998-01-01",
        "corrections.side_b_bias_m": -0.007,
        "corrections.tide": {"directory": folder, "model": "GOT4.10"},
        "corrections.off": ["pole_tide"],
        "corrections.replace": {"pole_tide": {"table": lengths}},
        "corrections.add": {"pole_tide": lengths},
        "alongtrack.high_rate": False,
        "orbit_error.reference": simulation / "out",
        "mean.start": "1993-07-22",
        "mean.end": "1993-08-10",
        "ancillary.elevation": write_grid(folder / "z.nc", *axes, depth),
        "ancillary.elevation_variable": "z",
        "report.tide_gauges": [lengths],
        "report.reference_series": lengths,
        "report.index_patterns": [folder / "z.nc"],
        "report.difference_cycles": (31, 32),
        "report.regions": {"mine": (296, 300, 30, 40)},
        "tracks": {"mine": tables.tracks["topex"].model_dump()},
        "missions": {"mine": tables.missions["jason1"].model_dump() | {"aliases": ()}},
        "products": {"mine": product},
    }  # fmt: skip


def with_setting(config, name, value):
    section, _, rest = name.partition(".")
    return config | {section: with_setting(config.get(section, {}), rest, value) if rest else value}


def test_each_setting_redoes_the_first_stage_that_uses_it(gulf_stream, tmp_path, monkeypatch):
    out, digests = tmp_path / "out", {}
    paths = sorted(gulf_stream.glob("data/MGB_03[123]"))
    config = {"input": {"paths": paths, "region": (296, 308, 30, 42)}}
    reprocess((), out, config=config)
    shutil.copytree(out / "hpcalt-work", tmp_path / "work")

    def note(stage, digest):
        if digests.setdefault(stage, digest) != digest:
            raise RedoneError(stage)

    def once(folder, stage, digest, _files, _work):
        note(stage, digest)
        if stage == "report":
            raise RedoneError(None)
        return folder.read_record(stage)["result"]

    def make_table(folder, source, settings):
        if any(alongtrack_stage.pending_passes(folder, source, settings).values()):
            raise RedoneError("alongtrack")
        table = alongtrack_stage.make_table(folder, source, settings)
        note("alongtrack", table.digest)
        return table

    def first_redone(config):
        enabled = f"report.enabled={str(config.get('report', {}).get('enabled', True)).lower()}"
        try:
            reprocess((), out, enabled, config=config)
        except RedoneError as redone:
            shutil.copytree(tmp_path / "work", out / "hpcalt-work", dirs_exist_ok=True)
            return redone.args[0]

    monkeypatch.setattr(Folder, "once", once)
    monkeypatch.setattr(run, "make_table", make_table)
    monkeypatch.setattr(correction_sources, "TideModel", lambda *_: SimpleNamespace(files=[]))
    monkeypatch.setattr(Offsets, "of_cycle_m", lambda *_: (0.0,) * 4)  # no preset has T/P
    assert first_redone(config) is None
    assert list(digests) == ["alongtrack", "crossovers", "mean", "grids", "woce", "report"]

    examples, found, expected = examples_in(tmp_path, gulf_stream), {}, {}
    for name, value, annotation in settings_of(Config()):
        expected[name] = FIRST_STAGE[name if name in FIRST_STAGE else name.partition(".")[0]]
        found[name] = first_redone(
            with_setting(config, name, changed(name, value, annotation, examples))
        )
    assert found == expected
