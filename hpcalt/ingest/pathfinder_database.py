"""A Pathfinder database as the source of the table. Its heights keep their values and positions."""

from pathlib import Path

import numpy as np

from hpcalt.config import Config
from hpcalt.errors import InputError, UnreadableFileError
from hpcalt.formats.packing import MISSING
from hpcalt.formats.passes import pathfinder
from hpcalt.formats.results.alongtrack_file import BAROMETER_STEP_M
from hpcalt.geometry.locate import LONGEST_DELAY_S, Timetable, project
from hpcalt.ingest.missions import timetables
from hpcalt.parallel.partition import balanced_ranges, even_share
from hpcalt.parallel.team import Team
from hpcalt.records import REASON, REASONS, Array
from hpcalt.science.alongtrack.interpolation import bracket
from hpcalt.science.alongtrack.stacking import ALTIMETER_SHIFT, NO_POSITION
from hpcalt.science.alongtrack.table_rows import spread_words
from hpcalt.science.crossovers.crossings import track_crossings
from hpcalt.store.cycle_files import Rows
from hpcalt.store.digests import digest, stamps

_NO_RECORD = REASON["no_record"]
_BYTES_PER_SLOT = 24  # a block as read, as made and as received


class Collinear:
    """A source for the along-track stage of `reprocess`.

    A column of the database starts at the equator, so the southern half of a cycle's pass 1 comes
    from the end of the column before.
    """

    def __init__(self, team: Team, config: Config, path: Path) -> None:
        self.team, self.config = team, config
        self.database = database = pathfinder.Database(path)
        names = team.share(
            database.names(even_share(range(database.records), team.size, team.rank))
        )
        revolution, index = (np.concatenate(part) for part in zip(*names, strict=True))
        times_s = database.times_s()
        self.mission, self.track_name, self.timetable = self._identify(
            int(revolution.max()), times_s
        )
        self.instrument = config.tables().missions[self.mission].title
        self.track = track = self.timetable.track
        if revolution.max() > track.revolutions or index.max() > track.points_per_revolution:
            raise self._refusal(f"its points do not fit the {self.track_name} track")
        self.slot = track.slot_of(revolution, index)
        if np.bincount(self.slot).max() > 1:
            raise UnreadableFileError(database.files[pathfinder.SSH], "it holds a point twice")
        self.phase_s = track.slot_phase_s(self.slot)
        self.column_cycles = self._number_columns(times_s)
        self._node_time_s = self._node_times_s(times_s)
        self._passes = np.flatnonzero(np.bincount(self.slot // track.columns))

        cycles = {
            *self.column_cycles,
            *(c + 1 for c in self.column_cycles if self.phase_s.min() < 0),
        }
        first, last = config.input.cycles or (min(cycles), max(cycles))
        self.cycles = sorted(cycle for cycle in cycles if first <= cycle <= last)
        if not self.cycles:
            raise InputError(f"{database.folder}: no cycle lies within input.cycles; widen it")
        file_stamps = stamps(database.files.values())
        self.input_digest = digest(list(database.files), [stamp[:2] for stamp in file_stamps])
        self._digest = digest(file_stamps)
        cycle_bytes = len(self._passes) * track.columns * _BYTES_PER_SLOT
        affordable = config.run.memory_mb * 2**20 // 4 * team.size // cycle_bytes
        self.cycles_per_block = int(np.clip(affordable, 1, max(32, team.size)))
        self.fixed_points: Rows | None = self._fixed_points()

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self.database.folder}: {cause}; set input.mission and input.track")

    def _identify(self, revolutions: int, times_s: Array | None) -> tuple[str, str, Timetable]:
        tables, stated = self.config.tables(), self.database.description
        named = self.config.input.mission or stated.get("mission")
        track_name = self.config.input.track or stated.get("track")
        candidates = []
        for mission in [tables.mission(named)] if named else tables.missions:
            for name, timetable in timetables(tables, mission).items():
                fits = track_name in (None, name) and timetable.track.revolutions >= revolutions
                if fits and times_s is not None:
                    fits = len(times_s) == timetable.track.revolutions
                    fits = fits and bool(np.isfinite(timetable.flight_s(times_s.ravel())).any())
                if fits:
                    candidates.append((mission, name, timetable))
        # Without times, only T/P's 127 revolutions say which mission it is.
        if not candidates or (not named and times_s is None and revolutions > 127):
            raise self._refusal("its mission cannot be told from its revolutions and times")
        return candidates[0]

    def _number_columns(self, times_s: Array | None) -> list[int]:
        if "cycles" in self.database.description:
            return self.database.description["cycles"]
        columns, first = np.arange(self.database.columns), self.timetable.phases[0].cycles[0]
        if times_s is None:
            self.team.warn(
                f"{self.database.folder} has no {pathfinder.TIMES}: taking its first column as "
                f"cycle {first} of {self.mission}, with nominal times"
            )
            return (first + columns).tolist()
        known = np.flatnonzero(np.isfinite(times_s).any(axis=0))
        since_s = times_s - np.arange(len(times_s))[:, None] * self.track.period_s
        node_s = np.nanmedian(since_s[:, known], axis=0)
        cycles = np.rint(self.timetable.flight_s(node_s) / self.track.repeat_s)
        numbers = columns + np.floor(np.interp(columns, known, cycles - known))
        if not np.all(np.diff(numbers, prepend=-1) > 0):
            raise self._refusal(f"its times do not follow the cycles of {self.mission}")
        return numbers.astype(int).tolist()

    def _node_times_s(self, times_s: Array | None) -> dict[int, Array]:
        """For each cycle, the time of each revolution's ascending node."""
        track = self.track
        nodes_s = np.arange(track.revolutions) * track.period_s
        nominal_s = np.array([self.timetable.node_time_s(c) for c in self.column_cycles])
        nominal_s = nominal_s[:, None] + nodes_s
        if times_s is not None:
            delay_s = (times_s.T - (np.ceil(nodes_s) - nodes_s) - nominal_s).ravel()
            known = np.flatnonzero(np.isfinite(delay_s))
            if np.abs(delay_s[known]).max() > LONGEST_DELAY_S:
                raise self._refusal(f"its times do not follow the cycles of {self.mission}")
            delay_s = np.interp(np.arange(len(delay_s)), known, delay_s[known])
            nominal_s += delay_s.reshape(nominal_s.shape)
        after = {
            c + 1: t[-1] + track.period_s + nodes_s
            for c, t in zip(self.column_cycles, nominal_s, strict=True)
        }
        return after | dict(zip(self.column_cycles, nominal_s, strict=True))

    def _fixed_points(self) -> Rows:
        """What does not change with the cycle. Also puts each point's phase where it really lies."""
        track = self.track
        values: dict[str, tuple[Array, float, str]] = {}
        if positions := self.database.positions_deg():
            self.phase_s, away_km = project(track, self.phase_s, *positions)
            if np.median(np.abs(away_km)) > self.config.alongtrack.max_cross_track_km:
                raise self._refusal(f"its positions are off the {self.track_name} track")
            for name, degrees in zip(("latitude", "longitude"), positions, strict=True):
                values[name] = (np.rint(degrees * 1e6), NO_POSITION, "i4")
        if (surface_m := self.database.surface_m()) is not None:
            values["mean_sea_surface"] = (surface_m, np.nan, "f4")
        arrays = {"passes": np.arange(track.passes, dtype=np.int32)}
        for name, (known, absent, dtype) in values.items():
            arrays[name] = np.full((track.passes, track.columns), absent, dtype)
            arrays[name].reshape(-1)[self.slot] = known
        return Rows(arrays)

    def pass_digests(self, cycle: int) -> dict[int, str]:
        passes = self._passes if cycle in self.column_cycles else [0]
        return dict.fromkeys(map(int, passes), self._digest)

    def rows(self, wanted: dict[int, list[int]]) -> dict[int, Rows]:
        team, track = self.team, self.track
        cycles = sorted(cycle for part in team.share(list(wanted)) for cycle in part)
        # Split by revolution, and by cycle too where there are more ranks than revolutions.
        points = np.bincount(self.slot // (2 * track.columns), minlength=track.revolutions)
        crews = min(-(-team.size // int(np.count_nonzero(points))), len(cycles))
        crew, place = team.rank % crews, team.rank // crews
        revolutions = balanced_ranges(points, len(range(crew, team.size, crews)))[place]
        passes = self._passes[np.isin(self._passes // 2, revolutions)]
        cycles = even_share(cycles, crews, crew)
        return self._read(cycles, passes) if len(passes) else {}

    def _read(self, cycles: list[int], passes: Array) -> dict[int, Rows]:
        track, database, corrections = self.track, self.database, self.config.corrections
        records = np.flatnonzero(np.isin(self.slot // track.columns, passes))
        row, column = np.divmod(self.slot[records], track.columns)
        place = np.searchsorted(passes, row) * track.columns + column
        shape = (len(cycles), len(passes) * track.columns)
        sla_m = np.full(shape, np.nan, np.float32)
        status = np.full(shape, _NO_RECORD, np.uint8)
        barometer = np.full(shape, MISSING, np.int16)
        counts = np.zeros((len(cycles), len(passes), len(REASONS)), np.int32)
        files = self.height_files()

        wraps = track.slot_phase_s(self.slot[records]) < 0
        breaks = np.flatnonzero((np.diff(records) != 1) | np.diff(wraps)) + 1
        for run in np.split(np.arange(len(records)), breaks):
            source = {c + int(wraps[run[0]]): k for k, c in enumerate(self.column_cycles)}
            used = np.array([(to, source[c]) for to, c in enumerate(cycles) if c in source])
            if not len(used):
                continue
            columns = range(used[0, 1], used[-1, 1] + 1)
            used[:, 1] -= columns.start
            for part in np.array_split(run, -(-len(run) // track.columns)):
                span = range(records[part[0]], records[part[-1]] + 1)
                none = np.empty((0, 0), np.int16)
                heights, unadjusted, flags = (
                    database.words(name, span, columns) if name else none for name in files
                )
                bias_m = corrections.poseidon_bias_m
                if spread_words(
                    heights, unadjusted, flags, used, place[part], bias_m, sla_m, status, barometer
                ):
                    raise UnreadableFileError(
                        database.folder, "its two height files differ by over 3 m; fetch them again"
                    )

        arrays: dict[str, Array] = {"sla": sla_m, "status": status}
        arrays |= {"inverse_barometer": barometer} if files[1] else {}
        legs = self._legs(passes, records, place, sla_m, status, barometer if files[1] else None)
        arrays = {n: a.reshape(len(cycles), len(passes), -1) for n, a in (arrays | legs).items()}
        counts[..., 0] = np.count_nonzero(arrays["status"] != _NO_RECORD, axis=2)
        recipe = {"product": "Pathfinder collinear database", "anomaly": files[0]}
        made = {}
        for k, cycle in enumerate(cycles):
            time_s = self._node_time_s[cycle][passes // 2] + passes % 2 * track.period_s / 2
            own = {"passes": passes.astype(np.int32), "time_s": time_s, "counts": counts[k]}
            own |= {name: values[k] for name, values in arrays.items()}
            wanted = np.isin(passes, list(self.pass_digests(cycle)))
            if wanted.any():
                own = own if wanted.all() else {name: a[wanted] for name, a in own.items()}
                note = {str(own["passes"][0]): {"recipe": "database"}}
                made[cycle] = Rows(own, note, {"database": recipe})
        return made

    def height_files(self) -> tuple[str, str, str]:
        """Where the heights, those without the barometer and the flags are; empty for nowhere."""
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
            return pathfinder.NO_BAROMETER, "", flags
        return pathfinder.SSH, pathfinder.NO_BAROMETER * (pathfinder.NO_BAROMETER in held), flags

    def _legs(
        self,
        passes: Array,
        records: Array,
        place: Array,
        sla_m: Array,
        status: Array,
        barometer: Array | None,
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
        before, after = place[order][left], place[order][left + (weight > 0)]
        weight = np.where(left < 0, np.nan, weight).astype(np.float32)
        legs = {"leg_sla": sla_m[:, before] * (1 - weight) + sla_m[:, after] * weight}
        known = np.isfinite(legs["leg_sla"])
        legs["leg_altimeter"] = (status[:, place[order][nearest]] >> ALTIMETER_SHIFT) * known
        if barometer is not None:
            ends = [
                np.where(b == MISSING, np.nan, b * np.float32(BAROMETER_STEP_M))
                for b in (barometer[:, before], barometer[:, after])
            ]
            legs["leg_inverse_barometer"] = ends[0] * (1 - weight) + ends[1] * weight
        return legs
