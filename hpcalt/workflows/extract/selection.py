"""The place and the period that are asked for."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.errors import InputError
from hpcalt.geometry import sphere
from hpcalt.geometry.region import GLOBE, Region
from hpcalt.geometry.timescale import EPOCH, to_seconds, to_text
from hpcalt.records import Array

log = logging.getLogger("hpcalt")
_MOST_TRIED = 500  # points or cells, nearest first, before a series is given up
_FAR_KM = 250.0  # no deep sea between 66° S and N is this far from T/P's track
_ISO = re.compile(r"\d{4}(-\d\d(-\d\d([T ]\d\d(:\d\d(:\d\d(\.\d{1,6})?)?)?)?)?)?")


@dataclass(frozen=True)
class Selection:
    region: Region | None
    start_s: float
    stop_s: float  # not included
    near: tuple[float, float] | None
    point: tuple[int, int] | None
    text: str

    @classmethod
    def of(cls, region: Any, start: Any, end: Any, near: Any, point: Any) -> "Selection":
        """From the arguments of `hpcalt.extract`."""
        given = {"region": region, "start": start, "end": end, "near": near, "point": point}
        given = {name: value for name, value in given.items() if value is not None}
        if len(places := [name for name in given if name not in ("start", "end")]) > 1:
            raise InputError(f"{' and '.join(places)} each name the place; give only one of them")
        start_s = -np.inf if start is None else _span_s("start", start)[0]
        stop_s = np.inf if end is None else _span_s("end", end)[1]
        if stop_s <= start_s:
            raise InputError(f"the end, {end}, is before the start, {start}; swap them")
        if near is not None:
            near = _pair("near", near, "latitude,longitude in degrees, as in 36.5,-70")
            if not (abs(near[0]) <= 90 and abs(near[1]) <= 360):
                raise InputError(f"near {given['near']} is off the globe; give the latitude first")
        if point is not None:
            point = _pair("point", point, "revolution,index, as in 12,340")
            if not all(number.is_integer() for number in point):
                raise InputError(f"point {given['point']} must be two whole numbers")
            point = int(point[0]), int(point[1])
        text = "; ".join(f"{name} {value}" for name, value in given.items()) or "everything"
        box = None if region is None else Region.of(region)
        return cls(box, start_s, stop_s, near, point, text)

    @property
    def is_series(self) -> bool:
        return bool(self.near or self.point)

    def during(self, time_s: Array) -> Array:
        return (time_s >= self.start_s) & (time_s < self.stop_s)

    def has_latitude(self, latitude_deg: Array) -> Array:
        return (self.region or GLOBE).holds_latitude(latitude_deg)

    def has_longitude(self, longitude_deg: Array) -> Array:
        return (self.region or GLOBE).holds_longitude(longitude_deg)

    def unwrapped(self, longitude_deg: Array) -> Array:
        """Longitudes as they were asked for: rising from the west edge, or close to `near`."""
        if self.near:
            return Region(self.near[1] - 180, self.near[1] + 180, -90, 90).unwrapped(longitude_deg)
        return (self.region or GLOBE).unwrapped(longitude_deg)

    def nearest(
        self,
        path: Path,
        latitude_deg: Array,
        longitude_deg: Array,
        has_heights: Callable[[int], bool],
    ) -> tuple[int, dict[str, float]]:
        """The nearest of some places that has heights in the period, and its distance."""
        assert self.near is not None
        places = sphere.unit_vectors(latitude_deg, longitude_deg)
        distance_km = sphere.distance_km(places, sphere.unit_vectors(*self.near))
        for place in np.argsort(distance_km, kind="stable")[:_MOST_TRIED].tolist():
            if has_heights(place):
                away_km = round(float(distance_km[place]), 3)
                where = latitude_deg[place], self.unwrapped(longitude_deg[place])
                say = log.warning if away_km > _FAR_KM else log.info
                say("the nearest heights are at %.4f,%.4f, %.1f km away", *where, away_km)
                return place, {"distance_km": away_km}
        raise self.empty(path, "choose a position at sea that it covers, or a longer period")

    def empty(self, path: Path, remedy: str) -> InputError:
        return InputError(f"{path}: it has no heights for {self.text}; {remedy}")

    def outside(self, path: Path, time_s: Array) -> InputError:
        """The error for a period in which none of these times lie."""
        first, last = (to_text(pick(time_s))[:10] for pick in (np.nanmin, np.nanmax))
        return self.empty(path, f"choose a longer period within {first} to {last}")


def _pair(name: str, value: str | Sequence[float], form: str) -> tuple[float, float]:
    try:
        first, second = map(float, re.split("[,/]", value) if isinstance(value, str) else value)
    except (TypeError, ValueError):
        raise InputError(f"{name} {value!r} is not {form}") from None
    return first, second


def _span_s(name: str, moment: Any) -> tuple[float, float]:
    """The start of a year, month, day or moment, and that of the next."""
    if isinstance(moment, datetime):
        return to_seconds(moment), to_seconds(moment) + 1e-6
    text = str(moment).strip().removesuffix("Z")
    try:
        if not isinstance(moment, date | np.datetime64) and not _ISO.fullmatch(text):
            raise ValueError("it is not ISO 8601")
        first = np.datetime64(text)
        edges = np.array([first, first + 1]).astype("datetime64[us]") - np.datetime64(EPOCH)
        if np.isnat(first):
            raise ValueError("it is missing")
    except ValueError as error:
        raise InputError(
            f"{name} {moment!r} is not a time ({error}); write 1993, 1993-04, 1993-04-01 or "
            "1993-04-01T12:00"
        ) from None
    start_s, stop_s = edges / np.timedelta64(1, "s")
    return float(start_s), float(max(stop_s, start_s + 1e-6))
