"""A Pathfinder database as the source of the table. Its heights keep their values and positions."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcalt.config import Config
from hpcalt.errors import InputError, UnreadableFileError
from hpcalt.formats.packing import MISSING
from hpcalt.formats.passes import pathfinder
from hpcalt.formats.results.alongtrack_file import BAROMETER_STEP_M
from hpcalt.geometry.locate import project
from hpcalt.geometry.timescale import DAY_S
from hpcalt.ingest.database_times import DatabaseTimes
from hpcalt.parallel.partition import balanced_ranges, even_share
from hpcalt.parallel.stopping import stop_requested
from hpcalt.parallel.team import Team
from hpcalt.records import POSEIDON, REASON, Array
from hpcalt.science.alongtrack import table_rows
from hpcalt.science.alongtrack.interpolation import bracket
from hpcalt.science.alongtrack.stacking import ALTIMETER_SHIFT, NO_POSITION
from hpcalt.science.crossovers.crossings import track_crossings
from hpcalt.store.cycle_files import PassNote, Rows
from hpcalt.store.digests import digest, stamps

TITLE = "Pathfinder collinear database"
_MOST_BLOCK_MB = 200  # on a rank, so that its memory does not grow with the mission
_BYTES_PER_HEIGHT = 3  # packed, with its barometer, its status and its share of the crossings


class HeightFiles(NamedTuple):
    """The names of the files to read; empty for one that is not."""

    heights: str
    no_barometer: str
    flag_words: str


@dataclass(frozen=True)
class DatabaseHeights:
    """All heights that are kept, by cycle and then in the order in which they were flown."""

    time_s: Array
    latitude_deg: Array
    longitude_deg: Array
    sla_m: Array
    altimeter: Array
    cycle: Array
    pass_number: Array


class Collinear:
    """A source for the along-track stage of `reprocess`.

    A column of the database starts at the equator, so the southern half of a cycle's pass 1 comes
    from the end of the column before.
    """

    def __init__(self, team: Team, config: Config, path: Path) -> None:
        self.team, self.config = team, config
        self.selection = config.input.selection()
        self.database = database = pathfinder.Database(path)
        own = even_share(range(database.records), team.size, team.rank)
        names = zip(*team.share(database.names(own)), strict=True)
        revolution, index = (np.concatenate(part) for part in names)
        self.times = times = DatabaseTimes(database, int(revolution.max()), config)
        self.mission, self.track_name = times.mission, times.track_name
        self.timetable, self.track = times.timetable, times.track
        self.column_cycles = times.column_cycles
        self.instrument = config.tables().missions[self.mission].title
        self._place_records(revolution, index)
        self._select()
        file_stamps = stamps(database.files.values())
        self.input_digest = digest(list(database.files), [stamp[:2] for stamp in file_stamps])
        self._digest = digest(
            file_stamps, self.selection.start_s, self.selection.stop_s, self._passes.tolist()
        )
        # Each block takes a reading of the whole database, so it is as large as memory allows.
        cycle_bytes = len(self._records) * _BYTES_PER_HEIGHT * (2 if self._bias_mm is None else 1)
        block_mb = min(config.run.memory_mb // 4, _MOST_BLOCK_MB)
        affordable = block_mb * 2**20 * team.size // cycle_bytes
        self.cycles_per_block = max(affordable, 1)
        self.fixed_points: Rows | None = self._fixed_points()

    @property
    def _bias_m(self) -> float:
        return self.config.corrections.poseidon_bias_m

    @property
    def _bias_mm(self) -> int | None:
        """None if it is not whole, so that the heights cannot stay in millimetres."""
        bias_mm = round(1000 * self._bias_m)
        return bias_mm if abs(1000 * self._bias_m - bias_mm) < 1e-9 else None

    def _place_records(self, revolution: Array, index: Array) -> None:
        """Find each record's slot, and its phase where it really lies."""
        track, database = self.track, self.database
        if revolution.max() > track.revolutions or index.max() > track.points_per_revolution:
            raise self.times.refusal(f"its points do not fit the {self.track_name} track")
        self.slot = track.slot_of(revolution, index)
        if np.bincount(self.slot).max() > 1:
            raise UnreadableFileError(database.files[pathfinder.SSH], "it holds a point twice")
        self.phase_s = track.slot_phase_s(self.slot)
        self._wraps = self.phase_s < 0
        self._positions_deg = database.positions_deg()
        if self._positions_deg:
            self.phase_s, away_km = project(track, self.phase_s, *self._positions_deg)
            if np.median(np.abs(away_km)) > self.config.alongtrack.max_cross_track_km:
                raise self.times.refusal(f"its positions are off the {self.track_name} track")

    def positions_deg(self) -> tuple[Array, Array]:
        """The latitude and longitude of each record."""
        return self._positions_deg or self.track.position_deg(self.phase_s)

    def _select(self) -> None:
        """Choose the records, passes and cycles."""
        track, selection = self.track, self.selection
        chosen = selection.takes_pass(self.slot // track.columns + 1)
        if selection.region:
            chosen &= selection.holds(*self.positions_deg())
        self._records = np.flatnonzero(chosen)
        self._revolution = self.slot[self._records] // (2 * track.columns)
        self._passes = np.flatnonzero(np.bincount(self.slot[self._records] // track.columns))
        later = [cycle + 1 for cycle in self.column_cycles] * bool(self._wraps[chosen].any())
        cycles = sorted({*self.column_cycles, *later}) if chosen.any() else []
        self.cycles = [
            cycle for cycle in cycles if selection.takes_cycle(cycle) and self._in_period(cycle)
        ]
        if not self.cycles:
            raise InputError(
                f"{self.database.folder}: nothing lies within the selection ({selection}); widen "
                "input.cycles, input.passes, input.region, input.start or input.end"
            )

    def _in_period(self, cycle: int) -> bool:
        time_s = self.times.pass_time_s([cycle], self._passes)
        return bool(self.selection.overlaps(time_s.min() - DAY_S, time_s.max() + DAY_S))

    def _fixed_points(self) -> Rows:
        """What does not change with the cycle."""
        track = self.track
        values: dict[str, tuple[Array, float, str]] = {}
        for name, degrees in zip(
            ("latitude", "longitude"), self._positions_deg or (), strict=False
        ):
            values[name] = (np.rint(degrees * 1e6), NO_POSITION, "i4")
        if (surface_m := self.database.surface_m()) is not None:
            values["mean_sea_surface"] = (surface_m, np.nan, "f4")
        arrays = {"passes": self._passes.astype(np.int32)}
        for name, (known, absent, dtype) in values.items():
            by_slot = np.full(track.passes * track.columns, absent, dtype)
            by_slot[self.slot[self._records]] = known[self._records]
            arrays[name] = by_slot.reshape(track.passes, -1)[self._passes]
        return Rows.packed(track.columns, arrays)

    def pass_digests(self, cycle: int) -> dict[int, str]:
        passes = self._passes.tolist() if cycle in self.column_cycles else [0]
        return dict.fromkeys(passes, self._digest)

    def rows(self, wanted: dict[int, list[int]]) -> dict[int, Rows]:
        team = self.team
        cycles = sorted(cycle for part in team.share(list(wanted)) for cycle in part)
        points = np.bincount(self._revolution)
        parts = []
        for revolution in balanced_ranges(points, team.size)[team.rank]:
            if points[revolution] and not stop_requested():
                parts.append(self._read(cycles, self._records[self._revolution == revolution]))
        if not parts:
            return {}
        whole = {name: np.concatenate([p.pop(name) for p in parts], axis=1) for name in [*parts[0]]}
        made = {}
        for k, cycle in enumerate(cycles):
            rows = Rows(self.track.columns, {name: a[k] for name, a in whole.items()})
            rows = rows if cycle in self.column_cycles else rows.within(range(1))
            if len(rows.passes):
                made[cycle] = rows
        return made

    def _read(self, cycles: list[int], records: Array) -> dict[str, Array]:
        """The stored arrays of one revolution's records, shaped (cycle, pass, ...)."""
        track, files = self.track, self.height_files
        passes, row = np.unique(self.slot[records] // track.columns, return_inverse=True)
        place = row * track.columns + self.slot[records] % track.columns
        time_s = self.times.pass_time_s(cycles, passes)
        height_mm, barometer, flag_words = (
            self._words(name, cycles, records, place, len(passes)) for name in files
        )
        if self.selection.has_period:
            outside = self._outside_period(time_s, passes)
            height_mm[outside] = flag_words[outside] = MISSING
        status = np.empty(height_mm.shape, np.uint8)
        heights, words, codes = (
            array.reshape(-1, track.columns) for array in (height_mm, flag_words, status)
        )
        bits = np.empty(time_s.size, np.uint16)
        table_rows.apply_flag_words(heights, words, codes, self._flags.status, bits)
        arrays = {"sla_mm": height_mm, "status": status}
        if files.no_barometer:
            if table_rows.to_barometer(height_mm.reshape(-1), barometer.reshape(-1)):
                raise UnreadableFileError(
                    self.database.folder,
                    "its two height files differ by over 3 m; fetch them again",
                )
            arrays["inverse_barometer_mm"] = barometer
        arrays |= self._legs(passes, records, place, arrays)
        if self._bias_mm is None:
            arrays["sla"] = self._to_metres(arrays.pop("sla_mm"), status)
        elif self._bias_mm:
            table_rows.remove_poseidon_bias_mm(height_mm.ravel(), status.ravel(), self._bias_mm)
        counts, spans, poseidon = table_rows.survey_rows(status.reshape(-1, track.columns))
        counts[:, REASON["no_record"]] = 0
        arrays |= {"counts": counts, "height_columns": spans}
        arrays = {name: a.reshape(*time_s.shape, -1) for name, a in arrays.items()}
        notes = {value: self._note(value) for value in set(bits.tolist())}
        return Rows.packed(track.columns, arrays).stored | {
            "passes": np.tile(passes.astype(np.int32), (len(cycles), 1)),
            "time_s": time_s,
            "poseidon": poseidon.reshape(time_s.shape),
            "notes": np.array([notes[v] for v in bits.tolist()], object).reshape(time_s.shape),
        }

    def _words(
        self, name: str, cycles: list[int], records: Array, place: Array, passes: int
    ) -> Array:
        """A file's words by (cycle, slot of the revolution); MISSING where it has none."""
        words = np.full((len(cycles), passes * self.track.columns), MISSING, np.int16)
        wraps = self._wraps[records]
        breaks = np.flatnonzero((np.diff(records) != 1) | np.diff(wraps)) + 1
        row_of = np.full(self.column_cycles[-1] + 3, -1)  # by cycle; there may be a cycle -1
        row_of[cycles] = np.arange(len(cycles))
        for first, stop in pairwise([0, *breaks, len(records)]) if name else ():
            rows = row_of[np.add(self.column_cycles, wraps[first])]
            span = range(records[first], records[stop - 1] + 1)
            self.database.transpose(name, span, rows, place[first:stop], words)
        return words

    def _outside_period(self, time_s: Array, passes: Array) -> Array:
        track = self.track
        slots = passes[:, None] * track.columns + np.arange(track.columns)
        offset_s = track.slot_phase_s(slots) - track.equator_phase_s[passes, None]
        return ~self.selection.during(time_s[..., None] + offset_s).reshape(len(time_s), -1)

    def _to_metres(self, height_mm: Array, status: Array) -> Array:
        sla_m = height_mm * 1e-3 - self._bias_m * (status >> ALTIMETER_SHIFT == POSEIDON)
        return np.where(height_mm == MISSING, np.nan, sla_m).astype(np.float32)

    @cached_property
    def _flags(self) -> pathfinder.FlagMeaning:
        return self.database.flag_meaning(self.config.editing.flagword)

    def _note(self, bits: int) -> bytes:
        """For a pass whose kept heights have these bits set in their flag words."""
        recipe = {"product": TITLE, "anomaly": self.height_files.heights}
        note = PassNote(recipe=recipe, warnings=dict(self.times.warnings))
        if bits & self._flags.unknown_bits:
            note.warnings["flagword"] = (
                f"heights that {pathfinder.FLAG_WORDS} flags were kept, since the meaning of its "
                'bits is not published. Set editing.flagword = "gsfc" to read them as in GSFC\'s '
                'later merged record, or "ignore"'
            )
        note.path = str(self.database.folder) if note.warnings else ""
        return note.encoded()

    @cached_property
    def height_files(self) -> HeightFiles:
        """Refuses corrections that the database cannot follow."""
        held, corrections = self.database.files, self.config.corrections
        barometer_off = "inverse_barometer" in corrections.off
        unmet = corrections.model_fields_set - {"off", "poseidon_bias_m"}
        unmet = {n for n in unmet if getattr(corrections, n) != getattr(type(corrections)(), n)}
        if corrections.preset == "pathfinder9":  # the standard that made the database
            unmet.remove("preset")
        if set(corrections.off) - (
            {"inverse_barometer"} if pathfinder.NO_BAROMETER in held else set()
        ):
            unmet.add("off")
        if corrections.poseidon_bias_m and pathfinder.FLAG_WORDS not in held:
            unmet.add("poseidon_bias_m")
        if unmet:
            raise InputError(
                f"{self.database.folder}: its heights are already corrected, and it lacks what "
                f"corrections.{min(unmet)} needs; remove that setting"
            )
        flags = pathfinder.FLAG_WORDS if pathfinder.FLAG_WORDS in held else ""
        if barometer_off:
            return HeightFiles(pathfinder.NO_BAROMETER, "", flags)
        unadjusted = pathfinder.NO_BAROMETER if pathfinder.NO_BAROMETER in held else ""
        return HeightFiles(pathfinder.SSH, unadjusted, flags)

    def _legs(
        self, passes: Array, records: Array, place: Array, arrays: dict[str, Array]
    ) -> dict[str, Array]:
        """The heights at the crossings. A missing neighbour makes them NaN."""
        order = np.argsort(self.phase_s[records], kind="stable")
        target_s = track_crossings(self.track).leg_phase_s[passes].ravel()
        left, weight, nearest, _ = bracket(
            self.phase_s[records][order],
            np.zeros(len(order), np.uint8),
            target_s,
            self.config.alongtrack.max_gap_s,
            False,
        )
        sides = place[order][left], place[order][left + (weight > 0)]
        weight = np.where(left < 0, np.nan, weight).astype(np.float32)
        height_mm, status = arrays["sla_mm"], arrays["status"]
        before, after = (self._to_metres(height_mm[:, at], status[:, at]) for at in sides)
        legs = {"leg_sla": before * (1 - weight) + after * weight}
        known = np.isfinite(legs["leg_sla"])
        legs["leg_altimeter"] = (status[:, place[order][nearest]] >> ALTIMETER_SHIFT) * known
        if "inverse_barometer_mm" in arrays:
            before, after = (
                np.where(mm == MISSING, np.nan, 10 * mm * np.float32(BAROMETER_STEP_M))
                for mm in (arrays["inverse_barometer_mm"][:, at] for at in sides)
            )
            legs["leg_inverse_barometer"] = before * (1 - weight) + after * weight
        return legs

    def heights(self) -> DatabaseHeights:
        """All heights at once, for a team of one."""
        track, columns = self.track, []
        record_of = np.zeros(track.passes * track.columns, np.int64)
        record_of[self.slot] = np.arange(len(self.slot))
        for cycle, rows in self.rows({cycle: [] for cycle in self.cycles}).items():
            sla_m = rows["sla"]
            row, column = kept = np.nonzero(np.isfinite(sla_m))
            index = rows.passes[row].astype(np.int64)
            slot = index * track.columns + column
            time_s = rows["time_s"][row] + track.slot_phase_s(slot) - track.equator_phase_s[index]
            altimeter = rows["status"][kept] >> ALTIMETER_SHIFT
            columns.append((time_s, slot, sla_m[kept], altimeter, np.full(len(row), cycle)))
        time_s, slot, sla_m, altimeter, cycles = map(np.concatenate, zip(*columns, strict=True))
        latitude, longitude = (degrees[record_of[slot]] for degrees in self.positions_deg())
        return DatabaseHeights(
            time_s, latitude, longitude, sla_m, altimeter, cycles, slot // track.columns + 1
        )
