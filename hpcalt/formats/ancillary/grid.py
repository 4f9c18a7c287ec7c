"""Ancillary grids of latitude and longitude, in any axis order or direction, read by tiles."""

import re
from contextlib import suppress
from functools import lru_cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.errors import InputError
from hpcalt.formats.ancillary.soundness import FAILURES, check_whole, steadily
from hpcalt.formats.netcdf_variables import AXIS_ATTRIBUTES
from hpcalt.formats.units import length_factor
from hpcalt.geometry.ellipsoid import ellipsoid_of_axis
from hpcalt.geometry.surface import interpolate_grid
from hpcalt.records import Array

ELEVATION = Path(str(files("hpcalt") / "data" / "etopo5.nc"))
GEOID = Path(str(files("hpcalt") / "data" / "egm96.nc"))
_TILE = 512
_TILES_KEPT = 96  # 100 MB
_AXIS_NAMES = {"north": ("lat", "latitude", "y"), "east": ("lon", "longitude", "x")}


class Axes:
    """The `row` and `column` of a grid's nodes from south to north and from west to east."""

    def __init__(self, path: Path, latitude_deg: Array, longitude_deg: Array) -> None:
        self._latitude, self.row = np.unique(np.asarray(latitude_deg, float), return_index=True)
        east = np.asarray(longitude_deg, float)
        sound = np.all(np.abs(self._latitude) < 90.01) and np.all(np.abs(east) <= 720)
        if not sound or min(len(self.row), len(np.unique(east % 360))) < 2:
            raise InputError(f"{path}: its axes are not two or more latitudes and longitudes")
        self._longitude, self.column, self.is_global = _unroll(east)

    def fractional(self, latitude_deg: Array, longitude_deg: Array) -> tuple[Array, Array]:
        """Positions as fractional indices into `row` and `column`; NaN outside the grid."""
        nodes = self._longitude
        east = (longitude_deg - nodes[0]) % 360 + nodes[0]
        nodes = np.append(nodes, nodes[0] + 360) if self.is_global else nodes
        return (
            np.interp(latitude_deg, self._latitude, np.arange(len(self.row)), np.nan, np.nan),
            np.interp(east, nodes, np.arange(len(nodes)), np.nan, np.nan),
        )

    def bilinear(self, grid: Array, latitude_deg: Array, longitude_deg: Array) -> Array:
        """Values of a (row, column) array, from known nodes that hold at least half the weight."""
        row, column = self.fractional(latitude_deg, longitude_deg)
        inside = np.isfinite(row + column)
        south, up = np.divmod(np.where(inside, row, 0), 1)
        west, right = np.divmod(np.where(inside, column, 0), 1)
        total, weights = np.zeros(len(row), np.result_type(grid, float)), np.zeros(len(row))
        for i, j in ((0, 0), (0, 1), (1, 0), (1, 1)):
            rows = self.row.take(south.astype(np.int64) + i, mode="clip")
            node = grid[rows, self.column.take(west.astype(np.int64) + j, mode="wrap")]
            weight = (up if i else 1 - up) * (right if j else 1 - right) * np.isfinite(node)
            total += weight * np.nan_to_num(node)
            weights += weight
        return np.where(inside & (weights >= 0.5), total / np.maximum(weights, 0.5), np.nan)


