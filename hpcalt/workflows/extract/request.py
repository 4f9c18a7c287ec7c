"""What is asked of `extract`: a selection, or one place's series."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from hpcalt.errors import InputError
from hpcalt.geometry.region import Region
from hpcalt.geometry.selection import Selection
from hpcalt.geometry.timescale import to_text
from hpcalt.records import Array


class NoHeightsError(InputError):
    """The request is sound, but this file has nothing for it."""


@dataclass(frozen=True)
class Request:
    selection: Selection = field(default_factory=Selection)
    near: tuple[float, float] | None = None  # latitude, longitude
    point: tuple[int, int] | None = None  # revolution, index
    mission: str | None = None
    min_weight: float | None = None

    @classmethod
    def of(
        cls,
        near: Any = None,
        point: Any = None,
        mission: str | None = None,
        min_weight: float | None = None,
        **selection: Any,
    ) -> Self:
        """From the arguments of `hpcalt.extract`."""
        given = {"region": selection.get("region"), "near": near, "point": point}
        if len(places := [name for name, value in given.items() if value is not None]) > 1:
            raise InputError(f"{' and '.join(places)} each name the place; give only one of them")
        if near is not None:
            near = _pair("near", near, "latitude,longitude in degrees, as in 36.5,-70")
            if not (abs(near[0]) <= 90 and abs(near[1]) <= 360):
                raise InputError(f"near {given['near']} is off the globe; give the latitude first")
        if point is not None:
            point = _pair("point", point, "revolution,index, as in 12,340")
            if not all(number.is_integer() for number in point):
                raise InputError(f"point {given['point']} must be two whole numbers")
            point = int(point[0]), int(point[1])
        if min_weight is not None and not min_weight >= 0:
            raise InputError(f"the least weight must be 0 or more, not {min_weight}")
        return cls(Selection.of(**selection), near, point, mission, min_weight)

    def __str__(self) -> str:
        parts = [f"mission {self.mission}"] if self.mission else []
        for name, pair in (("near", self.near), ("point", self.point)):
            parts += [f"{name} {pair[0]:g},{pair[1]:g}"] if pair else []
        if self.min_weight is not None:
            parts.append(f"weight from {self.min_weight:g}")
        if not (parts and self.selection.is_everything):
            parts.append(str(self.selection))
        return " ".join(parts)

    @property
    def is_series(self) -> bool:
        return bool(self.near or self.point)

    def refuse(self, what: str, **remedies: str) -> None:
        """Refuse the parts of a request that a product cannot honour."""
        for name, remedy in remedies.items():
            if getattr(self.selection if name in ("cycles", "passes") else self, name) is not None:
                raise InputError(f"{name.replace('_', '-')} does not apply to {what}; {remedy}")

    def unwrapped(self, longitude_deg: Array) -> Array:
        """Longitudes as they were asked for: rising from the west edge, or close to `near`."""
        if self.near:
            return Region(self.near[1] - 180, self.near[1] + 180, -90, 90).unwrapped(longitude_deg)
        region = self.selection.region
        return region.unwrapped(longitude_deg) if region else longitude_deg

    def empty(self, path: Path, remedy: str) -> NoHeightsError:
        return NoHeightsError(f"{path}: it has no heights in this selection ({self}); {remedy}")

    def outside(self, path: Path, time_s: Array) -> NoHeightsError:
        """The error for a period in which none of these times lie."""
        first, last = (to_text(pick(time_s))[:10] for pick in (np.nanmin, np.nanmax))
        return self.empty(path, f"choose a longer period within {first} to {last}")


def _pair(name: str, value: str | Sequence[float], form: str) -> tuple[float, float]:
    try:
        if isinstance(value, str):
            first, second = map(float, re.split(r"\s*[,/]\s*|\s+", value.replace("−", "-").strip()))
        else:
            first, second = map(float, value)
    except (TypeError, ValueError):
        raise InputError(f"{name} {value!r} is not {form}") from None
    return first, second
