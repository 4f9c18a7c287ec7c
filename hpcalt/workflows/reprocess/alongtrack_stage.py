"""The alongtrack stage: make the work file of every cycle, reusing the passes that are unchanged."""

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Protocol, Self

import numpy as np

from hpcalt.config import Config
from hpcalt.config.heights import HeightSettings
from hpcalt.config.sections.alongtrack import AlongTrack
from hpcalt.config.stage import StageSettings
from hpcalt.formats.checksum import checksum
from hpcalt.formats.work_file import ArrayFile
from hpcalt.geometry.locate import Timetable
from hpcalt.geometry.region import Region
from hpcalt.geometry.track import Track
from hpcalt.ingest.catalogue import owner_of
from hpcalt.ingest.input_file import Skipped
from hpcalt.ingest.warning_log import WarningLog
from hpcalt.parallel.progress import steps
from hpcalt.records import Array
from hpcalt.store.cycle_files import (
    FIXED_POINTS,
    Cycle,
    PassNote,
    Rows,
    cycle_path,
    names_in,
    rows_of,
    stored_names,
    write_rows,
)
from hpcalt.store.digests import digest
from hpcalt.store.folder import Folder
from hpcalt.text import counted

_LARGEST_COPY_BYTES = 250_000_000
_STOCK = ("counts", "time_s", "height_columns", "poseidon", "notes")


@dataclass(frozen=True)
class AlongTrackSettings(StageSettings):
    """The rest of [input] chooses files and times, for which each pass has a digest of its own."""

    heights: HeightSettings
    alongtrack: AlongTrack
    region: Region | None

    @classmethod
    def of(cls, config: Config) -> Self:
        return cls(HeightSettings.of(config), config.alongtrack, config.input.selection().region)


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


@dataclass
class TableNotes:
    """What summary.json says of the passes, in the order of the cycles. Only rank 0 has any."""

    recipes: list[dict[str, str]] = field(default_factory=list)
    off_track: list[Skipped] = field(default_factory=list)
    unreadable: list[Skipped] = field(default_factory=list)
    warnings: WarningLog = field(default_factory=WarningLog)

    def add(self, note: PassNote, cycle: int) -> None:
        if note.recipe and note.recipe not in self.recipes:
            self.recipes.append(note.recipe)
        self.off_track += [Skipped(*item) for item in note.off_track.items()]
        self.unreadable += [Skipped(*item) for item in note.unreadable.items()]
        self.warnings.add(note.warnings, note.path, [cycle])

    def update(self, later: "TableNotes") -> None:
        self.recipes += [recipe for recipe in later.recipes if recipe not in self.recipes]
        self.off_track += later.off_track
        self.unreadable += later.unreadable
        self.warnings.update(later.warnings)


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

    @property
    def leg_names(self) -> list[str]:
        """The arrays that any cycle has at its crossings."""
        return sorted({n for cycle in self.cycles for n in cycle.names if n.startswith("leg_")})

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
    team.info(
        f"alongtrack: {counted(len(cycles), 'cycle')} to do"
        + f", {reused} up to date" * (reused > 0)
    )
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
            write_rows(folder.work / FIXED_POINTS, {}, source.fixed_points)
        for write in writes:
            write.result()
    return _take_stock(folder, source)


def discard_large_copy(folder: Folder, table: Table) -> None:
    """After a run from a database, delete its cycle files if they are large. Not collective.

    They only repeat the database, from which a rerun makes them again in seconds.
    """
    paths = [cycle_path(folder, number) for number in table.counts]
    if sum(path.stat().st_size for path in paths) > _LARGEST_COPY_BYTES:
        names = {path.name for path in paths}
        folder.clear_work(keep=lambda name: name not in names)


def _earlier(folder: Folder, cycle: int, settings: str) -> ArrayFile | None:
    """A cycle's work file, if it is whole and was made for this cycle with these settings."""
    file = ArrayFile.if_sound(cycle_path(folder, cycle), ("passes", "digests"))
    return file if file and file.about["made_for"] == [cycle, settings] else None


