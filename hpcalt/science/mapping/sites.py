"""Where and when the covariance is fitted, and the samples of heights that it is fitted to."""

from dataclasses import dataclass

import numpy as np

from hpcalt.geometry.sphere import KM_PER_DEGREE, position_deg, unit_vectors
from hpcalt.records import Array
from hpcalt.science.mapping.coast import SeaMask, waters_of
from hpcalt.science.mapping.covariance import Sample
from hpcalt.science.mapping.layout import Tile, tiles_of_globe
from hpcalt.science.mapping.observations import BIN_KM
from hpcalt.science.mapping.thinning import Reach, Spacing, Surroundings, near_tile
from hpcalt.science.mapping.variability import CELLS, Variability

REACH = Reach(800.0, 30.0, 450)
HALF_DAYS = 8.0
_SPACING = Spacing(0.85 * BIN_KM, 200.0, 10.0, 0.0)
_CORE_DEG = 1.5
_SITE_SPACINGS_DEG = (3.0, 4.0, 5.0, 6.0, 7.5, 9.0)
_MOST_SITES = 400
_FEWEST_HEIGHTS = 10


@dataclass(frozen=True)
class Sites:
    """Evenly spaced places that have heights, each with the small tile that it takes samples on."""

    places: Array
    spacing_km: float
    tiles: list[Tile]

    @classmethod
    def over(cls, occupied: Array) -> "Sites":
        """For the true ones of CELLS."""
        from scipy.spatial import KDTree

        rows, columns = np.nonzero(occupied)
        cells = unit_vectors(CELLS.latitude_deg[rows], CELLS.longitude_deg[columns])
        for spacing_deg in _SITE_SPACINGS_DEG:
            centres = np.array(
                [(t.latitude_deg, t.longitude_deg) for t in tiles_of_globe(spacing_deg)]
            )
            places = unit_vectors(*centres.T)
            places = places[np.unique(KDTree(places).query(cells)[1])]
            if len(places) <= _MOST_SITES:
                break
        nearest = position_deg(cells[KDTree(cells).query(places)[1]])
        tiles = [
            Tile(north, east, _CORE_DEG, _CORE_DEG / max(np.cos(np.radians(north)), 0.05))
            for north, east in zip(*(axis.tolist() for axis in nearest), strict=True)
        ]
        return cls(places, spacing_deg * KM_PER_DEGREE, tiles)


def sample_at(
    tile: Tile, day: float, bins: Array, sea_mask: SeaMask, variability: Variability
) -> Sample | None:
    """From the water of the tile that has the most heights; None if they are too few."""
    bins = near_tile(bins, tile, REACH)
    samples = [
        Surroundings(tile, water, bins, REACH).sample(
            day, HALF_DAYS, _SPACING, variability, REACH.heights
        )
        for water in (waters_of(tile, sea_mask, REACH.km) if len(bins) >= _FEWEST_HEIGHTS else ())
    ]
    return max((s for s in samples if len(s) >= _FEWEST_HEIGHTS), key=len, default=None)
