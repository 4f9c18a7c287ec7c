"""What is known of an input file before its heights are read, and the settings that decide it."""

import os
import re
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from hpcalt.config.sections.input import Input
from hpcalt.config.stage import StageSettings
from hpcalt.geometry.region import Region
from hpcalt.geometry.selection import Selection
from hpcalt.records import Array
from hpcalt.tables.missions import Mission, MissionTables, RepeatOrbit, built_in_tables

_MARGIN_KM = 50.0
_PACKAGE = re.compile(r"(?i)\.SEN[36](\.zip)?$")
Span = tuple[float, float]  # the first and last time, in seconds since 1990


@dataclass(frozen=True)
class InputSettings(StageSettings):
    """With the options of the readers, all that decides which files are read."""

    input: Input
    missions: dict[str, Mission]
    tracks: dict[str, RepeatOrbit]

    def tables(self) -> MissionTables:
        """The built-in tracks and missions, and the config's own."""
        given = built_in_tables()
        return MissionTables(
            given.tracks | self.tracks, given.missions | self.missions, given.limits
        )


class Bounds(NamedTuple):
    """A box that holds all of a file's records. West is negative if the box crosses 0°."""

    west_deg: float
    east_deg: float
    south_deg: float
    north_deg: float

    def meets(self, region: Region) -> bool:
        """Whether the boxes overlap, or nearly: these bounds may come from a sample of records."""
        west, east, south, north = region.widened(_MARGIN_KM)
        around = (self.west_deg - west) % 360 <= east - west
        around |= (west - self.west_deg) % 360 <= self.east_deg - self.west_deg
        return around and self.south_deg <= north and self.north_deg >= south


@dataclass(frozen=True)
class Entry:
    """One file, one member of an archive, or one satellite of a table."""

    path: str
    stamp: tuple[int, ...] = ()
    # A "doubtful" file is ignored too, but may have been meant as data.
    kind: Literal["data", "database", "ignored", "doubtful", "unreadable"] = "data"
    reason: str = ""
    format: str = ""
    title: str = ""
    baseline: str = ""
    preference: tuple[Any, ...] = ()  # the greatest wins when two files hold one pass
    fullness: int = 0  # and of two with one preference, the fuller
    packed: bool = False  # it lies inside another file
    simulated: bool = False
    corrected: bool = False  # it holds a finished anomaly
    mission: str = ""  # a key of the mission table; empty if the mission is not known
    stated_mission: str = ""  # as the file spells it
    track: str = ""  # empty if the file lies in no repeat phase
    records: int = 0
    passes: tuple[tuple[int, int], ...] = ()  # on that track: serial number, records
    pass_spans_s: tuple[Span, ...] = ()  # the times of each of them
    spans_s: tuple[Span, ...] = ()  # the stretches of time that it covers, in order
    bounds: Bounds | None = None
    superseded_s: tuple[Span, ...] = ()  # where a better copy is to be read instead

    @classmethod
    def from_json(cls, row: list[Any]) -> Self:
        """From its fields in order, as JSON gives them back."""
        *plain, bounds, superseded_s = map(_as_tuples, row)
        return cls(*plain, bounds and Bounds(*bounds), superseded_s)  # type: ignore[call-arg]

    @property
    def name(self) -> str:
        return self.path.rpartition(os.sep)[2]

    @property
    def product(self) -> str:
        """Its title and processing baseline."""
        return f"{self.title}, baseline {self.baseline}" if self.baseline else self.title

    @property
    def satellite(self) -> str:
        """Its mission. If it names none, its path, since no other file need be of that satellite."""
        return self.mission or self.stated_mission or self.path

    @property
    def package(self) -> str:
        """The .SEN3 or .SEN6 folder that it lies in, if any."""
        folder = self.path.rpartition(os.sep)[0]
        return folder if _PACKAGE.search(folder) else ""

    @property
    def timeless(self) -> bool:
        """Whether no record has a time."""
        return not self.spans_s

    @property
    def span_s(self) -> Span:
        """Its first and last time."""
        return self.spans_s[0][0], self.spans_s[-1][1]

    def lies_in(self, selection: Selection) -> bool:
        """False only if none of its records can be selected."""
        if self.spans_s and not any(selection.overlaps(*span_s) for span_s in self.spans_s):
            return False
        return not (selection.region and self.bounds) or self.bounds.meets(selection.region)

    def is_best_copy(self, time_s: Array) -> Array:
        """For each of its records, whether no better file holds it."""
        firsts_s, lasts_s = np.array([(-np.inf, -np.inf), *self.superseded_s]).T
        return ~(time_s <= lasts_s[np.searchsorted(firsts_s, time_s, "right") - 1])


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


@dataclass(frozen=True)
class Skipped:
    """A file that is not read, and why."""

    path: str
    reason: str


@dataclass
class LeftOut:
    """The files that are not read, under the names that summary.json has for them."""

    skipped_files: list[Skipped] = field(default_factory=list)  # unreadable
    other_mission_files: list[Skipped] = field(default_factory=list)
    superseded_files: list[Skipped] = field(default_factory=list)
    off_track: list[Skipped] = field(default_factory=list)
    ignored_files: list[str] = field(default_factory=list)  # they hold no data
