"""`hpcalt init`: look at an archive, and write a config to start from."""

import os
import shlex
import textwrap
from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import tomli_w

from hpcalt.config import Config
from hpcalt.config.loading import DEFAULT_NAME
from hpcalt.errors import InputError
from hpcalt.formats.atomic import write_text
from hpcalt.formats.source import ReadOptions
from hpcalt.geometry.timescale import to_datetime
from hpcalt.ingest.input_file import Entry, InputSettings
from hpcalt.ingest.missions import timetables
from hpcalt.ingest.pathfinder_database import Collinear
from hpcalt.ingest.sea_floor import SeaFloor
from hpcalt.ingest.survey import Identified, identify_files, select
from hpcalt.parallel.team import Team
from hpcalt.text import printable
from hpcalt.version import FORMAT_VERSION
from hpcalt.workflows.setup.early_checks import ShallowSea, check_named_files, find_shallow_sea

_NAMED = 5


@dataclass
class _Found:
    mission: str
    track: str
    cycles: list[int]
    repeats: bool  # most passes were flown more than once, so there is a time mean
    notes: list[str] = field(default_factory=list)
    is_database: bool = False
    files: list[str] = field(default_factory=list)
    shallow: ShallowSea | None = None


def write_starter(team: Team, config: Config, output: Path, force: bool) -> None:
    """Collective. Every file is looked into, so an archive of years is quicker under mpirun."""
    team.on_root(lambda: _check_output(output, force))
    team.on_root(lambda: check_named_files(config))
    # However many files are unreadable, they are only told of.
    lenient = {"strict": False, "max_unreadable_fraction": 1.0}
    settings = replace(InputSettings.of(config), input=config.input.model_copy(update=lenient))
    options = ReadOptions(config.all_products())
    files = identify_files(team, settings, options, None, remember=False)
    selected = files.entries
    if not files.database:
        selected = select(team, selected, config.input.selection(), settings)
    parts = team.gather(selected)

    def write() -> _Found:
        entries = sorted((entry for part in parts for entry in part), key=lambda entry: entry.path)
        found = _survey(entries, files, config)
        found.shallow = find_shallow_sea(config, SeaFloor(config), found.files)
        text = _text(found, config, output.absolute().parent)
        try:
            write_text(output, text)
        except OSError as error:
            raise InputError(f"{output}: {error.strerror}; choose another file with -o") from error
        return found

    found = team.on_root(write)
    for note in found.notes:
        team.info(printable(note))
    if found.shallow:
        stated = "min_depth_m" in config.grids.model_fields_set
        team.warn(f"{found.shallow}; " + ("lower it" if stated else "the config sets it to 0"))
    named = "" if output == Path(DEFAULT_NAME) else f" {shlex.quote(str(output))}"
    team.info(f"wrote {output}; next, run `hpcalt reprocess{named}`")


def _check_output(output: Path, force: bool) -> None:
    if output.suffix.lower() != ".toml":
        raise InputError(f"{output}: a config's name ends in .toml; choose another file with -o")
    if output.exists() and not force:
        raise InputError(
            f"{output}: it exists; replace it with --force, or choose another file with -o"
        )


def _survey(entries: list[Entry], files: Identified, config: Config) -> _Found:
    if files.database:
        source = Collinear(Team(), config, Path(files.database))
        repeats, notes = len(source.column_cycles) > 1, ["a Pathfinder collinear database"]
        found = _Found(
            source.mission, source.track_name, source.cycles, repeats, notes, True, [files.database]
        )
    else:
        found = _survey_passes(entries, config)
    others = Counter(
        file.reason.removeprefix("it is ") for file in files.left_out.other_mission_files
    )
    found.notes += [f"left out: {count:,} files {whose}" for whose, count in others.items()]
    found.notes += files.warnings
    broken = [f"{file.path}: {file.reason}" for file in files.left_out.skipped_files]
    title = config.tables().missions[found.mission].title
    span = f"cycles {found.cycles[0]} to {found.cycles[-1]}"
    found.notes.insert(0, f"found {title} on the {found.track} track, {span}:")
    if broken:
        found.notes += [f"{len(broken):,} unreadable files, such as", *broken[:_NAMED]]
    return found


