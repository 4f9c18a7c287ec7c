"""Pass, daily and cycle files as the source of the table: read, edit, correct and stack each pass."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from hpcalt.config.sections.alongtrack import AlongTrack
from hpcalt.formats.packing import pack_int16
from hpcalt.formats.results.alongtrack_file import BAROMETER_STEP_M
from hpcalt.geometry.selection import Selection
from hpcalt.geometry.timescale import DAY_S
from hpcalt.ingest.catalogue import Catalogue
from hpcalt.ingest.file_pieces import FilePieces, Task
from hpcalt.ingest.finding.probing import SPILL_S
from hpcalt.ingest.heights import HeightReader, Heights
from hpcalt.ingest.input_file import Skipped
from hpcalt.parallel.partition import balanced_ranges
from hpcalt.parallel.stopping import stop_requested
from hpcalt.parallel.team import Team
from hpcalt.records import REASON, REASONS, Array, Records, concatenate
from hpcalt.science.alongtrack.editing import count_reasons
from hpcalt.science.alongtrack.ordering import distinct_in_order, is_tidy
from hpcalt.science.alongtrack.stacking import EditedPass, PassRow, stack
from hpcalt.science.alongtrack.table_rows import survey_rows
from hpcalt.science.crossovers.crossings import track_crossings
from hpcalt.store.cycle_files import PassNote, Rows
from hpcalt.store.digests import digest

_FILE_COST_RECORDS = 1000  # opening a file costs about as much as this many records
_WRONG_TIME_S = 0.5
_FEWEST_GAPS = 10  # in a pass, before they are taken for its sampling
_PASSES_AT_ONCE = 8  # see HeightReader.edit_passes
_MOST_CYCLES_A_BLOCK = 32


@dataclass
class _Pass:
    """One pass on its way into the table."""

    task: Task
    counts: Array = field(default_factory=lambda: np.zeros(len(REASONS), np.int32))
    note: PassNote = field(default_factory=PassNote)
    records: Records | None = None
    row: PassRow | None = None

    def arrays(self) -> dict[str, Array]:
        arrays = {
            "passes": np.asarray(self.task.pass_index, np.int32),
            "counts": self.counts,
            "notes": np.array(self.note.encoded(), object),
            "height_columns": np.zeros(2, np.int32),
            "poseidon": np.asarray(False),
        }
        if row := self.row:
            _, spans, poseidon = survey_rows(row.status[None])
            arrays |= {"height_columns": spans[0], "poseidon": np.asarray(poseidon[0])}
            arrays |= self._named(row)
        return arrays

    def _named(self, row: PassRow) -> dict[str, Array]:
        """A row's arrays under the names that the work file has for them."""
        barometer, what = (
            row.inverse_barometer_m,
            f"{self.task.files[0].path}: the inverse barometer",
        )
        arrays = {
            "time_s": np.asarray(row.time_s),
            "sla": row.sla_m,
            "status": row.status,
            "inverse_barometer": None
            if barometer is None
            else pack_int16(barometer, BAROMETER_STEP_M, what),
            "mean_sea_surface": row.mean_sea_surface_m,
            "latitude": row.latitude_microdeg,
            "longitude": row.longitude_microdeg,
            "cross_track_km": row.cross_track_km,
            "scatter": row.scatter,
            "leg_altimeter": row.leg_altimeter,
            **{f"leg_{quantity}": values for quantity, values in row.legs.items()},
        }
        return {name: values for name, values in arrays.items() if values is not None}


def _packed(batch: list[_Pass], columns: int) -> Iterator[tuple[int, Rows]]:
    """Neighbours with the same arrays are packed together, which costs little more than one."""
    named = [(work.task.cycle, work.arrays()) for work in batch]
    for (cycle, names), alike in groupby(named, lambda item: (item[0], tuple(item[1]))):
        passes = [arrays for _, arrays in alike]
        together = {name: np.concatenate([one[name][None] for one in passes]) for name in names}
        yield cycle, Rows.packed(columns, together)


