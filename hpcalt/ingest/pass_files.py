"""Pass, daily and cycle files as the source of the table: read, edit, correct and stack each pass."""

from collections import defaultdict
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.config.alongtrack import AlongTrack
from hpcalt.errors import UnreadableFileError
from hpcalt.formats.packing import pack_int16
from hpcalt.formats.results.alongtrack_file import BAROMETER_STEP_M
from hpcalt.ingest.catalogue import Catalogue
from hpcalt.ingest.heights import HeightReader, Heights
from hpcalt.ingest.input_file import Entry
from hpcalt.ingest.probing import SPILL_S
from hpcalt.parallel.partition import balanced_ranges
from hpcalt.parallel.stopping import stop_requested
from hpcalt.parallel.team import Team
from hpcalt.records import REASON, REASONS, Array, Records, concatenate
from hpcalt.science.alongtrack.editing import count_reasons
from hpcalt.science.alongtrack.ordering import distinct_in_order, is_tidy
from hpcalt.science.alongtrack.stacking import EditedPass, stack
from hpcalt.science.crossovers.crossings import track_crossings
from hpcalt.store.cycle_files import Rows
from hpcalt.store.digests import digest

_FILE_COST_RECORDS = 1000  # opening a file costs about as much as this many records
_WRONG_TIME_S = 0.5
_PASSES_AT_ONCE = 8  # see HeightReader.edit_passes
Task = tuple[int, int, list[Entry]]  # cycle, pass index, files


@lru_cache
def _recipe_digest(items: tuple[tuple[str, str], ...]) -> str:
    return digest(dict(items))


class _Pass:
    """One pass on its way into the table."""

    def __init__(self, cycle: int, index: int, files: list[Entry]) -> None:
        self.cycle, self.index, self.files = cycle, index, files
        self.counts = np.zeros(len(REASONS), np.int32)
        self.records: Records | None = None
        self.row: dict[str, Array] = {}
        self.note: dict[str, Any] = {}
        self.recipes: dict[str, dict[str, str]] = {}

    def rows(self) -> Rows:
        row = {"passes": np.asarray(self.index, np.int32), "counts": self.counts, **self.row}
        arrays = {name: values[None] for name, values in row.items()}
        return Rows(arrays, {str(self.index): self.note}, self.recipes)


