"""A map by local polynomial fitting, as Lilly's map of the standard deviation of sea level is made.

At each node a plane is fitted by least squares to the data around it, with Gaussian weights, and the
node gets its value there. A weighted mean would flatten a slope wherever the data lie to one side, as
they do along coasts and between tracks.
"""

import numpy as np

from hpcalt.geometry.sphere import KM_PER_DEGREE
from hpcalt.records import Array
from hpcalt.science.analysis.boxes import Boxes, ratio

_REACH_SIGMAS = 2.5
# Holds a slope near zero in a direction in which the data spread by under a tenth of σ: across a
# single track, it is unknown.
_RIDGE = 0.1**2


def box_terms(boxes: Boxes, latitude_deg: Array, longitude_deg: Array, values: Array) -> Array:
    """What `fit_map` wants summed by box: one, the value, and the degrees from the box's centre."""
    row, column = np.divmod(boxes.index(latitude_deg, longitude_deg), boxes.shape[1])
    north_deg = latitude_deg - boxes.latitude_deg[row]
    east_deg = (longitude_deg - boxes.longitude_deg[column] + 180) % 360 - 180
    return np.column_stack([np.ones(len(values)), values, north_deg, east_deg])


def fit_map(boxes: Boxes, sums: Array, sigma_km: float) -> Array:
    """The value at the centre of each box; NaN with no data within 2.5 σ.

    The data of a box count as their mean, at their mean position. No result leaves the range of the
    data that it comes from.

    Parameters
    ----------
    sums
        Of `box_terms`, shaped (box, 4).
    """
    count, *totals = sums.T.reshape(4, *boxes.shape)
    means = np.stack([count, *(np.nan_to_num(ratio(total, count)) for total in totals)])
    result = np.full(boxes.shape, np.nan)
    sigma_deg = sigma_km / KM_PER_DEGREE
    reach = int(_REACH_SIGMAS * sigma_deg / boxes.height_deg + 0.5)
    for row in range(boxes.shape[0]):
        rows = np.arange(max(row - reach, 0), min(row + reach + 1, boxes.shape[0]))
        if count[rows].any():
            result[row] = _fit_row(boxes, row, rows, means[:, rows], sigma_deg)
    return result


def _fit_row(boxes: Boxes, row: int, rows: Array, means: Array, sigma_deg: float) -> Array:
    columns = boxes.shape[1]
    shrink = max(np.cos(np.radians(boxes.latitude_deg[row])), 0.05)
    reach = int(_REACH_SIGMAS * sigma_deg / boxes.width_deg / shrink + 0.5)
    steps = np.arange(-reach, reach + 1)
    # Shaped (node, row of boxes, step east). x and y are in units of σ.
    around = means[..., (np.arange(columns)[:, None] + steps) % columns].swapaxes(1, 2)
    count, value, north_deg, east_deg = around
    y = ((rows - row)[:, None] * boxes.height_deg + north_deg) / sigma_deg
    x = (steps * boxes.width_deg + east_deg) * shrink / sigma_deg
    squared = x**2 + y**2
    weight = count * np.exp(-squared / 2) * (squared <= _REACH_SIGMAS**2)

    mapped = weight.any(axis=(1, 2))
    weight, value, x, y = (
        own[mapped].reshape(mapped.sum(), x[0].size) for own in (weight, value, x, y)
    )
    weight /= weight.sum(axis=1, keepdims=True)
    terms = np.stack([np.ones_like(x), x, y], axis=1)
    weighted = terms * weight[:, None]
    normal = weighted @ terms.swapaxes(1, 2) + np.diag([0, _RIDGE, _RIDGE])
    plane = np.linalg.solve(normal, weighted @ value[..., None])
    lowest = value.min(axis=1, where=weight > 0, initial=np.inf)
    highest = value.max(axis=1, where=weight > 0, initial=-np.inf)
    result = np.full(columns, np.nan)
    result[mapped] = plane[:, 0, 0].clip(lowest, highest)
    return result
