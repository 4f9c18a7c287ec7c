"""Which mission a Pathfinder database holds, and the cycle and the times of each column."""

import numpy as np

from hpcalt.config import Config
from hpcalt.errors import InputError
from hpcalt.formats.passes import pathfinder
from hpcalt.geometry.locate import LONGEST_DELAY_S, Timetable
from hpcalt.ingest.missions import timetables
from hpcalt.records import Array


class DatabaseTimes:
    def __init__(self, database: pathfinder.Database, revolutions: int, config: Config) -> None:
        self.database, self.config = database, config
        self.warnings: dict[str, str] = {}
        times_s = database.times_s()
        self.mission, self.track_name, self.timetable = self._identify(revolutions, times_s)
        self.track = self.timetable.track
        self.column_cycles = self._number_columns(times_s)
        self._node_time_s = self._node_times_s(times_s)

    def pass_time_s(self, cycles: list[int], passes: Array) -> Array:
        """The times at the equator, shaped (cycle, pass)."""
        node_s = np.array([self._node_time_s[cycle] for cycle in cycles])
        return node_s[:, passes // 2] + passes % 2 * self.track.period_s / 2

    def refusal(self, cause: str) -> InputError:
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
            raise self.refusal("its mission cannot be told from its revolutions and times")
        return candidates[0]

    def _number_columns(self, times_s: Array | None) -> list[int]:
        if "cycles" in self.database.description:
            return self.database.description["cycles"]
        columns, first = np.arange(self.database.columns), self.timetable.phases[0].cycles[0]
        if times_s is None:
            self.warnings["times"] = (
                f"the database has no {pathfinder.TIMES}: taking its first column as "
                f"cycle {first} of {self.mission}, with nominal times"
            )
            return (first + columns).tolist()
        known = np.flatnonzero(np.isfinite(times_s).any(axis=0))
        since_s = times_s - np.arange(len(times_s))[:, None] * self.track.period_s
        node_s = np.nanmedian(since_s[:, known], axis=0)
        cycles = np.rint(self.timetable.flight_s(node_s) / self.track.repeat_s)
        numbers = columns + np.floor(np.interp(columns, known, cycles - known))
        if not np.all(np.diff(numbers, prepend=-1) > 0):
            raise self.refusal(f"its times do not follow the cycles of {self.mission}")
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
                raise self.refusal(f"its times do not follow the cycles of {self.mission}")
            delay_s = np.interp(np.arange(len(delay_s)), known, delay_s[known])
            nominal_s += delay_s.reshape(nominal_s.shape)
        after = {
            c + 1: t[-1] + track.period_s + nodes_s
            for c, t in zip(self.column_cycles, nominal_s, strict=True)
        }
        return after | dict(zip(self.column_cycles, nominal_s, strict=True))
