"""Text tables of corrections: a column of values by cycle or by date, or rows of coefficients."""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from hpcalt.errors import InputError
from hpcalt.formats.fill_values import is_fill, is_usual_fill
from hpcalt.formats.text_rows import Row, TextRows, is_number, read_rows, to_float
from hpcalt.geometry.timescale import DAY_S, to_seconds, to_text
from hpcalt.records import Array

_LENGTH_UNIT = re.compile(r"(?i)(?:^|[(\[_ /])(mm|cm|m)[)\]]?$")
_UNIT_WORDS = {"mm": r"mm|millimet\w+", "cm": r"cm|centimet\w+", "m": r"met(re|er)s?|in m|\(m"}
_CLOCK = r"(?:[ T_]+(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?)? ?(?:Z|UTC|\+00:?00)?"
_YEAR_FIRST = re.compile(r"(\d{4})(?:([-/.])(\d\d?)\2(\d\d?)|(\d\d)(\d\d))" + _CLOCK)
_DAY_FIRST = re.compile(r"(\d\d?)\.(\d\d?)\.(\d{4})" + _CLOCK)
_KEYS = "write a cycle number, a date such as 1993-01-31 or a decimal year"


@dataclass(frozen=True)
class Series:
    """One column, in order of cycle or of time."""

    path: Path
    by_cycle: bool
    keys: Array
    values: Array
    units: str | None  # the length unit that its heading gives
    mentioned: frozenset[str]  # the length units that its titles speak of

    def at(self, cycle: int, time_s: Array, longest_gap_s: float = math.inf) -> Array:
        """The cycle's value, or values interpolated in time; NaN where the table has none.

        The first and the last value hold for half a day more, as those of daily means should.
        """
        if self.by_cycle:
            found = self.values[self.keys == cycle]
            return np.full(len(time_s), found[0] if len(found) else np.nan)
        values = np.interp(time_s, self.keys, self.values)
        ends_s = np.concatenate([[-np.inf], self.keys, [np.inf]])
        after = np.searchsorted(self.keys, time_s) + 1
        behind_s, ahead_s = time_s - ends_s[after - 1], ends_s[after] - time_s
        bridged = np.isfinite(behind_s + ahead_s) & (behind_s + ahead_s <= longest_gap_s)
        return np.where(bridged | (np.minimum(behind_s, ahead_s) <= DAY_S / 2), values, np.nan)

    def extent(self) -> str:
        """What the table covers, for messages."""
        if self.by_cycle:
            return f"{len(self.keys)} of the cycles {self.keys[0]:.0f} to {self.keys[-1]:.0f}"
        return f"{len(self.keys)} dates from {to_text(self.keys[0])[:10]} to {to_text(self.keys[-1])[:10]}"


def read_series(path: Path, column: int | str | None = None) -> Series:
    """A column, given by its number from 1 or its heading, of a table by cycle or by date."""
    table = read_rows(path, re.compile(r"\d").match, _KEYS + ", then the value")
    index = _column(path, table, column)
    names = [row.cells[table.key] for row in table.rows]
    decimal_years = any(re.fullmatch(r"\d{4}[.,]\d*[1-9]\d*", name) for name in names)
    by_cycle = _key(table.rows[0], names[0], decimal_years)[0]
    found: dict[float, float] = {}
    cells = np.array([row.number(index) for row in table.rows])
    in_metres = np.isin(np.abs(cells), (0.999, 0.9999))  # from a table that was in millimetres
    cells[is_fill(cells) | (in_metres & is_fill(1000 * cells))] = np.nan
    for row, name, value in zip(table.rows, names, cells.tolist(), strict=True):
        is_cycle, key = _key(row, name, decimal_years)
        if is_cycle != by_cycle:
            raise row.refusal("cycles and dates are mixed; use one of the two")
        if not math.isnan(value) and found.setdefault(key, value) != value:
            raise row.refusal(f"{name} has another value above; keep one of them")
    if not found:
        raise InputError(f"{path}: column {index + 1} holds no values; name another `column`")
    keys, values = np.array(sorted(found.items())).T
    if not (by_cycle or decimal_years or np.any(keys % DAY_S)):
        keys = keys + DAY_S / 2  # a date stands for its day
    stated = (_LENGTH_UNIT.search(line[index]) for line in (table.units, table.heading) if line)
    units = next((match[1].lower() for match in stated if match), None)
    mentioned = (
        u
        for u, words in _UNIT_WORDS.items()
        if re.search(rf"(?i)(?<![a-z])({words})\b", table.titles)
    )
    return Series(path, by_cycle, keys, values, units, frozenset(mentioned))


