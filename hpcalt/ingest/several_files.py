"""Whatever a user names, be it a list, a folder, a glob or an archive, as files to read one by one."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpcalt.config import Config
from hpcalt.config.heights import HeightSettings
from hpcalt.errors import UnreadableFileError
from hpcalt.formats.passes import pathfinder
from hpcalt.formats.passes.detect import has_parts
from hpcalt.formats.passes.packages import holder_of
from hpcalt.geometry.selection import Selection
from hpcalt.ingest.heights import HeightReader
from hpcalt.ingest.input_file import Entry, InputSettings, Skipped
from hpcalt.ingest.single_file import Reading, read_one
from hpcalt.ingest.survey import Survey, check_unreadable, survey_files
from hpcalt.parallel.team import Team
from hpcalt.records import Array
from hpcalt.retrying import patiently

log = logging.getLogger("hpcalt")


@dataclass(frozen=True)
class Part:
    """A file, and which of its records are wanted."""

    path: Path
    reading: Reading
    wanted: Array


def parts_of(path: Path, config: Config) -> list[Path]:
    """A plain file or a database itself; else the best copies in a folder, archive or glob."""
    reader = HeightReader(HeightSettings.of(config), config.run.memory_mb)
    if _is_single(path, reader):
        return [path]
    found = _survey([path], config, reader)
    _name(found.left_out.skipped_files)
    return [Path(entry.path) for entry in found.files]


def read_all(paths: Sequence[Path], config: Config) -> Iterator[Part]:
    """The best copy of each selected record, by mission and then by time.

    One plain file need be of no known mission, and input.cycles does not cut it.
    """
    reader = HeightReader(HeightSettings.of(config), config.run.memory_mb)
    selection = config.input.selection()
    if len(paths) == 1 and _is_single(paths[0], reader):
        reading = _read(paths[0], config, reader)
        yield Part(paths[0], reading, _selected(reading, replace(selection, cycles=None)))
        return
    found = _survey(paths, config, reader)
    skipped = list(found.left_out.skipped_files)
    for entry in found.files:
        try:
            reading = _read(Path(entry.path), config, reader)
        except UnreadableFileError as error:
            skipped.append(Skipped(entry.path, error.reason))
            check_unreadable(config.input, skipped, found.count)
        else:
            yield _part(entry, reading, selection)
    _name(skipped)


def _is_single(path: Path, reader: HeightReader) -> bool:
    def look() -> bool:
        plain = holder_of(path).is_file()
        return pathfinder.is_database(path) or (plain and not has_parts(path, reader.options))

    return patiently(path, look)


def _read(path: Path, config: Config, reader: HeightReader) -> Reading:
    return patiently(path, lambda: read_one(path, config, reader=reader))


def _name(skipped: list[Skipped]) -> None:
    for file in skipped:
        log.warning("skipped %s: %s", file.path, file.reason)


def _survey(paths: Sequence[Path], config: Config, reader: HeightReader) -> Survey:
    named = config.input.model_copy(update={"paths": tuple(paths)})
    settings = replace(InputSettings.of(config), input=named)
    found = survey_files(Team(), settings, reader.options, unnamed=True)
    for warning in found.warnings:
        log.warning("%s", warning)
    return found


def _part(entry: Entry, reading: Reading, selection: Selection) -> Part:
    wanted = _selected(reading, selection) & entry.is_best_copy(reading.records.time_s)
    return Part(Path(entry.path), reading, wanted)


def _selected(reading: Reading, selection: Selection) -> Array:
    records = reading.records
    wanted = selection.holds(records.latitude_deg, records.longitude_deg)
    wanted &= selection.takes_cycle(reading.cycle) & selection.takes_pass(reading.pass_number)
    return wanted & (selection.during(records.time_s) if selection.has_period else np.True_)
