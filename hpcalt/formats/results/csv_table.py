"""CSV tables whose cells a spreadsheet can never take for formulas."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.formats.atomic import write_text

PROVENANCE = ("hpcalt_version", "format_version", "input_digest")  # what heads every table
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def cell(value: Any) -> str:
    """A value as a cell. Missing numbers are empty, and text like a formula gets a leading '."""
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, int | np.integer):
        return str(value)
    if isinstance(value, float | np.floating):
        return str(value) if math.isfinite(value) else ""
    text = str(value)
    risky = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r", "\n"))
    return "'" * risky + text


def comment_lines(about: Mapping[str, Any]) -> str:
    """`# key: value` lines, each of which stays one cell whichever separator a reader assumes."""
    separators = str.maketrans({",": " ", ";": " ", '"': "'"})
    lines = (f"# {key}: {value}".translate(separators) for key, value in about.items())
    return "".join(" ".join(line.split()) + "\n" for line in lines)


def csv_text(
    header: Sequence[str], rows: Iterable[Sequence[Any]], about: Mapping[str, Any] | None = None
) -> str:
    """A table, after one comment line for each item of `about`."""
    text = io.StringIO()
    text.write(comment_lines(about or {}))
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_one_line, header))
    writer.writerows(map(_one_line, row) for row in rows)
    return text.getvalue()


def _one_line(value: Any) -> str:
    text = cell(value)
    if isinstance(value, str):
        # Where lists are separated by semicolons or tabs, a spreadsheet starts a cell after each.
        for separator in ";\t":
            first, *rest = text.split(separator)
            text = separator.join([first, *(cell(piece.lstrip('"')) for piece in rest)])
        text = " ".join(text.splitlines()).replace("\0", "")
    return text


def write_csv(
    path: Path,
    header: Sequence[str],
    rows: Iterable[Sequence[Any]],
    about: Mapping[str, Any] | None = None,
) -> None:
    """Replace a file by a table. Read it with `pandas.read_csv(path, comment="#")`."""
    write_text(path, csv_text(header, rows, about))
