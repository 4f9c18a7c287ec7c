"""Complete a data set's noise model from what is left at its crossovers."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from hpcalt.science.crossovers.finder import Crossings
from hpcalt.science.mss.adjust import KNOT_KM, Adjusted
from hpcalt.science.mss.covariance import LATTICE_SHAPE, VariabilityScales, lattice_cell
from hpcalt.science.mss.datasets import DataSet
from hpcalt.science.mss.observations import Floats, Observations

ENOUGH_CROSSOVERS = 30
LEAST_LONG_WAVE_M = 0.005
USUAL_LONG_WAVE_M = (
    0.03  # these three are for single passes with too few crossovers to measure them
)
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


def with_noise(table: Observations, noise: Noise) -> Observations:
    """A copy of `table` with its noise set by hand."""
    table = table.copy()
    for name, value in {**noise._asdict(), "period_m": 0.0}.items():
        table[name] = value
    return table


def all_white(table: Observations) -> Observations:
    """A copy of `table` with the same total noise, but none of it shared along the passes."""
    table = table.copy()
    for name in ("long_wave_m", "variability_m", "period_m"):
        table["white_m"] = np.hypot(table["white_m"], table[name])
        table[name] = 0.0
    return table


def measure_noise(
    adjusted: Adjusted, reference: Observations, scales: VariabilityScales
) -> Observations:
    """The data set's table, with the noise that its crossovers show.

    The long-wavelength error is the covariance of crossover differences 200 to 400 km apart on a
    pass. Single passes take the rest, region by region, as leftover variability. A mean profile
    keeps the errors that its cycles gave unless its crossovers show more; part of its variability,
    and what it still differs by from `reference`, is put down to its period.
    """
    data, own, dual = adjusted.data, adjusted.own, adjusted.with_reference
    table = data.table.copy()
    difference_m = own.on_first(table["height_m"]) - own.on_second(table["height_m"])
    # The error of a fitted correction is noise taken from the crossovers, so they cannot show it.
    unseen_m2 = np.zeros(len(table))
    if adjusted.passes_fitted:
        unseen_m2 = _correction_error_m2(adjusted, reference)
        table["long_wave_m"] = 0.0
    long_wave_m = _long_wave_m(data, own, difference_m)
    if long_wave_m is None:
        long_wave_m = (
            LEAST_LONG_WAVE_M if data.repeat or adjusted.passes_fitted else USUAL_LONG_WAVE_M
        )
    table["long_wave_m"] = np.maximum(table["long_wave_m"], long_wave_m)
    if data.repeat and len(dual):  # not the reference, whose period is the surface's
        table["period_m"] = table["variability_m"] * SHARED_VARIANCE**0.5
        table["variability_m"] *= (1 - SHARED_VARIANCE) ** 0.5
    excess_m2 = difference_m**2 - _expected_m2(own, table, table)
    excess_m2 += own.on_first(unseen_m2) + own.on_second(unseen_m2)

    if len(own) < ENOUGH_CROSSOVERS:
        if not data.repeat:
            table["variability_m"] = USUAL_VARIABILITY_M
    elif data.repeat:
        missing_m2 = max(excess_m2.mean() / 2, 0)
        table["variability_m"] = np.sqrt(table["variability_m"] ** 2 + missing_m2)
    else:
        lag_days = own.on_first(table["day"]) - own.on_second(table["day"])
        seen = 2 * (1 - np.exp(-((lag_days / scales.days) ** 2)))
        table["variability_m"] = np.sqrt(_local_ratio(own, excess_m2, seen, table))

    if data.repeat and len(dual) >= ENOUGH_CROSSOVERS:
        against_m = dual.on_first(table["height_m"]) - dual.on_second(reference["height_m"])
        excess_m2 = against_m**2 + dual.on_first(unseen_m2) - _expected_m2(dual, table, reference)
        excess_m2 -= dual.on_first(table["period_m"]) ** 2
        table["period_m"] = np.sqrt(table["period_m"] ** 2 + max(excess_m2.mean(), 0))
    table["long_wave_m"] = np.sqrt(table["long_wave_m"] ** 2 + unseen_m2)
    return table


def _correction_error_m2(adjusted: Adjusted, reference: Observations) -> Floats:
    """The variance of each row's long-wavelength error, once its pass's crossovers have measured it."""
    data, own = adjusted.data, adjusted.own
    pass_id, noise = data.table["pass_id"], Noise.of(data.table)
    rows = [own.first_segment, own.second_segment, adjusted.with_reference.first_segment]
    crossovers = np.bincount(pass_id[np.concatenate(rows)], minlength=pass_id[-1] + 1)
    last = np.searchsorted(pass_id, pass_id, side="right") - 1
    per_knot = crossovers[pass_id] / (1 + data.along_km[last] / KNOT_KM)
    each_m2 = 2 * (noise.white_m**2 + noise.variability_m**2) + Noise.of(reference).long_wave_m ** 2
    before_m2 = data.table["long_wave_m"].astype(np.float64) ** 2
    if not data.repeat:  # no cycles have told it, but the size of the corrections does
        before_m2[:] = (
            adjusted.correction_m**2 if len(own) >= ENOUGH_CROSSOVERS else USUAL_ORBIT_M**2
        )
    return before_m2 / (1 + before_m2 * per_knot / each_m2)


def _expected_m2(crossings: Crossings, first: Observations, second: Observations) -> Floats:
    """The variance of the differences under the tables' noise; interpolation averages the white."""
    total_m2 = np.zeros(len(crossings))
    for table, segment, fraction in (
        (first, crossings.first_segment, crossings.first_fraction),
        (second, crossings.second_segment, crossings.second_fraction),
    ):
        total_m2 += table["white_m"][segment] ** 2 * (fraction**2 + (1 - fraction) ** 2)
        total_m2 += table["long_wave_m"][segment] ** 2 + table["variability_m"][segment] ** 2
    return total_m2


