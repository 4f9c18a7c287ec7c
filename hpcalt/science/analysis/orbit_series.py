"""An orbit error's coefficients as a series in time, and its spectrum."""

import numpy as np

from hpcalt.geometry.track import Track
from hpcalt.records import Array
from hpcalt.science.crossovers import orbit_error

SAMPLES_PER_PASS = 16
_LEAST_PASSES, _LEAST_COVERAGE = 16, 0.8
_HIGHEST_CYCLES_PER_REVOLUTION = 3


def series_m(track: Track, coefficients_m: Array, measured: Array) -> tuple[Array, Array]:
    """Even phases through one cycle, and the error there; NaN in passes that were not measured."""
    sample = np.arange(track.passes * SAMPLES_PER_PASS)
    passes, turns = sample // SAMPLES_PER_PASS, (sample + 0.5) / (2 * SAMPLES_PER_PASS) - 0.25
    error_m = orbit_error.evaluate(coefficients_m[passes], orbit_error.basis(2 * np.pi * turns))
    return turns * track.period_s, np.where(measured[passes], error_m, np.nan)


def mean_spectrum(
    track: Track, coefficients_m: Array, measured: Array
) -> tuple[Array, Array] | None:
    """Cycles per revolution, and the one-sided density in m² per such unit.

    It is the mean of Hann-tapered periodograms of the cycles, weighted by their lengths. The
    arguments are by (cycle, pass). None if no cycle has enough passes nearly in a row.
    """
    size, rate = track.passes * SAMPLES_PER_PASS, 2 * SAMPLES_PER_PASS
    power, weight = np.zeros(size // 2 + 1), 0.0
    for own_m, present in zip(coefficients_m, measured, strict=True):
        passes = np.flatnonzero(present)
        if len(passes) < _LEAST_PASSES or len(passes) < _LEAST_COVERAGE * (np.ptp(passes) + 1):
            continue
        span = np.s_[passes[0] * SAMPLES_PER_PASS : (passes[-1] + 1) * SAMPLES_PER_PASS]
        error_m = series_m(track, own_m, present)[1][span]
        taper = np.hanning(len(error_m)) * np.isfinite(error_m)
        power += (
            np.abs(np.fft.rfft(np.nan_to_num(error_m - np.nanmean(error_m)) * taper, size)) ** 2
        )
        weight += float(taper @ taper)
    if not weight:
        return None
    frequency = np.fft.rfftfreq(size, 1 / rate)
    kept = (frequency > 0) & (frequency <= _HIGHEST_CYCLES_PER_REVOLUTION)
    return frequency[kept], 2 * power[kept] / (weight * rate)
