"""The alongtrack stage: make the work file of every cycle, reusing the passes that are unchanged."""

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np

from hpcalt.config import Config
from hpcalt.config.alongtrack import AlongTrack
from hpcalt.config.heights import HeightSettings
from hpcalt.config.stage import StageSettings
from hpcalt.formats.work_file import ArrayFile, write_arrays
from hpcalt.geometry.locate import Timetable
from hpcalt.geometry.track import Track
from hpcalt.ingest.catalogue import owner_of
from hpcalt.parallel.progress import steps
from hpcalt.records import REASONS, Array
from hpcalt.store.cycle_files import FIXED_POINTS, Cycle, Rows, cycle_path
from hpcalt.store.digests import digest
from hpcalt.store.folder import Folder


@dataclass(frozen=True)
class AlongTrackSettings(StageSettings):
    """[input] is not among these: it chooses the files, and each pass has a digest of its own."""

    heights: HeightSettings
    alongtrack: AlongTrack

    @classmethod
    def of(cls, config: Config) -> Self:
        return cls(HeightSettings.of(config), config.alongtrack)


class Source(Protocol):
    """Where the rows of the table come from."""

    mission: str
    instrument: str  # the mission's name for people
    track_name: str
    track: Track
    timetable: Timetable
    cycles: list[int]
    cycles_per_block: int
    input_digest: str
    fixed_points: Rows | None  # positions and mean surface, if they are the same in all cycles

    def pass_digests(self, cycle: int) -> dict[int, str]:
        """What each pass of a cycle depends on. Only the cycle's owner asks."""

    def rows(self, wanted: dict[int, list[int]]) -> dict[int, Rows]:
        """Collective: each rank names passes of its own cycles, and makes its share of them all."""


@dataclass(frozen=True)
class TableNotes:
    """What summary.json says of the passes. Only rank 0 has any."""

    recipes: list[dict[str, str]]
    off_track: list[dict[str, str]]  # the path of each file, and the reason
    unreadable: list[dict[str, str]]


@dataclass(frozen=True)
class Table:
    """The finished work files, as all ranks know them."""

    mission: str
    instrument: str  # the mission's name for people
    track_name: str
    track: Track
    cycles: list[Cycle]  # only those with heights
    counts: dict[int, Array]  # records by reason, for every cycle that had any
    has_fixed_points: bool
    input_digest: str
    digest: str
    notes: TableNotes

    @property
    def numbers(self) -> Array:
        return np.array([cycle.number for cycle in self.cycles])

    @property
    def pass_time_s(self) -> Array:
        return np.array([cycle.pass_time_s for cycle in self.cycles])

    def has(self, name: str) -> bool:
        """Whether any cycle has this array."""
        return any(name in cycle.names for cycle in self.cycles)


def pending_passes(folder: Folder, source: Source, settings: str) -> dict[int, list[int]]:
    """For each of this rank's cycles whose work file must change, the passes to make anew."""
    pending = {}
    for cycle in source.cycles:
        if owner_of(cycle, folder.team) == folder.team.rank:
            wanted = source.pass_digests(cycle)
            file = _earlier(folder, cycle, settings)
            held = _digests(file) if file else {}
            if held != wanted:
                pending[cycle] = [index for index in wanted if held.get(index) != wanted[index]]
    return pending


def make_table(folder: Folder, source: Source, settings: str) -> Table:
    """Collective. `settings` is the digest of everything but the input that the rows depend on."""
    team = folder.team
    pending = pending_passes(folder, source, settings)
    cycles = sorted(cycle for part in team.share(list(pending)) for cycle in part)
    reused = len(source.cycles) - len(cycles)
    team.info(f"alongtrack: {len(cycles)} cycles to do" + f", {reused} up to date" * (reused > 0))
    size = source.cycles_per_block
    # A thread waits for the disk while the next block is made.
    with ThreadPoolExecutor(1) as disk:
        writes: list[Future[None]] = []
        for first in steps(team, "alongtrack", range(0, len(cycles), size)):
            own = {c: pending[c] for c in cycles[first : first + size] if c in pending}
            made = source.rows(own)
            team.check_stop()  # a rank that saw the signal has left its share unfinished
            outgoing: list[dict[int, Rows]] = [{} for _ in range(team.size)]
            for cycle in list(made):
                outgoing[owner_of(cycle, team)][cycle] = made.pop(cycle)
            received = team.exchange(outgoing)
            del outgoing
            while writes:
                writes.pop().result()
            for cycle in own:
                parts = [part.pop(cycle) for part in received if cycle in part]
                writes.append(disk.submit(_store, folder, source, settings, cycle, parts))
        if team.is_root and source.fixed_points:
            write_arrays(folder.work / FIXED_POINTS, {}, source.fixed_points.arrays)
        for write in writes:
            write.result()
    return _take_stock(folder, source)


