"""The variables of an open netCDF file, decoded to float64 in metres and seconds."""

import re
import warnings
from abc import ABC, abstractmethod
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.errors import UnreadableFileError
from hpcalt.formats.fill_values import is_fill
from hpcalt.formats.units import length_factor, time_scale
from hpcalt.geometry.timescale import EPOCH
from hpcalt.records import Array

AXIS_ATTRIBUTES = ("ellipsoid_axis", "ellipsoid_semi_major_axis", "semi_major_ellipsoid_axis")
# How tools store data_01/ku/ssha when they keep, drop or flatten its groups.
SPELLINGS = ("as_is", "top_dropped", "bare", "_", "__", "__leading", ".", "top_dropped_")
# What netCDF leaves where nothing was written, in variables that name no fill value.
# Like the netCDF library, we take every value of a byte for real.
_DEFAULT_FILLS = {"i2": -32767, "i4": -2147483647, "i8": -(2**63) + 2}
_DEFAULT_FILLS |= {"u2": 65535, "u4": 2**32 - 1, "u8": 2**64 - 2}
_FLOAT_FILL = 9.969209968386869e36
_NOT_A_TIME = -(2**63)  # as xarray saves a missing time


@cache
def stored_name(name: str, group: str, spelling: str) -> str:
    """The path in a file of a product's variable; empty if that spelling has no place for it."""
    name = name.removeprefix("@").removeprefix(f"{group}/" if group else "")
    outside = name.startswith("/")
    full = name[1:] if outside else f"{group}/{name}".lstrip("/")
    if spelling == "as_is":
        return full
    if spelling in ("_", "__", ".", "__leading"):
        return "__" * (spelling == "__leading") + full.replace("/", spelling[:2])
    if outside:  # it would be taken for its namesake at 1 Hz
        return ""
    if spelling == "bare":
        return name.rpartition("/")[2]
    return name.replace("/", "_") if spelling == "top_dropped_" else name


