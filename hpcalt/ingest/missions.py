"""Which mission, cycle and pass a file's records are of."""

from dataclasses import dataclass

import numpy as np

from hpcalt.geometry.locate import Timetable
from hpcalt.geometry.track import reference_track
from hpcalt.records import Array, Header, Records
from hpcalt.tables.missions import MissionTables

UNNUMBERED = -1


@dataclass(frozen=True)
class Numbering:
    """The cycle and pass of each record, or UNNUMBERED."""

    cycle: Array
    pass_number: Array
    track: str = ""  # the reference track that most records lie near
    away_km: float = 0.0  # their median distance from it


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
        """Cycles and passes from the times and positions."""
        cycle, pass_number = np.full((2, len(records)), UNNUMBERED)
        most, nearest, median_km = 0, "", 0.0
        for name, timetable in self.timetables(mission).items() if mission else ():
            flight_s, away_km = timetable.locate(
                records.time_s, records.latitude_deg, records.longitude_deg
            )
            found = np.isfinite(away_km)
            if np.count_nonzero(found) > most:
                most, nearest = int(np.count_nonzero(found)), name
                median_km = float(np.median(np.abs(away_km[found])))
            serial = timetable.serial_pass(flight_s[found])
            cycle[found], index = np.divmod(serial, timetable.track.passes)
            pass_number[found] = index + 1
        return Numbering(cycle, pass_number, nearest, median_km)
