"""A place, a period, cycles and passes: the one way in which every command selects."""

import math
import re
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, Self

import numpy as np

from hpcalt.errors import InputError
from hpcalt.geometry.region import Region
from hpcalt.geometry.timescale import EPOCH, to_datetime, to_seconds, to_text
from hpcalt.records import Array

_DAY = re.compile(r"(\d{4})(?:[-/](\d\d?)(?:[-/](\d\d?))?)?")
_CLOCK = re.compile(r"\d\d(:\d\d(:\d\d(\.\d{1,6})?)?)?")
_RANGE = re.compile(r"(\d{1,6})(?:(?:[-–:/]|\.\.)(\d{1,6}))?")
_MOST_PASSES = 2000  # of the longest cycle that a config can describe


@dataclass(frozen=True)
class Selection:
    """What is taken. A part that is not given takes everything."""

    region: Region | None = None
    start_s: float = -math.inf
    stop_s: float = math.inf  # not included
    cycles: tuple[int, int] | None = None  # the first and the last
    passes: tuple[int, ...] | None = None  # counted from 1, sorted

    @classmethod
    def of(
        cls,
        region: Any = None,
        start: Any = None,
        end: Any = None,
        cycles: Any = None,
        passes: Any = None,
    ) -> Self:
        """From what people type. `start` and `end` are both included whole."""
        start_s = -math.inf if start is None else span_s(start)[0]
        stop_s = math.inf if end is None else span_s(end)[1]
        if stop_s <= start_s:
            raise InputError(f"the end, {end}, is before the start, {start}; swap them")
        return cls(
            None if region is None else Region.of(region),
            start_s,
            stop_s,
            None if cycles is None else parse_cycles(cycles),
            None if passes is None else parse_passes(passes),
        )

    def __str__(self) -> str:
        parts = []
        if self.region:
            parts.append(f"region {self.region}")
        if math.isfinite(self.start_s):
            parts.append(f"from {to_text(self.start_s).removesuffix('T00:00:00')}")
        if math.isfinite(self.stop_s):
            parts.append(f"to {to_text(self.stop_s - 1e-6).removesuffix('T23:59:59')}")
        if self.cycles:
            parts.append(f"cycles {_range_text(*self.cycles)}")
        if self.passes:
            runs = np.split(self.passes, np.flatnonzero(np.diff(self.passes) > 1) + 1)
            parts.append("passes " + ",".join(_range_text(run[0], run[-1]) for run in runs))
        return " ".join(parts) or "everything"

    @property
    def is_everything(self) -> bool:
        return self == Selection()

    @property
    def has_period(self) -> bool:
        return math.isfinite(self.start_s) or math.isfinite(self.stop_s)

    def during(self, time_s: Array) -> Array:
        """Which times lie in the period. NaN lies in none."""
        return (time_s >= self.start_s) & (time_s < self.stop_s)

    def overlaps(self, first_s: Any, last_s: Any) -> Any:
        """Whether any time from `first_s` to `last_s` lies in the period."""
        return (last_s >= self.start_s) & (first_s < self.stop_s)

    def holds(self, latitude_deg: Array, longitude_deg: Array) -> Array:
        """Which positions lie in the region."""
        if self.region is None:
            return np.ones(np.broadcast(latitude_deg, longitude_deg).shape, bool)
        return self.region.holds(latitude_deg, longitude_deg)

    def takes_cycle(self, cycle: Any) -> Any:
        first, last = self.cycles or (-math.inf, math.inf)
        return (cycle >= first) & (cycle <= last)

    def takes_pass(self, pass_number: Any) -> Any:
        """Of a pass, or an array of them, counted from 1."""
        if self.passes is None:
            return np.ones(np.shape(pass_number), bool)
        return np.isin(pass_number, self.passes)


def _range_text(first: int, last: int) -> str:
    return f"{first}-{last}" if last > first else str(first)


def time_text(moment: Any) -> str:
    """A year, month, day or moment in ISO 8601 and UTC, as precise as it was given."""
    if isinstance(moment, datetime):
        return to_datetime(to_seconds(moment)).isoformat()
    given = str(moment).strip().removesuffix("Z")
    if isinstance(moment, date | np.datetime64):
        given = given[: len("1993-04-01T12:00:00.000000")]
    day, _, clock = given.replace(" ", "T", 1).partition("T")
    parts = _DAY.fullmatch(day)
    try:
        if not parts or (clock and not (parts[3] and _CLOCK.fullmatch(clock))):
            raise ValueError(given)
        text = "-".join(part.zfill(2) for part in parts.groups() if part) + f"T{clock}" * bool(
            clock
        )
        np.datetime64(text)
    except ValueError:
        raise InputError(
            f"'{moment}' is not a time; write a year, month, day or moment that exists, as in "
            "1993, 1993-04, 1993-04-01 or 1993-04-01T12:00"
        ) from None
    return text


def span_s(moment: Any) -> tuple[float, float]:
    """The start of a year, month, day or moment, and that of the next."""
    if isinstance(moment, datetime):
        return to_seconds(moment), to_seconds(moment) + 1e-6
    first = np.datetime64(time_text(moment))
    edges = np.array([first, first + 1]).astype("datetime64[us]") - np.datetime64(EPOCH)
    start_s, stop_s = edges / np.timedelta64(1, "s")
    return float(start_s), float(stop_s)


def parse_cycles(cycles: Any) -> tuple[int, int]:
    """The first and the last, from 21, "21-22" or a pair."""
    ranges = _ranges(cycles)
    if ranges and len(ranges) == 2 and all(len(part) == 1 for part in ranges):
        ranges = [range(ranges[0][0], ranges[1][0] + 1)]
    numbers = sorted({number for part in ranges or () for number in part})
    if not numbers or numbers[-1] - numbers[0] >= len(numbers):
        raise InputError(
            f"'{cycles}' is not a cycle or an unbroken range of cycles; write 21, or the first "
            "and then the last, as in 21-25"
        )
    return numbers[0], numbers[-1]


def parse_passes(passes: Any) -> tuple[int, ...]:
    """Every pass of a list such as 126, "126,243" or "1-10,126"."""
    numbers = sorted({number for part in _ranges(passes) or () for number in part})
    if not numbers or numbers[0] < 1 or numbers[-1] > _MOST_PASSES:
        raise InputError(
            f"'{passes}' is not a list of passes, which count from 1; write 126, 126,243 or 1-10"
        )
    return tuple(numbers)


def _ranges(given: Any) -> list[range] | None:
    """The numbers and rising ranges of a list or a text; None if it holds anything else."""
    listed = isinstance(given, list | tuple | range | set | np.ndarray)
    text = ",".join(map(str, given)) if listed else str(given).strip("[]() ")
    text = re.sub(r"\s*([-–:/,]|\.\.)\s*", r"\1", text)
    found = [_RANGE.fullmatch(word) for word in re.split(r"[,\s]", text)]
    ranges = [range(int(m[1]), int(m[2] or m[1]) + 1) for m in found if m]
    return ranges if len(ranges) == len(found) and all(ranges) else None