def _survey_passes(data: list[Entry], config: Config) -> _Found:
    placed = [entry for entry in data if entry.passes]
    if not placed:
        missions = " or ".join(dict.fromkeys(entry.mission for entry in data))
        raise InputError(
            f"no file lies in a repeat phase of {missions}, so there is nothing for `hpcalt "
            "reprocess`; `hpcalt map` takes passes on any orbit, and needs no config"
        )
    records: Counter[tuple[str, str]] = Counter()
    for entry in placed:
        records[entry.mission, entry.track] += entry.records
    mission, track = records.most_common(1)[0][0]
    taken = [entry for entry in placed if (entry.mission, entry.track) == (mission, track)]
    passes = timetables(config.tables(), mission)[track].track.passes
    serials = {serial for entry in taken for serial, _ in entry.passes}
    visits = Counter(serial % passes for serial in serials)
    repeats = 2 * sum(count > 1 for count in visits.values()) >= len(visits)
    notes = [
        f"{n:,} files of {product}" for product, n in Counter(e.product for e in taken).items()
    ]
    left = Counter((e.mission, e.track) for e in data if (e.mission, e.track) != (mission, track))
    for (other, where), count in left.items():
        place = f"on the {where} track" if where else "outside its repeat phases"
        notes.append(f"left out: {count:,} files of {other} {place}")
    cycles = sorted({serial // passes for serial in serials})
    return _Found(mission, track, cycles, repeats, notes, files=[entry.path for entry in taken])


def _text(found: _Found, config: Config, folder: Path) -> str:
    """Settings that follow from the data are set. Others worth knowing are shown as comments."""
    chosen, examples = _chosen(found, config), _examples(found, config)
    notes = found.notes + ["Most passes are here only once, so no time mean is removed."] * (
        not found.repeats
    )
    lines = [f"# {printable(note)}" for note in notes]
    lines += ["# Paths are relative to this file. docs/configuration.md lists every setting.", ""]
    lines.append(f"format_version = {FORMAT_VERSION}")
    for section in examples | chosen:
        lines += ["", f"[{section}]"]
        about, stated = (
            getattr(type(getattr(config, section)), "model_fields", {}),
            chosen.get(section, {}),
        )
        unstated = {k: v for k, v in examples.get(section, {}).items() if k not in stated}
        for key, value in (stated | unstated).items():
            meaning = about[key].description or "" if key in about else ""
            lines += textwrap.wrap(meaning, 96, initial_indent="## ", subsequent_indent="## ")
            lines.append("# " * (key in unstated) + f"{_key(key)} = {_toml(value, folder)}")
    return "\n".join(lines) + "\n"


def _chosen(found: _Found, config: Config) -> dict[str, dict[str, Any]]:
    """What follows from the data, and over that what the command line states."""
    chosen: dict[str, dict[str, Any]] = {
        "input": {"paths": config.input.paths},
        "output": {"directory": "out"},
        "mean": {} if found.repeats else {"remove": False},
        "grids": {"min_depth_m": 0.0} if found.shallow else {},
    }
    stated = config.model_dump(exclude_unset=True, exclude_none=True, exclude={"format_version"})
    if config.output.directory == Config().output.directory:
        stated.get("output", {}).pop("directory", None)
    for section, settings in stated.items():
        chosen.setdefault(section, {}).update(settings)
    chosen["input"] |= {"mission": found.mission, "track": config.input.track or found.track}
    return chosen


def _examples(found: _Found, config: Config) -> dict[str, dict[str, Any]]:
    timetable = timetables(config.tables(), found.mission)[found.track]
    first, last = found.cycles[0], found.cycles[-1]
    start, end = (to_datetime(timetable.node_time_s(cycle)).date() for cycle in (first, last + 1))
    period = {"start": start - timedelta(days=1), "end": end}
    examples: dict[str, dict[str, Any]] = {
        "input": {
            "region": [-180, 180, -90, 90],
            **period,
            "cycles": [first, last],
            "strict": False,
        },
        "output": {},
        "run": {"memory_mb": config.run.memory_mb},
        "editing": {
            "preset": config.tables().missions[found.mission].editing_preset,
            "ranges": {"anomaly": [-3.0, 3.0]},
        },
        "corrections": {"off": ["inverse_barometer"]},
        "orbit_error": {"apply": True},
        "mean": {"remove": True, **period} if found.repeats else {},
        "grids": {"min_depth_m": config.grids.min_depth_m},
        "report": {"tide_gauges": []},
    }
    if found.is_database:
        del examples["editing"]
    elif found.mission == "topex":
        examples["corrections"] |= {"preset": "pathfinder9", "poseidon_bias_m": 0.0}
    return examples


def _from(folder: Path, path: Path) -> str:
    """Relative where that is short, so that a project can be moved with its data."""
    relative = os.path.relpath(path, folder)
    name = str(path) if Path(relative).parts[:2] == ("..", "..") else relative
    if name.encode(errors="replace").decode() != name:
        raise InputError(
            f"{printable(path)}: TOML cannot hold this name, which is not UTF-8; rename it"
        )
    return f"./{name}" if name.startswith("~") else name


def _key(name: str) -> str:
    return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def _toml(value: Any, folder: Path) -> str:
    """A value on one line, with its paths as seen from a folder."""
    if isinstance(value, dict):
        pairs = (f"{_key(key)} = {_toml(item, folder)}" for key, item in value.items())
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(_toml(item, folder) for item in value) + "]"
    plain = _from(folder, value) if isinstance(value, Path) else value
    return tomli_w.dumps({"x": plain}).removeprefix("x = ").rstrip("\n")
