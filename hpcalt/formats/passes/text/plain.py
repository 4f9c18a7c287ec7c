"""Plain tables of time, position and height: a row for each record, or for each of its variables.

The second, long form is that of the CSV files of the Copernicus Marine toolbox and web portal.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from hpcalt.errors import UnreadableFileError
from hpcalt.formats.fill_values import is_fill, is_usual_fill
from hpcalt.formats.passes.leftovers import unknown_table
from hpcalt.formats.passes.text.cells import Cells, calendar_s, is_missing
from hpcalt.formats.passes.text.heading import (
    CALENDAR,
    NAMES,
    Column,
    Layout,
    find_layout,
    is_comment,
    is_row,
    is_topography,
    split_row,
)
from hpcalt.formats.passes.text.track import PLACES, TextTrack, as_topography, joined
from hpcalt.formats.source import ReadOptions
from hpcalt.formats.text_rows import TOTAL, TYPOGRAPHY, is_number
from hpcalt.formats.units import angle_factor, is_other_zone, length_factor, metres_per
from hpcalt.records import FINAL, NEAR_REAL_TIME, Array, Header
from hpcalt.science.alongtrack.satellites import split_satellites
from hpcalt.tables.columns import LARGEST_USUAL_HEIGHT_M, unused_flags

FORMAT = "text_table"
_HEAD_LINES, _ROWS_AT_ONCE = 400, 20_000
_DIGIT = re.compile(r"\d")
_SMALL_UNIT_IN_TITLE = re.compile(r"(?i)\b(mm|cm|dm|(milli|centi|deci)met(re|er)s?)\b")
_EPOCH_IN_TITLE = re.compile(
    r"(?i)\b(?:second|minute|hour|day)s since \d{4}-\d+-\d+(?:[ T]\d+:[\d:.]+)?"
)
_MISSION_IN_TITLE = re.compile(r"(?im)^\W*(?:mission|satellite)\s*[:=]\s*([\w /-]*\w)")
# CMEMS's name of each term that its anomalies have lost, and its sign.
_CMEMS_TERMS = {
    "ocean_tide": ("ocean_tide", 1),
    "internal_tide": ("internal_tide", 1),
    "inverse_barometer": ("dac", 1),
    "instrument_bias": ("lwe", -1),
}
_CMEMS_DATASET = re.compile(r"(?i)_(my|nrt)_([a-z0-9]+)(?:[-_](lr|hr))?[-_]l3")
Rows = tuple[list[int], list[list[str]]]  # line numbers, cells


def read_plain(path: Path, lines: Iterable[str], options: ReadOptions) -> list[TextTrack] | None:
    """One track for each satellite of the table; None if the text is no such table."""
    tidy = (line.rstrip("\n\x1a") for line in lines)
    tidy = (line if line.isascii() else line.translate(TYPOGRAPHY) for line in tidy)
    head = list(islice(tidy, _HEAD_LINES))
    if (layout := find_layout(path, head, options)) is None:
        return None
    labels: dict[str, int] = {}  # the missions and variables that the rows name
    rows = _rows(path, chain(head[layout.first_row :], tidy), layout)
    parts = [_columns(path, layout, some, labels, options) for some in rows]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    named = _MISSION_IN_TITLE.search(layout.titles)
    names, missions = list(labels), columns.pop("mission", None)
    tracks = []
    for code in [-1] if missions is None else np.unique(missions):
        own = columns if missions is None else {k: v[missions == code] for k, v in columns.items()}
        mission = names[code] if code >= 0 else named[1] if named else ""
        if "variable" in own:
            tracks.append(_long_track(path, own, names, mission, options))
        else:
            tracks += _wide_tracks(path, layout, joined(path, [own]), mission, options)
    return tracks


def _rows(path: Path, lines: Iterable[str], layout: Layout) -> Iterator[Rows]:
    """Stretches of rows of one width. Notes may end the table, but not stand within it."""
    numbers: list[int] = []
    rows: list[list[str]] = []
    separator, width, note = layout.separator, layout.width, None
    witness = layout.columns["longitude"].index
    for number, line in enumerate(lines, layout.first_row + 1):
        cells = split_row(line, separator)
        usual = len(cells) == width and cells[witness][-1:].isdigit()
        if not usual or not line[0].isalnum() or TOTAL.match(line):
            if TOTAL.match(line.lstrip('" ')):
                continue
            if is_comment(line) or line == layout.heading or not _DIGIT.search(line):
                continue
            if not usual and not _is_meant_as_row(cells, layout):
                note = note or (number, line)
                continue
            cells = _squared(path, number, cells, layout)
        if note:
            raise UnreadableFileError(
                path, f"line {note[0]}: {note[1].strip()[:40]!r} is no row; start a remark with #"
            )
        numbers.append(number)
        rows.append(cells)
        if len(rows) == _ROWS_AT_ONCE:
            yield numbers, rows
            numbers, rows = [], []
    if rows:
        yield numbers, rows


def _is_meant_as_row(cells: list[str], layout: Layout) -> bool:
    """A cut or holed row is one too, but not a note."""
    first = next(cell.strip(" \"'") for cell in cells if cell.strip())
    wordless = all(is_missing(c) or not re.search(r"[^\W\d_]{3}", c) for c in cells)
    numbers = sum(is_number(cell.strip()) for cell in cells)
    return (
        is_row(cells)
        or wordless
        or (len(cells) == layout.width and (numbers > 1 or first[:1].isdigit()))
    )


def _squared(path: Path, number: int, cells: list[str], layout: Layout) -> list[str]:
    """A cell too few or too many may be a decimal comma or a blank, and would shift the columns."""
    short = len(cells) < layout.width and layout.separator in (None, ",")
    if short or any(cell.strip() for cell in cells[layout.width :]):
        raise UnreadableFileError(
            path,
            f"line {number} has {len(cells)} cells and other rows have {layout.width}; write nan for "
            "a missing value, or fetch the file again if it is cut short",
        )
    return (cells + [""] * layout.width)[: layout.width]


def _columns(
    path: Path, layout: Layout, some: Rows, labels: dict[str, int], options: ReadOptions
) -> dict[str, Array]:
    numbers, rows = some
    cells = {
        quantity: Cells(path, numbers, [row[column.index] for row in rows])
        for quantity, column in layout.columns.items()
    }
    is_long = "anomaly" not in cells
    found = {"time": _time_s(layout, cells, options)}
    wanted = ("latitude", "longitude", "value" if is_long else "anomaly", "cycle", "pass_number")
    found |= {name: cells[name].numbers() for name in wanted if name in cells}
    for name in ("latitude", "longitude"):
        found[name] *= angle_factor(layout.columns[name].units)
    for name in ("mission", "variable") if is_long else ("mission",):
        if name in cells:
            texts = (text.strip(" \"'") for text in cells[name].texts)
            found[name] = np.array([labels.setdefault(text, len(labels)) for text in texts])
    return found


def _time_s(layout: Layout, cells: dict[str, Cells], options: ReadOptions) -> Array:
    """What a table states of its times goes before input.time_units, which serves all files."""
    if "time" not in cells and all(name in cells for name in CALENDAR):
        return calendar_s([cells[name].numbers() for name in CALENDAR])
    quantity = next(name for name in ("time", "date", "year") if name in cells)
    column, stated = cells[quantity], layout.columns[quantity].units
    if is_other_zone(stated):
        raise UnreadableFileError(column.path, f"its times are in '{stated}'; write them in UTC")
    clocks = (re.match(r"[\s\"']*\d\d?:", text) for text in column.texts[:20])
    if quantity == "time" and "date" in cells and any(clocks):
        both = zip(cells["date"].texts, column.texts, strict=True)
        texts = [
            "" if is_missing(t) or is_missing(d) else f"{d.strip()} {t.strip()}" for d, t in both
        ]
        column = replace(column, texts=texts)
    if not re.search(r"(?i)since|^(mjd|datenum|years?)$", stated):
        epochs = set(_EPOCH_IN_TITLE.findall(layout.titles))
        stated = options.time_units or (epochs.pop() if len(epochs) == 1 else stated)
    return column.times_s(stated)


def _wide_tracks(
    path: Path, layout: Layout, columns: dict[str, Array], mission: str, options: ReadOptions
) -> list[TextTrack]:
    height, values = layout.columns["anomaly"], columns["anomaly"]
    values[is_fill(values)] = np.nan
    values *= _metres_per_unit(path, layout, height, values, options)
    for name in {"cycle", "pass_number"} & columns.keys():
        columns[name][(columns[name] < 0) | (columns[name] >= 9999)] = np.nan
    warnings = {}
    if warning := unused_flags(layout.names):
        warnings["table_flags"] = warning
    recipe = {"anomaly": height.name}
    header = Header(
        FORMAT, "Text table", mission, "", (-1, ""), recipe,
        corrected=True, unedited=True, warnings=warnings,
    )  # fmt: skip
    unnamed = height.name == f"column {height.index + 1}"
    if is_topography(path.name if unnamed else height.name):
        header = as_topography(header)
    track = TextTrack(header, columns)
    known, places = track.placed()
    if mission or not known.any():
        return [track]
    # A row without a place goes with the one before it.
    satellite = split_satellites(*places)[np.maximum(np.cumsum(known) - 1, 0)]
    return [track.take(satellite == number) for number in range(satellite.max() + 1)]


def _metres_per_unit(
    path: Path, layout: Layout, height: Column, values: Array, options: ReadOptions
) -> float:
    remedy = 'as in input.length_units = "cm"'
    if height.units and (stated := length_factor(height.units)):
        return stated
    if options.length_units and not height.units:
        return metres_per(options.length_units)
    if height.units:
        raise UnreadableFileError(
            path, f"its heights are in '{height.units}'; give them in m, cm or mm, and say so"
        )
    if mentioned := _SMALL_UNIT_IN_TITLE.search(layout.titles):
        raise UnreadableFileError(
            path, f"its title speaks of {mentioned[0]}; give the unit of its heights, {remedy}"
        )
    sizes = np.abs(values[np.isfinite(values)])
    if len(sizes) and (usual := np.quantile(sizes, 0.9)) > LARGEST_USUAL_HEIGHT_M:
        raise UnreadableFileError(
            path,
            f"its heights ({height.name}) reach {usual:.3g}, too much for anomalies in metres; check "
            f"input.columns, or give their unit, {remedy}",
        )
    return 1.0


def _long_track(
    path: Path, rows: dict[str, Array], labels: list[str], platform: str, options: ReadOptions
) -> TextTrack:
    """Gather the rows that share a time and a position into one record."""
    codes = {labels[code].lower(): code for code in np.unique(rows["variable"])}
    named = options.columns.get("anomaly")
    wanted = [named.lower()] if isinstance(named, str) else NAMES["anomaly"]
    source = next((name for name in wanted if name in codes), None)
    if source is None:
        raise unknown_table(
            path,
            f"it has no {wanted[0]}, but {', '.join(codes)}; download sla_unfiltered too, or name "
            "the variable in input.columns.anomaly",
        )
    order = np.lexsort([rows[name] for name in reversed(PLACES)])
    is_new = np.any([np.diff(rows[name][order], prepend=np.nan) != 0 for name in PLACES], axis=0)
    record = np.empty(len(order), np.int64)
    record[order] = np.cumsum(is_new) - 1
    heights = rows["variable"] == codes[source]
    values = np.where(is_usual_fill(rows["value"]), np.nan, rows["value"])

    def beside_heights(name: str) -> Array:
        found, own = np.full(len(order), np.nan), rows["variable"] == codes[name]
        found[record[own]] = values[own]
        return found[record[heights]]

    columns = {name: rows[name][heights] for name in PLACES} | {"anomaly": values[heights]}
    columns["anomaly"][is_fill(columns["anomaly"])] = np.nan
    recipe = {"anomaly": source}
    for term, (name, sign) in _CMEMS_TERMS.items():
        if name in codes:
            columns[term], recipe[term] = sign * beside_heights(name), "-" * (sign < 0) + name
    for quantity, name in (("cycle", "cycle"), ("pass_number", "track")):
        if name in codes:
            columns[quantity] = beside_heights(name)
    header = _cmems_header(path, platform, recipe)
    header = as_topography(header) if is_topography(source) else header
    return TextTrack(header, joined(path, [columns]))


def _cmems_header(path: Path, platform: str, recipe: dict[str, str]) -> Header:
    """The data set's identifier, as the platform or in the file's name, says what the rows are."""
    dataset = _CMEMS_DATASET.search(platform) or _CMEMS_DATASET.search(path.name)
    kind, mission, mode = map(str.lower, dataset.groups("")) if dataset else ("my", platform, "")
    mission = "" if mission.isdigit() else mission  # a platform's number names none
    timeliness = NEAR_REAL_TIME if kind == "nrt" else FINAL
    baseline = " ".join(["HR"] * (mode == "hr") + ["near real time"] * (kind == "nrt"))
    preference = (100 * timeliness - (mode == "hr"), "")
    return Header(
        "cmems_csv", "CMEMS Level 3 as CSV", mission, baseline, preference, recipe,
        corrected=True, timeliness=timeliness, fullness=len(recipe) - 1,
    )  # fmt: skip