def _earlier(folder: Folder, cycle: int, settings: str) -> ArrayFile | None:
    file = ArrayFile.if_sound(cycle_path(folder, cycle))
    return file if file and file.about["settings"] == settings else None


def _digests(file: ArrayFile) -> dict[int, str]:
    pairs = zip(file.read("passes"), file.read("digests"), strict=True)
    return {int(index): f"{number:016x}" for index, number in pairs}


def _store(folder: Folder, source: Source, settings: str, cycle: int, parts: list[Rows]) -> None:
    wanted = source.pass_digests(cycle)
    for part in parts:
        # A pass with an unreadable file matches no digest, so that the next run tries it again.
        failed = {key for key, note in part.notes.items() if "unreadable" in note}
        numbers = [0 if str(p) in failed else int(wanted[p], 16) for p in part.arrays["passes"]]
        part.arrays["digests"] = np.array(numbers, np.uint64)
    if file := _earlier(folder, cycle, settings):
        fresh = {int(index) for part in parts for index in part.arrays["passes"]}
        keep = np.array([p not in fresh and wanted.get(p) == d for p, d in _digests(file).items()])
        if keep.any():
            parts.append(Rows.kept_from(file, keep))
    rows = Rows.joined(parts)
    recipes = {note["recipe"] for note in rows.notes.values() if "recipe" in note}
    about = {
        "settings": settings,
        "notes": rows.notes,
        "recipes": {key: rows.recipes[key] for key in sorted(recipes)},
        **_coverage(source.track, rows.arrays),
    }
    write_arrays(cycle_path(folder, cycle), about, dict(sorted(rows.arrays.items())))


def _coverage(track: Track, arrays: dict[str, Array]) -> dict[str, Any]:
    """Which rows have heights, and the times of the first and the last height."""
    measured = np.flatnonzero(np.isfinite(arrays.get("sla", np.empty((0, 0)))).any(axis=1))
    span_s = []
    for end in (0, -1) if len(measured) else ():
        row, index = measured[end], arrays["passes"][measured[end]]
        column = np.flatnonzero(np.isfinite(arrays["sla"][row]))[end]
        since_s = track.phase_s(index)[column] - track.equator_phase_s[index]
        span_s.append(float(arrays["time_s"][row] + since_s))
    return {"measured": list(map(int, measured)), "span_s": span_s}


def _take_stock(folder: Folder, source: Source) -> Table:
    team, track = folder.team, source.track
    own, notes = [], []
    for number in source.cycles:
        if owner_of(number, team) != team.rank:
            continue
        file = ArrayFile(cycle_path(folder, number))
        passes, measured = file.read("passes"), file.about["measured"]
        time_s = np.full(track.passes, np.nan)
        if measured:
            time_s[passes[measured]] = file.read("time_s")[measured]
        present = np.isin(np.arange(track.passes), passes)
        state = digest(file.about["settings"], list(_digests(file).items()))
        counts = file.read("counts").sum(axis=0, dtype=np.int64)
        own.append(
            Cycle(number, state, file.names, counts, time_s, present, tuple(file.about["span_s"]))
        )
        notes += [(number, "recipes", recipe) for recipe in file.about["recipes"].values()]
        for _, note in sorted(file.about["notes"].items(), key=lambda item: int(item[0])):
            notes += [
                (number, k, item) for k in ("off_track", "unreadable") for item in note.get(k, ())
            ]
    cycles = sorted((cycle for part in team.share(own) for cycle in part), key=lambda c: c.number)
    gathered: dict[str, dict[str, Any]] = {"recipes": {}, "off_track": {}, "unreadable": {}}
    for _, kind, item in sorted(
        (n for part in team.gather(notes) for n in part), key=lambda n: n[0]
    ):
        gathered[kind].setdefault(digest(item), item)
    if team.is_root:
        current = {cycle_path(folder, number).name for number in source.cycles}
        folder.clear_work(keep=lambda name: not name.startswith("cycle-") or name in current)
    return Table(
        source.mission,
        source.instrument,
        source.track_name,
        track,
        [cycle for cycle in cycles if cycle.span_s],
        {cycle.number: cycle.counts[: len(REASONS)] for cycle in cycles},
        source.fixed_points is not None,
        source.input_digest,
        digest([(cycle.number, cycle.digest) for cycle in cycles]),
        TableNotes(**{kind: list(items.values()) for kind, items in gathered.items()}),
    )
