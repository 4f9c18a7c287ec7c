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
from hpcalt.science.mss.legs import Census, Crossovers, difference_m
from hpcalt.science.mss.observations import Floats, Integers, Observations

KNOT_KM = 2000.0
KNOT_CORRELATION = 0.8  # prior, between neighbouring knots of a pass
OUTLIER_SIGMAS = 8.0
LEAST_STD_M = 0.005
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
class Correction:
    """What is taken off a data set's heights, besides the mapped variability."""

    first_knot: Integers  # by pass
    knots_m: Floats

    def at(self, rows: Observations) -> Floats:
        """For PLACED rows."""
        return np.interp(_place(self.first_knot, rows), np.arange(len(self.knots_m)), self.knots_m)

    def adjusted_m(self, rows: Observations) -> Floats:
        """Their heights, without the variability and without this."""
        return rows["height_m"] - rows["ocean_m"] - self.at(rows)


@dataclass(frozen=True)
class Adjusted:
    """A data set's correction, and its crossovers with the heights that it leaves."""

    census: Census
    correction: Correction
    own: Crossovers
    with_reference: Crossovers
    row: CrossoverRow
    passes_fitted: bool


def adjust(
    census: Census,
    own: Crossovers,
    dual: Crossovers | None,
    reference_name: str,
    *,
    fit_passes: bool = True,
) -> Adjusted:
    """Refer a data set to the reference, which is never changed.

    Parameters
    ----------
    own, dual : array of CROSSOVER
        Its crossovers with itself, and with the reference. `dual` is None for the reference.
    fit_passes : bool
        If false, only the ocean variability and one constant are removed.
    """
    knots, is_reference = _Knots(census.pass_length_km), dual is None
    own, dual = _plausible(own), _plausible(own[:0] if dual is None else dual)
    if not is_reference and len(dual) == 0:
        raise InputError(
            f"{census.name} never crosses the reference, {reference_name}, so its heights cannot "
            "be referred to it. Widen --region, or leave it out"
        )
    before_m, dual_before_m = difference_m(own), difference_m(dual)
    correction, alone_m = knots.constant(0.0), before_m
    if not is_reference:
        correction = knots.constant(np.median(dual_before_m - dual["first"]["ocean_m"]))
    fitted = fit_passes and not is_reference
    if fitted:
        alone = knots.fit(own, own[:0], before_m)
        alone_m = before_m - alone.at(own["first"]) + alone.at(own["second"])
        left_m = np.append(
            correction.adjusted_m(own["first"]) - correction.adjusted_m(own["second"]),
            correction.adjusted_m(dual["first"]) - dual["second"]["height_m"],
        )
        more_m = knots.fit(own, dual, left_m).knots_m
        correction = replace(correction, knots_m=correction.knots_m + more_m)
    for legs in (own["first"], own["second"], dual["first"]):
        legs["height_m"] = correction.adjusted_m(legs)

    polar = np.abs(own["first"]["latitude"]) > REFERENCE_LIMIT_DEG
    row = CrossoverRow(
        name=census.name,
        points=census.points,
        passes=len(census.pass_length_km),
        own_count=len(own),
        own_before_cm=_rms_cm(before_m),
        own_adjusted_cm=_rms_cm(alone_m),
        own_after_cm=_rms_cm(difference_m(own)[~polar]),
        own_after_beyond_66_cm=_rms_cm(difference_m(own)[polar]),
        reference_count=len(dual),
        reference_before_cm=_rms_cm(dual_before_m),
        reference_after_cm=_rms_cm(difference_m(dual)),
        bias_cm=100 * float(correction.at(census.sample).mean()),
        variability_removed_share=census.mapped_points / census.points,
    )
    return Adjusted(census, correction, own, dual, row, fitted)


def _plausible(crossovers: Crossovers) -> Crossovers:
    """A copy without the wild ones."""
    if len(crossovers) < 10:
        return crossovers.copy()
    off_m = np.abs(difference_m(crossovers) - np.median(difference_m(crossovers)))
    return crossovers[off_m <= OUTLIER_SIGMAS * max(robust_std(off_m), 4 * LEAST_STD_M)]


def _place(first_knot: Integers, rows: Observations) -> Floats:
    """Each row's place among the knots, as a fractional index."""
    return first_knot[rows["pass_id"]] + rows["along_km"] / KNOT_KM


def _rms_cm(values_m: Floats) -> float | None:
    return 100 * float(np.sqrt(np.mean(values_m**2))) if len(values_m) else None


class _Knots:
    """The unknowns of one data set: the knots of each pass, and last the constant."""

    def __init__(self, pass_length_km: Floats) -> None:
        counts = (pass_length_km // KNOT_KM).astype(np.int64) + 2
        self.first = np.cumsum(counts) - counts
        self.count = int(counts.sum())

    def constant(self, value_m: float) -> Correction:
        return Correction(self.first, np.full(self.count, value_m))

    def _design(self, legs: Observations) -> sparse.csr_array:
        place = _place(self.first, legs)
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

    def fit(self, own: Crossovers, dual: Crossovers, misfit_m: Floats) -> Correction:
        """Weighted least squares with a prior. The differences are those of `own`, then of `dual`."""
        if len(misfit_m) == 0:
            return self.constant(0.0)
        between = self._design(own["first"]) - self._design(own["second"])
        design = sparse.vstack([between, self._design(dual["first"])], format="csr")
        scatter_m = max(float(np.sqrt(np.mean(misfit_m**2))), LEAST_STD_M)
        prior = self._prior_precision() * (2 / scatter_m**2)
        weights = np.full(len(misfit_m), scatter_m**-2)
        solution = _solve(design, misfit_m, weights, prior)
        # Once more, now that the noise is known, with eddies and other strays weighted down.
        left_m = misfit_m - design @ solution
        noise_m = max(float(np.sqrt(np.mean(left_m**2))), scatter_m / 4)
        weights = 1 / (noise_m**2 + np.maximum(np.abs(left_m) - 2 * noise_m, 0) ** 2)
        solution = _solve(design, misfit_m, weights, prior)
        return Correction(self.first, solution[:-1] + solution[-1])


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
