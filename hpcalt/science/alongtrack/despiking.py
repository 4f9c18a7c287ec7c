"""Find single heights that stand out from their neighbours."""

import numpy as np

from hpcalt.records import Array
from hpcalt.robust import robust_std

_SIGMAS = 5
_BREAK_S = 10  # a longer gap ends a stretch
_PER_KNOT = 8  # records, about 50 km
_PER_FIT = 256
_FEWEST = 12  # records that a spline needs


def find_spikes(time_s: Array, anomaly_m: Array, method: str) -> Array:
    """Which records are spikes, by the `median` or the `spline` rule. NaN anomalies take no part."""
    rule = {"median": _from_median, "spline": _from_spline}[method]
    spikes = np.zeros(len(time_s), bool)
    known = np.flatnonzero(np.isfinite(anomaly_m))
    for stretch in np.split(known, np.flatnonzero(np.diff(time_s[known]) > _BREAK_S) + 1):
        if len(stretch) > 2:
            spikes[stretch] = rule(time_s[stretch], anomaly_m[stretch])
    return spikes


def _from_median(time_s: Array, anomaly_m: Array) -> Array:
    """NASA-SSH's rule: beyond 5 σ from the 15-point running median.

    σ is the root of the 95-point running median of squared residuals, and at least 5 cm.
    """
    from scipy.ndimage import median_filter

    residual_m = anomaly_m - median_filter(anomaly_m, 15, mode="mirror")
    sigma_m = np.sqrt(median_filter(residual_m**2, 95, mode="mirror"))
    return np.abs(residual_m) > _SIGMAS * np.maximum(sigma_m, 0.05)


def _from_spline(time_s: Array, anomaly_m: Array) -> Array:
    """After Le Traon et al. (1990): fit a cubic spline, drop the worst record if beyond 5 σ, repeat.

    σ comes from the median residual, and is at least 3 cm.
    """
    spikes = np.zeros(len(time_s), bool)
    for kept in np.array_split(np.arange(len(time_s)), -(-len(time_s) // _PER_FIT)):
        while len(kept) >= _FEWEST:
            miss_m = _spline_miss_m(time_s[kept] - time_s[kept[0]], anomaly_m[kept])
            if miss_m.max() <= _SIGMAS * max(robust_std(miss_m), 0.03):
                break
            spikes[kept[miss_m.argmax()]] = True
            kept = np.delete(kept, miss_m.argmax())
    return spikes


def _spline_miss_m(time_s: Array, anomaly_m: Array) -> Array:
    """Residuals, scaled for their leverage so that a spike at an end cannot hide in the fit."""
    from scipy.interpolate import BSpline

    at = np.rint(np.linspace(0, len(time_s) - 1, len(time_s) // _PER_KNOT + 1)).astype(np.int64)
    basis = BSpline.design_matrix(time_s, np.pad(time_s[at], 3, mode="edge"), 3).toarray()
    axes = np.linalg.qr(basis).Q
    freedom = np.maximum(1 - np.sum(axes**2, axis=1), 1e-6)
    return np.abs(anomaly_m - axes @ (axes.T @ anomaly_m)) / np.sqrt(freedom)