class GridFile:
    """One variable of a netCDF grid, in metres. Memory is bounded whatever the grid's size.

    Nodes beyond `largest_m` are missing, since a grid may not declare its fill value.
    """

    def __init__(self, path: Path, variable: str | None = None, largest_m: float = np.inf) -> None:
        self.path, self._name, self._failed = path, variable, False
        self._largest_m = largest_m
        steadily(path, self._open, "a grid must be netCDF")
        self._tile = lru_cache(_TILES_KEPT)(self._steady_tile)

    def _open(self) -> None:
        import netCDF4

        path = self.path
        check_whole(path)
        self._file = netCDF4.Dataset(path)
        self._variable = self._choose(self._name)
        self._variable.set_always_mask(False)
        units = str(getattr(self._variable, "units", "")).strip() or "m"
        factor = length_factor(units) or length_factor(units.split()[0])  # "m above the geoid"
        if factor is None:
            raise InputError(f"{path}: its unit, '{units}', is none of m, cm and mm; mend the file")
        self._factor = factor
        north, east = (self._axis(self._variable, way) for way in _AXIS_NAMES)
        self._dimensions = north.dimensions[0], east.dimensions[0]
        self._axes = Axes(path, np.ma.getdata(north[:]), np.ma.getdata(east[:]))

    def _steady_tile(self, tile_row: int, tile_column: int) -> Array:
        def read() -> Array:
            if self._failed:  # the handle may be stale, and the library would share it
                with suppress(*FAILURES):
                    self._file.close()
                self._open()
            self._failed = True
            tile = self._read_tile(tile_row, tile_column)
            self._failed = False
            return tile

        return steadily(self.path, read)

    def attribute(self, name: str) -> Any:
        """An attribute of the variable or else of the file; None if there is none."""
        return getattr(self._variable, name, getattr(self._file, name, None))

    def ellipsoid(self) -> str | None:
        """The ellipsoid that the grid states, by name or by axis, if it is one that we know."""
        mapping = self._file.variables.get(str(self.attribute("grid_mapping") or "crs"))
        for axis_m in (
            *map(self.attribute, AXIS_ATTRIBUTES),
            getattr(mapping, "semi_major_axis", 0),
        ):
            if isinstance(axis_m, float | np.number) and (
                known := ellipsoid_of_axis(float(axis_m))
            ):
                return known
        name = re.sub(r"[^a-z0-9]", "", str(self.attribute("ellipsoid")).lower())
        return "wgs84" if "wgs84" in name else "topex" if name.startswith(("topex", "tp")) else None

    def _axis(self, variable: Any, way: str) -> Any:
        for axis in self._file.variables.values():
            units = str(getattr(axis, "units", "")).lower()
            named = (
                units in (f"degrees_{way}", f"degree_{way}")
                or axis.name.lower() in _AXIS_NAMES[way]
            )
            if named and axis.ndim == 1 and axis.dimensions[0] in variable.dimensions:
                return axis
        return None

    def _choose(self, name: str | None) -> Any:
        grids = {
            key: variable
            for key, variable in self._file.variables.items()
            if sum(size > 1 for size in variable.shape) == 2
            and all(self._axis(variable, way) is not None for way in _AXIS_NAMES)
        }
        if name is None:
            usual = [key for key in grids if key in ("mss", "mean_sea_surface", "mdt", "elevation")]
            name = next(iter(usual or grids)) if usual or len(grids) == 1 else None
        if name not in grids:
            raise InputError(
                f"{self.path}: name its variable of latitude and longitude; it has "
                f"{', '.join(grids) or 'none'}"
            )
        return grids[name]

    def _read_tile(self, tile_row: int, tile_column: int) -> Array:
        """A tile with one more node before it and two after."""
        rows, columns = (np.arange(-1, _TILE + 2) + k * _TILE for k in (tile_row, tile_column))
        rows = self._axes.row[rows.clip(0, len(self._axes.row) - 1)]
        count = len(self._axes.column)
        columns = self._axes.column[
            columns % count if self._axes.is_global else columns.clip(0, count - 1)
        ]
        tile = np.empty((len(rows), len(columns)), np.float32)
        for part in np.split(
            np.arange(len(columns)), np.flatnonzero(abs(np.diff(columns)) > 1) + 1
        ):
            wanted = dict(zip(self._dimensions, (rows, columns[part]), strict=True))
            order = [name for name in self._variable.dimensions if name in wanted]
            window = tuple(
                slice(wanted[name].min(), wanted[name].max() + 1) if name in wanted else 0
                for name in self._variable.dimensions
            )
            values = np.ma.filled(self._variable[window].astype(np.float32), np.nan)
            values = values if order[0] == self._dimensions[0] else values.T
            values = values[rows - rows.min()][:, columns[part] - columns[part].min()]
            tile[:, part[0] : part[-1] + 1] = values * np.float32(self._factor)
        if self._largest_m < np.inf:
            tile[np.abs(tile) > self._largest_m] = np.nan
        _continue_edges(tile, len(self._axes.row) - tile_row * _TILE, tile_row == 0)
        if not self._axes.is_global:
            _continue_edges(tile.T, count - tile_column * _TILE, tile_column == 0)
        return tile

    def sample(self, latitude_deg: Array, longitude_deg: Array, cubic: bool = False) -> Array:
        """Values at a list of positions; NaN outside the grid or beside a missing node."""
        row, column = self._axes.fractional(latitude_deg, longitude_deg)
        result = np.full(len(row), np.nan)
        inside = np.flatnonzero(np.isfinite(row + column))
        across = len(self._axes.column) // _TILE + 1
        tile = (
            row[inside].astype(np.int64) // _TILE * across
            + column[inside].astype(np.int64) // _TILE
        )
        order = np.argsort(tile, kind="stable")
        for part in np.split(order, np.flatnonzero(np.diff(tile[order])) + 1) if len(order) else ():
            (up, right), at = divmod(int(tile[part[0]]), across), inside[part]
            result[at] = interpolate_grid(
                self._tile(up, right),
                row[at] + 1 - up * _TILE,
                column[at] + 1 - right * _TILE,
                cubic,
            )
        return result

    def sample_mesh(self, latitude_deg: Array, longitude_deg: Array) -> Array:
        """Bilinear values at every pair of a latitude and a longitude, in that order."""
        result = np.full((len(latitude_deg), len(longitude_deg)), np.nan, np.float32)
        parts = [_by_tile(axis) for axis in self._axes.fractional(latitude_deg, longitude_deg)]
        for up, rows, south, north_share in parts[0]:
            for right, columns, west, east_share in parts[1]:
                tile = self._tile(up, right)
                lines = tile[south] + north_share[:, None] * (tile[south + 1] - tile[south])
                before, after = lines.take(west, axis=1), lines.take(west + 1, axis=1)
                result[rows[:, None], columns] = before + east_share * (after - before)
        return result


