"""Find out what each input file holds, remembering the answer for as long as the file stays."""

import math
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcalt.errors import UnreadableFileError
from hpcalt.formats.passes import pathfinder
from hpcalt.formats.passes.detect import probe_file, stated_mission
from hpcalt.formats.passes.leftovers import NotDataError
from hpcalt.formats.passes.packages import SeveralFilesError, holder_of
from hpcalt.formats.source import Probe, ReadOptions
from hpcalt.geometry.locate import Timetable
from hpcalt.ingest.input_file import Bounds, Entry, InputSettings, Span
from hpcalt.ingest.missions import Missions, unknown_mission
from hpcalt.parallel.progress import shown
from hpcalt.parallel.stopping import stop_requested
from hpcalt.parallel.team import Team
from hpcalt.records import Array
from hpcalt.retrying import patiently
from hpcalt.store.digests import digest, file_stamp
from hpcalt.store.folder import Folder

# A pass file may run this far into the next pass and still count as one.
SPILL_S = 5.0
_SHARDS = 64
_FEW = 16
# A longer gap ends a stretch of a file's time, and another copy may fill it.
_LONGEST_GAP_S = 30.0
_MOST_NESTED = 4  # a tar of zips of tables of several satellites


class Prober:
    """Looks into files."""

    def __init__(self, settings: InputSettings, options: ReadOptions) -> None:
        self.options, self.tables, self._track = options, settings.tables(), settings.input.track
        named = settings.input.mission
        self.chosen = self.tables.mission(named) if named else None
        self.missions = Missions(self.tables, self.chosen)

    def digest(self) -> str:
        """Stands for all that an entry depends on, but the file."""
        plain = {
            k: sorted(v) if isinstance(v, frozenset) else v for k, v in vars(self.options).items()
        }
        tried_in_order = list(self.options.products)
        return digest(self.chosen, self._track, self.tables, plain, tried_in_order)

    def entries(self, path: str, stamp: tuple[int, ...], depth: int = 0) -> list[Entry]:
        """Look into a file, or into each part of an archive or of a table of several satellites."""
        try:
            entry = self.entry(path, stamp, depth > 0)
        except SeveralFilesError as several:
            if depth == _MOST_NESTED:
                return [Entry(path, stamp, "unreadable", "it is packed many times over; unpack it")]
            parts = [
                entry
                for part, size in several.parts.items()
                for entry in self.entries(str(part), (size, *stamp[1:]), depth + 1)
            ]
            return parts or [Entry(path, stamp, "ignored", "it is an archive with no files")]
        return [entry]

    def entry(self, path: str, stamp: tuple[int, ...], packed: bool = False) -> Entry:
        """Look into a single file."""
        file = Path(path)
        if (name := file.name.lower()) == pathfinder.SSH and packed:
            return Entry(path, stamp, "unreadable", "it is a packed Pathfinder database; unpack it")
        if name in pathfinder.NAMES and (name == pathfinder.SSH or _is_of_database(file, packed)):
            return Entry(path, stamp, "database" if name == pathfinder.SSH else "ignored")
        try:
            probe = probe_file(file, self.options)
            entry = self._place(path, stamp, probe, packed)
            if len(probe.time_s) < probe.count and len(entry.passes) != 1:
                entry = self._place(path, stamp, probe_file(file, self.options, whole=True), packed)
        except SeveralFilesError:
            raise
        except NotDataError as error:
            return Entry(path, stamp, "doubtful" if error.doubtful else "ignored", error.reason)
        except UnreadableFileError as error:
            stated = stated_mission(file) if self.chosen else ""
            mission = self.tables.find_mission(stated) or ""
            return Entry(
                path, stamp, "unreadable", error.reason, mission=mission, stated_mission=stated
            )
        return entry

    def _place(self, path: str, stamp: tuple[int, ...], probe: Probe, packed: bool) -> Entry:
        header = probe.header
        mission = self.missions.of(header) or ""
        spans_s = _spans_s(probe)
        track, flight_s, time_s = self._on_track(mission, probe)
        passes: _Passes = ((), ())
        if track:
            passes = _by_pass(self.missions.timetables(mission)[track], flight_s, time_s)
            if len(passes[0]) == 1:
                passes = ((passes[0][0][0], probe.count),), ((spans_s[0][0], spans_s[-1][1]),)
        return Entry(
            path,
            stamp,
            reason="" if mission else unknown_mission(header),
            format=header.format,
            title=header.title,
            baseline=header.baseline,
            preference=header.preference,
            fullness=header.fullness,
            packed=packed,
            simulated=header.simulated,
            corrected=header.corrected,
            mission=mission,
            stated_mission=header.mission,
            track=track,
            records=probe.count,
            passes=passes[0],
            pass_spans_s=passes[1],
            spans_s=spans_s,
            bounds=_bounds(probe),
        )

    def _on_track(self, mission: str, probe: Probe) -> tuple[str, Array, Array]:
        """The track that most records lie on, or input.track, with their flight times and times."""
        best = "", np.empty(0), np.empty(0)
        for name, timetable in self.missions.timetables(mission).items() if mission else ():
            flight_s, away_km = timetable.locate(
                probe.time_s, probe.latitude_deg, probe.longitude_deg
            )
            found = np.isfinite(away_km)
            if (count := np.count_nonzero(found)) == len(found) > 0:
                return name, flight_s, probe.time_s
            found = found if count else np.isfinite(flight_s)
            count = np.count_nonzero(found)
            if count > len(best[1]) or (count and name == self._track):
                best = name, flight_s[found], probe.time_s[found]
            if count and name == self._track:
                break
        return best


