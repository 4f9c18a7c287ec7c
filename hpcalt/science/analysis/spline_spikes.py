"""The spline rule for spikes (Le Traon et al. 1990, 1994), fast enough for every profile of a mission.

Fit a cubic spline by least squares, with a knot every eight heights; drop the worst height if it lies
beyond 5 σ; repeat. `science.alongtrack.despiking` states the same rule plainly, and is its twin in the
tests. Here the normal equations are kept as a band: row j holds the elements (j, j) to (j, j + 3).
"""

import numpy as np

from hpcalt.jit import kernel
from hpcalt.records import Array

_SIGMAS, _LEAST_SIGMA_M, _SIGMA_PER_MEDIAN = 5, 0.03, 1.4826
_BREAK_POINTS = 10  # a longer gap ends a stretch
_PER_KNOT, _PER_FIT, _FEWEST = 8, 256, 12


# The columns of the two work arrays. By height: four B-splines, then these.
_HEIGHT, _MISS = 4, 5
# By term: the band, the band of its inverse, the coefficient, and the rank and place of a knot.
_INVERSE, _COEFFICIENT, _RANK, _KNOT = 4, 8, 9, 10


def despike(profiles_m: Array) -> int:
    """Blank the spikes of (cycle, point) heights in place, and count them. Points are a second apart."""
    terms = _PER_FIT // _PER_KNOT + 6  # three more than a fit has, so that no band runs off the end
    places = np.empty(profiles_m.shape[1], np.int64)
    return _despike(profiles_m, places, np.empty((_PER_FIT, 6)), np.empty((terms, 11)))


