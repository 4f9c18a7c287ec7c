"""Heights at the crossings of T/P's track with a known truth, and their adjustment without files."""

from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hpcalt.formats.ancillary.grid import ELEVATION, GridFile
from hpcalt.geometry.track import reference_track
from hpcalt.science.crossovers import orbit_error
from hpcalt.science.crossovers.crossings import track_crossings
from hpcalt.science.crossovers.group_fit import GroupModel, adjust_by_groups, groups_of_passes
from hpcalt.science.crossovers.pairing import pair_legs
from hpcalt.science.crossovers.smooth.window import SmoothModel, WindowData, adjust_smoothly
from hpcalt.simulate import Scenario, Truth
from hpcalt.tables.missions import built_in_tables

TRACK = reference_track(built_in_tables().tracks["topex"])
CROSSINGS = track_crossings(TRACK)
PHASE_S = CROSSINGS.leg_phase_s.ravel()
LATITUDE, LONGITUDE = TRACK.position_deg(PHASE_S)
ANGLE = 2 * np.pi * PHASE_S / TRACK.period_s
# Crossings crowd towards the turning latitudes, so a leg counts for the flight that it stands for.
FLIGHT_S = np.gradient(CROSSINGS.leg_phase_s, axis=1).ravel()


def days(cycles):
    """The time of each leg, by (cycle, leg)."""
    return (PHASE_S + np.arange(cycles)[:, None] * TRACK.repeat_s) / 86400


@cache
def _depth_m():
    return -GridFile(ELEVATION).sample(LATITUDE, LONGITUDE)


@cache
def _ocean_m(cycles):
    wet = (_depth_m() > 0) & (LATITUDE > -62)
    time = np.datetime64("1993-03-01", "ns") + (days(cycles)[:, wet] * 86400e9).astype("m8[ns]")
    heights_m = np.full((cycles, len(wet)), np.nan)
    heights_m[:, wet] = Truth(Scenario.realistic()).anomaly(LATITUDE[wet], LONGITUDE[wet], time)
    return heights_m + np.random.default_rng(0).normal(0, 0.018, heights_m.shape)


def ocean_m(cycles, box=(0, 360, -90, 90)):
    """The simulator's realistic ocean, with eddies and noise; NaN on land and outside the box."""
    west, east, south, north = box
    outside = (west > LONGITUDE) | (east < LONGITUDE) | (south > LATITUDE) | (north < LATITUDE)
    return np.where(outside, np.nan, _ocean_m(max(cycles, 10))[:cycles])


def orbit_error_m(cycles, rms_m, hours=6, sizes=(0, 1, 1, 0.5, 0.5), seed=0):
    """Not the simulator's: five amplitudes of smoothed noise, correlated over `hours`."""
    day = np.arange(-1, 10 * cycles + 1, 1 / 144)
    noise = np.random.default_rng(seed).normal(size=(5, len(day)))
    amplitudes = gaussian_filter1d(noise, 3 * hours, mode="wrap") * np.array(sizes)[:, None]
    waves = 1, np.cos(ANGLE), np.sin(ANGLE), np.cos(2 * ANGLE), np.sin(2 * ANGLE)
    error_m = sum(
        np.interp(days(cycles), day, a) * w for a, w in zip(amplitudes, waves, strict=True)
    )
    return error_m * rms_m / error_m.std()


def noise_m2(lag_days):
    return orbit_error.noise_variance_m2(lag_days, 25e-4, 80e-4)


def crossovers(heights_m, cycles=None):
    """Those of deep water, up to ten days apart."""
    cycles = np.arange(len(heights_m)) if cycles is None else cycles
    day = np.where(np.isfinite(heights_m), days(cycles[-1] + 1)[cycles], np.nan)
    pairs = pair_legs(CROSSINGS, cycles, day, 10, 2, np.arange(len(cycles)))
    pairs = pairs.take(_depth_m()[CROSSINGS.ascending_leg][pairs.crossing] >= 1000)
    legs = np.array([pairs.ascending, pairs.descending])
    difference_m, lag_days = (np.subtract(*values.take(legs)) for values in (heights_m, day))
    return WindowData(legs, difference_m, np.abs(lag_days), np.abs(difference_m) <= 0.3)


def adjusted(heights_m, method="smooth", cycles=None, ocean_days=30):
    """The fit with the default settings, and the bad passes."""
    data = crossovers(heights_m, cycles)
    cycles = np.arange(len(heights_m)) if cycles is None else cycles
    if method == "smooth":
        model = SmoothModel(5e-4, 0.7, noise_m2, ocean_days, True, True, True)
        return adjust_smoothly(TRACK, cycles, data, None, model)
    passes, angle = data.legs.T // CROSSINGS.legs, ANGLE[data.legs.T % len(ANGLE)] % (2 * np.pi)
    given = orbit_error.Differences(
        passes, angle.astype("f4"), data.difference_m, noise_m2(data.lag_days)
    )
    group = groups_of_passes(cycles, TRACK.passes, True).ravel()
    model = GroupModel(5e-4, 0.7, ocean_days * 86400 / (2 * TRACK.period_s), len(group), True, True)
    return adjust_by_groups(given, np.ones(len(passes), bool), data.used, None, group, model)


def at_legs_m(coefficients_m):
    by_leg = np.repeat(coefficients_m, CROSSINGS.legs, axis=0).reshape(-1, len(ANGLE), 5)
    return orbit_error.evaluate(by_leg, orbit_error.basis(ANGLE)[:, None])


def removed_m(heights_m, method="smooth", ocean_days=30):
    """What the adjustment takes off each leg; NaN where there is no height."""
    return (
        at_legs_m(adjusted(heights_m, method, None, ocean_days)[0].coefficients_m) + 0 * heights_m
    )


def mean(values):
    return float(np.nansum(values * FLIGHT_S) / (np.isfinite(values) * FLIGHT_S).sum())


def rms(values):
    return mean(values**2) ** 0.5


def share_kept(signal_m, change_m):
    """How much of a signal is left, given what it changes in the estimate."""
    return 1 - mean(signal_m * change_m) / mean(signal_m**2 + 0 * change_m)


def bump(longitude, latitude, width, height):
    east = (LONGITUDE - longitude + 180) % 360 - 180
    return np.exp(-((east / width) ** 2) - ((LATITUDE - latitude) / height) ** 2)