def _column(path: Path, table: TextRows, wanted: int | str | None) -> int:
    names = [cell.lower() for cell in table.heading]
    others = [k for k in range(len(table.rows[0].cells)) if k != table.key]
    numeric = [k for k in others if any(is_number(row.cells[k]) for row in table.rows)]
    if wanted is None and len(numeric or others) == 1:
        return (numeric or others)[0]
    if wanted is None and names[:2] == ["cyc", "count"] and len(names) > 2:  # the Wallops table
        return 2
    for k in others:
        if wanted == k + 1 or (names and str(wanted).lower() == names[k]):
            return k
    if not others:
        raise InputError(f"{path}: it has one column; {_KEYS}, then the value")
    raise InputError(
        f"{path}: it has {len(others) + 1} columns{': ' * bool(names)}{', '.join(table.heading)}. "
        f'Name one, as in {{ path = "{path.name}", column = 2 }}; or write a point if it has decimal '
        "commas"
    )


def _key(row: Row, cell: str, decimal_years: bool) -> tuple[bool, float]:
    """Whether a row's key is a cycle, and the cycle or the time in seconds."""
    try:
        if match := _YEAR_FIRST.fullmatch(cell):
            parts = (match[1], match[3] or match[5], match[4] or match[6], *match.groups()[6:])
        elif match := _DAY_FIRST.fullmatch(cell):
            parts = (match[3], match[2], match[1], *match.groups()[3:])
        elif (number := to_float(cell)).is_integer() and number < 1970 and not decimal_years:
            return True, number
        elif decimal_years and 1970 <= number < 2100:
            start_s, end_s = (to_seconds(datetime(int(number) + k, 1, 1)) for k in (0, 1))
            return False, start_s + number % 1 * (end_s - start_s)
        else:
            raise ValueError(cell)
        year, month, day, hour, minute, second = (int(part or 0) for part in parts)
        if not 1900 <= year < 2100:
            raise ValueError(cell)
        return False, to_seconds(datetime(year, month, day, hour, minute, second))
    except ValueError:
        raise row.refusal(f"{cell[:40]!r} is unclear; {_KEYS}") from None


def read_named(path: Path, names: tuple[str, ...], columns: tuple[str, ...]) -> dict[str, Array]:
    """Rows of a name, which must be one of `names`, and a number for each of `columns`."""

    def plain(cell: str) -> str:
        return re.sub(r"[\s-]+", "_", cell.lower())

    form = f"each row is one of {', '.join(names)}, and then {', '.join(columns)}"
    table = read_rows(path, lambda cell: plain(cell) in names, form)
    heading = [cell.lower() for cell in table.heading]
    places = [k for k in range(len(table.rows[0].cells)) if k != table.key]
    if set(columns) <= set(heading):
        places = [heading.index(name) for name in columns]
    if len(places) != len(columns):
        raise table.rows[0].refusal(form)
    found: dict[str, Array] = {}
    for row in table.rows:
        name, values = plain(row.cells[table.key]), np.array([row.number(k) for k in places])
        values[is_usual_fill(values)] = np.nan
        if not np.array_equal(found.setdefault(name, values), values):  # nor does NaN equal itself
            raise row.refusal(f"{name} needs one row, with every value")
    return found
