"""Which heights a tile may draw on, given the land, and how much further they are by sea.

Waters that do not join near the tile, as at Panama, are solved apart. Round a peninsula or an
island, the detour becomes extra coordinates of the covariance (as in FastMap, Faloutsos and Lin
1995), which keeps it positive definite and the maps continuous.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage

from hpcalt.geometry.sphere import KM_PER_DEGREE, RADIUS_KM, position_deg
from hpcalt.jit import kernel
from hpcalt.records import Array
from hpcalt.science.mapping.covariance import DETOURS
from hpcalt.science.mapping.layout import Tile

CELL_KM = 14.0
_SMALLEST_WATER_CELLS = 8  # a smaller one is a piece of a channel that the cells do not resolve
_SHORE_CELLS = 2.5  # how far from the sea a height or a node may seem to lie
_SHORE_STEP_KM = 17.0
_LANDMARKS = 6
_LEAST_DETOUR_KM = 60.0
_LONGEST_DETOUR_KM = 500.0
_UNREACHED = 1e6
_DIAGONAL = 2**0.5


@dataclass(frozen=True)
class SeaMask:
    """True at sea, every `step_deg` from 90°S and from 0°E."""

    at_sea: Array
    step_deg: float

    def __call__(self, latitude_deg: Array, longitude_deg: Array) -> Array:
        rows = np.rint((latitude_deg + 90) / self.step_deg).astype(np.intp)
        columns = np.rint(longitude_deg / self.step_deg).astype(np.intp)
        return self.at_sea[rows, columns % self.at_sea.shape[1]]

    def shore(self, latitude_deg: Array, longitude_deg: Array) -> Array:
        """How much land hems a place in: 0 from 40 km out, 1 on a straight coast, more in a bay.

        It is the square of twice the share of land about the place.
        """
        result = np.empty(len(latitude_deg), np.float32)
        _shore(result, self.at_sea, self.step_deg, latitude_deg, longitude_deg)
        return result


@kernel
def _shore(
    out: Array, at_sea: Array, step_deg: float, latitude_deg: Array, longitude_deg: Array
) -> None:
    rows, columns = at_sea.shape
    apart = _SHORE_STEP_KM / KM_PER_DEGREE / step_deg
    for k in range(len(out)):
        row, column = (latitude_deg[k] + 90) / step_deg + 0.5, longitude_deg[k] / step_deg + 0.5
        east = apart / max(np.cos(np.radians(latitude_deg[k])), 0.05)
        land = 0
        for i in range(-2, 3):
            line = at_sea[min(max(int(row + i * apart), 0), rows - 1)]
            for j in range(-2, 3):
                if not line[int(column + j * east + 2 * columns) % columns]:
                    land += (3 - abs(i)) * (3 - abs(j))
        out[k] = (2 * land / 81) ** 2


@dataclass(frozen=True)
class Water:
    """One connected sea, on square cells about a tile's centre."""

    holds: Array  # its cells, and the shore that is nearest to it
    away_km: Array  # by sea, from the tile
    detours_km: Array  # (DETOURS, row, column)

    def locate(self, east_km: Array, north_km: Array) -> tuple[Array, Array, Array]:
        """For places on the plane: whether they are in this water, `away_km`, and `detours_km`."""
        return _look_up(self.holds, self.away_km, self.detours_km, east_km, north_km)


@kernel
def _look_up(
    holds: Array, away_km: Array, detours_km: Array, east_km: Array, north_km: Array
) -> tuple[Array, Array, Array]:
    size, last = len(east_km), len(holds) - 1
    inside, away = np.zeros(size, np.bool_), np.zeros(size, np.float32)
    detours = np.zeros((DETOURS, size), np.float32)
    for i in range(size):
        row, column = north_km[i] / CELL_KM + last / 2, east_km[i] / CELL_KM + last / 2
        if 0 <= row < last and 0 <= column < last:
            inside[i] = holds[int(row + 0.5), int(column + 0.5)]
            away[i] = away_km[int(row + 0.5), int(column + 0.5)]
            r, c = int(row), int(column)
            up, right = row - r, column - c
            for k in range(DETOURS):
                south = (1 - right) * detours_km[k, r, c] + right * detours_km[k, r, c + 1]
                north = (1 - right) * detours_km[k, r + 1, c] + right * detours_km[k, r + 1, c + 1]
                detours[k, i] = (1 - up) * south + up * north
    return inside, away, detours


@kernel
def _by_sea_km(sea: Array, sources: Array) -> Array:
    """The shortest way from any source, in steps to the eight neighbours that cut no corner."""
    size = len(sea)
    steps = np.where(sources, 0.0, _UNREACHED)
    changed = True
    while changed:
        changed = False
        for way in (1, -1):
            first = 0 if way == 1 else size - 1
            for r in range(first, first + way * size, way):
                for c in range(first, first + way * size, way):
                    if not sea[r, c]:
                        continue
                    best = steps[r, c]
                    if c != first:
                        best = min(best, steps[r, c - way] + 1)
                    if r != first and sea[r - way, c]:
                        best = min(best, steps[r - way, c] + 1)
                        for beside in (c - 1, c + 1):
                            if 0 <= beside < size and sea[r, beside]:
                                best = min(best, steps[r - way, beside] + _DIAGONAL)
                    if best < steps[r, c] - 1e-6:
                        steps[r, c] = best
                        changed = True
    return steps * CELL_KM


