"""`hpcalt init`: look at an archive, and write a config to start from."""

import os
import shlex
import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from hpcalt.config import Config, load_config
from hpcalt.config.loading import DEFAULT_NAME
from hpcalt.errors import InputError
from hpcalt.formats.atomic import write_text
from hpcalt.formats.source import ReadOptions
from hpcalt.geometry.timescale import to_datetime
from hpcalt.ingest.listing import list_files
from hpcalt.ingest.pathfinder_database import Collinear
from hpcalt.ingest.probing import Entry, Prober, stamp_if_any, timetables
from hpcalt.parallel.progress import shown
from hpcalt.parallel.team import Team
from hpcalt.text import printable
from hpcalt.version import FORMAT_VERSION

_NAMED = 5


@dataclass
class _Found:
    mission: str
    track: str
    cycles: list[int]
    repeats: bool  # most passes were flown more than once, so there is a time mean
    notes: list[str] = field(default_factory=list)
    is_database: bool = False


def write_starter(
    team: Team, paths: Sequence[str], output: Path, mission: str | None, force: bool
) -> None:
    """Collective. Every file is looked into, so an archive of years is quicker under mpirun."""
    team.on_root(lambda: _check_output(output, force))
    config = load_config({"input": {"mission": mission}}, paths)
    prober = Prober(config, ReadOptions())
    own = shown(team, "looking", list_files(team, config.input.paths))
    parts = team.gather([prober.entry(path, stamp_if_any(path)) for path in own])

    def write() -> list[str]:
        entries = {entry.path: entry for part in parts for entry in part}
        found = _survey([entries[path] for path in sorted(entries)], config, prober.chosen)
        text = _text(found, config, output.absolute().parent)
        try:
            write_text(output, text)
        except OSError as error:
            raise InputError(f"{output}: {error.strerror}; choose another file with -o") from error
        return found.notes

    for note in team.on_root(write):
        team.info(printable(note))
    named = "" if output == Path(DEFAULT_NAME) else f" {shlex.quote(str(output))}"
    team.info(f"wrote {output}; next, run `hpcalt reprocess{named}`")


def _check_output(output: Path, force: bool) -> None:
    if output.suffix.lower() != ".toml":
        raise InputError(f"{output}: a config's name ends in .toml; choose another file with -o")
    if output.exists() and not force:
        raise InputError(
            f"{output}: it exists; replace it with --force, or choose another file with -o"
        )


def _survey(entries: list[Entry], config: Config, chosen: str | None) -> _Found:
    data = [entry for entry in entries if entry.kind == "data"]
    databases = [Path(entry.path) for entry in entries if entry.kind == "database"]
    broken = [f"{entry.path}: {entry.reason}" for entry in entries if entry.kind == "unreadable"]
    if databases and len(databases) + len(data) > 1:
        raise InputError(
            f"{databases[0].parent}: a Pathfinder database cannot be mixed with other data; give "
            "each a config of its own"
        )
    if databases:
        source = Collinear(Team(), config, databases[0])
        cycles = source.column_cycles
        found = _Found(source.mission, source.track_name, source.cycles, len(cycles) > 1, [], True)
        found.notes.append("a Pathfinder collinear database")
    elif data:
        found = _survey_passes(data, config, chosen)
    else:
        raise InputError(
            "\n  ".join(["no readable data file is here; check the path", *broken[:_NAMED]])
        )
    title = config.tables().missions[found.mission].title
    span = f"cycles {found.cycles[0]} to {found.cycles[-1]}"
    found.notes.insert(0, f"found {title} on the {found.track} track, {span}:")
    if broken:
        found.notes += [f"{len(broken):,} unreadable files, such as", *broken[:_NAMED]]
    return found


def _survey_passes(data: list[Entry], config: Config, chosen: str | None) -> _Found:
    missions = Counter(entry.mission for entry in data)
    placed = [e for e in data if e.passes and chosen in (None, e.mission)]
    if not placed:
        raise InputError(
            f"no file lies in a repeat phase of {chosen or ' or '.join(missions)}; look at one with "
            "`hpcalt inspect`"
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
    return _Found(mission, track, sorted({serial // passes for serial in serials}), repeats, notes)


def _text(found: _Found, config: Config, folder: Path) -> str:
    """Settings that follow from the data are set. Others worth knowing are shown as comments."""
    paths = [_from(folder, path) for path in config.input.paths]
    shown_off: dict[str, dict[str, Any]] = {
        "input": {"cycles": [found.cycles[0], found.cycles[-1]], "strict": False},
        "output": {},
        "run": {"memory_mb": config.run.memory_mb},
        "editing": {
            "preset": config.tables().missions[found.mission].editing_preset,
            "ranges": {"anomaly": [-3.0, 3.0]},
        },
        "corrections": {"off": ["inverse_barometer"]},
        "orbit_error": {"apply": True},
        "mean": {"remove": True} if found.repeats else {},
        "grids": {"min_depth_m": config.grids.min_depth_m},
    }
    if found.is_database:
        del shown_off["editing"]
    elif found.mission == "topex":
        shown_off["corrections"] |= {"preset": "pathfinder9", "poseidon_bias_m": 0.0}
    if found.repeats:
        timetable = timetables(config.tables(), found.mission)[found.track]
        for key, cycle in (("start", found.cycles[0]), ("end", found.cycles[-1] + 1)):
            shown_off["mean"][key] = to_datetime(timetable.node_time_s(cycle)).date()
    chosen: dict[str, dict[str, Any]] = {
        "input": {"paths": paths, "mission": found.mission, "track": found.track},
        "output": {"directory": "out"},
        "mean": {} if found.repeats else {"remove": False},
    }
    notes = found.notes + ["Most passes are here only once, so no time mean is removed."] * (
        not found.repeats
    )
    lines = [f"# {printable(note)}" for note in notes]
    lines += ["# Paths are relative to this file. docs/configuration.md lists every setting.", ""]
    lines.append(f"format_version = {FORMAT_VERSION}")
    for section, examples in shown_off.items():
        lines += ["", f"[{section}]"]
        about = type(getattr(config, section)).model_fields
        for prefix, settings in (("", chosen.get(section, {})), ("# ", examples)):
            for key, value in settings.items():
                lines += textwrap.wrap(
                    about[key].description or "", 96, initial_indent="## ", subsequent_indent="## "
                )
                lines.append(f"{prefix}{key} = {_toml(value)}")
    return "\n".join(lines) + "\n"


def _from(folder: Path, path: Path) -> str:
    """Relative where that is short, so that a project can be moved with its data."""
    relative = os.path.relpath(path, folder)
    name = str(path) if Path(relative).parts[:2] == ("..", "..") else relative
    if name.encode(errors="replace").decode() != name:
        raise InputError(
            f"{printable(path)}: TOML cannot hold this name, which is not UTF-8; rename it"
        )
    return f"./{name}" if name.startswith("~") else name


def _toml(value: Any) -> str:
    """A value on one line."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").rstrip("\n")
