"""Crossovers that carry all that the adjustment needs, so that it never holds the heights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcalt.science.crossovers.finder import Track, find_crossings
from hpcalt.science.mss.covariance import lattice_cell
from hpcalt.science.mss.datasets import LONGEST_STEP_KM, DataSet
from hpcalt.science.mss.observations import OBSERVATION, Floats, Integers, Observations

LEAST_ANGLE_DEG = 1.0
#: Beyond this many heights, only passes close in time are crossed.
MOST_POINTS_CROSSED = 2_000_000
_SAMPLED = 2000  # rows of each part of a data set

#: An observation that also knows its place in its data set, and so can be stored in any order.
PLACED = np.dtype(
    [
        *OBSERVATION.descr,
        ("along_km", "f8"),  # from the start of its pass
        ("ocean_m", "f8"),  # the variability that the reference's maps show, or 0
        ("serial", "i8"),  # counts the rows in the order flown
    ]
)
#: Both passes' values, interpolated to where they cross. `serial` is that of the row before.
CROSSOVER = np.dtype([("first", PLACED), ("second", PLACED)])
Crossovers = Observations


def placed_rows(data: DataSet) -> Observations:
    """The table of a data set as PLACED."""
    rows = np.zeros(len(data.table), PLACED)
    for name in OBSERVATION.names or ():
        rows[name] = data.table[name]
    rows["along_km"], rows["ocean_m"] = data.along_km, np.nan_to_num(data.ocean_m)
    rows["serial"] = np.arange(len(rows))
    return rows


@dataclass(frozen=True)
class Census:
    """What the adjustment must know of a data set besides its crossovers."""

    name: str
    repeat: bool
    points: int
    mapped_points: int  # those whose variability the reference's maps show
    pass_length_km: Floats
    sample: Observations  # some PLACED rows, spread evenly

    @classmethod
    def of(cls, data: DataSet) -> "Census":
        rows = placed_rows(data)
        last = np.append(np.flatnonzero(np.diff(rows["pass_id"])), len(rows) - 1)
        sampled = np.linspace(0, len(rows) - 1, min(len(rows), _SAMPLED)).astype(np.int64)
        mapped = int(np.isfinite(data.ocean_m).sum())
        return cls(data.name, data.repeat, len(rows), mapped, rows["along_km"][last], rows[sampled])

    @classmethod
    def joined(cls, parts: Sequence["Census"]) -> "Census":
        """Of a data set from those of its parts, whose passes then count on from each other's."""
        sample = np.concatenate([part.sample for part in parts])
        passes = [len(part.pass_length_km) for part in parts]
        sample["pass_id"] += np.repeat(np.cumsum(passes) - passes, [len(p.sample) for p in parts])
        return cls(
            parts[0].name,
            parts[0].repeat,
            sum(part.points for part in parts),
            sum(part.mapped_points for part in parts),
            np.concatenate([part.pass_length_km for part in parts]),
            sample,
        )

    @property
    def max_lag_days(self) -> float | None:
        """The most time between the legs of its own crossovers; None for any."""
        if self.repeat or self.points <= MOST_POINTS_CROSSED:
            return None
        return max(np.ptp(self.sample["day"]) * MOST_POINTS_CROSSED / self.points, 10.0)


def cross(
    first: Observations, second: Observations | None = None, max_lag_days: float | None = None
) -> Crossovers:
    """Where PLACED rows, in the order of their serials, cross others or themselves."""
    found = find_crossings(
        _track(first), None if second is None else _track(second), max_lag=max_lag_days
    )
    found = found.select(found.angle_deg >= LEAST_ANGLE_DEG)
    crossovers = np.empty(len(found), CROSSOVER)
    for side, rows, segment, fraction, interpolate in (
        ("first", first, found.first_segment, found.first_fraction, found.on_first),
        (
            "second",
            first if second is None else second,
            found.second_segment,
            found.second_fraction,
            found.on_second,
        ),
    ):
        leg = rows[segment]
        leg["latitude"], leg["longitude"] = found.latitude, found.longitude
        for name in ("height_m", "along_km", "ocean_m"):
            leg[name] = interpolate(rows[name])
        leg["white_m"] *= np.hypot(fraction, 1 - fraction)  # interpolation averages it
        crossovers[side] = leg
    return crossovers


def _track(rows: Observations) -> Track:
    joined = (np.diff(rows["serial"]) == 1) & (np.diff(rows["pass_id"]) == 0)
    joined &= np.diff(rows["along_km"]) <= LONGEST_STEP_KM
    return Track(rows["latitude"], rows["longitude"], joined, rows["day"])


def cell_of(crossovers: Crossovers) -> Integers:
    """The 1° cell of each."""
    return lattice_cell(crossovers["first"]["latitude"], crossovers["first"]["longitude"])


def thinned(crossovers: Crossovers, most_per_cell: int) -> Crossovers:
    """At most so many in each 1° cell. The choice favours no pass, and depends on that cell alone."""
    first, second = (crossovers[side]["serial"].astype(np.uint64) for side in ("first", "second"))
    lot = (first * np.uint64(0x9E3779B97F4A7C15) ^ second) * np.uint64(0xBF58476D1CE4E5B9)
    cell = cell_of(crossovers)
    order = np.lexsort((lot, cell))
    place = np.arange(len(order)) - np.searchsorted(cell[order], cell[order])
    return crossovers[np.sort(order[place < most_per_cell])]


def in_order(crossovers: Crossovers) -> Crossovers:
    """Sorted by their rows, so that no sum depends on who found them."""
    return crossovers[np.lexsort((crossovers["second"]["serial"], crossovers["first"]["serial"]))]


def difference_m(crossovers: Crossovers) -> Floats:
    """The first leg's height less the second's."""
    return crossovers["first"]["height_m"] - crossovers["second"]["height_m"]
