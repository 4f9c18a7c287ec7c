"""Find the rows of a plain table in its first lines, and which column holds what."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from hpcalt.errors import UnreadableFileError
from hpcalt.formats.passes.leftovers import unknown_table
from hpcalt.formats.passes.text.cells import is_missing
from hpcalt.formats.source import ReadOptions
from hpcalt.formats.text_rows import COMMENT, is_number
from hpcalt.formats.units import MJD_UNITS
from hpcalt.tables.columns import TOPOGRAPHY_NAMES, USUAL_NAMES

CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_SEPARATORS = (";", "\t", "|", ",", None)  # None stands for blanks
# What tables call each quantity, the likeliest first.
NAMES = {
    **USUAL_NAMES,
    "time": (*USUAL_NAMES["time"], "utc", "decimal_year", "datenum", "t"),
    "anomaly": (*USUAL_NAMES["anomaly"], *TOPOGRAPHY_NAMES),
    "date": ("date",),
    "mission": ("mission", "mission_name", "satellite", "sat", "platform", "platform_id"),
    "variable": ("variable", "parameter"),
    "value": ("value",),
    **{name: (name, name[:3]) for name in CALENDAR},
}
_UNITS_BY_NAME = {
    "mjd": MJD_UNITS,
    "time_mjd": MJD_UNITS,
    "decimal_year": "years",
    "year": "years",
    "datenum": "datenum",
}
_SUFFIX = re.compile(
    r"(.+?)_(?:in_)?(mm|cm|dm|m|(?:milli|centi)?met(?:er|re)s?|utc|rad(?:ians)?"
    r"|deg(?:rees?)?(?:_?(?:[nesw]|north|east|south|west))?)"
)
_CLOCK_AFTER_DATE = re.compile(r"(?<=\d) +(?=\d\d?:\d\d)")
_HEADING_CELL = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?|[(\[][^)\]]*[)\]]')
_WORD = re.compile(r"[^\W\d_]{3}")
_HOW_TO_NAME = "as in input.columns = { longitude = 1, latitude = 2, time = 3, anomaly = 4 }"


@dataclass(frozen=True)
class Column:
    index: int
    name: str  # as the heading has it, or "column 3"
    units: str = ""  # as the table states them


@dataclass(frozen=True)
class Layout:
    first_row: int  # counts lines from 0
    separator: str | None
    width: int
    heading: str  # its line, which may come again
    titles: str  # all that stands above the rows
    columns: dict[str, Column]  # by quantity
    names: list[str]  # of all columns, if there is a heading


def is_topography(name: str) -> bool:
    """Whether a column or a file is named as absolute dynamic topography."""
    return bool(re.search(r"(?i)(?<![a-z])adt(?![a-z])|absolute.dynamic.topography", name))


def is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(COMMENT)


def split_row(line: str, separator: str | None) -> list[str]:
    """The cells of a row. A date and its clock are one cell, and a remark after # is none."""
    if "#" in line:
        line = re.sub(r"\s#(?!N/A).*", "", line)
    if separator is None:
        if ":" in line:
            line = _CLOCK_AFTER_DATE.sub("T", line).replace(" UTC", "")
        return line.split()
    if '"' not in line:
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def is_row(cells: list[str]) -> bool:
    """Whether there are numbers enough for a time and a position, and no sentence."""
    cells = [cell.strip(" \"'") for cell in cells]
    numbers = sum(map(is_number, cells))
    numeric = sum(is_number(cell) or cell[:1].isdigit() for cell in cells)
    return len(cells) >= 4 and numbers >= 2 and numeric >= 3


