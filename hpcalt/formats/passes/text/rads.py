"""The output of RADS's rads2asc: for each pass, a header of comments and then its rows."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hpcalt.errors import UnreadableFileError
from hpcalt.formats.fill_values import is_fill
from hpcalt.formats.passes.text.cells import Cells
from hpcalt.formats.passes.text.heading import is_topography
from hpcalt.formats.passes.text.track import TextTrack, as_topography, joined
from hpcalt.formats.source import ReadOptions
from hpcalt.formats.text_rows import TYPOGRAPHY
from hpcalt.formats.units import MJD_UNITS, length_factor
from hpcalt.records import Array, Header

MARK = "# RADS_ASC"
_EPOCH_UNITS = "seconds since 1985-01-01"
_EPOCH_TO_1990_S = 1826 * 86400.0
_PRIORITY = 1  # as RADS's netCDF files
_COLUMN = re.compile(r"#\s*Col\s*(\d+)\s*=\s*(.*?)\s*(?:[\[(]([^\[(]*)[\])][^\[(]*)?")
_KEYWORD = re.compile(r"#\s*(\w+)\s*[=:]\s*(.*?)\s*")
_ANOMALIES = {"sla": "sea level anomaly", "ssha": "sea surface height anomaly"}
# By the name of the agency's file that a pass was made from: near real time, interim; else final.
_EARLY_ORIGINALS = (r"_OP[NRS]_|_NR_|SIR_NOP|_FDM_", r"_IP[NRS]_|_ST_|SIR_IOP")


@dataclass
class _Pass:
    line: int
    keywords: dict[str, str] = field(default_factory=dict)
    columns: list[tuple[str, str]] = field(default_factory=list)  # long name, units
    lines: list[int] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)


def read_rads(path: Path, lines: Iterable[str], options: ReadOptions) -> list[TextTrack]:
    """One track for each satellite of the file."""
    parts, timeliness = defaultdict(list), defaultdict(list)
    sources: dict[str, str] = {}
    for one in _passes(path, lines):
        mission, original = (one.keywords.get(key, "") for key in ("satellite", "original"))
        height = _height_column(path, one, options.columns.get("anomaly"))
        parts[mission].append(_columns(path, one, height))
        early = (k for k, pattern in enumerate(_EARLY_ORIGINALS) if re.search(pattern, original))
        timeliness[mission].append(next(early, len(_EARLY_ORIGINALS)))
        if sources.setdefault(mission, one.columns[height][0]) != one.columns[height][0]:
            raise UnreadableFileError(
                path, f"line {one.line}: its passes hold different heights; keep them in two files"
            )
    return [
        TextTrack(_header(name, sources[name], min(timeliness[name])), joined(path, parts[name]))
        for name in parts
    ]


def _header(mission: str, source: str, timeliness: int) -> Header:
    preference = (100 * timeliness + _PRIORITY, "")
    recipe = {"anomaly": source}
    header = Header(
        "rads_text", "RADS text (rads2asc)", mission, "", preference, recipe,
        corrected=True, timeliness=timeliness,
    )  # fmt: skip
    return as_topography(header) if is_topography(source) else header


def _passes(path: Path, lines: Iterable[str]) -> Iterator[_Pass]:
    one, line = _Pass(1), "\n"
    for number, line in enumerate(lines, 1):
        text = (line if line.isascii() else line.translate(TYPOGRAPHY)).strip(" \t\n\x1a")
        if text.startswith(MARK):
            if one.rows:
                yield one
            one = _Pass(number)
        elif text.startswith("#"):
            if column := _COLUMN.fullmatch(text):
                one.columns.append((column[2].lower(), column[3] or ""))
            elif keyword := _KEYWORD.fullmatch(text):
                one.keywords.setdefault(keyword[1].lower(), keyword[2])
        elif text:
            one.lines.append(number)
            one.rows.append(text.split())
    if one.rows and not line.endswith("\n") and _is_cut(one.rows):
        raise UnreadableFileError(path, "it is cut short within its last row; fetch it again")
    if not one.rows:  # rads2asc writes a header only together with its first row
        raise UnreadableFileError(path, "it is cut short after a header; fetch it again")
    yield one


def _is_cut(rows: list[list[str]]) -> bool:
    """Each column has a fixed count of decimals, so a last number with fewer has lost some."""
    last, *others = (row[-1] for row in reversed(rows))
    decimals = [len(text.partition(".")[2]) for text in others if "." in text]
    short = len(last.partition(".")[2]) < min(decimals, default=0) and last.lower() != "nan"
    return short or len(rows[-1]) < len(rows[0])


def _height_column(path: Path, one: _Pass, named: str | int | None) -> int:
    """A name in input.columns must be there. A number is taken only if no anomaly is."""
    names = [name for name, _ in one.columns]
    wanted = list(_ANOMALIES.values())
    if isinstance(named, str):
        wanted = [_ANOMALIES.get(named.lower(), named.lower())]
    if found := next((name for name in wanted if name in names), None):
        return names.index(found)
    if named is None and (topography := next(filter(is_topography, names), None)):
        return names.index(topography)
    if isinstance(named, int) and named <= len(names):
        return named - 1
    raise UnreadableFileError(
        path,
        f"it has no column of {wanted[0]}, but {', '.join(names) or 'no heading'}; ask "
        "rads2asc for `sla`, or name the column in input.columns.anomaly",
    )


def _columns(path: Path, one: _Pass, height: int) -> dict[str, Array]:
    for number, row in zip(one.lines, one.rows, strict=True):
        if len(row) != len(one.columns):
            raise UnreadableFileError(
                path,
                f"line {number} has {len(row)} cells, and its header names {len(one.columns)}; write "
                "NaN for a missing value, or fetch the file again",
            )
    cells = [Cells(path, one.lines, texts) for texts in zip(*one.rows, strict=True)]
    names = [name for name, _ in one.columns]
    found = {"time": _time_s(path, one, cells)}
    for name in ("latitude", "longitude"):
        if name not in names:
            raise UnreadableFileError(path, f"it has no {name}; ask rads2asc for time,lat,lon,sla")
        found[name] = cells[names.index(name)].numbers()
    name, units = one.columns[height]
    if (metres := length_factor(units or "m")) is None:
        raise UnreadableFileError(path, f"its {name} is in '{units}'; check input.columns.anomaly")
    values = cells[height].numbers()
    found["anomaly"] = np.where(is_fill(values), np.nan, values * metres)
    for name, key in (("cycle", "cycle"), ("pass_number", "pass")):
        found[name] = np.full(len(one.rows), _stated(path, one, key))
    return found


def _stated(path: Path, one: _Pass, key: str) -> float:
    return float(Cells(path, [one.line], one.keywords.get(key, "nan").split()[:1]).numbers().sum())


def _time_s(path: Path, one: _Pass, cells: list[Cells]) -> Array:
    for (name, units), column in zip(one.columns, cells, strict=True):
        if "equator" in name and "time" in name and "equ_time" in one.keywords:
            return column.numbers() + (_stated(path, one, "equ_time") - _EPOCH_TO_1990_S)
        if re.search(r"since \d{4}-", units):
            return column.times_s(units)
        if "time" in name and "1985" in name + units:
            return column.times_s(_EPOCH_UNITS)
        if "modified julian" in name:
            return column.times_s(MJD_UNITS)
        if units.endswith("yymmddhhmmss"):
            return Cells(path, one.lines, [_with_century(t) for t in column.texts]).times_s("")
    raise UnreadableFileError(path, "it has no time; ask rads2asc for time,lat,lon,sla")


def _with_century(text: str) -> str:
    whole, point, fraction = text.partition(".")
    if len(whole) > 12 or not whole.isdigit():
        return text
    whole = whole.zfill(12)
    return ("19" if whole >= "70" else "20") + whole + point + fraction
