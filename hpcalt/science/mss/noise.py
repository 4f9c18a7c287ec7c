"""Complete a data set's noise model from what is left at its crossovers."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from hpcalt.science.mss.adjust import KNOT_KM, Adjusted
from hpcalt.science.mss.covariance import LATTICE_SHAPE, VariabilityScales
from hpcalt.science.mss.legs import Crossovers, cell_of, difference_m
from hpcalt.science.mss.observations import Floats, Observations

ENOUGH_CROSSOVERS = 30
LEAST_LONG_WAVE_M = 0.005
# These three are for single passes with too few crossovers to measure them.
USUAL_LONG_WAVE_M = 0.03
USUAL_VARIABILITY_M = 0.05
USUAL_ORBIT_M = 0.07
BIN_KM = 100.0
SMOOTHED_OVER_CELLS = 1.5
SHARED_VARIANCE = 0.5  # of a mean profile's variability: its passes saw much the same eddies


class Noise(NamedTuple):
    """Standard deviations of the three parts, in m."""

    white_m: float
    long_wave_m: float
    variability_m: float

    @classmethod
    def of(cls, table: Observations) -> "Noise":
        """The rms of each part over a table."""
        white, long_wave, variability, period = (
            float(np.mean(np.square(table[name], dtype=np.float64)))
            for name in (*cls._fields, "period_m")
        )
        return cls(white**0.5, long_wave**0.5, (variability + period) ** 0.5)

    def apply(self, table: Observations) -> Observations:
        """A copy of `table` with this noise in every row."""
        table = table.copy()
        for name, value in {**self._asdict(), "period_m": 0.0}.items():
            table[name] = value
        return table


def all_white(table: Observations) -> Observations:
    """A copy of `table` with the same total noise, but none of it shared along the passes."""
    table = table.copy()
    for name in ("long_wave_m", "variability_m", "period_m"):
        table["white_m"] = np.hypot(table["white_m"], table[name])
        table[name] = 0.0
    return table


@dataclass(frozen=True)
class _CorrectionError:
    """The long-wavelength error that is left once a pass's crossovers have measured it."""

    precision_per_m2: Floats  # by pass: of the measurement at one knot
    before_m2: float | None  # None where each row's cycles have told it

    def variance_m2(self, table: Observations) -> Floats:
        own_m2 = table["long_wave_m"].astype(np.float64) ** 2
        before_m2 = own_m2 if self.before_m2 is None else self.before_m2
        return before_m2 / (1 + before_m2 * self.precision_per_m2[table["pass_id"]])


@dataclass(frozen=True)
class MeasuredNoise:
    """What crossovers add to the noise that a data set's rows came with."""

    correction_error: _CorrectionError | None  # None if its passes were not fitted
    least_long_wave_m: float
    period_share: float  # of the variance of its variability
    variability_m2: Floats | None = None  # on the 1° lattice, in the place of the rows' own
    more_variability_m2: float = 0.0
    more_period_m2: float = 0.0

    def unseen_m2(self, table: Observations) -> Floats:
        """The error of a fitted correction is noise taken from the crossovers, which cannot show it."""
        error = self.correction_error
        return error.variance_m2(table) if error else np.zeros(len(table))

    def seen(self, table: Observations) -> Observations:
        """A copy of `table` with the noise that crossovers can show."""
        table = table.copy()
        own_m = 0.0 if self.correction_error else table["long_wave_m"]
        table["long_wave_m"] = np.maximum(own_m, self.least_long_wave_m)
        own_m2 = table["variability_m"].astype(np.float64) ** 2
        table["period_m"] = np.sqrt(self.period_share * own_m2 + self.more_period_m2)
        variability_m2 = (1 - self.period_share) * own_m2 + self.more_variability_m2
        if self.variability_m2 is not None:
            where = [np.clip(table["latitude"] + 89.5, 0, 179), (table["longitude"] - 0.5) % 360]
            variability_m2 = ndimage.map_coordinates(
                self.variability_m2, where, order=1, mode="grid-wrap"
            )
        table["variability_m"] = np.sqrt(variability_m2)
        return table

    def apply(self, table: Observations) -> Observations:
        """A copy of `table` with its whole noise."""
        whole = self.seen(table)
        whole["long_wave_m"] = np.sqrt(whole["long_wave_m"] ** 2 + self.unseen_m2(table))
        return whole


