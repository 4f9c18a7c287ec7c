"""Find out what each input file holds, remembering the answer for as long as the file stays."""

import json
import os
import re
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.config import Config
from hpcalt.errors import UnreadableFileError
from hpcalt.formats.atomic import partial_name
from hpcalt.formats.passes import pathfinder
from hpcalt.formats.passes.detect import ForeignFileError, probe_file
from hpcalt.formats.source import Probe, ReadOptions
from hpcalt.geometry.locate import Timetable
from hpcalt.geometry.track import reference_track
from hpcalt.parallel.progress import shown
from hpcalt.parallel.stopping import stop_requested
from hpcalt.records import Header
from hpcalt.store.digests import file_stamp
from hpcalt.store.folder import Folder
from hpcalt.tables.missions import MissionTables
from hpcalt.version import FORMAT_VERSION

# A pass file may run this far into the next pass and still count as one.
SPILL_S = 5.0
_SHARDS = 64
_NOT_DATA = re.compile(
    r"(?i)(^(readme|licen[cs]e|manifest|changelog|checksums?|md5sums?|sha\d*sums?|thumbs\.db).*"
    r"|.*\.(txt|md|rst|md5|sha\d*|cksum|sum|xml|xsd|html?|pdf|json|toml|ya?ml|csv|log|lst|ini|cdl"
    r"|sh|py|png|jpe?g|gif|kmz|docx?))(\.gz)?$"
)


@dataclass
class Entry:
    """One file. `kind` is data, database, ignored (no data file) or unreadable."""

    path: str
    stamp: tuple[int, ...] = ()
    kind: str = "data"
    reason: str = ""
    product: str = ""  # its title and processing baseline
    preference: tuple[Any, ...] = ()
    mission: str = ""
    track: str = ""  # empty if the file lies in no repeat phase
    records: int = 0
    timeless: bool = False  # no record has a time
    passes: list[list[int]] = field(default_factory=list)  # serial number, records

    @property
    def name(self) -> str:
        return self.path.rpartition(os.sep)[2]


def timetables(tables: MissionTables, mission: str) -> dict[str, Timetable]:
    """When a mission flies each of its tracks."""
    phases = tables.missions[mission].phases
    return {
        name: Timetable(
            reference_track(tables.tracks[name]), tuple(p for p in phases if p.track == name)
        )
        for name in dict.fromkeys(phase.track for phase in phases)
    }


def unknown_mission(header: Header) -> str:
    """Why a file has no mission, and the remedy."""
    if not header.mission:
        return "it names no mission; set input.mission"
    return (
        f"its mission '{header.mission}' is not known; describe it under [missions] in the config, "
        "with that name among its aliases"
    )


class Prober:
    def __init__(self, config: Config, options: ReadOptions) -> None:
        self.options, self.tables = options, config.tables()
        self.chosen = self.tables.mission(config.input.mission) if config.input.mission else None
        self._missions: dict[str, str | None] = {}
        self._timetables: dict[str, dict[str, Timetable]] = {}

    def mission_of(self, header: Header) -> str | None:
        """The mission that a file names; if it names none, the config's or else its product's.

        A name that we do not know may be another satellite on the same track, so it is no match.
        """
        name = header.mission or self.chosen or header.default_mission
        if name not in self._missions:
            self._missions[name] = self.tables.find_mission(name) if name else None
        return self._missions[name]

    def entry(self, path: str, stamp: tuple[int, ...]) -> Entry:
        """Look into a file."""
        file = Path(path)
        name = file.name
        if name.lower() in pathfinder.NAMES:
            return Entry(path, stamp, "database" if name.lower() == pathfinder.SSH else "ignored")
        try:
            probe = probe_file(file, self.options)
            entry = self._place(path, stamp, probe)
            if len(probe.time_s) < probe.count and len(entry.passes) != 1:
                entry = self._place(path, stamp, probe_file(file, self.options, whole=True))
        except UnreadableFileError as error:
            no_data = isinstance(error, ForeignFileError) or not (stamp and stamp[0])
            stray = no_data and _NOT_DATA.match(name)
            return Entry(path, stamp, "ignored" if stray else "unreadable", error.reason)
        return entry

    def _place(self, path: str, stamp: tuple[int, ...], probe: Probe) -> Entry:
        header = probe.header
        mission = self.mission_of(header)
        if mission is None:
            raise UnreadableFileError(path, unknown_mission(header))
        product = f"{header.title}, baseline {header.baseline}" if header.baseline else header.title
        entry = Entry(path, stamp, "data", "", product, header.preference, mission, "", probe.count)
        entry.timeless = bool(np.isnan(probe.time_s).all())
        if mission not in self._timetables:
            self._timetables[mission] = timetables(self.tables, mission)
        most = 0
        for name, timetable in self._timetables[mission].items():
            if most == len(probe.time_s):
                break
            flight_s, away_km = timetable.locate(
                probe.time_s, probe.latitude_deg, probe.longitude_deg
            )
            found = np.isfinite(away_km)
            flight_s = flight_s[found if found.any() else np.isfinite(flight_s)]
            if len(flight_s) > most:
                most, entry.track = len(flight_s), name
                ends_s = np.array([flight_s.min(), flight_s.max()])
                inward_s = min(SPILL_S, (ends_s[1] - ends_s[0]) / 2)
                first, last = timetable.serial_pass(ends_s + np.array([inward_s, -inward_s]))
                if first >= last:
                    entry.passes = [[int(first), probe.count]]
                else:
                    serials = timetable.serial_pass(flight_s).astype(np.int64)
                    entry.passes = np.column_stack(np.unique(serials, return_counts=True)).tolist()
        return entry


