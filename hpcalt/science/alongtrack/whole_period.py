"""Refer the mean of a point that comes and goes to the whole period.

A point under a retreating ice edge is seen in the summers of the late years, so its plain mean
holds their rise and their season. With a local model m(t) = β·φ(t) of a trend and the annual and
semi-annual cycles,

    mean = plain mean + average of m over the whole period - average of m over the point's own times.

A point that lacks no cycle keeps its plain mean. β is fitted to *witnesses*, every 16th point, each
about its own mean and weighted by its inverse variance. Their normal equations N β = b are added up
in boxes and smoothed with Gaussians of four widths. Each fit is drawn towards the wider one, which
so decides whatever the nearer points cannot see, such as the winter under seasonal ice.
"""

import numpy as np

from hpcalt.geometry.timescale import DAY_S
from hpcalt.jit import kernel
from hpcalt.records import Array

TERMS = 5
SHORTEST_PERIOD_S = 270 * DAY_S  # over less, a trend and seasons cannot be told from the weather
WITNESS_STEP = 16  # about 100 km
_YEAR_S = 365.25 * DAY_S
_BOX_DEG = 2
_ROWS, _COLUMNS = 180 // _BOX_DEG, 360 // _BOX_DEG
_WIDTHS_DEG = (54.0, 18.0, 6.0, 2.0)
# The wider fit counts as this share of the nearer heights, and as this many heights more.
_WIDER_SHARE, _WIDER_HEIGHTS = 0.05, 20.0
_QUIET_M2 = 0.05**2  # a witness of this variance has a weight of one
_WHOLE_STEPS = 2.0**20


def basis(time_s: Array, first_s: float, last_s: float) -> Array:
    """φ along a new last axis. Each term has a variance of about one over the period."""
    angle = 2 * np.pi / _YEAR_S * time_s
    trend = (time_s - (first_s + last_s) / 2) / (last_s - first_s) * np.sqrt(12)
    seasons = (np.sqrt(2) * wave(k * angle) for k in (1, 2) for wave in (np.cos, np.sin))
    return np.stack([trend, *seasons], axis=-1)


def box_of(latitude_deg: Array, longitude_deg: Array) -> Array:
    row = np.minimum((latitude_deg + 90) // _BOX_DEG, _ROWS - 1)
    return (row * _COLUMNS + longitude_deg // _BOX_DEG % _COLUMNS).astype(np.int64)


@kernel
def add_products(
    heights_m: Array, witnesses: Array, pass_index: Array, phi: Array, products_m: Array
) -> None:
    """Add one cycle to each witness's Σ hφ. `phi` is shaped (pass, term)."""
    for w in range(len(witnesses)):
        height = heights_m[witnesses[w]]
        if not np.isnan(height):
            for j in range(TERMS):
                products_m[w, j] += height * phi[pass_index[w], j]


def sum_present(present: Array, points: Array, pass_index: Array, values: Array) -> Array:
    """For each of `points`, the sum of (pass, cycle, term) values over the cycles that it has.

    Most points have most cycles, so those that are lacking are taken off the sum of all.
    """
    values = np.ascontiguousarray(values)
    sums = np.cumsum(values, axis=1)[:, -1][pass_index]
    _take_off_lacking(present, points, pass_index, values, sums)
    return sums


@kernel
def _take_off_lacking(
    present: Array, points: Array, pass_index: Array, values: Array, sums: Array
) -> None:
    for eight in range(len(present)):
        for i in range(len(points)):
            bits = present[eight, points[i]]
            for cycle in range(8 * eight, 8 * eight + 8 if bits != 255 else 0):
                if cycle < values.shape[1] and not bits >> (cycle & 7) & 1:
                    for j in range(values.shape[2]):
                        sums[i, j] -= values[pass_index[i], cycle, j]


def with_squares(phi: Array) -> Array:
    """φ followed by the terms of φφᵀ, along the last axis."""
    squares = (phi[..., :, None] * phi[..., None, :]).reshape(*phi.shape[:-1], TERMS**2)
    return np.concatenate([phi, squares], axis=-1)


def box_equations(
    box: Array, count: Array, mean_m: Array, spread_m: Array, products_m: Array, phi_sums: Array
) -> tuple[Array, Array]:
    """The boxes that hold witnesses, and [N | b] for each. `phi_sums` are sums of `with_squares`.

    The values are whole numbers, so that they add up to the same bits in any order.
    """
    phi, squares = phi_sums[:, :TERMS], phi_sums[:, TERMS:].reshape(-1, TERMS, TERMS)
    normal = squares - phi[:, :, None] * phi[:, None, :] / count[:, None, None]
    right_m = products_m - phi * mean_m[:, None]
    weight = 2 * _QUIET_M2 / (_QUIET_M2 + spread_m**2)
    equations = np.concatenate([normal, right_m[..., None]], axis=2) * weight[:, None, None]
    boxes, position = np.unique(box, return_inverse=True)
    sums = np.zeros((len(boxes), TERMS, TERMS + 1), np.int64)
    np.add.at(sums, position, np.rint(equations * _WHOLE_STEPS).astype(np.int64))
    return boxes, sums


def fit_boxes(parts: list[tuple[Array, Array]], wanted: Array) -> Array:
    """β in metres for the boxes `wanted`, from the `box_equations` of all witnesses."""
    sums = np.zeros((_ROWS * _COLUMNS, TERMS, TERMS + 1), np.int64)
    for boxes, equations in parts:
        sums[boxes] += equations
    grid = sums.reshape(_ROWS, _COLUMNS, -1) / _WHOLE_STEPS
    beta_m = np.zeros((len(wanted), TERMS, 1))
    for width_deg in _WIDTHS_DEG:
        near = _smoothed(grid, width_deg, wanted // _COLUMNS).reshape(sums.shape)[wanted]
        normal, right_m = near[..., :TERMS], near[..., TERMS:]
        heights = np.trace(normal, axis1=1, axis2=2)[:, None, None] / TERMS
        pull = _WIDER_SHARE * heights + _WIDER_HEIGHTS
        beta_m = np.linalg.solve(normal + pull * np.eye(TERMS), right_m + pull * beta_m)
    return beta_m[..., 0]


def _smoothed(grid: Array, width_deg: float, rows: Array) -> Array:
    """Gaussian sums over (row, column, term), with a peak of one. Only `rows` are finished."""
    latitude = np.arange(_ROWS) * _BOX_DEG - 90 + _BOX_DEG / 2
    apart = np.abs(np.subtract.outer(np.arange(_COLUMNS), np.arange(_COLUMNS)))
    apart = np.minimum(apart, _COLUMNS - apart)

    def gaussian(degrees: Array) -> Array:
        return np.exp(-0.5 * (degrees / width_deg) ** 2) * (np.abs(degrees) < 5 * width_deg)

    result = np.tensordot(gaussian(np.subtract.outer(latitude, latitude)), grid, 1)
    for row in np.unique(rows):
        step_deg = _BOX_DEG * np.cos(np.radians(latitude[row]))
        result[row] = gaussian(np.arange(_COLUMNS) * step_deg)[apart] @ result[row]
    return result
