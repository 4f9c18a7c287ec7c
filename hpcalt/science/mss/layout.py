"""The output grid, its tiles and blocks, and the halo of data that each needs.

All are cut at fixed meridians and parallels, so a node is solved the same way on any rank.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hpcalt.geometry.region import Region
from hpcalt.science.mss.bubbles import NODES_PER_DEGREE
from hpcalt.science.mss.covariance import lattice_cell
from hpcalt.science.mss.observations import BUBBLE_KM, Floats, Integers, Mask

POINTS_PER_DEGREE = 16
TILE_DEG = (2, 4)  # latitude, longitude
WIDE_BLOCKS_BEYOND_DEG = 60  # from there on a block is 2° wide, to stay roughly square


class Box(Region):
    """A region on the grid of the estimate. One that crosses 0° has a negative `west`."""

    @classmethod
    def of(cls, region: str | Sequence[float]) -> "Box":
        """From W/E/S/N, widened to whole nodes. East may be less than west, to cross 0° or 180°."""
        west, east, south, north = Region.of(region)
        turn = 360 if east > 360 else 0
        n = NODES_PER_DEGREE
        east = math.ceil(round((east - turn) * n, 6)) / n
        west = math.floor(round((west - turn) * n, 6)) / n
        return cls(west, min(east, west + 360), math.floor(south * n) / n, math.ceil(north * n) / n)

    @classmethod
    def around(cls, latitude: Floats, longitude: Floats) -> "Box":
        """Whole degrees that hold the positions, and one more; all longitudes if nearly so."""
        south = max(math.floor(latitude.min()) - 1, -90)
        north = min(math.floor(latitude.max()) + 2, 90)
        held = np.unique(np.floor(longitude) % 360)
        gaps = np.diff(held, append=held[0] + 360)
        widest = int(gaps.argmax())
        if gaps[widest] <= 10:
            return cls.of((0, 360, south, north))
        west = held[(widest + 1) % len(held)] - 1
        return cls.of((west, west + 363 - gaps[widest], south, north))

    @property
    def latitude(self) -> Floats:
        """Centres of the 1/16° cells."""
        return _centres(self.south, self.north)

    @property
    def longitude(self) -> Floats:
        return _centres(self.west, self.east)

    def window(self, part: "Box") -> tuple[slice, slice]:
        """The rows and columns of this box's grid that a part of it covers."""
        offsets = np.subtract(part, [self.west, self.west, self.south, self.south])
        west, east, south, north = np.rint(offsets * POINTS_PER_DEGREE).astype(int).tolist()
        return slice(south, north), slice(west, east)

    def cut(self, height_deg: int, width_deg: int) -> Iterator["Box"]:
        """The pieces between multiples of those sizes."""
        for south, north in _pieces(self.south, self.north, height_deg):
            for west, east in _pieces(self.west, self.east, width_deg):
                yield Box(west, east, south, north)

    def blocks(self) -> Iterator["Box"]:
        """A tile's groups of nodes that share one factorisation."""
        wide = abs(self.south + self.north) / 2 > WIDE_BLOCKS_BEYOND_DEG
        return self.cut(1, 2 if wide else 1)

    def halo_cells(self) -> Integers:
        """The 1° lattice cells, as flat indices, that hold every bubble of this box's degrees."""
        west, east, south, north = self
        whole = Box(math.floor(west), math.ceil(east), math.floor(south), math.ceil(north))
        halo = whole.widened(BUBBLE_KM)
        latitude = np.arange(math.floor(halo.south), math.ceil(halo.north), dtype=np.float64)
        longitude = np.arange(math.floor(halo.west), math.ceil(halo.east), dtype=np.float64)
        return np.unique(lattice_cell(latitude[:, None], longitude))


def _centres(start: float, stop: float) -> Floats:
    return start + (np.arange(round((stop - start) * POINTS_PER_DEGREE)) + 0.5) / POINTS_PER_DEGREE


def _pieces(start: float, stop: float, size: int) -> Iterator[tuple[float, float]]:
    for k in range(math.floor(start / size), math.ceil(stop / size)):
        yield max(float(k * size), start), min(float((k + 1) * size), stop)


def tiles_by_cost(region: Box, sea: Mask, cell_counts: Integers) -> list[Box]:
    """The tiles that have sea and data, the costliest first.

    Dealt to the ranks in this order, those solved at the same time take about as long.

    Parameters
    ----------
    sea : bool array, on the region's grid
    cell_counts : int array, shape (180 * 360,)
        How many heights each lattice cell holds.
    """
    costs = {}
    for tile in region.cut(*TILE_DEG):
        wet = (block for block in tile.blocks() if sea[region.window(block)].any())
        cost = sum(float(cell_counts[block.halo_cells()].sum()) ** 2.5 for block in wet)
        if cost:
            costs[tile] = cost
    return sorted(costs, key=lambda tile: -costs[tile])
