"""Adjust a data set's passes to each other and to the reference profile, at their crossovers.

Each pass gets a correction that is linear between knots `KNOT_KM` apart, which follows a
once-per-revolution orbit error to about 1%. The data set as a whole gets a constant.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from hpcalt.errors import HpcaltError, InputError
from hpcalt.robust import robust_std
from hpcalt.science.crossovers.finder import Crossings, find_crossings
from hpcalt.science.mss.datasets import DataSet
from hpcalt.science.mss.observations import Floats

KNOT_KM = 2000.0
KNOT_CORRELATION = 0.8  # prior, between neighbouring knots of a pass
LEAST_ANGLE_DEG = 1.0
OUTLIER_SIGMAS = 8.0
LEAST_STD_M = 0.005
#: Beyond this many heights, only passes close in time are crossed, which bounds the memory.
MOST_POINTS_CROSSED = 2_000_000
REFERENCE_LIMIT_DEG = 66.0


@dataclass(frozen=True)
class CrossoverRow:
    """One data set's column of the CLS table. Each rms is in cm, and None without crossovers."""

    name: str
    points: int
    passes: int
    own_count: int
    own_before_cm: float | None
    own_adjusted_cm: float | None
    own_after_cm: float | None
    own_after_beyond_66_cm: float | None
    reference_count: int
    reference_before_cm: float | None
    reference_after_cm: float | None
    bias_cm: float
    variability_removed_share: float


@dataclass(frozen=True)
class Adjusted:
    """A data set with its variability and its corrections removed, and its crossovers."""

    data: DataSet
    own: Crossings
    with_reference: Crossings
    row: CrossoverRow
    passes_fitted: bool
    correction_m: float  # the rms of the corrections about their mean


def adjust(data: DataSet, reference: DataSet, *, fit_passes: bool = True) -> Adjusted:
    """Refer `data` to `reference`, which is never changed, even when it is `data` itself.

    Parameters
    ----------
    fit_passes : bool
        If false, only the ocean variability and one constant are removed.
    """
    raw_m, reference_m = data.table["height_m"], reference.table["height_m"]
    own = _own_crossings(data)
    own = own.select(_plausible(own, _own_differences(own, raw_m)))
    dual = own.select(np.zeros(0, dtype=np.int64))
    alone_m = final_m = raw_m
    bias_m = correction_m = 0.0
    if data is not reference:
        dual = find_crossings(data.track, reference.track)
        dual = dual.select(_plausible(dual, dual.on_first(raw_m) - dual.on_second(reference_m)))
        if len(dual) == 0:
            raise InputError(
                f"{data.name} never crosses the reference, {reference.name}, so its heights cannot "
                "be referred to it. Widen --region, or leave it out"
            )
        calm_m = raw_m - np.nan_to_num(data.ocean_m)
        final_m = calm_m - np.median(dual.on_first(calm_m) - dual.on_second(reference_m))
        if fit_passes:
            knots = _Knots(data)
            alone_m = raw_m - knots.fit(raw_m, own)
            final_m = final_m - knots.fit(final_m, own, dual, dual.on_second(reference_m))
        bias_m, correction_m = float(np.mean(calm_m - final_m)), float(np.std(calm_m - final_m))

    before_m, after_m = (dual.on_first(h) - dual.on_second(reference_m) for h in (raw_m, final_m))
    polar = np.abs(own.latitude) > REFERENCE_LIMIT_DEG
    row = CrossoverRow(
        name=data.name,
        points=len(raw_m),
        passes=int(data.table["pass_id"][-1]) + 1,
        own_count=len(own),
        own_before_cm=_rms_cm(_own_differences(own, raw_m)),
        own_adjusted_cm=_rms_cm(_own_differences(own, alone_m)),
        own_after_cm=_rms_cm(_own_differences(own, final_m)[~polar]),
        own_after_beyond_66_cm=_rms_cm(_own_differences(own, final_m)[polar]),
        reference_count=len(dual),
        reference_before_cm=_rms_cm(before_m),
        reference_after_cm=_rms_cm(after_m),
        bias_cm=100 * bias_m,
        variability_removed_share=float(np.isfinite(data.ocean_m).mean()),
    )
    table = data.table.copy()
    table["height_m"] = final_m
    fitted = fit_passes and data is not reference
    return Adjusted(replace(data, table=table), own, dual, row, fitted, correction_m)


