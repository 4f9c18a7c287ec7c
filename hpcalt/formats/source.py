"""What the readers share: their options, their limits, and sums of a file's variables."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Literal, Protocol

import numpy as np

from hpcalt.errors import UnreadableFileError
from hpcalt.jit import kernel
from hpcalt.records import Array, Header
from hpcalt.tables.products import Product, built_in_products

MAX_FILE_BYTES = 2**31
MAX_RECORDS = 5_000_000
_LONELY_S = 40 * 86400  # longer than any repeat cycle
EARLIEST_S, LATEST_S = -20 * 365.25 * 86400, 110 * 365.25 * 86400  # 1970 and 2100


class ForeignNetcdfError(UnreadableFileError):
    """A sound netCDF file that holds no heights along a track, such as a grid."""


@dataclass(frozen=True)
class ReadOptions:
    products: Mapping[str, Product] = field(default_factory=built_in_products)
    variables: Mapping[str, str] = field(default_factory=dict)  # by term, instead of the product's
    skip: frozenset[str] = frozenset()  # quantities that are not needed
    spare: frozenset[str] = frozenset()  # of those, what to read all the same if the file has it
    orbit: str | None = None  # nasa or cnes, instead of the product's
    high_rate: Literal["auto"] | bool = False
    producer_anomaly: bool = False  # also give the producer's own result, as `anomaly`
    survey: bool = False  # also fill in Header.candidates
    # For plain tables: the user's names for their columns, and the units of those that state none.
    columns: Mapping[str, str | int] = field(default_factory=dict)
    time_units: str = ""
    length_units: str | None = None


@dataclass(frozen=True)
class Probe:
    """Times and positions of a file: of all its records, or of a sample if `count` is greater."""

    header: Header
    count: int
    time_s: Array
    latitude_deg: Array
    longitude_deg: Array


class Variables(Protocol):
    def has(self, name: str) -> bool: ...

    def values(self, name: str) -> Array:
        """A new float64 array in our units, with NaN for what is missing."""


@cache
def terms_of(expression: str) -> list[tuple[str, str]]:
    """The signs and names in "a + b - c"."""
    return [(sign or "+", name) for sign, name in re.findall(r"([+-]?)\s*([^\s+-]+)", expression)]


def first_available(file: Variables, choices: Sequence[str]) -> str | None:
    """The first sum whose variables the file has."""
    found = (c for c in choices if terms_of(c) and all(file.has(n) for _, n in terms_of(c)))
    return next(found, None)


def evaluate(file: Variables, expression: str) -> Array:
    """The value of a sum of variables."""
    (sign, name), *rest = terms_of(expression)
    total = file.values(name) if sign == "+" else -file.values(name)
    for sign, name in rest:
        total = total + file.values(name) if sign == "+" else total - file.values(name)
    return total


def check_count(path: Path, count: int) -> None:
    """Refuse a file that claims more records than any pass, day or cycle holds."""
    if count > MAX_RECORDS:
        raise UnreadableFileError(
            path, f"it claims {count:,} records, over the limit of {MAX_RECORDS:,}; split it"
        )


def tidy_positions(
    path: Path, time_s: Array, latitude_deg: Array, longitude_deg: Array
) -> tuple[Array, Array, Array]:
    """Longitudes from 0 to 360, and NaN for impossible times and positions. Works in place.

    A file in which most times are impossible is refused.
    """
    first_s, last_s = _tidy(time_s, latitude_deg, longitude_deg)
    if first_s < EARLIEST_S or last_s > LATEST_S:
        impossible = (time_s < EARLIEST_S) | (time_s > LATEST_S)
        if 2 * np.count_nonzero(impossible) > np.count_nonzero(~np.isnan(time_s)):
            raise UnreadableFileError(path, "it has times outside 1970-2100; check their units")
        time_s[impossible] = np.nan
    if last_s - first_s > _LONELY_S:
        _drop_lonely_times(time_s)
    return time_s, latitude_deg, longitude_deg


def _drop_lonely_times(time_s: Array) -> None:
    """A rare time that lies months from all others is a fault, such as a zero."""
    known_s = np.unique(time_s[np.isfinite(time_s)])
    apart = np.diff(known_s, prepend=-np.inf, append=np.inf) > _LONELY_S
    lonely_s = known_s[apart[:-1] & apart[1:]]
    if len(known_s) > 2 and len(lonely_s) <= max(1, len(known_s) // 100):
        time_s[np.isin(time_s, lonely_s)] = np.nan


@kernel
def _tidy(time_s: Array, latitude_deg: Array, longitude_deg: Array) -> tuple[float, float]:
    first_s, last_s = np.inf, -np.inf
    for i in range(len(time_s)):
        first_s = time_s[i] if time_s[i] < first_s else first_s
        last_s = time_s[i] if time_s[i] > last_s else last_s
        if abs(latitude_deg[i]) > 90:
            latitude_deg[i] = np.nan
        degrees = longitude_deg[i]
        if degrees < 0 or degrees >= 360:
            longitude_deg[i] = np.fmod(degrees + 720, 360) if abs(degrees) <= 720 else np.nan
    return first_s, last_s