class NetcdfFile(ABC):
    """Names are paths below `group`, or from the root if they start with a slash.

    `@name` is, record by record, the variable that the flag `name` gives in its flag_meanings.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.group, self.spelling = "", "as_is"
        self.length_units = "m"  # of variables that state none
        self.steps: dict[str, float] = {}  # the resolution of each variable read, as last returned

    def _full(self, name: str) -> str:
        return stored_name(name, self.group, self.spelling)

    @abstractmethod
    def has(self, name: str) -> bool: ...

    @abstractmethod
    def attribute(self, key: str, name: str | None = None) -> Any:
        """An attribute of a variable or of the file; None if there is none."""

    @abstractmethod
    def raw(self, name: str) -> Array:
        """A variable as it is stored."""

    @abstractmethod
    def _list(self) -> dict[str, tuple[int, ...]]: ...

    @abstractmethod
    def close(self) -> None: ...

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Every variable by its whole path. Listing them is slow, so ordinary files are spared."""
        return self._list()

    def text(self, key: str, name: str | None = None) -> str:
        """An attribute as text; empty if there is none."""
        value = self.attribute(key, name)
        return "" if value is None else str(value).strip()

    def units(self, name: str) -> str:
        """A variable's units, also under the attributes that people write for CF's."""
        stated = (self.text(key, name) for key in ("units", "unit", "Units", "UNITS", "Unit"))
        return next(filter(None, stated), "")

    def unpacked(self, name: str, measured: bool = False) -> Array:
        """A variable in its own units. Valid ranges are ignored: many do not fit their type.

        In a `measured` one, -999 and its kin are missing even if it does not declare them. Producers
        pack theirs as integers with a declared fill, and those are spared the search.
        """
        raw = self.raw(name)
        if raw.dtype.kind not in "iufb":
            raise UnreadableFileError(self.path, f"its '{name}' holds text; save it as numbers")
        is_float, fill = raw.dtype.kind == "f", self.attribute("_FillValue", name)
        missing = self._missing(name, raw, fill)
        if raw.dtype.kind == "i" and self.text("_Unsigned", name).lower() == "true":
            raw = raw.view(raw.dtype.str.replace("i", "u"))
        values = raw.astype(np.float64)
        values[missing] = np.nan
        if measured and is_float:
            values[is_fill(values)] = np.nan
        step = 0.0 if is_float else 1.0
        if is_float and raw.itemsize < 8:
            largest = np.fmax.reduce(np.abs(values), axis=None, initial=0)
            step = float(np.spacing(raw.dtype.type(largest)))
        if (scale := self.attribute("scale_factor", name)) is not None:
            # Through its text, a float32 0.0001 becomes the 0.0001 that was meant.
            values *= float(str(scale))
            step *= abs(float(str(scale)))
        if (offset := self.attribute("add_offset", name)) is not None:
            values += float(str(offset))
        if measured and not is_float and fill is None:
            values[is_fill(values)] = np.nan
        self.steps[name] = step
        return values

    def _missing(self, name: str, raw: Array, fill: Any) -> Array:
        is_float, kind = raw.dtype.kind == "f", raw.dtype.str[1:]
        if fill is None:
            fill = _FLOAT_FILL if kind in ("f4", "f8") else _DEFAULT_FILLS.get(kind)
        missing = np.isinf(raw) if is_float else kind == "i8" and raw == _NOT_A_TIME
        for marker in (fill, self.attribute("missing_value", name)):
            for one in _numbers(marker):
                missing = missing | (raw == (raw.dtype.type(one) if is_float else one))
        return np.asarray(missing)

    def scaled(self, name: str, factor: float, measured: bool = False) -> Array:
        """A variable times the factor to the units that we want."""
        values = self.unpacked(name, measured)
        if factor != 1:
            values *= factor
            self.steps[name] *= factor
        return values

    def values(self, name: str) -> Array:
        """A length in metres."""
        if name.startswith("@"):
            return self._selected(name)
        units = self.units(name)
        factor = length_factor(self.length_units if units in ("", "1") else units)
        if factor is None:
            raise UnreadableFileError(
                self.path,
                f"its '{name}' is in '{units}', which is no unit of length that hpcalt knows; "
                "give it in m, cm or mm",
            )
        return self.scaled(name, factor, measured=True)

    def meanings(self, flag: str) -> dict[str, int]:
        """The code of each word of a flag's flag_meanings; nothing if they do not pair off."""
        words = self.text("flag_meanings", flag).split()
        stated = self.attribute("flag_values", flag) if words else None
        codes = range(len(words)) if stated is None else _numbers(stated)
        return dict(zip(words, map(int, codes), strict=True)) if len(codes) == len(words) else {}

    def _selected(self, flag: str) -> Array:
        choice = self.unpacked(flag)
        values = np.full(choice.shape, np.nan)
        self.steps[flag] = 0.0
        for name, code in self.meanings(flag).items():
            if np.any(choice == code) and self.has(name):
                np.copyto(values, self.values(name.lstrip("@")), where=choice == code)
        return values

    def time_s(self, name: str, default_units: str = "") -> Array:
        """A CF time variable in seconds since 1990."""
        calendar = self.text("calendar", name).lower() or "standard"
        units = self.units(name)
        if not units and (raw := self.raw(name)).dtype.kind in "OS":
            return self._dates_s(name, raw)
        if default_units and "since" not in units.lower():
            units = default_units
        try:
            seconds, to_epoch_s = time_scale(units, calendar)
        except ValueError as error:
            remedy = f"mend its variable '{name}'" + ", or set input.time_units" * (
                "since" not in units.lower()
            )
            raise UnreadableFileError(self.path, f"{error}; {remedy}") from error
        return self.scaled(name, seconds) - to_epoch_s

    def _dates_s(self, name: str, texts: Array) -> Array:
        dates = np.char.rstrip(texts.astype("U"), "Z")
        try:
            with warnings.catch_warnings(action="error"):  # as of a time zone
                moments = dates.astype("M8[us]")
        except (ValueError, Warning) as error:
            reason = f"its '{name}' holds unclear dates; write them in UTC, as 2024-01-22T05:30:28"
            raise UnreadableFileError(self.path, reason) from error
        self.steps[name] = 0.0
        return (moments - np.datetime64(EPOCH)) / np.timedelta64(1, "s")


def _numbers(attribute: Any) -> Any:
    """The numbers of an attribute, also of one written as text such as "0b, 1b" or "-999"."""
    if isinstance(attribute, str):
        return [float(n) for n in re.findall(r"-?\d+\.?\d*(?:[eE][-+]?\d+)?", attribute)]
    return attribute if isinstance(attribute, np.ndarray) else [attribute] * (attribute is not None)
