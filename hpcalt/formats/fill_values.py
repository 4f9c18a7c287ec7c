"""Numbers that people write in a table for a missing value, such as -999."""

import numpy as np

from hpcalt.records import Array


def _nines(whole_digits: range, fewest_decimals: int = 0) -> list[float]:
    return [float("9" * n + "." + "9" * d) for n in whole_digits for d in range(fewest_decimals, 7)]


_LARGEST_INTEGERS = (32766, 32767, 32768, 65535, 2147483647, 2147483648)
_USUAL = np.array([*_nines(range(3, 11)), 999.25, 8888, 88888, *_LARGEST_INTEGERS])
# These may well be measurements. The last two are 32767 times a usual scale factor.
_DOUBTFUL = np.array([*_nines(range(1, 2), 2), *_nines(range(2, 3)), 888, 3.2767, 32.767])
_HUGE = 1e15


def is_usual_fill(values: Array) -> Array:
    """999, 999.9, 9999 and their kin, the ends of the integer types and huge numbers, of any sign."""
    size = np.abs(values)
    return _among(size, _USUAL) | (size >= _HUGE)


def is_fill(values: Array) -> Array:
    """Which values of a column mark a missing one.

    A usual fill is a measurement only in a column whose values gather around it. Numbers
    such as 99.9 and -9.99 are fills only where they stand far from the others.
    """
    usual, doubtful = is_usual_fill(values), _among(np.abs(values), _DOUBTFUL)
    others = values[np.isfinite(values) & ~usual & ~doubtful]
    if not len(others):
        return usual
    found = usual & ~(np.abs(values - np.median(others)) < 0.05 * np.abs(values))
    for value in np.unique(values[doubtful]):
        if np.abs(others - value).min() > max(np.ptp(others), 0.5 * abs(value)):
            found |= values == value
    return found


def _among(size: Array, marks: Array) -> Array:
    """Also after a trip through single precision, which turns 999.9 into 999.900024."""
    return np.isin(np.minimum(size, _HUGE).astype(np.float32), marks.astype(np.float32))