def _own_crossings(data: DataSet) -> Crossings:
    if data.repeat or len(data.table) <= MOST_POINTS_CROSSED:
        return find_crossings(data.track)
    span_days = np.ptp(data.table["day"])
    lag_days = max(span_days * MOST_POINTS_CROSSED / len(data.table), 10.0)
    return find_crossings(data.track, max_lag=lag_days)


def _own_differences(own: Crossings, height_m: Floats) -> Floats:
    return own.on_first(height_m) - own.on_second(height_m)


def _plausible(crossings: Crossings, difference_m: Floats) -> np.ndarray:
    keep = crossings.angle_deg >= LEAST_ANGLE_DEG
    if keep.sum() < 10:
        return keep
    off_m = np.abs(difference_m - np.median(difference_m[keep]))
    return keep & (off_m <= OUTLIER_SIGMAS * max(robust_std(off_m[keep]), 4 * LEAST_STD_M))


def _rms_cm(values_m: Floats) -> float | None:
    return 100 * float(np.sqrt(np.mean(values_m**2))) if len(values_m) else None


class _Knots:
    """The unknowns of one data set: the knots of each pass, and last the constant."""

    def __init__(self, data: DataSet) -> None:
        pass_id = data.table["pass_id"]
        last = np.append(np.flatnonzero(np.diff(pass_id)), len(pass_id) - 1)
        counts = (data.along_km[last] // KNOT_KM).astype(np.int64) + 2
        self.first = np.cumsum(counts) - counts
        self.count = int(counts.sum())
        #: Each row's place among the knots, as a fractional index.
        self.place = self.first[pass_id] + data.along_km / KNOT_KM

    def _design(self, place: Floats) -> sparse.csr_array:
        below = place.astype(np.int64)
        values = np.column_stack([1 - (place - below), place - below, np.ones(len(place))])
        columns = np.column_stack([below, below + 1, np.full(len(place), self.count)])
        rows = np.arange(0, values.size + 1, 3)
        return sparse.csr_array(
            (values.ravel(), columns.ravel(), rows), shape=(len(place), self.count + 1)
        )

    def _prior_precision(self) -> sparse.csr_array:
        """Of a first-order autoregression along each pass; the constant is all but free."""
        spread = np.sqrt(1 - KNOT_CORRELATION**2)
        diagonal = np.full(self.count + 1, 1 / spread)
        below = np.full(self.count + 1, -KNOT_CORRELATION / spread)
        diagonal[self.first], below[self.first] = 1.0, 0.0
        diagonal[-1], below[-1] = 1e-3, 0.0
        root = sparse.diags_array([diagonal, below[1:]], offsets=[0, -1])
        return (root.T @ root).tocsr()

    def fit(
        self,
        height_m: Floats,
        own: Crossings,
        dual: Crossings | None = None,
        reference_m: Floats | None = None,
    ) -> Floats:
        """The correction of every row, by weighted least squares with a prior."""
        design = self._design(own.on_first(self.place)) - self._design(own.on_second(self.place))
        difference_m = _own_differences(own, height_m)
        if dual is not None and reference_m is not None:
            design = sparse.vstack([design, self._design(dual.on_first(self.place))], format="csr")
            difference_m = np.append(difference_m, dual.on_first(height_m) - reference_m)
        if len(difference_m) == 0:
            return np.zeros(len(height_m))
        scatter_m = max(float(np.sqrt(np.mean(difference_m**2))), LEAST_STD_M)
        prior = self._prior_precision() * (2 / scatter_m**2)
        weights = np.full(len(difference_m), scatter_m**-2)
        solution = _solve(design, difference_m, weights, prior)
        # Once more, now that the noise is known, with eddies and other strays weighted down.
        left_m = difference_m - design @ solution
        noise_m = max(float(np.sqrt(np.mean(left_m**2))), scatter_m / 4)
        weights = 1 / (noise_m**2 + np.maximum(np.abs(left_m) - 2 * noise_m, 0) ** 2)
        solution = _solve(design, difference_m, weights, prior)
        return np.interp(self.place, np.arange(self.count), solution[:-1]) + solution[-1]


def _solve(
    design: sparse.csr_array, values: Floats, weights: Floats, prior: sparse.csr_array
) -> Floats:
    weighted = (design.T * weights).tocsr()
    normal = weighted @ design + prior
    scaling = sparse.diags_array(1 / normal.diagonal())
    solution, failed = cg(normal, weighted @ values, rtol=1e-9, M=scaling, maxiter=20_000)
    if failed:
        raise HpcaltError("the adjustment of the passes did not converge; try --no-adjust")
    return solution
