"""Choose the heights for one factorisation: all that are near, and ever fewer further off."""

from dataclasses import dataclass

import numpy as np

from hpcalt.geometry.sphere import RADIUS_KM
from hpcalt.jit import kernel
from hpcalt.records import Array
from hpcalt.science.mapping.coast import Water
from hpcalt.science.mapping.covariance import ROWS, Sample
from hpcalt.science.mapping.layout import Tile
from hpcalt.science.mapping.variability import Variability

_FEW = 400  # heights are so cheap to solve that none is left out
_MANY = 2000  # and from here on they are thinned to the full spacing


@dataclass(frozen=True)
class Reach:
    """How far from a tile and its days heights are used, and how many at most."""

    km: float = 800.0
    days: float = 40.0
    heights: int = 1600


@dataclass(frozen=True)
class Spacing:
    """The wanted distance between the heights of a pass.

    It is `near_km` × (1 + r²), where r is the distance from the tile and its days in units of
    `scale_km` and `scale_days`. Heights within `merged_km` of one that is kept are averaged with it.
    """

    near_km: float
    scale_km: float
    scale_days: float
    merged_km: float


@kernel
def _within(places: Array, centre: Array, distance_km: float) -> Array:
    """The rows of unit vectors that lie within a distance of `centre`."""
    least = np.cos(distance_km / RADIUS_KM)
    rows, size = np.empty(len(places), np.int64), 0
    for i in range(len(places)):
        rows[size] = i
        size += (
            places[i, 0] * centre[0] + places[i, 1] * centre[1] + places[i, 2] * centre[2] > least
        )
    return rows[:size]


def near_tile(bins: Array, tile: Tile, reach: Reach) -> Array:
    """The heights that would be within reach if there were no land."""
    return bins.take(_within(bins["place"], tile.axes[2], tile.radius_km + reach.km))


class Surroundings:
    """The heights that one water of a tile can draw on, at any time."""

    def __init__(self, tile: Tile, water: Water, bins: Array, reach: Reach) -> None:
        east_km, north_km = tile.project_km(bins["place"])
        inside, away_km, detours_km = water.locate(east_km, north_km)
        self._rows = np.flatnonzero(inside & (away_km < reach.km))
        self._bins, self._reach = bins, reach
        self._away_km, self._day = away_km[self._rows], bins["day"][self._rows]
        self._track = east_km, north_km, np.ascontiguousarray(bins["pass_id"])
        self._detours_km = detours_km

    def count_inside(self, centre_day: float, half_days: float) -> int:
        """Of the heights on the tile itself, within `half_days` of a centre."""
        return int(np.sum(np.abs(self._day[self._away_km == 0] - centre_day) <= half_days))

    def sample(
        self,
        centre_day: float,
        half_days: float,
        spacing: Spacing,
        variability: Variability,
        most: int,
    ) -> Sample:
        """For the days within `half_days` of a centre, from which the sample's days then count.

        Its STD is the variability itself, without the covariance's factor.
        """
        reach, scales = self._reach, (spacing.scale_km, spacing.scale_days)
        near, remoteness = _in_reach(
            self._away_km, self._day, centre_day, half_days, reach.km, reach.days, *scales
        )
        rows = self._rows[near]
        east_km, north_km, pass_id = (column[rows] for column in self._track)
        pressure = 0.0 if len(rows) <= min(_FEW, most) else min((len(rows) / _MANY) ** 2, 1)
        while True:
            # Far heights give way first, but in the end near ones must too.
            wanted_km = spacing.near_km * (pressure**0.25 + pressure * remoteness)
            group = _groups(east_km, north_km, pass_id, wanted_km, spacing.merged_km)
            size = int(group.max(initial=-1)) + 1
            if size <= most:
                break
            pressure *= max((size / most) ** 2, 1.1)

        (used,) = np.nonzero(group >= 0)
        bins, group = self._bins.take(rows[used]), group[used]
        columns = np.vstack([
            east_km[used], north_km[used], bins["day"] - centre_day, self._detours_km[:, rows[used]],
            variability.at(bins["place"]), bins["height_m"], bins["shore"],
        ])  # fmt: skip
        count, means = _means(columns, bins["count"].astype(float), group, size)
        first = np.flatnonzero(np.diff(group, prepend=-1))
        points, (height_m, shore) = means[:ROWS].astype(np.float32), means[ROWS:]
        return Sample(
            points, height_m, count, shore, bins["mission"][first], bins["pass_id"][first]
        )


@kernel
def _in_reach(
    away_km: Array,
    day: Array,
    centre_day: float,
    half_days: float,
    reach_km: float,
    reach_days: float,
    scale_km: float,
    scale_days: float,
) -> tuple[Array, Array]:
    """The heights within reach, and the r² of `Spacing` for each."""
    rows, remoteness, size = np.empty(len(day), np.int64), np.empty(len(day)), 0
    per_km2, per_day2 = 1 / scale_km**2, 1 / scale_days**2
    for i in range(len(day)):
        km2, days2 = float(away_km[i]) ** 2, max(abs(day[i] - centre_day) - half_days, 0.0) ** 2
        rows[size], remoteness[size] = i, km2 * per_km2 + days2 * per_day2
        size += km2 * reach_days**2 + days2 * reach_km**2 < (reach_km * reach_days) ** 2
    return rows[:size], remoteness[:size]


@kernel
def _means(columns: Array, weight: Array, group: Array, size: int) -> tuple[Array, Array]:
    """Each group's weight, and its weighted mean of each of (column, height) values."""
    total, means = np.zeros(size), np.zeros((len(columns), size))
    for i in range(len(group)):
        total[group[i]] += weight[i]
        for k in range(len(columns)):
            means[k, group[i]] += weight[i] * columns[k, i]
    for k in range(len(columns)):
        for j in range(size):
            means[k, j] /= total[j]
    return total, means


@kernel
def _groups(
    east_km: Array, north_km: Array, pass_id: Array, wanted_km: Array, merged_km: float
) -> Array:
    """The number of the mean that each height goes into, or −1 if it is left out.

    Going along a pass, a height is kept each time the way covered adds up to the wanted spacing.
    What is left over passes on to the next pass, so that of remote passes only some give a height.
    """
    group = np.full(len(pass_id), -1)
    size, kept, due = 0, -1, 1.0
    for i in range(len(pass_id)):
        step_km = 20.0
        if i > 0 and pass_id[i] == pass_id[i - 1]:
            step_km = np.sqrt(
                (east_km[i] - east_km[i - 1]) ** 2 + (north_km[i] - north_km[i - 1]) ** 2
            )
        due += min(step_km, 30.0) / wanted_km[i]
        if due >= 1 or (wanted_km[i] < 100 and (kept < 0 or pass_id[i] != pass_id[kept])):
            due = min(max(due - 1, 0.0), 0.5)
            group[i], kept = size, i
            size += 1
        elif pass_id[i] == pass_id[kept]:
            apart2 = (east_km[i] - east_km[kept]) ** 2 + (north_km[i] - north_km[kept]) ** 2
            if apart2 <= merged_km**2:
                group[i] = size - 1
    return group