def probe_files(
    folder: Folder, paths: list[str], prober: Prober, settings: str, remember: bool
) -> list[Entry]:
    """This rank's share of the entries of all ranks' `paths`. Collective.

    Entries are kept in shards by a hash of the path, so any number of ranks finds them again.
    Failures are not kept, since their cause may pass.
    """
    team = folder.team

    def by_owner(items: list[Any], path_of: Any) -> list[Any]:
        outgoing: list[list[Any]] = [[] for _ in range(team.size)]
        for item in items:
            outgoing[_shard(path_of(item)) % team.size].append(item)
        return [item for part in team.exchange(outgoing) for item in part]

    own = sorted(set(by_owner(paths, str)))
    known: dict[str, Entry] = {}
    for shard in {_shard(path) for path in own}:
        record = folder.read_record(f"catalogue-{shard}")
        if record and record["settings"] == settings:
            known |= {row[0]: Entry(*row) for row in record["entries"]}
    entries, unknown = [], []
    for path in own:
        stamp = stamp_if_any(path)
        if path in known and tuple(known[path].stamp) == stamp:
            entries.append(known[path])
        else:
            unknown.append((path, stamp))

    # New files may all hash to a few ranks, and there may be more ranks than shards.
    dealt = [unknown[(to - team.rank) % team.size :: team.size] for to in range(team.size)]
    fresh = []
    for path, stamp in shown(team, "catalogue", [f for part in team.exchange(dealt) for f in part]):
        if stop_requested():
            break
        fresh.append(prober.entry(path, stamp))
    fresh = by_owner(fresh, lambda entry: entry.path)
    entries = sorted(entries + fresh, key=lambda entry: entry.path)
    if remember:
        _save(folder, settings, entries, {_shard(entry.path) for entry in fresh})
    team.check_stop()
    return entries


def stamp_if_any(path: str) -> tuple[int, ...]:
    """A file's stamp; nothing for a link that leads nowhere."""
    try:
        return file_stamp(path)
    except OSError:  # reading it will name the cause
        return ()


def _shard(path: str) -> int:
    return zlib.crc32(path.encode(errors="surrogateescape")) % _SHARDS


def _save(folder: Folder, settings: str, entries: list[Entry], changed: set[int]) -> None:
    rows: dict[int, list[Any]] = {shard: [] for shard in changed}
    for entry in entries:
        if entry.kind != "unreadable" and _shard(entry.path) in changed:
            rows[_shard(entry.path)].append(list(vars(entry).values()))
    for shard, kept in rows.items():
        # No wait for the disk: a shard that a crash tears is only made again.
        path = folder.work / f"catalogue-{shard}.json"
        content = {"settings": settings, "entries": kept}
        partial_name(path).write_text(
            json.dumps({"format_version": FORMAT_VERSION, "content": content})
        )
        partial_name(path).replace(path)
