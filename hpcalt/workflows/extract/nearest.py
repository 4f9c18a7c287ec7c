"""Choose the place whose series answers `near`."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpcalt.geometry import sphere
from hpcalt.records import Array
from hpcalt.workflows.extract.request import Request

log = logging.getLogger("hpcalt")
DETOUR_KM = 50.0  # how much further a better-filled point may lie
_WELL_FILLED = 0.8  # of the heights of the best point within that detour
_MOST_TRIED = 500  # places, nearest first, before a series is given up
_FAR_KM = 250.0  # no deep sea between 66° S and N is this far from T/P's track


@dataclass(frozen=True)
class Nearest:
    place: int
    latitude_deg: float
    longitude_deg: float
    distance_km: float
    heights: int
    passed_over: "Nearest | None" = None  # a nearer place with too few heights

    def tell(self, mission: str = "") -> None:
        """Log where the series is from."""
        is_far = self.distance_km > _FAR_KM
        other = None if is_far else self.passed_over
        line = f"{mission}: " * bool(mission) + (
            f"the nearest {'well-filled point is' if other else 'heights are'} at "
            f"{self.latitude_deg:.4f},{self.longitude_deg:.4f}, {self.distance_km:.1f} km away"
        )
        if other:
            line += (
                f", with {self.heights} heights; one {other.distance_km:.1f} km away has only "
                f"{other.heights}"
            )
        line += "; check that you gave the latitude first" * is_far
        log.log(logging.WARNING if is_far else logging.INFO, "%s", line)


def find_nearest(
    request: Request,
    path: Path,
    latitude_deg: Array,
    longitude_deg: Array,
    count_heights: Callable[[int], int],
    most_heights: int = 1,
) -> Nearest:
    """The nearest place that has heights, unless one a little further has many more.

    No place has over `most_heights`, so one that has nearly as many ends the search.
    """
    assert request.near is not None
    places = sphere.unit_vectors(latitude_deg, longitude_deg)
    distance_km = sphere.distance_km(places, sphere.unit_vectors(*request.near)).round(3)
    found: list[Nearest] = []
    for place in np.argsort(distance_km, kind="stable")[:_MOST_TRIED].tolist():
        if found and distance_km[place] > found[0].distance_km + DETOUR_KM:
            break
        if heights := count_heights(place):
            where = float(latitude_deg[place]), float(request.unwrapped(longitude_deg[place]))
            found.append(Nearest(place, *where, float(distance_km[place]), heights))
            if _is_well_filled(found[0].heights, most_heights):
                break
    if not found:
        raise request.empty(path, "choose a position at sea that it covers, or a longer period")
    most = max(one.heights for one in found)
    best = next(one for one in found if _is_well_filled(one.heights, most))
    return best if best is found[0] else replace(best, passed_over=found[0])


def _is_well_filled(heights: int, most: int) -> bool:
    return heights >= min(_WELL_FILLED * most, most - 1)  # one more is never worth a detour
