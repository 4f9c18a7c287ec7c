"""Find out what each input file holds, remembering the answer for as long as the file stays."""

import json
import re
import zlib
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
from hpcalt.ingest.input_file import Bounds, Entry, InputSettings, Span
from hpcalt.ingest.missions import Missions, unknown_mission
from hpcalt.ingest.missions import timetables as timetables
from hpcalt.parallel.progress import shown
from hpcalt.parallel.stopping import stop_requested
from hpcalt.parallel.team import Team
from hpcalt.records import Array, Header
from hpcalt.store.digests import digest, file_stamp
from hpcalt.store.folder import Folder
from hpcalt.version import FORMAT_VERSION

# A pass file may run this far into the next pass and still count as one.
SPILL_S = 5.0
_SHARDS = 64
_LONGEST_GAP_S = 300.0  # within one stretch of a file's time
_NOT_DATA = re.compile(
    r"(?i)(^(readme|licen[cs]e|manifest|changelog|checksums?|md5sums?|sha\d*sums?|thumbs\.db).*"
    r"|.*\.(txt|md|rst|md5|sha\d*|cksum|sum|xml|xsd|html?|pdf|json|toml|ya?ml|csv|log|lst|ini|cdl"
    r"|sh|py|png|jpe?g|gif|kmz|docx?))(\.gz)?$"
)


class Prober:
    """Looks into files."""

    def __init__(self, settings: InputSettings | Config, options: ReadOptions) -> None:
        self.options, self.tables = options, settings.tables()
        named = settings.input.mission
        self.chosen = self.tables.mission(named) if named else None
        self.missions = Missions(self.tables, self.chosen)

    def digest(self) -> str:
        """Stands for all that an entry depends on, but the file."""
        options = self.options
        return digest(
            self.chosen, self.tables, list(options.products.items()), dict(options.variables),
            sorted(options.skip), options.orbit,
        )  # fmt: skip

    def mission_of(self, header: Header) -> str | None:
        return self.missions.of(header)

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
        mission = self.missions.of(header)
        if mission is None:
            raise UnreadableFileError(path, unknown_mission(header))
        product = f"{header.title}, baseline {header.baseline}" if header.baseline else header.title
        track, passes = self._passes(mission, probe)
        return Entry(
            path,
            stamp,
            format=header.format,
            product=product,
            preference=header.preference,
            mission=mission,
            track=track,
            records=probe.count,
            passes=passes,
            spans_s=_spans_s(probe),
            bounds=_bounds(probe),
        )

    def _passes(self, mission: str, probe: Probe) -> tuple[str, tuple[tuple[int, int], ...]]:
        """The mission's track that most of the records lie on, and their passes there."""
        known = self.missions.timetables(mission)
        track, most_s = "", np.empty(0)
        for name, timetable in known.items():
            if len(most_s) == len(probe.time_s):
                break
            flight_s, away_km = timetable.locate(
                probe.time_s, probe.latitude_deg, probe.longitude_deg
            )
            found = np.isfinite(away_km)
            flight_s = flight_s[found if found.any() else np.isfinite(flight_s)]
            if len(flight_s) > len(most_s):
                track, most_s = name, flight_s
        if not track:
            return "", ()
        return track, _count_by_pass(known[track], most_s, probe.count)


def _count_by_pass(
    timetable: Timetable, flight_s: Array, records: int
) -> tuple[tuple[int, int], ...]:
    ends_s = np.array([flight_s.min(), flight_s.max()])
    inward_s = min(SPILL_S, (ends_s[1] - ends_s[0]) / 2)
    first, last = timetable.serial_pass(ends_s + np.array([inward_s, -inward_s]))
    if first >= last:
        return ((int(first), records),)
    serials, counts = np.unique(timetable.serial_pass(flight_s).astype(int), return_counts=True)
    return tuple(zip(serials.tolist(), counts.tolist(), strict=True))


def _spans_s(probe: Probe) -> tuple[Span, ...]:
    time_s = np.sort(probe.time_s[np.isfinite(probe.time_s)])
    if not len(time_s):
        return ()
    if len(probe.time_s) < probe.count:  # a sample cannot show gaps
        return ((float(time_s[0]), float(time_s[-1])),)
    gaps = np.flatnonzero(np.diff(time_s) > _LONGEST_GAP_S)
    firsts_s, lasts_s = time_s[np.r_[0, gaps + 1]], time_s[np.r_[gaps, -1]]
    return tuple(zip(firsts_s.tolist(), lasts_s.tolist(), strict=True))


def _bounds(probe: Probe) -> Bounds | None:
    placed = np.isfinite(probe.latitude_deg + probe.longitude_deg)
    if not placed.any():
        return None
    north_deg, east_deg = probe.latitude_deg[placed], probe.longitude_deg[placed]
    east_deg = min(east_deg, east_deg - 360 * (east_deg >= 180), key=np.ptp)
    return Bounds(*(float(end(axis)) for axis in (east_deg, north_deg) for end in (np.min, np.max)))


def probe_files(
    team: Team, paths: list[str], prober: Prober, folder: Folder | None, remember: bool
) -> list[Entry]:
    """This rank's share of the entries of all ranks' `paths`. Collective.

    Entries are kept in shards by a hash of the path, so any number of ranks finds them again.
    Failures are not kept, since their cause may pass.
    """
    settings = folder.digest(prober.digest()) if folder else ""

    def by_owner(items: list[Any], path_of: Any) -> list[Any]:
        outgoing: list[list[Any]] = [[] for _ in range(team.size)]
        for item in items:
            outgoing[_shard(path_of(item)) % team.size].append(item)
        return [item for part in team.exchange(outgoing) for item in part]

    own = sorted(set(by_owner(paths, str)))
    known: dict[str, Entry] = {}
    for shard in {_shard(path) for path in own}:
        record = folder and folder.read_record(f"catalogue-{shard}")
        if record and record["settings"] == settings:
            known |= {row[0]: Entry.from_json(row) for row in record["entries"]}
    entries, unknown = [], []
    for path in own:
        stamp = stamp_if_any(path)
        if path in known and known[path].stamp == stamp:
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
    if folder and remember:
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
