"""Fit a sum of shapes with no negative factor, using only those that the values call for."""

import numpy as np

from hpcalt.records import Array

_FIRST_GAIN, _LATER_GAIN = 16.0, 12.0  # in chi-square: four standard deviations for the first


def significant_fit(shapes: Array, values: Array, free: int) -> Array:
    """The factors of the `shapes` that fit `values`, whose errors are about one.

    The first `free` shapes may always enter. The others enter one by one, while each lowers
    chi-square by more than chance would, and they shrink if they only just do.
    """
    norms = np.maximum(np.linalg.norm(shapes, axis=1), 1e-30)
    shapes = shapes / norms[:, None]
    normal, right = shapes @ shapes.T + 1e-9 * np.eye(len(shapes)), shapes @ values
    index = np.arange(len(shapes))
    offered = index < free
    factors = non_negative(normal, right, offered, np.zeros(len(shapes)))
    explained_by_free, chance = factors @ right, 0.0
    while len(candidates := np.flatnonzero(~offered & (right > normal @ factors))):
        trials = [non_negative(normal, right, offered | (index == k), factors) for k in candidates]
        best = int(np.argmax(np.dot(trials, right)))
        misfit = (values @ values - trials[best] @ right) / max(len(values) - 1, 1)
        # The first must also stand out from what no shape explains. After it, to miss a shape costs
        # far more than to allow a needless one.
        needed = _LATER_GAIN if offered[free:].any() else _FIRST_GAIN * max(misfit, 1)
        if (trials[best] - factors) @ right < needed:
            break
        offered[candidates[best]], factors, chance = True, trials[best], chance or needed
    if chance:
        factors[free:] *= 1 - chance / (factors @ right - explained_by_free)
    return factors / norms


def non_negative(normal: Array, right: Array, offered: Array, start: Array) -> Array:
    """Lawson and Hanson's least squares by the shapes `offered`, from a solution without some.

    SciPy's cannot go on from a solution, and takes longer to import than a small run to adjust.
    """
    factors, least = start.copy(), 1e-9 * np.abs(right).max()
    for _ in range(3 * len(right)):
        slope = np.where(offered & (factors == 0), right - normal @ factors, 0)
        if slope.max() <= least:
            break
        active = np.append(np.flatnonzero(factors), slope.argmax())
        while (aim := np.linalg.solve(normal[active][:, active], right[active])).min(
            initial=1
        ) <= 0:
            now = factors[active]
            reach = np.where(aim <= 0, now / np.maximum(now - aim, 1e-300), np.inf)
            factors[active] = np.maximum(now + reach.min() * (aim - now), 0)
            factors[active[reach.argmin()]] = 0
            active = np.delete(active, reach.argmin())
        factors[active] = aim
    return factors