def _open_sea_km(north_cells: Array, east_cells: Array) -> Array:
    """The same distance where no land is in the way."""
    north, east = np.abs(north_cells)[:, None], np.abs(east_cells)
    return CELL_KM * (np.maximum(north, east) + (_DIAGONAL - 1) * np.minimum(north, east))


@lru_cache(maxsize=2)
def _cell_positions(latitude_deg: float, half_cells: int) -> tuple[Array, Array]:
    """The latitudes and longitudes of the cells about a tile at 0°E."""
    along = np.arange(-half_cells, half_cells + 1) * CELL_KM / RADIUS_KM
    east, north = np.meshgrid(along, along)
    up = np.sqrt(np.maximum(1 - east**2 - north**2, 0))
    return position_deg(np.stack([east, north, up], -1) @ Tile(latitude_deg, 0, 0, 0).axes)


def waters_of(tile: Tile, sea_mask: SeaMask, reach_km: float) -> list[Water]:
    """The separate waters that a tile touches, out to `reach_km` from it."""
    half_cells = int((max(tile.half_km) + reach_km) / CELL_KM) + 2
    latitude_deg, longitude_deg = _cell_positions(tile.latitude_deg, half_cells)
    sea = sea_mask(latitude_deg, longitude_deg + tile.longitude_deg)
    cells = np.arange(-half_cells, half_cells + 1)
    east, north = (np.maximum(np.abs(cells) - round(km / CELL_KM), 0) for km in tile.half_km)
    straight_km = _open_sea_km(north, east)
    if sea.all():
        return [Water(sea, straight_km, np.zeros((DETOURS, *sea.shape)))]

    labels = ndimage.label(sea)[0]
    labels[np.bincount(labels.ravel())[labels] < _SMALLEST_WATER_CELLS] = 0
    core = straight_km == 0
    if not labels[core].any():
        return []
    inland_cells, nearest = ndimage.distance_transform_edt(labels == 0, return_indices=True)
    nearest = nearest[0] * len(sea) + nearest[1]
    shore_labels = np.where(inland_cells <= _SHORE_CELLS, labels.take(nearest), 0)
    waters = []
    for label in np.unique(labels[core & (labels > 0)]):
        own = labels == label
        away_km = _by_sea_km(own, own & core)
        detours_km = np.zeros((DETOURS, *sea.shape))
        if own[core].all():
            detours_km[0] = away_km - straight_km
        else:
            detours_km[0] = away_km - _by_sea_km(np.ones_like(own), own & core)
            _add_detours_within(detours_km[1:], own, own & core)
        detours_km = np.clip(detours_km, -_LONGEST_DETOUR_KM, _LONGEST_DETOUR_KM)
        # The land, and other waters, take the values of this water's nearest shore.
        closest = nearest
        if (shore_labels[core] != label).any() and (labels[~own] > 0).any():
            row, column = ndimage.distance_transform_edt(
                ~own, return_distances=False, return_indices=True
            )
            closest = row * len(sea) + column
        filled = detours_km.reshape(DETOURS, -1).take(closest, axis=1)
        waters.append(Water(shore_labels == label, away_km.take(closest), filled))
    return waters


def _add_detours_within(coordinates_km: Array, sea: Array, core: Array) -> None:
    """Set coordinates that part the places of the tile itself that land stands between."""
    cells = np.arange(len(sea))
    marks: list[tuple[int, ...]] = []
    detours_km = []
    from_marks_km = np.where(core, _UNREACHED, -1.0)
    for _ in range(_LANDMARKS):  # each as far by sea as can be from the others
        row, column = np.unravel_index(np.argmax(from_marks_km), sea.shape)
        source = np.zeros_like(sea)
        source[row, column] = True
        by_sea_km = _by_sea_km(sea, source)
        from_marks_km = np.minimum(from_marks_km, by_sea_km)
        marks.append((int(row), int(column)))
        detour_km = by_sea_km - _open_sea_km(cells - row, cells - column)
        detours_km.append(np.minimum(detour_km, _LONGEST_DETOUR_KM))
    at_marks = tuple(np.transpose(marks))
    left_km = np.array([detour_km[at_marks] for detour_km in detours_km])
    for coordinate_km in coordinates_km:
        one, other = np.unravel_index(np.argmax(left_km), left_km.shape)
        if left_km[one, other] < _LEAST_DETOUR_KM:
            return
        share = left_km[one, other] / detours_km[one][marks[other]]
        coordinate_km[:] = share * (detours_km[one] - detours_km[other]) / 2
        apart_km = np.subtract.outer(coordinate_km[at_marks], coordinate_km[at_marks])
        left_km = np.sqrt(np.maximum(left_km**2 - apart_km**2, 0))
