"""Map one tile over spans of days, and blend such patches into whole maps."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hpcalt.geometry.sphere import KM_PER_DEGREE, unit_vectors
from hpcalt.jit import kernel
from hpcalt.records import Array
from hpcalt.science.mapping.coast import SeaMask, Water, waters_of
from hpcalt.science.mapping.covariance import DAY, ROWS, STD, Covariance, Sample, X, Y, Z
from hpcalt.science.mapping.fitting import CovarianceField
from hpcalt.science.mapping.interpolation import Interpolator
from hpcalt.science.mapping.layout import Grid, Span, Tile, overlap
from hpcalt.science.mapping.observations import BIN_KM
from hpcalt.science.mapping.thinning import Reach, Spacing, Surroundings, near_tile
from hpcalt.science.mapping.variability import Variability

# The estimate is smooth in time, so it is computed this many of the covariance's scales apart, and
# interpolated. The error is smoother still and costs far more, so it is spaced out in all directions.
_STEP_IN_TIME = 0.22
_ERROR_STEP = 0.45
_ERROR_STEP_IN_TIME = 0.3
_CHEAP_HEIGHTS = 300  # with fewer, the steps are shorter
# Where heights are many, the error is that of a thinner sample, and so a few percent too large.
_HEIGHTS_FOR_ERROR = 0.5
_HEIGHTS_PER_NEAR_ONE = 2
_LEAST_SHARE = 0.72  # of `Reach.heights`
_FEWEST_HEIGHTS = 3
_UNIT_M = 1e-8
_UNIT_WEIGHT = 1e-8


@dataclass(frozen=True)
class Patch:
    """What one factorisation gives. Arrays are shaped (map, node)."""

    maps: range
    rows: Array  # of each node, in the grid
    columns: Array
    weight: Array
    sla_m: Array
    error_m: Array


def spacing_for(covariance: Covariance) -> Spacing:
    scale_km = covariance.scale_km
    near_km = max(0.85 * BIN_KM, 0.2 * scale_km)
    return Spacing(near_km, 0.9 * scale_km, 0.5 * covariance.scale_days, 0.35 * scale_km)


@dataclass(frozen=True)
class Mapper:
    """All that the maps depend on, but the heights."""

    grid: Grid
    sea_mask: SeaMask
    variability: Variability
    field: CovarianceField
    reach: Reach
    latitudes_deg: tuple[float, float] = (-90.0, 90.0)  # beyond which nothing is mapped

    def wanted(self, tile: Tile) -> Array:
        """Which of a tile's cells are at sea and on the grid."""
        cells = tile.cells(self.grid.step_deg)
        rows, columns = overlap(cells, self.grid)[:2]
        wanted = np.zeros(cells.shape, bool)
        wanted[np.ix_(rows, columns)] = True
        wanted[
            (cells.latitude_deg < self.latitudes_deg[0])
            | (cells.latitude_deg > self.latitudes_deg[1])
        ] = False
        return wanted & self.sea_mask(cells.latitude_deg[:, None], cells.longitude_deg)

    def most_heights(self, around: Surroundings, span: Span) -> int:
        """Far heights add little, so a solve is given its full size only where many are near."""
        wanted = _HEIGHTS_PER_NEAR_ONE * around.count_inside(span.centre_day, span.half_days)
        return min(max(wanted, round(_LEAST_SHARE * self.reach.heights)), self.reach.heights)

    def sample(self, around: Surroundings, span: Span, covariance: Covariance, most: int) -> Sample:
        """The heights of one factorisation."""
        days, spacing = (span.centre_day, span.half_days), spacing_for(covariance)
        return self.field.prepared(
            covariance, around.sample(*days, spacing, self.variability, most)
        )

    def nodes(
        self, tile: Tile, water: Water, latitude_deg: Array, longitude_deg: Array, factor: float
    ) -> tuple[Array, Array]:
        """The points of a mesh, row by row, and which of them are in the water."""
        places = unit_vectors(latitude_deg[:, None], longitude_deg).reshape(-1, 3)
        east_km, north_km = tile.project_km(places)
        points = np.zeros((ROWS, len(places)), np.float32)
        inside, _, points[Z:STD] = water.locate(east_km, north_km)
        points[X], points[Y], points[STD] = east_km, north_km, factor * self.variability.at(places)
        return points, inside

    def patches(self, tile: Tile, bins: Array, spans: Sequence[Span]) -> Iterator[Patch]:
        """One for each of the tile's waters, and each span, that heights are in reach of."""
        bins = near_tile(bins, tile, self.reach)
        if len(bins) < _FEWEST_HEIGHTS:
            return
        covariance = self.field.at(tile.axes[2])
        for water in waters_of(tile, self.sea_mask, self.reach.km):
            yield from self._in_water(
                tile, water, Surroundings(tile, water, bins, self.reach), covariance, spans
            )

    def _in_water(
        self,
        tile: Tile,
        water: Water,
        around: Surroundings,
        covariance: Covariance,
        spans: Sequence[Span],
    ) -> Iterator[Patch]:
        cells, grid = tile.cells(self.grid.step_deg), self.grid
        nodes, inside = self.nodes(
            tile, water, cells.latitude_deg, cells.longitude_deg, covariance.eddy_factor
        )
        (chosen,) = np.nonzero(self.wanted(tile).ravel() & inside)
        nodes = np.ascontiguousarray(nodes[:, chosen])
        rows, columns = np.divmod(chosen, len(cells.columns))
        rows += cells.rows.start - grid.rows.start
        columns = (columns + cells.columns.start - grid.columns.start) % grid.around
        for span in spans if len(chosen) else ():
            most = self.most_heights(around, span)
            most_for_error = round(_HEIGHTS_FOR_ERROR * most)
            sample = self.sample(around, span, covariance, most)
            if len(sample) < _FEWEST_HEIGHTS:
                continue
            solved, days = Interpolator(covariance, sample), span.days - span.centre_day
            day, to_days = _knots(days, _fineness(solved) * _STEP_IN_TIME * covariance.passing_days)
            sla_m = to_days @ solved.estimate_m(nodes, day)
            if len(sample) > 1.2 * most_for_error:
                solved = Interpolator(
                    covariance, self.sample(around, span, covariance, most_for_error)
                )
            share = self._error_shares(tile, water, solved, days).take(chosen, axis=1)
            # A patch fades out towards the end of its reach, where its neighbours may go on.
            gap = _gaps(nodes, days, sample.points, self.reach.km, self.reach.days)
            weight = np.outer(span.weights, tile.weights(cells).ravel()[chosen]) * np.clip(
                5 * (1 - gap), 0, 1
            )
            yield Patch(
                span.maps,
                rows,
                columns,
                weight,
                sla_m,
                np.sqrt(share * covariance.variance_m2(nodes)),
            )

    def _error_shares(self, tile: Tile, water: Water, solved: Interpolator, days: Array) -> Array:
        """The error's variance over the signal's, shaped (day, cell of the tile)."""
        cells, covariance = tile.cells(self.grid.step_deg), solved.covariance
        narrowing = math.cos(math.radians(tile.latitude_deg))
        finer = _fineness(solved)
        step_deg = finer * _ERROR_STEP / KM_PER_DEGREE
        (day, to_days), (latitude_deg, to_rows), (longitude_deg, to_columns) = (
            _knots(days, finer * _ERROR_STEP_IN_TIME * covariance.passing_days),
            _knots(cells.latitude_deg, step_deg * covariance.scale_north_km),
            _knots(cells.longitude_deg, step_deg * covariance.scale_east_km / narrowing),
        )
        mesh = self.nodes(tile, water, latitude_deg, longitude_deg, covariance.eddy_factor)[0]
        knots = np.tile(mesh, len(day))
        knots[DAY] = np.repeat(day, mesh.shape[1])
        share = solved.error_variance_m2(knots) / covariance.variance_m2(knots)
        least = 0.7 * float(share.min())
        share = to_rows @ share.reshape(len(day), len(latitude_deg), -1) @ to_columns.T
        return np.maximum(to_days @ share.reshape(len(day), -1), least)


