"""A box of latitude and longitude: the one test of whether a position lies in a region."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from hpcalt.errors import InputError
from hpcalt.geometry.sphere import KM_PER_DEGREE
from hpcalt.records import Array

# A tenth of a millimetre, so that 288.1 is on the edge -71.9 however the two were rounded.
_EDGE_DEG = 1e-9


class Region(NamedTuple):
    """Degrees, with west < east <= west + 360. All four edges belong to it.

    Positions may have their longitudes in any turn, such as 0 to 360 or -180 to 180.
    """

    west: float
    east: float
    south: float
    north: float

    @classmethod
    def of(cls, region: str | Sequence[float]) -> Self:
        """From west, east, south and north. East may be less than west, to cross 0° or 180°."""
        try:
            west, east, south, north = (
                _edges(region) if isinstance(region, str) else map(float, region)
            )
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the region {region!r} is not west/east/south/north in degrees, as in -6/36/30/46"
            ) from error
        east += 360 * (east < west)
        if not (-90 <= south < north <= 90 and 0 < east - west <= 360 and -360 <= west <= 360):
            raise InputError(
                f"the region {region!r} is empty or off the globe: give west/east/south/north, "
                "with south < north within ±90° and at most 360° from west to east"
            )
        return cls(west, east, south, north)

    def __str__(self) -> str:
        return "/".join(f"{edge:.10g}" for edge in self)

    @property
    def width_deg(self) -> float:
        return self.east - self.west

    @property
    def periodic(self) -> bool:
        """Whether it goes all the way round the globe."""
        return self.width_deg >= 360

    def holds(
        self, latitude_deg: Array, longitude_deg: Array, margin_deg: Array | float = 0.0
    ) -> Array:
        """Which positions lie in the region, or within a margin of it. NaN lies in none."""
        return self.holds_latitude(latitude_deg, margin_deg) & self.holds_longitude(
            longitude_deg, margin_deg
        )

    def holds_latitude(self, latitude_deg: Array, margin_deg: Array | float = 0.0) -> Array:
        reach_deg = margin_deg + _EDGE_DEG
        return (latitude_deg >= self.south - reach_deg) & (latitude_deg <= self.north + reach_deg)

    def holds_longitude(self, longitude_deg: Array, margin_deg: Array | float = 0.0) -> Array:
        reach_deg = margin_deg + _EDGE_DEG
        eastward_deg = np.subtract(longitude_deg, self.west - reach_deg, dtype=np.float64) % 360
        return eastward_deg <= self.width_deg + 2 * reach_deg

    def unwrapped(self, longitude_deg: Array) -> Array:
        """The same longitudes, in the turn that begins at the west edge."""
        return longitude_deg - 360 * np.floor((longitude_deg - self.west + _EDGE_DEG) / 360)

    def widened(self, margin_km: float) -> Self:
        """A region that holds all within `margin_km` of this one."""
        step = 1.001 * margin_km / KM_PER_DEGREE  # a chord is a little shorter than its arc
        south, north = max(self.south - step, -90), min(self.north + step, 90)
        east_step = step / math.cos(math.radians(max(-south, north)))
        if self.width_deg + 2 * east_step >= 360:
            return type(self)(0, 360, south, north)
        return type(self)(self.west - east_step, self.east + east_step, south, north)


def around(regions: Sequence[Region]) -> Region:
    """The narrowest region that holds them all."""

    def width_from(west: float) -> float:
        return min(max((one.west - west) % 360 + one.width_deg for one in regions), 360)

    west = min((one.west for one in regions), key=width_from)
    south, north = min(one.south for one in regions), max(one.north for one in regions)
    return Region(west, west + width_from(west), south, north)


def _edges(text: str) -> list[float]:
    """The numbers of -72/-70/40/42, of -72,-70,40,42 or of 72W 70W 40N 42N."""
    plain = text.replace("−", "-").replace("°", "").upper().strip("[]() ")
    edges = []
    for word, sides in zip(
        re.split(r"\s*[/,]\s*|\s+", plain), ("EW", "EW", "NS", "NS"), strict=True
    ):
        if word.endswith(tuple(sides)) and word[0] != "-":
            edges.append(float(word[:-1]) * (1 if word[-1] == sides[0] else -1))
        else:
            edges.append(float(word))
    return edges


GLOBE = Region(0.0, 360.0, -90.0, 90.0)
