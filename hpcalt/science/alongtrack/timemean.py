"""Each point's mean over time, and the anomalies about it."""

import numpy as np

from hpcalt.jit import kernel
from hpcalt.records import Array


@kernel
def accumulate(values: Array, rows: Array, first: Array, last: Array, sums: Array) -> None:
    """Add (pass, column) values from column `first` up to `last` to the count, sum and squares.

    `sums` is shaped (pass, 3, column), and `rows` says which of its passes each row of values is.
    """
    for row in range(len(values)):
        line = values[row, first[row] : last[row]]
        count = sums[rows[row], 0, first[row] : last[row]]
        total = sums[rows[row], 1, first[row] : last[row]]
        squares = sums[rows[row], 2, first[row] : last[row]]
        for k in range(len(line)):
            known = not np.isnan(line[k])
            value = np.float64(line[k]) if known else 0.0
            count[k] += known
            total[k] += value
            squares[k] += value * value


def mean_and_spread(sums: Array) -> tuple[Array, Array, Array]:
    """Count, mean and standard deviation from `accumulate`, flat; NaN where there are too few."""
    count, total, squares = (sums[:, k].ravel() for k in range(3))
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = total / count
        variance = np.maximum(squares - total * mean, 0) / (count - 1)
    return count.astype(np.int32), mean, np.where(count > 1, np.sqrt(variance), np.nan)