@kernel
def _despike(profiles_m: Array, places: Array, by_height: Array, by_term: Array) -> int:
    spikes, length = 0, profiles_m.shape[1]
    for p in range(len(profiles_m)):
        known = 0
        for point in range(length + _BREAK_POINTS + 1):
            if known and point - places[known - 1] > _BREAK_POINTS:
                fits = (known + _PER_FIT - 1) // _PER_FIT
                for fit in range(fits):
                    first = fit * (known // fits) + min(fit, known % fits)
                    n = known // fits + (fit < known % fits)
                    while n >= _FEWEST:
                        for i in range(n):
                            by_height[i, _HEIGHT] = profiles_m[p, places[first + i]]
                        _normal_equations(places[first : first + n], by_height, by_term)
                        _solve(n // _PER_KNOT + 3, by_term)
                        worst = _spike(n, by_height, by_term)
                        if worst < 0:
                            break
                        profiles_m[p, places[first + worst]] = np.nan
                        spikes, n = spikes + 1, n - 1
                        for i in range(first + worst, first + n):
                            places[i] = places[i + 1]
                known = 0
            if point < length and not np.isnan(profiles_m[p, point]):
                places[known] = point
                known += 1
    return spikes


@kernel
def _normal_equations(places: Array, by_height: Array, by_term: Array) -> None:
    """The B-splines a, b, c, d at each place by de Boor's recursion, and the sums of their products."""
    n = len(places)
    spans = n // _PER_KNOT
    for j in range(spans + 6):
        for k in range(_RANK):
            by_term[j, k] = 0.0
        # Span j runs between the knots of rows j + 2 and j + 3. The end knots repeat.
        rank = np.rint(min(max(j - 2, 0), spans) * ((n - 1) / spans))
        by_term[j, _RANK], by_term[j, _KNOT] = rank + (j >= spans + 2), places[int(rank)]
    # The next span begins one B-spline on, so the sums are handed down and stay in registers.
    aa = ab = ac = ad = bb = bc = bd = cc = cd = dd = ah = bh = ch = dh = 0.0
    for j in range(spans + 3):
        if j < spans:
            t1, t2, t3 = by_term[j, _KNOT], by_term[j + 1, _KNOT], by_term[j + 2, _KNOT]
            t4, t5, t6 = by_term[j + 3, _KNOT], by_term[j + 4, _KNOT], by_term[j + 5, _KNOT]
            over_42, over_53 = 1 / ((t4 - t3) * (t4 - t2)), 1 / ((t4 - t3) * (t5 - t3))
            over_41, over_52, over_63 = 1 / (t4 - t1), 1 / (t5 - t2), 1 / (t6 - t3)
            for i in range(int(by_term[j + 2, _RANK]), int(by_term[j + 3, _RANK])):
                t, h = places[i], by_height[i, _HEIGHT]
                left, right = (t4 - t) * over_42, (t - t3) * over_53
                u, w = (t4 - t) * left * over_41, (t - t3) * right * over_63
                v = ((t - t2) * left + (t5 - t) * right) * over_52
                a, b = (t4 - t) * u, (t - t1) * u + (t5 - t) * v
                c, d = (t - t2) * v + (t6 - t) * w, (t - t3) * w
                by_height[i, 0], by_height[i, 1], by_height[i, 2], by_height[i, 3] = a, b, c, d
                aa, ab, ac, ad, ah = aa + a * a, ab + a * b, ac + a * c, ad + a * d, ah + a * h
                bb, bc, bd, bh = bb + b * b, bc + b * c, bd + b * d, bh + b * h
                cc, cd, ch, dd, dh = cc + c * c, cd + c * d, ch + c * h, dd + d * d, dh + d * h
        by_term[j, 0], by_term[j, 1], by_term[j, 2], by_term[j, 3] = aa, ab, ac, ad
        by_term[j, _COEFFICIENT] = ah
        aa, ab, ac, ah, bb, bc, bh, cc, ch = bb, bc, bd, bh, cc, cd, ch, dd, dh
        ad = bd = cd = dd = dh = 0.0


@kernel
def _solve(terms: int, by_term: Array) -> None:
    """Factor the band as L D Lᵀ, solve, and find the band of the inverse (Takahashi's recursion)."""
    for j in range(terms):
        over = 1 / by_term[j, 0]
        by_term[j, 0] = over
        for k in range(1, 4):
            factor = by_term[j, k] * over
            for m in range(k, 4):
                by_term[j + k, m - k] -= factor * by_term[j, m]
            by_term[j + k, _COEFFICIENT] -= factor * by_term[j, _COEFFICIENT]
            by_term[j, k] = factor
    for j in range(terms - 1, -1, -1):
        coefficient, diagonal = by_term[j, _COEFFICIENT] * by_term[j, 0], by_term[j, 0]
        for k in range(1, 4):
            coefficient -= by_term[j, k] * by_term[j + k, _COEFFICIENT]
            inverse = 0.0
            for m in range(1, 4):
                inverse -= by_term[j, m] * by_term[j + min(k, m), _INVERSE + abs(k - m)]
            by_term[j, _INVERSE + k] = inverse
            diagonal -= by_term[j, k] * inverse
        by_term[j, _COEFFICIENT], by_term[j, _INVERSE] = coefficient, diagonal


@kernel
def _spike(n: int, by_height: Array, by_term: Array) -> int:
    """The rank of the largest miss if it is beyond 5 σ, and else −1.

    A miss is a residual scaled for its leverage, so that no spike hides in the fit at an end. σ comes
    from the median miss, and is at least 3 cm.
    """
    worst, most_m2 = -1, (_SIGMAS * _LEAST_SIGMA_M) ** 2
    z = _INVERSE
    for j in range(n // _PER_KNOT):
        fit_a, fit_b = by_term[j, _COEFFICIENT], by_term[j + 1, _COEFFICIENT]
        fit_c, fit_d = by_term[j + 2, _COEFFICIENT], by_term[j + 3, _COEFFICIENT]
        aa, ab, ac, ad = by_term[j, z], by_term[j, z + 1], by_term[j, z + 2], by_term[j, z + 3]
        bb, bc, bd = by_term[j + 1, z], by_term[j + 1, z + 1], by_term[j + 1, z + 2]
        cc, cd, dd = by_term[j + 2, z], by_term[j + 2, z + 1], by_term[j + 3, z]
        for i in range(int(by_term[j + 2, _RANK]), int(by_term[j + 3, _RANK])):
            a, b, c, d = by_height[i, 0], by_height[i, 1], by_height[i, 2], by_height[i, 3]
            residual = by_height[i, _HEIGHT] - a * fit_a - b * fit_b - c * fit_c - d * fit_d
            across = a * (b * ab + c * ac + d * ad) + b * (c * bc + d * bd) + c * d * cd
            leverage = a * a * aa + b * b * bb + c * c * cc + d * d * dd + 2 * across
            by_height[i, _MISS] = miss_m2 = residual * residual / max(1 - leverage, 1e-6)
            if miss_m2 > most_m2:
                worst, most_m2 = i, miss_m2
    if worst < 0:
        return -1
    # Counting the misses below the median that would just excuse the worst takes no sorting.
    excusing_m2, below = most_m2 / (_SIGMAS * _SIGMA_PER_MEDIAN) ** 2, 0
    for i in range(n):
        below += by_height[i, _MISS] < excusing_m2
    return worst if 2 * below > n else -1