def find_layout(path: Path, lines: list[str], options: ReadOptions) -> Layout | None:
    """None if the lines hold no table that could be one of a track."""
    separator, width, first_row = _find_rows(lines)
    if first_row is None:
        return None
    above = lines[:first_row]
    at, heading = _find_heading(above, separator, options)
    heading, units = _with_units(heading, above[at + 1 :], separator)
    filled = max((k + 1 for k, cell in enumerate(heading) if cell), default=0)
    known = _by_usual_name(heading)
    used = max(k + 1 for k, c in enumerate(split_row(lines[first_row], separator)) if c.strip())
    if heading and (used > filled or (width < filled and separator in (None, ","))):
        if "latitude" in known:
            raise UnreadableFileError(
                path,
                f"line {first_row + 1} has {used} cells under a heading of {filled}; give each column "
                "one name, and write a point for a decimal comma",
            )
        heading, units, known, filled = [], [], {}, 0  # it was a title
    width = max(width, filled)
    places = known | _as_named(path, heading, known, width, options)
    if not _is_complete(places):
        numbers_alone = not heading and not _WORD.search(lines[first_row])
        if not (numbers_alone or places.keys() & {"latitude", "longitude", "anomaly"}):
            return None
        raise unknown_table(path, _what_is_missing(heading, places, width))
    columns = {quantity: _column(k, heading, units) for quantity, k in places.items()}
    if repeated := [c.name for c in columns.values() if heading.count(c.name) > 1]:
        raise UnreadableFileError(path, f"it has two columns named '{repeated[0]}'; rename one")
    line = above[at] if heading else ""
    return Layout(first_row, separator, width, line, "\n".join(above), columns, heading)


def _find_rows(lines: list[str]) -> tuple[str | None, int, int | None]:
    """The separator that gives the most rows of one width, that width, and the first row."""
    best: tuple[str | None, int, int | None] = (None, 0, None)
    most = 0
    for separator in _SEPARATORS:
        split = ((k, split_row(line, separator)) for k, line in enumerate(lines))
        widths = {k: len(cells) for k, cells in split if is_row(cells) and not is_comment(lines[k])}
        for width, count in Counter(widths.values()).most_common(1):
            if count > most * (2 if separator is None else 1):  # blanks also split "1, 2, 3, 4"
                rows = (k for k in widths if widths[k] == width or not _WORD.search(lines[k]))
                best, most = (separator, width, next(rows)), count
    separator, width, first = best
    while first and _is_row_with_gaps(lines[first - 1], separator, width):
        first -= 1
    return separator, width, first


def _is_row_with_gaps(line: str, separator: str | None, width: int) -> bool:
    cells = split_row(line, separator)
    numeric = any(is_number(cell.strip()) for cell in cells)
    wordless = not any(_WORD.search(cell) for cell in cells if not is_missing(cell))
    dated = re.match(r"[\s\"']*\d+[-/.]\w+[-/.]\d+[ T,;\t]+\d\d?:\d\d", line)
    return len(cells) == width and bool(dated or (numeric and wordless)) and not is_comment(line)


def _heading_cells(line: str, separator: str | None) -> list[str]:
    if is_comment(line):
        line = re.sub(r"(?i)^[\s#%!/]+((columns?|fields|variables)\s*[:=])?", "", line)
        separator = separator if separator and separator in line else "," if "," in line else None
    cells = split_row(line, separator) if separator else _HEADING_CELL.findall(line)
    return [cell.strip(" \t\"'") for cell in cells]


def _find_heading(
    above: list[str], separator: str | None, options: ReadOptions
) -> tuple[int, list[str]]:
    """The last line that names a latitude, or else the last line of words. -1 if there is none."""
    latitudes = {*NAMES["latitude"], _plain(str(options.columns.get("latitude", "lat")))[0]}
    lines = [(k, _heading_cells(line, separator)) for k, line in enumerate(above)]
    lines = [(k, cells) for k, cells in reversed(lines) if sum(map(bool, cells)) >= 4]
    named = [(k, cells) for k, cells in lines if any(_plain(c)[0] in latitudes for c in cells)]
    named.sort(key=lambda line: -len(_by_usual_name(line[1])))
    worded = [(k, cells) for k, cells in lines if re.search(r"[^\W\d_]", above[k])]
    return next(iter(named + worded), (-1, []))


