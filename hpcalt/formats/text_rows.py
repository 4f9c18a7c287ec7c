"""Find the rows of a small table, as people and spreadsheets save it.

Titles, a heading, a row of units, comments, notes and blank rows may stand around the rows. A row
that cannot be read is an error, never skipped.
"""

import csv
import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from hpcalt.errors import InputError
from hpcalt.text import is_web_page, read_text

COMMENT = ("#", "%", "!", "//", "sep=")
MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)
_WORD = re.compile(r"[^\W\d_]{3}")
TOTAL = re.compile(r"(?i)total|sum|mean|average")
_KEY_HEADING = re.compile(r"(?i)(cyc|cycle|date|time|year|altimeter)(\W.*|_(number|utc))?")
_UNIT = re.compile(r"(?i)[(\[]?(mm|cm|m|h?pa|mb|mbar)[)\]]?")
_STARTS_WITH_YEAR = re.compile(r"(19|20)\d\d(?!\d|[-/.]\d\d?[-/.]|[.,]\d)")
TYPOGRAPHY = {0x2212: "-", 0x2013: "-", 0xA0: " ", 0x202F: " ", 0xFEFF: ""}
TYPOGRAPHY |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms


@dataclass(frozen=True)
class Row:
    path: Path
    line: int
    cells: list[str]

    def refusal(self, cause: str) -> InputError:
        return InputError(f"{self.path}: line {self.line}: {cause}")

    def number(self, column: int) -> float:
        """A cell's value; NaN if it is marked as missing."""
        cell = self.cells[column]
        if cell.lower() in MISSING:
            return math.nan
        if not is_number(cell) or math.isinf(value := to_float(cell)):
            raise self.refusal(
                f"{cell[:40]!r} is not a number; write it plainly, with no unit or thousands mark"
            )
        return value


@dataclass(frozen=True)
class TextRows:
    rows: list[Row]  # all of one width
    key: int  # the column that names a row: the first, unless the heading says otherwise
    heading: list[str]  # empty unless it has a cell for each column
    units: list[str]  # likewise, from a row of units
    titles: str  # all that stands above the rows


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def to_float(cell: str) -> float:
    """A number that may have a decimal comma or Fortran's exponent."""
    return float(cell.lower().replace(",", ".").replace("d", "e"))


def read_rows(path: Path, is_key: Callable[[str], object], form: str) -> TextRows:
    """The rows are the lines with a key. `form` tells a user what a row should be."""
    text = read_text(path, lenient=True).translate(TYPOGRAPHY)
    web_page = is_web_page(text)
    text = re.sub(r"</?[A-Za-z!][^<>\n]*>", "", re.split(r"(?i)</pre>", text)[0])  # a web page
    lines = {n: line for n, line in enumerate(text.split("\n"), 1) if re.search(r"[^\W_]", line)}
    comments = {n for n, line in lines.items() if line.lstrip(' \t"').startswith(COMMENT)}
    numeric = [n for n, line in lines.items() if n not in comments and re.search(r"\d", line)]
    separator = find_separator([lines[n] for n in numeric])
    cells = {n: _cells(line.lstrip("#%! "), separator, path, n) for n, line in lines.items()}
    margin = min((_margin(cells[n]) for n in numeric if sum(map(bool, cells[n])) > 1), default=0)

    above: list[Row] = []
    rows: list[Row] = []
    below: list[Row] = []
    heading: list[str] = []
    units: list[str] = []
    key = 0

    def misfit(row: Row) -> InputError:
        return row.refusal(f"{lines[row.line].strip()[:40]!r} is no row; {form}")

    for number in lines:
        row = Row(path, number, cells[number][min(margin, _margin(cells[number])) :])
        if not rows:  # split at blanks, a title looks like a heading of another width
            named = (k for k, cell in enumerate(heading) if _KEY_HEADING.fullmatch(cell))
            key = next(named, 0) if separator or len(heading) == len(row.cells) else 0
        name = "".join(row.cells[key : key + 1])
        if number not in comments and is_key(name) and (rows or not _is_title(row.cells)):
            if below:
                raise misfit(below[0])
            rows.append(row)
        elif rows:
            if number not in comments and row.cells != heading and not TOTAL.match(name):
                below.append(row)
        else:
            above.append(row)
            if (
                heading
                and any(map(_UNIT.fullmatch, row.cells))
                and len(row.cells) == len(heading)
                and not _KEY_HEADING.fullmatch(name)
            ):
                units = row.cells
            elif any(row.cells[1:]) and _may_head(row.cells, heading, number in comments):
                heading, units = row.cells, []
    if not rows and web_page:
        raise InputError(f"{path}: it is a web page, so its download failed; fetch it again")
    if not rows:
        raise InputError(f"{path}: it holds no rows; {form}")
    width = _square(rows, heading, separator)
    for row in above + below:  # "Table 2" is a title, but "l 2" a row with a slip
        values = [cell for k, cell in enumerate(row.cells) if cell and k != key]
        alike = (
            row.line not in comments and len(values) == width - 1 and all(map(is_number, values))
        )
        if values and alike and (len(values) > 1 or not _WORD.search("".join(row.cells))):
            raise misfit(row)
    heading, units = (line[:width] if len(line) >= width else [] for line in (heading, units))
    return TextRows(rows, key, heading, units, "\n".join(lines[row.line] for row in above))


