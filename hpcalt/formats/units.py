"""Units of length, speed, angle and time, as files spell them."""

import math
import re
from functools import cache
from typing import Any

from hpcalt.geometry.timescale import DAY_S, EPOCH

_PREFIXES = {"": 1.0, "k": 1e3, "d": 0.1, "c": 1e-2, "m": 1e-3, "u": 1e-6, "µ": 1e-6}
_PREFIXES |= {"kilo": 1e3, "deci": 0.1, "centi": 1e-2, "milli": 1e-3, "micro": 1e-6}
# A leading factor: 0.1, 1e-4, 10^-4, 10-4 or 1/10.
_FACTOR = r"(?:10(?:\^|\*\*|(?=-))\(?(?P<power>[-+]?\d\d?)\)?|1/(?P<parts>[1-9]\d*)"
_FACTOR += r"|(?P<number>\d*\.?\d+\.?(?:e[-+]?\d\d?)?))? ?\*? ?"
_LENGTH = r"(?:(?P<short>[kdcmuµ]?)m|(?P<long>kilo|deci|centi|milli|micro|)met(?:er|re)s?)"
_OF_LENGTH = re.compile(_FACTOR + _LENGTH + r"\.?(?: \(m\)| (?:above|relative|wrt)\b.*)?")
_OF_SPEED = re.compile(_FACTOR + _LENGTH + r"(?: ?/ ?| per |[ .*](?=s\^?-1))s(?:ec|econd|\^?-1)?")
_OF_ANGLE = re.compile(_FACTOR + r"(?:(?P<radian>rad(?:ian)?s?)|(?P<micro>micro ?)?deg.*)")
_REVERSED = re.compile(r"(?i)(°|deg(rees?)?)?[ _]?(w|west|s|south)(?<!degs)(?<!degrees)")
MJD_UNITS = "days since 1858-11-17"
_DATENUM_1990 = 726834  # MATLAB's number of the day
_EPOCH = re.compile(
    r"(?:(?P<year>[-+]?\d{1,4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)(?!\d)"
    r"|(?P<year2>\d{4})(?P<month2>\d\d)(?P<day2>\d\d))"
    r"(?:(?:[\sT_,:]+|-(?=\d\d:\d\d:))(?P<hour>\d\d?)"
    r"(?:[:.]?(?P<minute>\d\d?)(?:[:.]?(?P<second>\d\d?(?:\.\d*)?))?)?h?)?"
    r"\s*(?:Z|UTC?|GMT)?"
    r"(?:\s*(?:(?P<sign>[-+])|(?=0))(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?",
    re.IGNORECASE,
)
_ZONE = r"(?!GMT|UT\b)([A-Z]{1,3}T|ME[SZ]+)"
# What would shift the date if it followed. HY-2's leftover bytes and remarks such as TAI do not.
_UNCLEAR = re.compile(rf"\s*\(?({_ZONE}|[AaPp][Mm])\)?\s*$|\s*\d\d?:\d\d")
_SECONDS = {
    name: seconds
    for names, seconds in (
        ("nanosecond nanosec ns", 1e-9),
        ("microsecond microsec us", 1e-6),
        ("millisecond millisec msec ms", 1e-3),
        ("second sec s", 1.0),
        ("minute min", 60.0),
        ("hour hr h", 3600.0),
        ("day d", 86400.0),
    )
    for name in names.split()
}


def _match(pattern: re.Pattern[str], units: str) -> re.Match[str] | None:
    return pattern.fullmatch(" ".join(units.lower().split()).strip("[]"))


def _factor(match: re.Match[str]) -> float:
    if match["power"]:
        return 10.0 ** int(match["power"])
    return float(match["number"] or 1) / int(match["parts"] or 1)


def _metres(match: re.Match[str] | None) -> float | None:
    return _factor(match) * _PREFIXES[match["short"] or match["long"] or ""] if match else None


@cache
def length_factor(units: str) -> float | None:
    """The metres in a unit such as "mm", "dm" or "0.1 mm"; None if it is no such unit."""
    return _metres(_match(_OF_LENGTH, units))


def metres_per(units: Any, default: str = "m") -> float:
    """As `length_factor`, but 1 for a unit that is no length."""
    return length_factor(default if units is None else str(units)) or 1.0


@cache
def speed_factor(units: str) -> float | None:
    """The metres a second in a unit such as "cm/s"; None if it is no such unit."""
    return 1852 / 3600 if units.lower() in ("knot", "knots") else _metres(_match(_OF_SPEED, units))


@cache
def angle_factor(units: str) -> float:
    """The degrees north or east in a unit of latitude or longitude."""
    sign = -1.0 if _REVERSED.fullmatch(units.strip()) else 1.0
    if not (match := _match(_OF_ANGLE, units)):
        return sign
    degrees = math.degrees(1) if match["radian"] else 1e-6 if match["micro"] else 1
    return sign * _factor(match) * degrees


@cache
def time_scale(units: str, calendar: str) -> tuple[float, float]:
    """Seconds per unit, and the seconds from the CF reference date to 1990-01-01.

    The units may also be "mjd" or MATLAB's "datenum".
    """
    import cftime

    if units.lower() == "datenum":
        return DAY_S, _DATENUM_1990 * DAY_S
    units = MJD_UNITS if units.lower() == "mjd" else units
    match = re.fullmatch(r"\s*(\w+)\s+since\s+(.+)", units, re.IGNORECASE)
    name = match[1].lower() if match else ""
    seconds = _SECONDS.get(name) or _SECONDS.get(name.removesuffix("s"))
    if not match or seconds is None:
        raise ValueError(f"the time units '{units}' are not of the form 'seconds since DATE'")
    if calendar not in ("standard", "gregorian", "proleptic_gregorian"):
        raise ValueError(f"the calendar '{calendar}' is not the one that satellites keep")
    day, after_s = _epoch(match[2])
    return seconds, float(cftime.date2num(EPOCH, f"seconds since {day}", calendar)) - after_s


def is_other_zone(text: str) -> bool:
    """Whether a text is the name of a time zone, such as EST or UTC+9, and not of UTC."""
    return bool(re.fullmatch(rf"{_ZONE}|(?i:local.*|(UTC|GMT) ?[-+] ?0?[1-9].*)", text.strip()))


def _epoch(text: str) -> tuple[str, float]:
    """A reference date's day, and the seconds from its start in UTC.

    cftime passes over what it does not understand, such as an hour without minutes or a zone's name.
    """
    found = _EPOCH.match(text.strip())
    if not found or _UNCLEAR.match(found.string[found.end() :]):
        raise ValueError(
            f"the date in 'since {text[:40]}' is unclear; write it in UTC, as 2000-01-01 12:00:00"
        )
    day = "-".join(found[name] or found[name + "2"] for name in ("year", "month", "day"))
    hour, minute, second, zone_hour, zone_minute = (
        float(found[name] or 0) for name in ("hour", "minute", "second", "zone_hour", "zone_minute")
    )
    zone_s = (3600 * zone_hour + 60 * zone_minute) * (-1 if found["sign"] == "-" else 1)
    return day, 3600 * hour + 60 * minute + second - zone_s