def _with_units(
    heading: list[str], below: list[str], separator: str | None
) -> tuple[list[str], list[str]]:
    """The heading, and its row of units. Between blanks, a date and a time have one column."""
    rows = (_heading_cells(line, separator) for line in below if re.search(r"[^\W\d_]", line))
    units = next((cells for cells in rows if len(cells) == len(heading)), [])
    names = [_plain(cell)[0] for cell in heading]
    if separator is None and "date" in names and "time" in names[names.index("date") :][:2]:
        at = names.index("date")
        return heading[:at] + heading[at + 1 :], units[:at] + units[at + 1 :]
    return heading, units


def _plain(cell: str) -> tuple[str, str]:
    """A heading's name in lower case with underscores, and the units that it gives."""
    name, units = re.fullmatch(r"(?s)([^(\[]*)[(\[]?([^)\]]*).*", cell).groups()  # type: ignore[union-attr]
    name = re.sub(r"[^a-z0-9]+", "_", name.lower().replace("platformid", "platform_id")).strip("_")
    if suffixed := _SUFFIX.fullmatch(name):
        return suffixed[1], units.strip() or suffixed[2]
    return name, units.strip()


def _by_usual_name(heading: list[str]) -> dict[str, int]:
    names = [_plain(cell)[0] for cell in heading]
    found = {}
    for quantity in NAMES:
        if name := next((name for name in NAMES[quantity] if name in names), None):
            found[quantity] = names.index(name)
    return found


def _as_named(
    path: Path, heading: list[str], known: dict[str, int], width: int, options: ReadOptions
) -> dict[str, int]:
    """The columns of input.columns. Numbers that a heading contradicts are meant for other files."""
    named = dict(options.columns)
    numbers = {q: k - 1 for q, k in named.items() if isinstance(k, int)}
    if any(known.get(q, k) != k for q, k in numbers.items() if q in ("latitude", "longitude")):
        numbers = {}
    if max(numbers.values(), default=0) >= width:
        raise unknown_table(path, f"it has {width} columns, fewer than input.columns counts")
    if {"variable", "value"} <= known.keys():
        named.pop("anomaly", None)  # it names a row's variable
    spellings = [[cell.lower() for cell in heading], [_plain(cell)[0] for cell in heading]]
    places = {}
    for quantity, name in named.items():
        if isinstance(name, str):
            wanted = (name.lower(), _plain(name)[0])
            found = [ns.index(w) for w, ns in zip(wanted, spellings, strict=True) if w in ns]
            if found:
                places[quantity] = found[0]
            elif quantity == "anomaly" and "latitude" in known | numbers | places:
                has = ", ".join(filter(None, heading)) or "no heading"
                raise unknown_table(path, f"it has no '{name}' of input.columns.anomaly, but {has}")
    return numbers | places


def _is_complete(places: dict[str, int]) -> bool:
    timed = places.keys() & {"time", "date", "year"}
    height = "anomaly" in places or {"variable", "value"} <= places.keys()
    return bool(timed and height and {"latitude", "longitude"} <= places.keys())


def _what_is_missing(heading: list[str], places: dict[str, int], width: int) -> str:
    if not heading:
        return f"it is a table of {width} columns with no heading; name them, {_HOW_TO_NAME}"
    missing = [q for q in ("time", "latitude", "longitude", "anomaly") if q not in places]
    return (
        f"it is a table of {', '.join(filter(None, heading[:20]))}, in which no {' or '.join(missing)} "
        f"is known; name each by its heading or number, {_HOW_TO_NAME}"
    )


def _column(index: int, heading: list[str], units: list[str]) -> Column:
    if index >= len(heading):
        return Column(index, f"column {index + 1}")
    name, stated = _plain(heading[index])
    stated = stated or (units[index].strip("()[] ") if units else "")
    return Column(index, heading[index], _UNITS_BY_NAME.get(name) or stated.strip("-"))