def _long_wave_m(data: DataSet, own: Crossings, difference_m: Floats) -> float | None:
    rows = np.append(own.first_segment, own.second_segment)
    bins = int(data.along_km.max() // BIN_KM) + 5  # spare bins keep passes apart
    index = data.table["pass_id"][rows].astype(np.int64) * bins
    index += (data.along_km[rows] // BIN_KM).astype(np.int64)
    sums_m = np.bincount(index, np.append(difference_m, -difference_m), minlength=5)
    counts = np.bincount(index, minlength=5)
    pairs = sum(int(counts[lag:] @ counts[:-lag]) for lag in (2, 3, 4))
    if pairs < ENOUGH_CROSSOVERS:
        return None
    covariance_m2 = sum(np.sum(sums_m[lag:] * sums_m[:-lag]) for lag in (2, 3, 4)) / pairs
    return float(np.sqrt(max(covariance_m2, LEAST_LONG_WAVE_M**2)))


def _local_ratio(own: Crossings, above: Floats, below: Floats, table: Observations) -> Floats:
    """Σ above / Σ below over the crossovers near each row, drawn to the overall ratio where few."""
    cell = lattice_cell(own.latitude, own.longitude)
    near_above, near_below = (
        ndimage.gaussian_filter(
            np.bincount(cell, values, np.prod(LATTICE_SHAPE)).reshape(LATTICE_SHAPE),
            SMOOTHED_OVER_CELLS,
            mode=("nearest", "wrap"),
        )
        for values in (above, below)
    )
    overall = above.sum() / max(below.sum(), 1.0)
    ratio = np.maximum((near_above + 5 * overall) / (near_below + 5), 0)
    where = [np.clip(table["latitude"] + 89.5, 0, 179), (table["longitude"] - 0.5) % 360]
    return ndimage.map_coordinates(ratio, where, order=1, mode="grid-wrap")
