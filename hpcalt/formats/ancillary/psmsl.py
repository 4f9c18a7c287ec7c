"""Monthly tide-gauge records in the format of the Permanent Service for Mean Sea Level."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcalt.errors import InputError
from hpcalt.formats.text_rows import TYPOGRAPHY, find_separator, split_line, to_float
from hpcalt.records import Array
from hpcalt.text import read_text

MISSING_MM = -99999
MOST_DAYS_MISSING = 15
STATION_LIST = "filelist.txt"
SUFFIXES = (".rlrdata", ".metdata")
_FORM = "write monthly lines of `year; mm; days missing; flag`, as in `1993.0417; 7012; 0; 000`"
_LIST_FORM = "write lines of `number; latitude; longitude; name`"


@dataclass(frozen=True)
class Station:
    name: str
    latitude_deg: float
    longitude_deg: float


def _rows(path: Path) -> list[tuple[int, list[str]]]:
    """The numbered lines that have cells. `read_rows` would take station 1993 for a title."""
    text = read_text(path).translate(TYPOGRAPHY)
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t;,"')]
    lines = [(n, line) for n, line in lines if not line.lstrip().startswith(("#", "sep="))]
    separator = find_separator([line for _, line in lines if re.search(r"\d", line)])
    rows = []
    for number, line in lines:
        cells = split_line(line, separator, path, number) if separator else line.split()
        rows.append((number, [cell.strip().strip('"') for cell in cells]))
    return rows


def read_monthly(path: Path) -> tuple[Array, Array]:
    """Months since year 0, in order, and sea level in metres.

    It is NaN for a month that is missing, lacks over 15 days, or is flagged for attention.
    """
    heights: dict[int, float] = {}
    for number, cells in _rows(path):
        if not heights and not re.match(r"\d{4}", cells[0]):
            continue  # a heading
        try:
            year, days, flag = to_float(cells[0]), cells[2], cells[3] or "0"
            # Heights are whole millimetres, so 7.012 or 7,012 is in other units or has a separator.
            height_mm = int(re.sub(r"[.,]0{1,2}$", "", cells[1]) or MISSING_MM)
            missing_days = 99 if days.upper() == "XX" else int(to_float(days or "0"))
            attention = int(to_float(flag)) % 10 != 0
            month = int(year * 12)
            if not 1600 < year < 2400 or abs(year * 12 - month - 0.5) > 0.2:
                raise ValueError("not the middle of a month")
        except (ValueError, IndexError, OverflowError):
            raise InputError(
                f"{path}: line {number} reads {'; '.join(cells)[:60]!r}; {_FORM}"
            ) from None
        usable = height_mm != MISSING_MM and missing_days <= MOST_DAYS_MISSING and not attention
        if month in heights:
            raise InputError(
                f"{path}: line {number} repeats the month {cells[0]}; keep one of them"
            )
        heights[month] = height_mm / 1000 if usable else np.nan
    if not heights:
        raise InputError(f"{path}: it holds no months; {_FORM}")
    months = sorted(heights)
    return np.array(months), np.array([heights[month] for month in months])


def read_stations(path: Path) -> dict[str, Station]:
    """The stations of a filelist.txt, by their numbers."""
    stations: dict[str, Station] = {}
    for number, cells in _rows(path):
        if not stations and not cells[0].isdigit():
            continue  # a heading
        try:
            name = " ".join("".join(c if c.isprintable() else " " for c in cells[3]).split())
            station = Station(name or cells[0], to_float(cells[1]), to_float(cells[2]))
            if not (abs(station.latitude_deg) <= 90 and abs(station.longitude_deg) <= 360):
                raise ValueError("not on the Earth")
        except (ValueError, IndexError):
            line = "; ".join(cells)[:60]
            raise InputError(f"{path}: line {number} reads {line!r}; {_LIST_FORM}") from None
        stations[cells[0]] = station
    if not stations:
        raise InputError(f"{path}: it lists no stations; {_LIST_FORM}")
    return stations


def find_records(path: Path) -> list[Path]:
    """A record, or those of a folder laid out as PSMSL's archives are."""
    if path.is_file():
        return [path]
    found = [p for place in (path, path / "data") for p in place.glob("*") if p.suffix in SUFFIXES]
    if not found:
        raise InputError(
            f"{path}: this is no file, and no folder of *.rlrdata files; check report.tide_gauges"
        )
    return sorted(found)


def station_list(record: Path) -> Path | None:
    """The filelist.txt beside a record or one folder up."""
    places = (record.parent / STATION_LIST, record.parent.parent / STATION_LIST)
    return next((place for place in places if place.is_file()), None)
