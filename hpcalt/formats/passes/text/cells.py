"""Turn the cells of a text table into numbers and times, naming the line of any that is unclear."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from hpcalt.errors import UnreadableFileError
from hpcalt.formats.fill_values import is_usual_fill
from hpcalt.formats.text_rows import MISSING, is_number, to_float
from hpcalt.formats.units import time_scale
from hpcalt.geometry.timescale import EPOCH, to_seconds
from hpcalt.records import Array

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = r"(?:[ T_]+(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d*)?))?)? ?(?:Z|UTC|GMT|\+00:?00)?"
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)" + _CLOCK)
_DAY_FIRST = re.compile(r"(\d\d?)\.(\d\d?)\.(\d{4})" + _CLOCK)
_NAMED_MONTH = re.compile(r"(\d\d?)[- ]([A-Za-z]{3})[a-z]*[- ](\d{4})" + _CLOCK)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?Z?")
_DIGITS = re.compile(r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d(?:\.\d*)?)")


@dataclass(frozen=True)
class Cells:
    """A stretch of one column."""

    path: Path
    lines: Sequence[int]
    texts: Sequence[str]

    def numbers(self) -> Array:
        """NaN where a value is marked as missing."""
        try:
            return np.array(self.texts, np.float64)
        except ValueError:
            return self._each(
                _number, "is not a number; write it plainly, with no unit or thousands mark"
            )

    def times_s(self, units: str) -> Array:
        """Seconds since 1990 of dates, or of numbers in `units`."""
        first = next((text.strip() for text in self.texts if not is_missing(text)), "")
        if "%" in units:
            return self._each(
                lambda text: to_seconds(datetime.strptime(text, units)),
                f"does not fit input.time_units, '{units}'",
            )
        if all(map(_ISO.fullmatch, self.texts)):
            with suppress(ValueError):  # the slow way names the line
                moments = np.array([text.removesuffix("Z") for text in self.texts], "M8[us]")
                return (moments - np.datetime64(EPOCH)) / np.timedelta64(1, "s")
        if not is_number(first) or (_DIGITS.fullmatch(first) and "since" not in units.lower()):
            return self._each(
                _moment_s,
                "is no clear date; write it as 2024-01-22T05:30:28, or give its pattern, as in "
                'input.time_units = "%d/%m/%Y %H:%M:%S"',
            )
        values = self.numbers()
        values[is_usual_fill(values) & (np.abs(values) < 1e5)] = np.nan
        return seconds_of(self.path, values, units)

    def _each(self, convert: Callable[[str], float], complaint: str) -> Array:
        values = np.empty(len(self.texts))
        for k, text in enumerate(self.texts):
            try:
                values[k] = math.nan if is_missing(text) else convert(text.strip(" \t\"'"))
            except (ValueError, OverflowError):
                reason = f"line {self.lines[k]}: {text.strip()[:40]!r} {complaint}"
                raise UnreadableFileError(self.path, reason) from None
        return values


def is_missing(text: str) -> bool:
    """Also true of the asterisks that Fortran writes for a number that is too wide."""
    return text.strip(" \t\"'*").lower() in (*MISSING, "nat", "_")


def seconds_of(path: Path, values: Array, units: str) -> Array:
    """Seconds since 1990 of numbers in CF's units, of decimal years, or of MATLAB's day numbers."""
    if units.lower() in ("year", "years", "decimal year", "decimal years"):
        years = np.arange(1970, 2101)
        starts_s = [to_seconds(datetime(year, 1, 1)) for year in years]
        return np.interp(values, years, starts_s, np.nan, np.nan)
    try:
        seconds, to_epoch_s = time_scale(units, "standard")
    except ValueError as error:
        cause = f"its times are in '{units}'" if units else "it does not say what its times count"
        raise UnreadableFileError(
            path, f'{cause}; give their epoch, as in input.time_units = "days since 1950-01-01"'
        ) from error
    return values * seconds - to_epoch_s


def calendar_s(parts: Sequence[Array]) -> Array:
    """Seconds since 1990 of years, months, days, hours, minutes and seconds."""
    year, month, day, hour, minute, second = parts
    sound = (np.abs(year - 2000) < 100) & (month >= 1) & (month <= 12) & (day >= 1) & (day < 32)
    months = np.where(sound, (year - 1970) * 12 + month - 1, 0).astype("M8[M]")
    days = (months - np.datetime64("1990-01-01")) / np.timedelta64(1, "D") + day - 1
    return np.where(sound, ((days * 24 + hour) * 60 + minute) * 60 + second, np.nan)


def _number(text: str) -> float:
    return to_float(text) if is_number(text) else float(text)


def _moment_s(text: str) -> float:
    if match := _YEAR_FIRST.fullmatch(text) or _DIGITS.fullmatch(text):
        year, month, day, hour, minute, second = match.groups("0")
    elif match := _DAY_FIRST.fullmatch(text):
        day, month, year, hour, minute, second = match.groups("0")
    elif match := _NAMED_MONTH.fullmatch(text):
        day, name, year, hour, minute, second = match.groups("0")
        month = str(_MONTHS.index(name.lower()) + 1)
    else:
        return to_seconds(datetime.fromisoformat(text))  # with the offset of a time zone
    if to_float(second) >= 61:  # 60 is a leap second
        raise ValueError(text)
    start = datetime(int(year), int(month), int(day), int(hour), int(minute))
    return to_seconds(start + timedelta(seconds=to_float(second)))
