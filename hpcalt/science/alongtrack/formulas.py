"""Corrections that follow from a formula. Each is a term: it is subtracted from the height."""

from datetime import date

import numpy as np

from hpcalt.geometry.timescale import DAY_S, YEAR_DAYS, to_seconds
from hpcalt.records import Array

GRAVITY_M_S2 = 9.81
BAROMETER_M_PER_HPA = 0.009948
MGDR_PRESSURE_HPA = 1013.3
TOPEX_LAUNCH = date(1992, 8, 10)
FU_GLAZMAN_TOPEX, FU_GLAZMAN_POSEIDON = -0.01, -0.016


def bm4_m(wave_height_m: Array, wind_m_s: Array, coefficients: Array) -> Array:
    """Sea state bias SWH (a + b U + c U² + d SWH) of Gaspar et al. (1994).

    `coefficients` has a, b, c and d along its last axis.
    """
    a, b, c, d = np.moveaxis(coefficients, -1, 0)
    return wave_height_m * (a + b * wind_m_s + c * wind_m_s**2 + d * wave_height_m)


def fu_glazman_m(wave_height_m: Array, wind_m_s: Array, alpha: Array | float) -> Array:
    """Sea state bias α SWH (g SWH / U²)^-0.5 of Fu and Glazman (1991); zero in a flat calm."""
    return alpha * np.maximum(wind_m_s, 0) * np.sqrt(np.maximum(wave_height_m, 0) / GRAVITY_M_S2)


def barometer_shift_m(mean_pressure_hpa: Array) -> Array:
    """What to add to an inverse barometer about 1013.3 hPa to have it about another pressure."""
    return BAROMETER_M_PER_HPA * (mean_pressure_hpa - MGDR_PRESSURE_HPA)


def radiometer_drift_m(time_s: Array, rate_mm_per_year: float, end: date) -> Array:
    """What to add to the (negative) wet troposphere of a radiometer that lost delay until `end`."""
    launch_s = to_seconds(TOPEX_LAUNCH)
    years = (np.clip(time_s, launch_s, to_seconds(end)) - launch_s) / (YEAR_DAYS * DAY_S)
    return -rate_mm_per_year / 1000 * years
