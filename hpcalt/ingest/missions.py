"""Which mission, cycle and pass a file's records are of."""

from dataclasses import dataclass

import numpy as np

from hpcalt.geometry.locate import Timetable
from hpcalt.geometry.timescale import to_seconds
from hpcalt.geometry.track import reference_track
from hpcalt.records import Array, Header, Records
from hpcalt.tables.missions import MissionTables

UNNUMBERED = -1
_ANOTHER_ORBIT_KM = 25.0  # further from a reference track, a pass is none of its passes
_LONGEST_PASS_S = 3600.0


@dataclass(frozen=True)
class Numbering:
    """The cycle and pass of each record, or UNNUMBERED."""

    cycle: Array
    pass_number: Array
    track: str = ""  # the reference track that most records lie near
    away_km: float = 0.0  # their median distance from it
    drift: str = ""  # the drifting or geodetic phase that records lie in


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


class Missions:
    """The mission tables, with the answers that they have given so far."""

    def __init__(self, tables: MissionTables, chosen: str | None) -> None:
        self.tables, self.chosen = tables, chosen
        self._keys: dict[str, str | None] = {}
        self._timetables: dict[str, dict[str, Timetable]] = {}

    def of(self, header: Header) -> str | None:
        """The mission that a file names; if it names none, the chosen one or else its product's.

        A name that we do not know may be another satellite on the same track, so it is no match.
        """
        name = header.mission or self.chosen or header.default_mission
        if name not in self._keys:
            self._keys[name] = self.tables.find_mission(name) if name else None
        return self._keys[name]

    def timetables(self, mission: str) -> dict[str, Timetable]:
        """When a mission flies each of its tracks."""
        if mission not in self._timetables:
            self._timetables[mission] = timetables(self.tables, mission)
        return self._timetables[mission]

    def number(self, records: Records, mission: str | None) -> Numbering:
        """Cycles and passes from the times and positions; off the repeat tracks, the file's own."""
        cycle, pass_number = np.full((2, len(records)), UNNUMBERED)
        drifting, drift = self._drifting(records.time_s, mission)
        on_track = np.zeros(len(records), bool)
        most, nearest, median_km = 0, "", 0.0
        for name, timetable in self.timetables(mission).items() if mission else ():
            if drifting.all():
                break
            flight_s, away_km = timetable.locate(
                records.time_s, records.latitude_deg, records.longitude_deg
            )
            found = np.isfinite(away_km) & ~drifting
            if not found.any():
                continue
            distance_km = float(np.median(np.abs(away_km[found])))
            if np.count_nonzero(found) > most:
                most, nearest, median_km = int(np.count_nonzero(found)), name, distance_km
            serial = timetable.serial_pass(flight_s[found])
            cycle[found], index = np.divmod(serial, timetable.track.passes)
            pass_number[found] = index + 1
            on_track |= found & (distance_km <= _ANOTHER_ORBIT_KM)
        if not on_track.all():
            for numbers, own in zip((cycle, pass_number), _own_numbers(records), strict=True):
                stated = ~on_track & (own >= 0) & (own < 2**31)
                numbers[stated] = own[stated]
        return Numbering(cycle, pass_number, nearest, median_km, drift)

    def _drifting(self, time_s: Array, mission: str | None) -> tuple[Array, str]:
        """Which times lie in a drifting or geodetic phase, and what that is called."""
        drifting, title = np.zeros(len(time_s), bool), ""
        for drift in self.tables.missions[mission].drifts if mission else ():
            within = (time_s >= to_seconds(drift.start)) & (time_s < to_seconds(drift.end))
            if within.any():
                drifting, title = drifting | within, drift.title
        return drifting, title


def _own_numbers(records: Records) -> list[Array]:
    """The file's cycle and pass for each record, or NaN. A header can speak for one pass only."""
    stated: tuple[float, float] = (np.nan, np.nan)
    known_s = records.time_s[np.isfinite(records.time_s)]
    if records.header.stated_pass and len(known_s) and np.ptp(known_s) <= _LONGEST_PASS_S:
        stated = records.header.stated_pass
    return [
        records.fields.get(name, np.full(len(records), number))
        for name, number in zip(("cycle", "pass_number"), stated, strict=True)
    ]
