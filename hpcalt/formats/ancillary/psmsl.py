"""Monthly tide-gauge records in the format of the Permanent Service for Mean Sea Level."""

import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import numpy as np

from hpcalt.errors import InputError
from hpcalt.formats.text_rows import TYPOGRAPHY, find_separator, split_line, to_float
from hpcalt.records import Array
from hpcalt.text import read_text

MISSING_MM = -99999
MOST_DAYS_MISSING = 15
STATION_LIST = "filelist.txt"
REVISED, METRIC = ".rlrdata", ".metdata"  # only revised records are tied to one datum
_FORM = "write monthly lines of `year; mm; days missing; flag`, as in `1993.0417; 7012; 0; 000`"
_LIST_FORM = "write lines of `number; latitude; longitude; name`"


@dataclass(frozen=True)
class Station:
    name: str
    latitude_deg: float
    longitude_deg: float
    flagged: bool = False  # PSMSL asks that its documentation be read before the record is used


def _rows(path: Path) -> list[tuple[int, list[str]]]:
    """The numbered lines that have cells. `read_rows` would take station 1993 for a title."""
    try:
        text = read_text(path, lenient=True).translate(TYPOGRAPHY)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(
            f"{path}: it cannot be unpacked ({error}); fetch the archive again"
        ) from error
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t;,"')]
    lines = [(n, line) for n, line in lines if not line.lstrip().startswith(("#", "sep="))]
    if not lines:
        return []
    separator = find_separator([line for _, line in lines if re.search(r"\d", line)])
    rows = []
    for number, line in lines:
        cells = split_line(line, separator, path, number) if separator else line.split()
        rows.append((number, [cell.strip().strip('"') for cell in cells]))
    return rows


def read_monthly(path: Path) -> tuple[Array, Array]:
    """Months since year 0, in order, and sea level in metres.

    It is NaN for a month that is missing, lacks over 15 days, or is flagged for attention. An empty
    file, of which PSMSL's archive has some, gives no months.
    """
    heights: dict[int, float] = {}
    rows = _rows(path)
    for number, cells in rows:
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
    if rows and not heights:
        raise InputError(f"{path}: it holds no months; {_FORM}")
    months = sorted(heights)
    return np.array(months, np.int64), np.array([heights[month] for month in months])


def read_stations(path: Path) -> dict[str, Station]:
    """The stations of a filelist.txt, by their numbers."""
    stations: dict[str, Station] = {}
    for number, cells in _rows(path):
        if not stations and not cells[0].isdigit():
            continue  # a heading
        try:
            name = " ".join("".join(c if c.isprintable() else " " for c in cells[3]).split())
            flagged = "Y" in map(str.upper, cells[4:])
            station = Station(name or cells[0], to_float(cells[1]), to_float(cells[2]), flagged)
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
    """A record, or those of a folder or zip file laid out as PSMSL's archives are.

    Of a station that has both kinds, only the revised record is given. The members of a zip file
    stand in for paths: they can be named and read, and lead to their folders.
    """
    if path.is_file() and path.suffix.lower() != ".zip":
        return [path]
    top = _opened_zip(path) if path.is_file() else path
    inner = [place for place in top.iterdir() if place.is_dir()] if top.is_dir() else []
    # Unpacking an archive often makes a folder around PSMSL's own.
    for places in ([top, top / "data"], [place / "data" for place in inner]):
        files = [file for place in places if place.is_dir() for file in place.iterdir()]
        records = [
            file for file in files if file.suffix in (REVISED, METRIC) and file.name[0] != "."
        ]
        revised = {record.stem for record in records if record.suffix == REVISED}
        if records:
            return sorted(
                (r for r in records if r.suffix == REVISED or r.stem not in revised), key=str
            )
    raise InputError(
        f"{path}: this is no PSMSL record, and no folder or zip file of *{REVISED} files; check "
        "report.tide_gauges"
    )


def _opened_zip(path: Path) -> Path:
    try:
        return cast(Path, zipfile.Path(path))
    except (zipfile.BadZipFile, OSError) as error:
        raise InputError(f"{path}: it is no whole zip file ({error}); fetch it again") from error


def station_list(record: Path) -> Path | None:
    """The filelist.txt beside a record or one folder up."""
    places = (record.parent / STATION_LIST, record.parent.parent / STATION_LIST)
    return next((place for place in places if place.is_file()), None)
