"""A mission's bias and orbit error, from where its passes meet those of the reference mission.

The orbit error of a pass is a constant and a wave of one cycle a revolution. On a great circle that
wave is a linear function of the unit vector of the position. Its expected size is estimated from
the differences themselves, so a good orbit is left nearly as it is.
"""

from dataclasses import dataclass

import numpy as np

from hpcalt.geometry.sphere import RADIUS_KM
from hpcalt.records import Array
from hpcalt.robust import robust_std
from hpcalt.science.mapping.observations import along_km, pass_starts
from hpcalt.science.mapping.variability import Variability

LONGEST_LAG_DAYS = 8.0
_NEAREST_KM = 15.0
_APART_KM = 200.0  # passes that fly together give one difference in each such stretch
_NOISE_M = 0.04  # of a difference, with no lag
_EDDY_DAYS = 10.0
_OUTLIER_SIGMAS = 4.0
_INDEPENDENT_KM = 1500.0  # beyond which two differences share orbit error but little of the ocean
_SHARED_OCEAN = 2.0  # neighbouring differences are not independent, so each counts for less
_FEWEST_PASSES = 10
_WORST_BIAS_ERROR_M = 0.01
_CONSTANT_SHARE = 0.2  # of the orbit error's variance


def meetings(bins: Array, reference: Array, variability: Variability) -> Array:
    """The rows of `bins` at which the reference passes by, in order.

    Their `height_m` is then the difference from the reference, and their `count` its weight in m⁻².
    """
    from scipy.spatial import KDTree

    if not len(bins) or not len(reference):
        return bins[:0]
    trees = [
        KDTree(t["place"], balanced_tree=False, compact_nodes=False) for t in (bins, reference)
    ]
    pairs = trees[0].sparse_distance_matrix(
        trees[1], _NEAREST_KM / RADIUS_KM, output_type="ndarray"
    )
    pairs = pairs[np.abs(bins["day"][pairs["i"]] - reference["day"][pairs["j"]]) < LONGEST_LAG_DAYS]
    stretch, other = (along_km(bins) // _APART_KM)[pairs["i"]], reference["pass_id"][pairs["j"]]
    order = np.lexsort((pairs["j"], pairs["i"], pairs["v"], other, stretch))
    first = (np.diff(stretch[order], prepend=-1) != 0) | (np.diff(other[order], prepend=-1) != 0)
    pairs = pairs[order[first]]
    found, met = bins[pairs["i"]], reference[pairs["j"]]
    found["height_m"] -= met["height_m"]
    changed = 1.1 - np.exp(-(((found["day"] - met["day"]) / _EDDY_DAYS) ** 2))
    found["count"] = 1 / (_NOISE_M**2 + 2 * changed * variability.at(found["place"]) ** 2)
    off = (found["height_m"] - np.median(found["height_m"] if len(found) else 0)) * found[
        "count"
    ] ** 0.5
    return found[np.abs(off) <= _OUTLIER_SIGMAS * max(robust_std(off) if len(off) else 0, 1)]


def _basis(table: Array) -> Array:
    wave = np.sqrt(1 - _CONSTANT_SHARE) * table["place"].astype(float)
    return np.column_stack([np.full(len(table), np.sqrt(_CONSTANT_SHARE)), wave])


def _far_pairs(own: Array) -> Array:
    place = own["place"].astype(float)
    return np.asarray(place @ place.T < np.cos(_INDEPENDENT_KM / RADIUS_KM))


def meeting_sums(found: Array) -> Array:
    """Sums over one mission's meetings, which add up over periods and give an `Alignment`."""
    sums = np.zeros(11)
    for own in np.split(found, pass_starts(found)[1:-1]) if len(found) else ():
        w, d, basis = own["count"].astype(float), own["height_m"].astype(float), _basis(own)
        shared = basis @ basis.T
        pair = _far_pairs(own) * np.outer(w, w) * shared
        total, weight = np.sum(w * d), w.sum()
        sums[:7] += 1, len(own), total, weight, total**2, total * weight, weight**2
        sums[7:] += d @ pair @ d, np.sum(pair @ d), pair.sum(), np.sum(pair * shared)
    return sums


@dataclass(frozen=True)
class Alignment:
    """Of one mission against the reference."""

    meetings: int
    bias_m: float
    bias_error_m: float  # one standard error, with each pass as one sample
    orbit_error_m: float

    @classmethod
    def of(cls, sums: Array) -> "Alignment | None":
        """None if the missions meet too seldom to tell the bias."""
        passes, count, total, weight, total2, total_weight, weight2, dd, d1, ones, shared = sums
        if passes < _FEWEST_PASSES:
            return None
        bias_m = total / weight
        scatter = (total2 - 2 * bias_m * total_weight + bias_m**2 * weight2) * passes / (passes - 1)
        error_m = np.sqrt(max(scatter, weight)) / weight
        if error_m > _WORST_BIAS_ERROR_M:
            return None
        orbit_m2 = (dd - 2 * bias_m * d1 + bias_m**2 * ones) / shared if shared > 0 else 0.0
        return cls(int(count), float(bias_m), float(error_m), float(np.sqrt(max(orbit_m2, 0))))

    def correction_m(self, bins: Array, found: Array) -> Array:
        """What to subtract from the mission's heights, given their `meetings`.

        A pass whose meetings all lie close together cannot tell its orbit error from the ocean's
        change. It loses the bias alone, and the mapping allows for the rest.
        """
        correction_m = np.full(len(bins), self.bias_m)
        if not len(found) or not self.orbit_error_m:
            return correction_m
        pass_id = np.ascontiguousarray(bins["pass_id"])
        for own in np.split(found, pass_starts(found)[1:-1]):
            if _far_pairs(own).any():
                basis = _basis(own)
                weighted = basis.T * own["count"] / _SHARED_OCEAN
                normal = weighted @ basis + np.eye(4) / self.orbit_error_m**2
                terms_m = np.linalg.solve(normal, weighted @ (own["height_m"] - self.bias_m))
                rows = slice(*np.searchsorted(pass_id, own["pass_id"][0] + np.arange(2)))
                correction_m[rows] += _basis(bins[rows]) @ terms_m
        return correction_m
