"""The work files of a stage, made by all ranks in turn, and the heights that they hold."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.formats.work_file import ArrayFile, write_arrays
from hpcalt.geometry.sphere import KM_PER_DEGREE
from hpcalt.parallel.progress import steps
from hpcalt.records import Array
from hpcalt.science.mapping.layout import TILE_DEG, Tile
from hpcalt.science.mapping.observations import OBSERVATION
from hpcalt.store.folder import Folder

BLOCK_DAYS = 10  # block k holds the passes that begin from day 10 k since 1990 to day 10 (k + 1)
MARGIN_DAYS = 0.1  # longer than any pass
_COPIES = 3  # of the heights in hand, while they are joined and cut
Content = tuple[dict[str, Any], Mapping[str, Array]]


def work_path(folder: Folder, stage: str, key: int) -> Path:
    return folder.work / f"{stage}-{key}.work"


def make_files(
    folder: Folder, stage: str, digests: Mapping[int, str], make: Callable[[int], Content]
) -> dict[int, dict[str, Any]]:
    """Write the file of each key, unless it stands sound with its digest. Collective.

    Returns to every rank what each file says about itself.
    """
    team, keys, own = folder.team, list(digests), {}
    for first in steps(team, stage, range(0, len(keys), team.size)):
        for key in keys[first + team.rank : first + team.rank + 1]:
            path = work_path(folder, stage, key)
            file = ArrayFile.if_sound(path)
            if file is None or file.about["digest"] != digests[key]:
                about, arrays = make(key)
                write_arrays(path, about | {"digest": digests[key]}, arrays)
                file = ArrayFile(path)
            own[key] = file.about
    found = {key: about for part in team.share(own) for key, about in part.items()}
    return {key: found[key] for key in keys}


def read_table(path: Path, name: str) -> Array:
    """An array of OBSERVATION."""
    return ArrayFile(path).read(name).view(OBSERVATION)


def joined(tables: Sequence[Array]) -> Array:
    """Tables of OBSERVATION, of which there may be none, one after the other."""
    return np.concatenate([np.zeros(0, OBSERVATION), *tables])


def blocks_over(first_day: float, last_day: float) -> range:
    """The blocks that can hold heights of some days."""
    return range(
        math.floor((first_day - MARGIN_DAYS) / BLOCK_DAYS), math.floor(last_day / BLOCK_DAYS) + 1
    )


@dataclass(frozen=True)
class Bins:
    """The along-track means of all missions, in one work file for each block of days."""

    folder: Folder
    stage: str
    counts: dict[int, int]  # by block
    digest: str

    def block(self, number: int) -> Array:
        if not self.counts.get(number):
            return joined([])
        return read_table(work_path(self.folder, self.stage, number), "bins")

    def count(self, first_day: float, last_day: float) -> int:
        return sum(self.counts.get(number, 0) for number in blocks_over(first_day, last_day))

    def during(
        self, first_day: float, last_day: float, south_deg: float = -90, north_deg: float = 90
    ) -> Array:
        blocks = map(self.block, blocks_over(first_day, last_day))
        tables = (_between(bins, south_deg, north_deg) for bins in blocks)
        return joined(
            [b.compress((b["day"] >= first_day) & (b["day"] <= last_day)) for b in tables]
        )

    def by_tile(
        self, tiles: Sequence[Tile], days: tuple[float, float], reach_km: float, most_bytes: float
    ) -> Iterator[Array]:
        """For each of some tiles, which go from south to north, the heights of its latitudes."""
        for group in self._groups(tiles, days, reach_km, most_bytes):
            yield from rows_of(self.during(*days, *_latitudes(group, reach_km)), group, reach_km)

    def _groups(
        self, tiles: Sequence[Tile], days: tuple[float, float], reach_km: float, most_bytes: float
    ) -> list[list[Tile]]:
        """Whole rows of tiles, as many together as there is room for. Each group reads all blocks."""
        whole_bytes = _COPIES * self.count(*days) * OBSERVATION.itemsize
        if whole_bytes <= most_bytes:
            return [list(tiles)]
        typical = self.block(max(blocks_over(*days), key=lambda k: self.counts.get(k, 0)))
        typical = typical[:: len(typical) // 5000 + 1]
        groups: list[list[Tile]] = []
        for row in _rows(tiles):
            wider = [*groups[-1], *row] if groups else row
            share = len(_between(typical, *_latitudes(wider, reach_km))) / len(typical)
            if groups and share * whole_bytes <= most_bytes:
                groups[-1] = wider
            else:
                groups.append(row)
        return groups


def _rows(tiles: Sequence[Tile]) -> list[list[Tile]]:
    return [list(row) for _, row in groupby(tiles, lambda tile: tile.latitude_deg // TILE_DEG)]


def rows_of(bins: Array, tiles: Sequence[Tile], reach_km: float) -> Iterator[Array]:
    """For each tile, those of the heights that are within reach of its row of tiles."""
    for row in _rows(tiles):
        yield from [_between(bins, *_latitudes(row, reach_km))] * len(row)


def _latitudes(tiles: Sequence[Tile], reach_km: float) -> tuple[float, float]:
    reach_deg = (max(tile.radius_km for tile in tiles) + reach_km) / KM_PER_DEGREE + 0.01
    latitudes_deg = [tile.latitude_deg for tile in tiles]
    return max(min(latitudes_deg) - reach_deg, -90), min(max(latitudes_deg) + reach_deg, 90)


def _between(bins: Array, south_deg: float, north_deg: float) -> Array:
    low, high = np.sin(np.radians([south_deg, north_deg]))
    return bins.compress((bins["place"][:, 2] >= low) & (bins["place"][:, 2] <= high))