class PassFiles:
    """A source for the along-track stage of `reprocess`."""

    def __init__(
        self,
        team: Team,
        settings: AlongTrack,
        catalogue: Catalogue,
        reader: HeightReader,
        selection: Selection,
        memory_mb: int,
    ):
        self.team, self.settings, self.catalogue, self.reader = team, settings, catalogue, reader
        self.selection, self._cuts = selection, bool(selection.region or selection.has_period)
        self.mission, self.track_name = catalogue.mission, catalogue.track_name
        self.timetable = reader.missions.timetables(self.mission)[self.track_name]
        self.instrument = reader.settings.tables.missions[self.mission].title
        self.track = self.timetable.track
        self.cycles, self.input_digest = catalogue.cycles, catalogue.input_digest
        # One cycle a rank, so that the writing is shared too; few enough that a stop loses little.
        self.cycles_per_block = min(team.size, _MOST_CYCLES_A_BLOCK)
        self.fixed_points: Rows | None = None
        self._pieces = FilePieces(team, reader, self.timetable, memory_mb * 2**20 // 8)

    def pass_digests(self, cycle: int) -> dict[int, str]:
        cuts_s = self._cuts_s(cycle)
        return {
            index: digest([(e.name, e.stamp, len(e.passes)) for e in files], cuts_s)
            for index, files in self.catalogue.passes[cycle].items()
        }

    def _cuts_s(self, cycle: int) -> tuple[float, float]:
        """The selected period, as far as it bears on a cycle. So moving its end redoes little."""
        node_s, selection = self.timetable.node_time_s(cycle), self.selection
        start_s = selection.start_s if selection.start_s > node_s - DAY_S else -np.inf
        stop_s = (
            selection.stop_s if selection.stop_s < node_s + self.track.repeat_s + DAY_S else np.inf
        )
        return start_s, stop_s

    def rows(self, wanted: dict[int, list[int]]) -> dict[int, Rows]:
        files = self.catalogue.passes
        own = [Task(c, p, files[c][p]) for c, passes in wanted.items() for p in passes]
        tasks = [task for part in self.team.exchange([own] * self.team.size) for task in part]
        shares = self._shares(sorted(tasks, key=self._pieces.serial))
        self._pieces.deal(shares)
        made, share = defaultdict(list), shares[self.team.rank]
        for first in range(0, len(share), _PASSES_AT_ONCE):
            if stop_requested():
                break
            batch = [self._read(task) for task in share[first : first + _PASSES_AT_ONCE]]
            on_track = [(work, work.records) for work in batch if work.records]
            passes = [(records, work.task.cycle) for work, records in on_track]
            edited = self.reader.edit_passes(passes, self.mission)
            for (work, _), heights in zip(on_track, edited, strict=True):
                self._stack(work, heights)
            for cycle, rows in _packed(batch, self.track.columns):
                made[cycle].append(rows)
        return {cycle: Rows.joined(parts) for cycle, parts in made.items()}

    def _shares(self, tasks: list[Task]) -> list[list[Task]]:
        """A stretch of time for each rank, so that few files are needed by more than one."""
        cost = [
            sum(entry.records / len(entry.passes) + _FILE_COST_RECORDS for entry in task.files)
            for task in tasks
        ]
        return [tasks[r.start : r.stop] for r in balanced_ranges(np.array(cost), self.team.size)]

    def _read(self, task: Task) -> _Pass:
        work, parts = _Pass(task), []
        for entry in task.files:
            piece = self._pieces.take(entry, self._pieces.serial(task))
            if isinstance(piece, Skipped):
                work.note.unreadable[piece.path] = piece.reason
            else:
                parts.append(piece)
        if not parts:
            return work
        records = self._on_track(concatenate(parts), task.cycle, task.pass_index, work.counts)
        if not records and work.counts[REASON["off_track"]]:
            reason = (
                f"cycle {task.cycle} pass {task.pass_index + 1} is over "
                f"{self.settings.max_cross_track_km:g} km from the reference track "
                "(alongtrack.max_cross_track_km)"
            )
            work.note.off_track = {entry.path: reason for entry in task.files}
        elif not self._cuts or self._selected(records).any():
            work.records = records
        return work

    def _selected(self, records: Records) -> Array:
        return self._holds(records.time_s, records.latitude_deg, records.longitude_deg)

    def _holds(self, time_s: Array, latitude_deg: Array, longitude_deg: Array) -> Array:
        return self.selection.during(time_s) & self.selection.holds(latitude_deg, longitude_deg)

    def _stack(self, work: _Pass, heights: Heights) -> None:
        """The whole pass is edited and stacked, so that a selection changes no height that it keeps."""
        (cycle, index, files), track = work.task, self.track
        records, reasons = heights.records, heights.reasons
        phase_s = records.fields["flight_s"] - cycle * track.repeat_s
        edited = EditedPass(records, phase_s, heights.anomaly_m, reasons)
        crossing_s = track_crossings(track).leg_phase_s[index]
        work.row = row = stack(edited, track, index, crossing_s, self.settings.max_gap_s)
        if self._cuts:
            reasons = reasons[self._selected(records)]
            self._cut_to_selection(row, index, crossing_s)
        work.counts += count_reasons(reasons)
        work.note.recipe = {"product": records.header.title, **records.header.recipe}
        work.note.warnings = heights.warnings | self._of_thinning(records)
        work.note.path = files[0].path if work.note.warnings else ""

    def _of_thinning(self, records: Records) -> dict[str, str]:
        """A warning if most records have no neighbour close enough to interpolate between."""
        steps_s, gap_s = np.diff(records.time_s), self.settings.max_gap_s
        thinned = np.count_nonzero(steps_s > gap_s) > max(_FEWEST_GAPS, 0.75 * len(steps_s))
        if not thinned or records.header.on_reference_track:
            return {}
        return {
            "thinned": f"most heights of some passes were lost, since their records are "
            f"{np.median(steps_s):.1f} s apart, over alongtrack.max_gap_s ({gap_s:g}); raise that, "
            "or run `hpcalt map` on the files"
        }

    def _cut_to_selection(self, row: PassRow, index: int, crossing_s: Array) -> None:
        track = self.track
        zero_s = row.time_s - track.equator_phase_s[index]
        phase_s = track.slot_phase_s(index * track.columns + np.arange(track.columns))
        points = self._holds(zero_s + phase_s, *row.positions_deg(track.position_deg(phase_s)))
        row.keep(points, self._holds(zero_s + crossing_s, *track.position_deg(crossing_s)))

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
