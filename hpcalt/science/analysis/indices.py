"""Climate indices from sea level, by NASA-SSH's method.

Each cell loses its trend and the mean of its calendar month. The index is then Σ p h / Σ p² over the
cells that both the pattern p and the anomalies h have, with no weights for area.
"""

import numpy as np

from hpcalt.records import Array
from hpcalt.science.analysis.boxes import ratio

FEWEST_MONTHS = 36
LEAST_SHARE = 0.5  # of Σ p², that a month's cells must hold
_CELLS_AT_ONCE = 1024


def pattern_index(
    months: Array, level: Array, pattern: Array, whole_square: float
) -> tuple[Array, Array]:
    """The index in each month, and the share of the pattern's Σ p² that it rests on.

    Parameters
    ----------
    months
        Since year 0, shaped (month,).
    level
        Monthly means in the units of the pattern, shaped (month, cell), with NaN where missing.
    pattern
        Shaped (cell,), with no NaN.
    whole_square
        Σ p² over all of the pattern, which may reach beyond these cells.
    """
    product, square = np.zeros((2, len(months)))
    for first in range(0, len(pattern), _CELLS_AT_ONCE):
        cells = slice(first, first + _CELLS_AT_ONCE)
        anomaly = anomalies(months, level[:, cells].astype(np.float64))
        product += np.nan_to_num(anomaly) @ pattern[cells]
        square += np.isfinite(anomaly) @ pattern[cells] ** 2
    share = square / whole_square
    return np.where(share >= LEAST_SHARE, ratio(product, square), np.nan), share


def anomalies(months: Array, level: Array) -> Array:
    """The residuals of a least-squares fit of a line and twelve monthly means to each column."""
    known = np.isfinite(level)
    known &= known.sum(axis=0) >= FEWEST_MONTHS
    calendar = (months % 12 == np.arange(12)[:, None]).astype(np.float64)
    count = calendar @ known

    def less_monthly_means(values: Array) -> Array:
        values = np.where(known, values, 0)
        return known * (values - np.nan_to_num(ratio(calendar @ values, count))[months % 12])

    level, time = less_monthly_means(level), less_monthly_means(months[:, None] - months[0])
    slope = np.nan_to_num(ratio((level * time).sum(axis=0), (time**2).sum(axis=0)))
    return np.where(known, level - slope * time, np.nan)