def _fineness(solved: Interpolator) -> float:
    """A factor on the steps, which is less than one where short ones cost little."""
    return min(max(solved.points.shape[1] / _CHEAP_HEIGHTS, 0.4), 1)


def _knots(axis: Array, step: float) -> tuple[Array, Array]:
    """Points at most `step` apart over an even axis, and the matrix that interpolates from them."""
    count = min(max(math.ceil((axis[-1] - axis[0]) / step) + 1, 3), len(axis))
    return np.linspace(axis[0], axis[-1], count), _spline_matrix(count, len(axis))


@lru_cache(maxsize=512)
def _spline_matrix(knots: int, size: int) -> Array:
    if knots == size:
        return np.eye(size)
    from scipy.interpolate import CubicSpline

    return CubicSpline(np.linspace(0, 1, knots), np.eye(knots))(np.linspace(0, 1, size))


@kernel
def _gaps(nodes: Array, days: Array, points: Array, reach_km: float, reach_days: float) -> Array:
    """How far each (day, node) is from the heights, in space or in time, as a share of the reach."""
    nearest2 = np.full(nodes.shape[1], np.inf, np.float32)
    x, y, z0, z1, z2 = nodes[X], nodes[Y], nodes[Z], nodes[Z + 1], nodes[Z + 2]
    for j in range(points.shape[1]):
        xj, yj, z0j = points[X, j], points[Y, j], points[Z, j]
        z1j, z2j = points[Z + 1, j], points[Z + 2, j]
        for i in range(len(nearest2)):
            a, b, c, d, e = x[i] - xj, y[i] - yj, z0[i] - z0j, z1[i] - z1j, z2[i] - z2j
            nearest2[i] = min(nearest2[i], a * a + b * b + c * c + d * d + e * e)
    gaps = np.empty((len(days), len(nearest2)))
    for k in range(len(days)):
        lag_days = np.inf
        for j in range(points.shape[1]):
            lag_days = min(lag_days, abs(points[DAY, j] - days[k]))
        for i in range(len(nearest2)):
            gaps[k, i] = max(np.sqrt(nearest2[i]) / reach_km, lag_days / reach_days)
    return gaps