def measure_noise(
    adjusted: Adjusted, reference: Noise | MeasuredNoise | None, scales: VariabilityScales
) -> MeasuredNoise:
    """The noise that a data set's crossovers show. `reference` is None for the reference itself.

    The long-wavelength error is the covariance of crossover differences 200 to 400 km apart on a
    pass. Single passes take the rest, region by region, as leftover variability. A mean profile
    keeps the errors that its cycles gave unless its crossovers show more; part of its variability,
    and what it still differs by from the reference, is put down to its period.
    """
    own, dual, repeat = adjusted.own, adjusted.with_reference, adjusted.census.repeat
    theirs = reference.apply(dual["second"]) if reference else dual["second"]
    unmeasured_m = LEAST_LONG_WAVE_M if repeat or adjusted.passes_fitted else USUAL_LONG_WAVE_M
    noise = MeasuredNoise(
        _correction_error(adjusted, theirs) if adjusted.passes_fitted else None,
        _long_wave_m(own) or unmeasured_m,
        SHARED_VARIANCE if repeat and reference else 0.0,  # the reference's period is the surface's
    )
    excess_m2 = difference_m(own) ** 2
    for legs in (own["first"], own["second"]):
        excess_m2 += noise.unseen_m2(legs) - _variance_m2(noise.seen(legs))

    if len(own) < ENOUGH_CROSSOVERS:
        if not repeat:
            noise = replace(noise, variability_m2=np.full(LATTICE_SHAPE, USUAL_VARIABILITY_M**2))
    elif repeat:
        noise = replace(noise, more_variability_m2=max(excess_m2.mean() / 2, 0))
    else:
        lag_days = own["first"]["day"] - own["second"]["day"]
        seen = 2 * (1 - np.exp(-((lag_days / scales.days) ** 2)))
        noise = replace(noise, variability_m2=_local_ratio(own, excess_m2, seen))

    if repeat and len(dual) >= ENOUGH_CROSSOVERS:
        ours = noise.seen(dual["first"])
        excess_m2 = difference_m(dual) ** 2 + noise.unseen_m2(dual["first"])
        excess_m2 -= _variance_m2(ours) + ours["period_m"] ** 2 + _variance_m2(theirs)
        noise = replace(noise, more_period_m2=max(excess_m2.mean(), 0))
    return noise


def _correction_error(adjusted: Adjusted, reference: Observations) -> _CorrectionError:
    census, own = adjusted.census, adjusted.own
    legs = (own["first"], own["second"], adjusted.with_reference["first"])
    passes = np.concatenate([leg["pass_id"] for leg in legs])
    crossovers = np.bincount(passes, minlength=len(census.pass_length_km))
    per_knot = crossovers / (1 + census.pass_length_km / KNOT_KM)
    noise = Noise.of(census.sample)
    each_m2 = 2 * (noise.white_m**2 + noise.variability_m**2) + Noise.of(reference).long_wave_m ** 2
    before_m2 = None
    if not census.repeat:  # no cycles have told it, but the size of the corrections does
        enough = len(own) >= ENOUGH_CROSSOVERS
        before_m2 = adjusted.correction.at(census.sample).var() if enough else USUAL_ORBIT_M**2
    return _CorrectionError(per_knot / each_m2, before_m2)


def _variance_m2(legs: Observations) -> Floats:
    """What the noise of these legs adds to the variance of a difference."""
    return legs["white_m"] ** 2 + legs["long_wave_m"] ** 2 + legs["variability_m"] ** 2


def _long_wave_m(own: Crossovers) -> float | None:
    along_km, pass_id = (
        np.append(own["first"][k], own["second"][k]) for k in ("along_km", "pass_id")
    )
    bins = int(along_km.max(initial=0) // BIN_KM) + 5  # spare bins keep passes apart
    index = pass_id.astype(np.int64) * bins + (along_km // BIN_KM).astype(np.int64)
    sums_m = np.bincount(index, np.append(difference_m(own), -difference_m(own)), minlength=5)
    counts = np.bincount(index, minlength=5)
    pairs = sum(int(counts[lag:] @ counts[:-lag]) for lag in (2, 3, 4))
    if pairs < ENOUGH_CROSSOVERS:
        return None
    covariance_m2 = sum(np.sum(sums_m[lag:] * sums_m[:-lag]) for lag in (2, 3, 4)) / pairs
    return float(np.sqrt(max(covariance_m2, LEAST_LONG_WAVE_M**2)))


def _local_ratio(own: Crossovers, above: Floats, below: Floats) -> Floats:
    """Σ above / Σ below over the crossovers near each 1° cell, drawn to the overall ratio where few."""
    near_above, near_below = (
        ndimage.gaussian_filter(
            np.bincount(cell_of(own), values, np.prod(LATTICE_SHAPE)).reshape(LATTICE_SHAPE),
            SMOOTHED_OVER_CELLS,
            mode=("nearest", "wrap"),
        )
        for values in (above, below)
    )
    overall = above.sum() / max(below.sum(), 1.0)
    return np.maximum((near_above + 5 * overall) / (near_below + 5), 0)