def _is_title(cells: list[str]) -> bool:
    """Whether a line only starts like a row, as "1992 - 2002 calibration" and "TOPEX values" do."""
    line = " ".join(cells)
    return bool(
        _WORD.search(line) and (_STARTS_WITH_YEAR.match(line) or not re.search(r"\d", line))
    )


def _may_head(cells: list[str], heading: list[str], is_comment: bool) -> bool:
    """The last line above the rows is the heading, but a remark does not displace a clear one."""
    return not (heading and is_comment) or any(map(_KEY_HEADING.fullmatch, cells))


def find_separator(lines: list[str]) -> str | None:
    """The mark between cells, or None for blanks. In "1 2,5" the comma is a decimal one."""
    votes: Counter[str | None] = Counter()
    for line in lines:
        mark = next((mark for mark in ";\t|" if mark in line.strip()), None)
        bare = re.sub(r" +(?=\d\d?:\d\d)| UTC", "", line.strip())
        if not mark and "," in bare:
            mark = None if re.match(r"[^\s\",]+ +[+-]?\d", bare) else ","
        votes[mark] += 1 if len(_WORD.findall(line)) > 3 else 10  # a row outvotes titles
    return max(reversed(votes), key=lambda mark: votes[mark]) if votes else None


def split_line(line: str, separator: str, path: Path, number: int) -> list[str]:
    """The cells between separators, which may be quoted as in CSV."""
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"{path}: line {number} is not text ({error}); check it") from error


def _cells(line: str, separator: str | None, path: Path, number: int) -> list[str]:
    if separator is None:
        # A clock belongs to its date, and a bracketed unit to its heading.
        cells = re.split(r"\s+(?![\s(\[]|\d\d?:\d\d|UTC\b)", re.sub(r"\s#.*", "", line).strip())
    else:
        cells = split_line(line, separator, path, number)
    return [re.sub(r"\s#.*", "", cell).strip().strip("\"'") for cell in cells]


def _margin(cells: list[str]) -> int:
    """The number of empty cells at the left."""
    return next((k for k, cell in enumerate(cells) if cell), 0)


def _square(rows: list[Row], heading: list[str], separator: str | None) -> int:
    """Give all rows one width, and return it."""

    def filled(cells: list[str]) -> int:
        return max((k + 1 for k, cell in enumerate(cells) if cell), default=0)

    width = max(filled(row.cells) for row in rows)
    for row in rows:
        # A cell too few or too many may be a decimal comma, and would shift the columns.
        if len(row.cells) < width and separator in (None, ","):
            raise row.refusal(
                f"it has {len(row.cells)} cells and other rows have {width}; write nan for a "
                "missing value, and a point for a decimal comma"
            )
        row.cells[:] = (row.cells + [""] * width)[:width]
    if separator == "," and 1 < filled(heading) < width:
        raise rows[0].refusal(
            "it has more cells than the heading; write a point for a decimal comma"
        )
    return width