class PassFiles:
    """A source for the along-track stage of `reprocess`."""

    def __init__(
        self, team: Team, settings: AlongTrack, catalogue: Catalogue, reader: HeightReader
    ):
        self.team, self.settings, self.catalogue, self.reader = team, settings, catalogue, reader
        self.mission, self.track_name = catalogue.mission, catalogue.track_name
        self.timetable = reader.missions.timetables(self.mission)[self.track_name]
        self.instrument = reader.settings.tables.missions[self.mission].title
        self.track = self.timetable.track
        self.cycles, self.input_digest = catalogue.cycles, catalogue.input_digest
        # One cycle a rank, so that the writing is shared too; few enough that a stop loses little.
        self.cycles_per_block = min(team.size, 32)
        self.fixed_points: Rows | None = None
        self._located = lru_cache(3)(self._read_and_locate)  # a daily file serves many passes
        self._by_pass = lru_cache(3)(self._sort_by_pass)

    def pass_digests(self, cycle: int) -> dict[int, str]:
        return {
            index: digest([(e.name, e.stamp, len(e.passes)) for e in files])
            for index, files in self.catalogue.passes[cycle].items()
        }

    def rows(self, wanted: dict[int, list[int]]) -> dict[int, Rows]:
        own = [(c, p, self.catalogue.passes[c][p]) for c, passes in wanted.items() for p in passes]
        tasks = [task for part in self.team.exchange([own] * self.team.size) for task in part]
        made = defaultdict(list)
        share = sorted(self._share(tasks), key=lambda task: task[:2])
        for first in range(0, len(share), _PASSES_AT_ONCE):
            if stop_requested():
                break
            batch = [_Pass(*task) for task in share[first : first + _PASSES_AT_ONCE]]
            for work in batch:
                self._read(work)
            on_track = [(work, work.records) for work in batch if work.records]
            passes = [(records, work.cycle) for work, records in on_track]
            edited = self.reader.edit_passes(passes, self.mission)
            for (work, _), heights in zip(on_track, edited, strict=True):
                self._stack(work, heights)
            for work in batch:
                made[work.cycle].append(work.rows())
        return {cycle: Rows.joined(parts) for cycle, parts in made.items()}

    def _share(self, tasks: list[Task]) -> list[Task]:
        """Split by revolution, and by cycle too where a revolution is more than a rank's share."""
        units: dict[tuple[int, int], list[Task]] = defaultdict(list)
        for task in tasks:
            units[task[1] // 2, task[0]].append(task)
        ordered = [units[key] for key in sorted(units)]
        cost = [
            sum(e.records / len(e.passes) + _FILE_COST_RECORDS for _, _, fs in unit for e in fs)
            for unit in ordered
        ]
        share = balanced_ranges(np.array(cost), self.team.size)[self.team.rank]
        return [task for position in share for task in ordered[position]]

    def _read_and_locate(self, path: str) -> Records:
        records = self.reader.read(Path(path))
        flight_s, away_km = self.timetable.locate(
            records.time_s, records.latitude_deg, records.longitude_deg
        )
        return records.with_fields(flight_s=flight_s, away_km=away_km)

    def _records_of(self, entry: Entry, serial: int) -> Records:
        """A file's part of a pass. What belongs to none of its passes is counted with its first."""
        records = self._located(entry.path)
        if len(entry.passes) == 1:
            return records
        order, serials = self._by_pass(entry.path)
        mine = order[np.searchsorted(serials, serial) : np.searchsorted(serials, serial, "right")]
        if serial == entry.passes[0][0]:
            mine = np.union1d(mine, order[~np.isin(serials, [other for other, _ in entry.passes])])
        return records.take(mine)

    def _sort_by_pass(self, path: str) -> tuple[Array, Array]:
        serials = self.timetable.serial_pass(self._located(path).fields["flight_s"])
        order = np.argsort(serials, kind="stable")
        return order, serials[order]

    def _read(self, work: _Pass) -> None:
        parts, serial = [], work.cycle * self.track.passes + work.index
        for entry in work.files:
            try:
                parts.append(self._records_of(entry, serial))
            except UnreadableFileError as error:
                failure = {"path": error.path, "reason": error.reason}
                work.note.setdefault("unreadable", []).append(failure)
        if parts:
            work.records = self._on_track(concatenate(parts), work.cycle, work.index, work.counts)
        if not work.records and work.counts[REASON["off_track"]]:
            reason = (
                f"cycle {work.cycle} pass {work.index + 1} is over "
                f"{self.settings.max_cross_track_km:g} km from the reference track "
                "(alongtrack.max_cross_track_km)"
            )
            work.note["off_track"] = [{"path": e.path, "reason": reason} for e in work.files]

    def _stack(self, work: _Pass, heights: Heights) -> None:
        records, reasons = heights.records, heights.reasons
        phase_s = records.fields["flight_s"] - work.cycle * self.track.repeat_s
        edited = EditedPass(records, phase_s, heights.anomaly_m, reasons)
        crossing_s = track_crossings(self.track).leg_phase_s[work.index]
        work.row = row = stack(edited, self.track, work.index, crossing_s, self.settings.max_gap_s)
        work.counts += count_reasons(reasons)
        if "inverse_barometer" in row:
            what = f"{work.files[0].path}: the inverse barometer"
            row["inverse_barometer"] = pack_int16(row["inverse_barometer"], BAROMETER_STEP_M, what)
        recipe = {"product": records.header.title, **records.header.recipe}
        work.note["recipe"] = _recipe_digest(tuple(recipe.items()))
        work.recipes[work.note["recipe"]] = recipe

    def _on_track(self, records: Records, cycle: int, index: int, counts: Array) -> Records:
        """The distinct records that lie on this pass, in order. The others are counted."""

        def keep(which: Array | slice, reason: str) -> None:
            nonlocal records
            if isinstance(which, np.ndarray) and not (which.dtype == bool and which.all()):
                before, records = len(records), records.take(which)
                counts[REASON[reason]] += before - len(records)

        node_s, most_km = cycle * self.track.repeat_s, self.settings.max_cross_track_km
        start_s = node_s + self.track.pass_start_s[index] - SPILL_S
        end_s = node_s + self.track.pass_start_s[index + 1] + SPILL_S
        located = records.time_s, records.fields["flight_s"], records.fields["away_km"]
        if is_tidy(*located, start_s, end_s, most_km):
            return records
        keep(records.is_placed(), "no_time_or_position")
        near = np.abs(records.fields["away_km"]) <= most_km
        if 2 * np.count_nonzero(near) < len(near):
            near[:] = False  # where a drifting pass grazes the track, it is still another pass
        flight_s = records.fields["flight_s"]
        keep(near & (flight_s >= start_s) & (flight_s <= end_s), "off_track")
        keep(distinct_in_order(records.time_s, np.isfinite(records.fields["height"])), "duplicate")
        if np.any(np.diff(records.fields["flight_s"]) <= 0):
            # Time and position disagree on the order, so one of them is wrong in some records.
            delay_s = records.time_s - records.fields["flight_s"]
            keep(np.abs(delay_s - np.median(delay_s)) < _WRONG_TIME_S, "off_track")
            keep(np.diff(records.fields["flight_s"], prepend=-np.inf) > 0, "duplicate")
        return records
