"""NASA's global mean sea level from the merged missions, GMSL_TPJAOS_*.txt (Beckley et al. 2017)."""

import re
from pathlib import Path

import numpy as np

from hpcalt.errors import InputError
from hpcalt.formats.text_rows import TYPOGRAPHY
from hpcalt.records import Array
from hpcalt.text import read_text

MISSING = 99900.0
LEAST_POINTS = 100_000
_COLUMNS = (12, 13)  # versions before 5.1 lack the last
_YEAR, _POINTS, _WITHOUT_GIA = 2, 3, 5


def read_series(path: Path) -> tuple[Array, Array]:
    """Decimal years and sea level in metres, without GIA, of the cycles with over 100,000 points."""
    rows: dict[float, list[float]] = {}
    for number, line in enumerate(read_text(path).translate(TYPOGRAPHY).split("\n"), 1):
        line = line.replace('"', "").strip(" \t;,")
        if not line or line.startswith(("HDR", "#")) or not (rows or line[0].isdigit()):
            continue
        decimal_comma = "." not in line
        cells = re.split(r"[\s;|]+", line.replace(",", "." if decimal_comma else " "))
        try:
            row = [float(cell) for cell in cells]
            if len(row) not in _COLUMNS or not 1985 < row[_YEAR] < 2200:
                raise ValueError("another layout")
        except ValueError:
            raise InputError(
                f"{path}: line {number} is not the 13 numbers of NASA's GMSL_TPJAOS file, with the "
                "year third; give that file as it was downloaded"
            ) from None
        if rows.setdefault(row[_YEAR], row) != row:
            raise InputError(
                f"{path}: line {number} repeats the time {cells[_YEAR]}; keep one line"
            )
    kept = sorted(
        (year, row[_WITHOUT_GIA] / 1000)
        for year, row in rows.items()
        if row[_POINTS] > LEAST_POINTS and abs(row[_WITHOUT_GIA]) < MISSING
    )
    if not kept:
        raise InputError(
            f"{path}: it has no cycle with over {LEAST_POINTS:,} points; give NASA's GMSL_TPJAOS file"
        )
    years, level_m = np.array(kept).T
    return years, level_m