def _digests(file: ArrayFile) -> dict[int, str]:
    pairs = zip(file.read("passes").tolist(), file.read("digests").tolist(), strict=True)
    return {index: f"{number:016x}" for index, number in pairs}


def _store(folder: Folder, source: Source, settings: str, cycle: int, parts: list[Rows]) -> None:
    """Write a cycle's work file from new rows, and those of its earlier one that still hold."""
    wanted = source.pass_digests(cycle)
    for part in parts:
        # A pass with an unreadable file matches no digest, so that the next run tries it again.
        pairs = zip(part.passes.tolist(), part.notes, strict=True)
        numbers = [0 if note.unreadable else int(wanted[index], 16) for index, note in pairs]
        part.stored["digests"] = np.array(numbers, np.uint64)
    if unchanged := wanted.keys() - {index for part in parts for index in part.passes.tolist()}:
        parts.append(_unchanged(folder, cycle, settings, unchanged))
    rows = Rows.joined(parts)
    state = digest(settings, cycle, checksum(rows.passes, rows["digests"]))
    write_rows(cycle_path(folder, cycle), {"made_for": [cycle, settings], "digest": state}, rows)


def _unchanged(folder: Folder, cycle: int, settings: str, passes: set[int]) -> Rows:
    path = cycle_path(folder, cycle)
    file = ArrayFile(path, ArrayFile(path).names)
    if file.about["made_for"] != [cycle, settings]:
        raise file.damaged()
    rows = rows_of(file, names_in(file))
    return rows.take(np.isin(rows.passes, list(passes)))


def _describe(folder: Folder, track: Track, number: int) -> tuple[Cycle, TableNotes]:
    file = ArrayFile(cycle_path(folder, number), stored_names(_STOCK))
    rows, notes = rows_of(file, _STOCK), TableNotes()
    for note in rows.distinct_notes:
        notes.add(note, number)
    measured = rows.take(rows["height_columns"][:, 1] > 0)
    time_s, span_s = np.full(track.passes, np.nan), ()
    if len(measured.passes):
        time_s[measured.passes] = measured["time_s"]
        ends = measured.passes[[0, -1]]
        columns = measured["height_columns"][[0, -1], [0, 1]] - (0, 1)
        since_s = track.slot_phase_s(ends * track.columns + columns) - track.equator_phase_s[ends]
        span_s = tuple((time_s[ends] + since_s).tolist())
    cycle = Cycle(
        number,
        file.about["digest"],
        names_in(file),
        rows["counts"].sum(axis=0, dtype=np.int64),
        time_s,
        np.isin(np.arange(track.passes), rows.passes),
        span_s,
        bool(rows["poseidon"].any()),
    )
    return cycle, notes


def _take_stock(folder: Folder, source: Source) -> Table:
    team = folder.team
    own = {
        n: _describe(folder, source.track, n)
        for n in source.cycles
        if owner_of(n, team) == team.rank
    }
    shared = team.share([cycle for cycle, _ in own.values()])
    cycles = sorted((cycle for part in shared for cycle in part), key=lambda cycle: cycle.number)
    gathered = team.gather({number: notes for number, (_, notes) in own.items()})
    by_cycle, notes = {n: notes for part in gathered for n, notes in part.items()}, TableNotes()
    for number in sorted(by_cycle):
        notes.update(by_cycle[number])
    if team.is_root:
        current = {cycle_path(folder, number).name for number in source.cycles}
        folder.clear_work(keep=lambda name: not name.startswith("cycle-") or name in current)
    return Table(
        source.mission,
        source.instrument,
        source.track_name,
        source.track,
        [cycle for cycle in cycles if cycle.span_s],
        {cycle.number: cycle.counts for cycle in cycles},
        source.fixed_points is not None,
        source.input_digest,
        digest([(cycle.number, cycle.digest) for cycle in cycles]),
        notes,
    )
