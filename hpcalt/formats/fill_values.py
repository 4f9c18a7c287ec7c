"""Numbers that people write in a table for a missing value, such as -999."""

import numpy as np

from hpcalt.records import Array


def _nines(whole_digits: range, fewest_decimals: int = 0) -> list[float]:
    return [float("9" * n + "." + "9" * d) for n in whole_digits for d in range(fewest_decimals, 7)]


_LARGEST_INTEGERS = (32766, 32767, 32768, 65535, 2147483647, 2147483648)
_USUAL = np.array([*_nines(range(3, 11)), 999.25, 8888, 88888, *_LARGEST_INTEGERS])
_RARER = (777, 7777, 888, 998, 9998)
# These may well be measurements. The last two are 32767 times a usual scale factor.
_DOUBTFUL = np.array([*_nines(range(1, 2), 2), *_nines(range(2, 3)), *_RARER, 3.2767, 32.767])
_ROUND = 10.0 ** np.arange(1, 8)
_HUGE = 1e15
_SMALLEST = 3.27  # under every mark
_MANY = 100  # values of a column, before its scatter is known


def is_usual_fill(values: Array) -> Array:
    """999, 999.9, 9999 and their kin, the ends of the integer types and huge numbers, of any sign."""
    size = np.abs(values)
    return _among(size, _USUAL) | (size >= _HUGE)


def is_fill(values: Array) -> Array:
    """Which values of a column, in its own order, mark a missing one.

    A usual fill is a measurement only where other values gather around it. Numbers such as 99.9
    and -9.99 are fills only where they stand far from the others, or from their neighbours.
    """
    column, found = values.reshape(-1), np.zeros(values.size, bool)
    at = np.flatnonzero(np.abs(column) > _SMALLEST)
    if len(at):
        usual = is_usual_fill(column[at])
        marked = usual | _among(np.abs(column[at]), _DOUBTFUL)
        if marked.any():
            found[at[marked]] = _are_fills(column, at[marked], usual[marked])
    return found.reshape(values.shape)


def _are_fills(column: Array, at: Array, usual: Array) -> Array:
    sound = np.isfinite(column)
    sound[at] = False
    others, marks = column[sound], column[at]
    if not len(others):
        return usual
    size = np.abs(marks)
    after = np.searchsorted(np.flatnonzero(sound), at)
    jump = np.abs(others.take([after - 1, after], mode="clip") - marks).min(axis=0)
    found = usual & (np.minimum(np.abs(marks - np.median(others)), jump) >= 0.05 * size)
    for value in np.unique(marks[~usual]):
        own, apart = marks == value, np.abs(others - value).min()
        if apart > max(np.ptp(others), 0.5 * abs(value)):
            found |= own
        elif len(others) >= _MANY:
            # Among heights in centimetres, -99.99 is possible, but it has like neighbours.
            scatter = np.quantile(np.abs(np.diff(others)), 0.9)
            if np.median(jump[own]) > max(0.5 * abs(value), 4 * scatter):
                found |= own
    return found


def _among(size: Array, marks: Array) -> Array:
    """Also after a trip through single precision, which turns 999.9 into 999.900024.

    That trip turns 99.999999 into 100, which is no mark.
    """
    single, known = np.minimum(size, _HUGE).astype(np.float32), np.sort(marks.astype(np.float32))
    found = np.asarray(known.take(np.searchsorted(known, single), mode="clip") == single)
    if found.any():
        found &= ~np.isin(single, _ROUND) | np.isin(size, marks)
    return found
