"""Geostrophic currents from a map of heights.

    u = −(g/f) ∂h/∂y,   v = (g/f) ∂h/∂x

with the widest centred stencil of 9, 7, 5 or 3 nodes that land allows (Arbic et al. 2012). Within
5° of the equator these give way, with the weight exp(−(latitude/2.2°)²), to

    u = −(g/β) ∂²h/∂y²,   v = (g/β) ∂²h/∂x∂y

smoothed over about 500 km (Lagerloef et al. 1999).
"""

import numpy as np
from scipy import ndimage

from hpcalt.geometry.sphere import KM_PER_DEGREE, RADIUS_KM
from hpcalt.jit import kernel
from hpcalt.records import Array
from hpcalt.science.mapping.layout import Grid

GRAVITY_M_PER_S2 = 9.81
ROTATION_PER_S = 7.2921e-5
EQUATORIAL_DEG = 5.0
_BLEND_DEG = 2.2
# Curvature favours short waves, so the Gaussian is wide: it passes a quarter of a wave of 500 km.
_SMOOTHING_DEG = 1.2
_STENCILS = np.array(
    [
        (1 / 2, 0, 0, 0),
        (2 / 3, -1 / 12, 0, 0),
        (3 / 4, -3 / 20, 1 / 60, 0),
        (4 / 5, -1 / 5, 4 / 105, -1 / 280),
    ]
)


def margin_cells(grid: Grid) -> int:
    """How many cells about a grid bear on its currents."""
    equatorial = np.abs(grid.latitude_deg).min() < EQUATORIAL_DEG
    return 2 * len(_STENCILS) + round(3 * _SMOOTHING_DEG / grid.step_deg) if equatorial else 4


@kernel
def _slopes(values: Array, periodic: bool) -> tuple[Array, Array]:
    """Per cell, north and east, by the widest stencil that fits both ways, as DUACS has them."""
    rows, columns = values.shape
    north, east = np.full((rows, columns), np.nan), np.full((rows, columns), np.nan)
    rises = np.empty((len(_STENCILS), 2))
    for r in range(rows):
        for c in range(columns):
            room = min(len(_STENCILS), r, rows - 1 - r) if np.isfinite(values[r, c]) else 0
            if not periodic:
                room = min(room, c, columns - 1 - c)
            width = 0
            for k in range(1, room + 1):
                rises[width, 0] = values[r + k, c] - values[r - k, c]
                rises[width, 1] = values[r, (c + k) % columns] - values[r, c - k]
                if np.isnan(rises[width, 0] + rises[width, 1]):
                    break
                width = k
            if width:
                north[r, c] = east[r, c] = 0.0
            for k in range(width):
                north[r, c] += _STENCILS[width - 1, k] * rises[k, 0]
                east[r, c] += _STENCILS[width - 1, k] * rises[k, 1]
    return north, east


def _smoothed(values: Array, grid: Grid) -> Array:
    known, modes = np.isfinite(values), ("constant", "wrap" if grid.is_periodic else "constant")
    total, weight = (
        ndimage.gaussian_filter(field, _SMOOTHING_DEG / grid.step_deg, mode=modes, truncate=3)
        for field in (np.where(known, values, 0), known.astype(float))
    )
    return total / np.where(weight > 0.05, weight, np.nan)


def geostrophic_m_per_s(height_m: Array, grid: Grid) -> tuple[Array, Array]:
    """Eastward and northward, for heights shaped (row, column) with NaN on land."""
    latitude_deg = grid.latitude_deg[:, None]
    north_m = 1000 * KM_PER_DEGREE * grid.step_deg
    east_m = north_m * np.cos(np.radians(latitude_deg))
    slope_north, slope_east = _slopes(np.ascontiguousarray(height_m, float), grid.is_periodic)
    slope_north, slope_east = slope_north / north_m, slope_east / east_m

    edge = np.exp(-((EQUATORIAL_DEG / _BLEND_DEG) ** 2))  # taken off, so the weight ends at zero
    weight = np.maximum(np.exp(-((latitude_deg / _BLEND_DEG) ** 2)) - edge, 0) / (1 - edge)
    coriolis = 2 * ROTATION_PER_S * np.sin(np.radians(latitude_deg))
    factor = GRAVITY_M_PER_S2 * (1 - weight) / np.where(coriolis == 0, np.inf, coriolis)
    u, v = -factor * slope_north, factor * slope_east
    if weight.any():
        near = np.abs(grid.latitude_deg) < EQUATORIAL_DEG + (margin_cells(grid) + 1) * grid.step_deg
        beta = 2 * ROTATION_PER_S * np.cos(np.radians(latitude_deg[near])) / (1000 * RADIUS_KM)
        factor = GRAVITY_M_PER_S2 * weight[near] / beta
        for current, slope, sign in ((u, slope_north, -1), (v, slope_east, 1)):
            curvature = _smoothed(_slopes(slope[near], grid.is_periodic)[0] / north_m, grid)
            current[near] += np.where(factor > 0, sign * factor * curvature, 0)
    return u, v