def _is_of_database(file: Path, packed: bool) -> bool:
    """A user's own table may be called time.dat or mss.dat too."""
    return packed or patiently(file, lambda: pathfinder.is_database(file.parent))


_Passes = tuple[tuple[tuple[int, int], ...], tuple[Span, ...]]


def _by_pass(timetable: Timetable, flight_s: Array, time_s: Array) -> _Passes:
    """The serial number and count of records of each pass, and its span."""
    first_s, last_s = _ends(flight_s)
    inward_s = min(SPILL_S, (last_s - first_s) / 2)
    first, last = timetable.serial_pass(np.array([first_s + inward_s, last_s - inward_s])).tolist()
    if first >= last:
        return ((int(first), len(flight_s)),), ()
    serials = timetable.serial_pass(flight_s).astype(np.int64)
    order = np.lexsort([time_s, serials])
    numbers, firsts, counts = np.unique(serials[order], return_index=True, return_counts=True)
    firsts_s, lasts_s = time_s[order[firsts]], time_s[order[firsts + counts - 1]]
    return _pairs(numbers, counts), _pairs(firsts_s, lasts_s)


def _ends(values: Array) -> tuple[float, float]:
    """The least and the greatest, without NaN. For a sample, Python is quicker than numpy."""
    if len(values) > _FEW:
        return float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    known = [value for value in values.tolist() if not math.isnan(value)] or [math.nan]
    return min(known), max(known)


def _pairs(firsts: Array, seconds: Array) -> tuple[tuple[Any, Any], ...]:
    return tuple(zip(firsts.tolist(), seconds.tolist(), strict=True))


def _spans_s(probe: Probe) -> tuple[Span, ...]:
    if len(probe.time_s) < probe.count:  # a sample cannot show gaps
        return (_ends(probe.time_s),)
    time_s = np.sort(probe.time_s[np.isfinite(probe.time_s)])
    if not len(time_s):
        return ()
    steps_s = np.diff(time_s)
    usual_s = np.median(steps_s) if len(steps_s) else 0.0  # a thinned file has long ones
    gaps = np.flatnonzero(steps_s > max(_LONGEST_GAP_S, min(3 * usual_s, 10 * _LONGEST_GAP_S)))
    return _pairs(time_s[np.r_[0, gaps + 1]], time_s[np.r_[gaps, -1]])


def _bounds(probe: Probe) -> Bounds | None:
    """None if they are not known. Along one pass, a sample that has both ends gives them."""
    west, east = _ends(probe.longitude_deg)
    if east - west > 180:
        about_zero = _ends((probe.longitude_deg + 180) % 360 - 180)
        if about_zero[1] - about_zero[0] < east - west:
            west, east = about_zero
    south, north = _ends(probe.latitude_deg)
    return None if math.isnan(west + south) else Bounds(west, east, south, north)


class _Seen(NamedTuple):
    """A file on the disk, and what it holds."""

    path: str
    stamp: tuple[int, ...]
    entries: list[Entry]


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
    known: dict[str, _Seen] = {}
    for shard in {_shard(path) for path in own}:
        record = folder and folder.read_record(f"catalogue-{shard}")
        if record and record["settings"] == settings:
            for path, stamp, rows in record["files"]:
                known[path] = _Seen(path, tuple(stamp), [Entry.from_json(row) for row in rows])
    files, unknown = [], []
    for path in own:
        stamp = stamp_if_any(path)
        if path in known and known[path].stamp == stamp:
            files.append(known[path])
        else:
            unknown.append((path, stamp))

    # New files may all hash to a few ranks, and there may be more ranks than shards.
    dealt = [unknown[(to - team.rank) % team.size :: team.size] for to in range(team.size)]
    fresh = []
    for path, stamp in shown(team, "catalogue", [f for part in team.exchange(dealt) for f in part]):
        if stop_requested():
            break
        fresh.append(_Seen(path, stamp, prober.entries(path, stamp)))
    fresh = by_owner(fresh, lambda file: file.path)
    files = sorted(files + fresh, key=lambda file: file.path)
    if folder and remember:
        _save(folder, settings, files, {_shard(file.path) for file in fresh})
    team.check_stop()
    return [entry for file in files for entry in file.entries]


def stamp_if_any(path: str) -> tuple[int, ...]:
    """The stamp of a file, or of the archive that holds it; nothing for a link that leads nowhere."""

    def stamp() -> tuple[int, ...]:
        try:
            return file_stamp(path)
        except NotADirectoryError:
            return file_stamp(holder_of(Path(path)))

    try:
        return patiently(path, stamp)
    except OSError:  # reading it will name the cause
        return ()


def _shard(path: str) -> int:
    return zlib.crc32(path.encode(errors="surrogateescape")) % _SHARDS


def _save(folder: Folder, settings: str, files: list[_Seen], changed: set[int]) -> None:
    rows: dict[int, list[Any]] = {shard: [] for shard in changed}
    for path, stamp, entries in files:
        # Whether a file is part of a database depends on the files beside it.
        lasting = all(e.kind != "unreadable" and (e.reason or e.kind == "data") for e in entries)
        if lasting and (shard := _shard(path)) in changed:
            rows[shard].append((path, stamp, [list(vars(entry).values()) for entry in entries]))
    for shard, kept in rows.items():
        # No wait for the disk: a shard that a crash tears is only made again.
        content = {"settings": settings, "files": kept}
        folder.write_record(f"catalogue-{shard}", content, durable=False)
