"""Large-scale sea level that an orbit adjustment, a time mean or a trend's error can get wrong."""

import numpy as np

from hpcalt.simulate.clock import DAY_S, TREND_EPOCH_S, YEAR_S, to_seconds
from hpcalt.simulate.earth import Sites
from hpcalt.simulate.scenario import Scenario
from hpcalt.simulate.waves import Waves, generator, make_waves, random_field

# The peaks of real El Niños, with sizes of our own choosing against that of 1997.
_EL_NINOS = {"1982-12": 0.9, "1987-01": 0.5, "1992-01": 0.6, "1997-12": 1.0, "2002-12": 0.4}
_EL_NINOS |= {"2009-12": 0.5, "2015-12": 0.9, "2023-12": 0.7}
_EL_NINO_S = to_seconds(list(_EL_NINOS))[:, None]
_EL_NINO_SIZE = np.array(list(_EL_NINOS.values()))[:, None]
_RED_PERIODS_DAYS = (365.25, 60 * 365.25)


class Climate:
    """The sum of the scenario's fast, interannual and regional signals, in metres."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, seed = scenario, scenario.seed
        self._fast = random_field(
            generator(seed, "fast"), scenario.fast_large_scale_m, 32, (4000, 20000), (12, 60)
        )
        self._interannual = _red(generator(seed, "interannual"), scenario.interannual_m, 8000)
        self._global = _red(generator(seed, "global"), scenario.global_interannual_m, np.inf)
        trend_m_s = scenario.regional_trend_mm_per_year * 1e-3 / YEAR_S
        self._trend_m_s = random_field(generator(seed, "trends"), trend_m_s, 32, (3000, 12000))

    def anomaly_m(self, sites: Sites, time_s: np.ndarray) -> np.ndarray:
        """An ingredient that is off costs nothing."""
        scenario, elapsed_s = self._scenario, time_s - TREND_EPOCH_S
        total_m = np.zeros(time_s.size)
        for waves in (self._fast, self._interannual, self._global):
            if len(waves.table):
                total_m += waves(sites.position_km, time_s)
        if scenario.regional_trend_mm_per_year:
            total_m += self._trend_m_s(sites.position_km) * elapsed_s
        if scenario.global_wave_m:
            total_m += scenario.global_wave_m * _sine(elapsed_s, scenario.global_wave_days)
        if scenario.indo_pacific_m:
            swing_m = scenario.indo_pacific_m * _sine(elapsed_s, scenario.indo_pacific_days)
            total_m += swing_m * _bump(sites, longitude=130, width=70, height=25)
        if scenario.el_nino_m:
            seesaw = _bump(sites, 250, 40, 8) - 0.7 * _bump(sites, 150, 25, 12)
            total_m += scenario.el_nino_m * seesaw * _el_nino_index(time_s)
        return total_m


def _red(rng: np.random.Generator, rms_m: float, wavelength_km: float) -> Waves:
    """Equal variance in each octave of period, which is a spectrum of one over the frequency."""
    count = 48
    shortest, longest = np.log(_RED_PERIODS_DAYS)
    frequency = 1 / (DAY_S * np.exp(rng.uniform(shortest, longest, count)))
    wavenumber = rng.uniform(0.5, 2.0, count) / wavelength_km
    return make_waves(rng, rms_m, wavenumber, frequency, np.ones(count))


def _sine(elapsed_s: np.ndarray, period_days: float) -> np.ndarray:
    return np.sin(2 * np.pi * elapsed_s / (period_days * DAY_S))


def _bump(sites: Sites, longitude: float, width: float, height: float) -> np.ndarray:
    """1 on the equator at `longitude`, and 1/e at the given half-widths in degrees."""
    east = (sites.longitude - longitude + 180) % 360 - 180
    return np.exp(-((east / width) ** 2) - (sites.latitude / height) ** 2)


def _el_nino_index(time_s: np.ndarray) -> np.ndarray:
    """Each event lasts about a year, and a weaker, longer La Niña follows it."""
    years = (time_s - _EL_NINO_S) / YEAR_S
    warm, cold = np.exp(-((years / 0.45) ** 2)), np.exp(-(((years - 1.5) / 0.7) ** 2))
    return (_EL_NINO_SIZE * (warm - 0.4 * cold)).sum(axis=0)