def add_patch(sums: Array, patch: Patch, index: int, first_row: int) -> None:
    """Add one map of a patch to (3, row, column) sums of weights, heights and errors.

    The sums are whole numbers, so they are the same in whatever order ranks add to them.
    """
    values = patch.weight[index], patch.sla_m[index], patch.error_m[index]
    _add_nodes(sums, first_row, patch.rows, patch.columns, *values)


@kernel
def _add_nodes(
    sums: Array,
    first_row: int,
    rows: Array,
    columns: Array,
    weight: Array,
    sla_m: Array,
    error_m: Array,
) -> None:
    for i in range(len(rows)):
        row, column, whole = rows[i] - first_row, columns[i], np.rint(weight[i] / _UNIT_WEIGHT)
        scale = whole * (_UNIT_WEIGHT / _UNIT_M)
        sums[0, row, column] += int(whole)
        sums[1, row, column] += int(np.rint(scale * sla_m[i]))
        sums[2, row, column] += int(np.rint(scale * error_m[i]))


def blended_m(sums: Array) -> tuple[Array, Array]:
    """The height and its error, with NaN where no patch reaches."""
    weight = np.where(sums[0] * _UNIT_WEIGHT > 1e-3, sums[0] * (_UNIT_WEIGHT / _UNIT_M), np.nan)
    return sums[1] / weight, sums[2] / weight