def _continue_edges(tile: Array, last: int, is_first: bool) -> None:
    """Carry the slope beyond a grid's first and `last` row, so that a cubic keeps it up to there."""
    for edge, outward in ((1, -1), (last, 1)) if is_first else ((last, 1),):
        if edge + outward < len(tile):
            beyond = 2 * tile[edge] - tile[edge - outward]
            np.copyto(tile[edge + outward], beyond, where=np.isfinite(beyond))


def _by_tile(fractional: Array) -> list[tuple[int, Array, Array, Array]]:
    """For each tile along an axis: which positions it holds, their node in it, and the fraction."""
    inside = np.flatnonzero(np.isfinite(fractional))
    node, share = np.divmod(fractional[inside], 1)
    tile, node = np.divmod(node.astype(np.int64), _TILE)
    return [
        (int(t), inside[tile == t], node[tile == t] + 1, share[tile == t].astype(np.float32))
        for t in np.unique(tile)
    ]


def _unroll(longitude_deg: Array) -> tuple[Array, Array, bool]:
    """Rising longitudes from the widest gap on, their columns, and whether they circle the globe."""
    wrapped = longitude_deg % 360
    column = np.argsort(wrapped, kind="stable")
    gaps = np.diff(wrapped[column], append=wrapped[column[0]] + 360)
    column = column[gaps > 0.25 * np.median(gaps)]  # drops a repeated meridian
    nodes = wrapped[column]
    gaps = np.diff(nodes, append=nodes[0] + 360)
    if gaps.max() < 1.5 * np.median(gaps):
        return nodes, column, True
    first = int(np.argmax(gaps)) + 1
    return np.concatenate([nodes[first:], nodes[:first] + 360]), np.roll(column, -first), False
