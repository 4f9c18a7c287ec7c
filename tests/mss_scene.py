"""Synthetic heights on the four tracks of the CLS mean sea surface, and the plain estimate.

Shared by the tests and the benchmarks. Nothing here calls the code that it checks.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.spatial.distance import cdist

from hpcalt.science.mss import adjust as adjusting
from hpcalt.science.mss.datasets import DataSet
from hpcalt.science.mss.legs import Census, cross, placed_rows
from hpcalt.science.mss.observations import make_observations


class Mission(NamedTuple):
    inclination_deg: float
    revolutions: int
    days: float  # nodal days in which those revolutions repeat
    repeat: bool
    noise_m: tuple[float, float, float]  # white, long-wavelength, variability


# The parts add up to the accuracies against T/P in the CLS table: 1.2, 2.0, 3.2 and 6.5 cm.
MISSIONS = {
    "topex": Mission(66.04, 127, 10, True, (0.006, 0.006, 0.0085)),
    "ers": Mission(98.54, 501, 35, True, (0.011, 0.012, 0.0116)),
    "geosat": Mission(108.05, 244, 17, True, (0.012, 0.025, 0.016)),
    "geodetic": Mission(98.54, 4823, 336, False, (0.045, 0.035, 0.031)),
}


def xyz_km(latitude, longitude):
    phi, lam = np.radians(latitude), np.radians(longitude)
    return 6371 * np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], -1)


def markov(s):
    return (1 + s + s**2 / 3) * np.exp(-s)


def markov_waves(random, scale_km, count):
    """Wave vectors and phases whose cosines sum to a field of third-order Markov covariance."""
    stretch = scale_km * np.sqrt(random.chisquare(5, count))
    return random.normal(size=(3, count)) / stretch, random.uniform(0, 2 * np.pi, count)


class Surface:
    """A random surface of known covariance, with seamounts on it."""

    def __init__(self, box, std_m=0.3, scale_km=25.0, seamounts=0, seed=0):
        random = np.random.default_rng(seed)
        self.std_m = std_m
        self.waves = markov_waves(random, scale_km, 600)
        west, east, south, north = box
        self.summits = xyz_km(*random.uniform([south, west], [north, east], (seamounts, 2)).T)
        self.heights_m, self.widths_km = random.uniform([0.2, 12], [1.2, 30], (seamounts, 2)).T

    def __call__(self, latitude, longitude):
        parts = []
        for points in np.array_split(xyz_km(latitude, longitude), len(latitude) // 5000 + 1):
            phase = (points @ self.waves[0] + self.waves[1]).astype(np.float32)
            bumps = (1 + (cdist(points, self.summits) / self.widths_km) ** 2) ** -1.5
            parts.append(self.std_m * np.cos(phase).sum(axis=1) / 300**0.5 + bumps @ self.heights_m)
        return np.concatenate(parts)


def fly(name, box, surface, *, orbit_error_m=0.0, bias_m=0.0, seed=0):
    """One mission over `box` (west, east, south, north), with its true noise in the table."""
    mission = MISSIONS[name]
    random = np.random.default_rng([seed, mission.revolutions])
    west, east, south, north = box
    tilt, node_deg = np.radians(mission.inclination_deg), random.uniform(0, 360)
    quarter = np.arange(-1500, 1500) * np.pi / 3000
    quarter = quarter[np.abs(_latitude(tilt, quarter) - (north + south) / 2) < (north - south) / 2]
    white_m, long_wave_m, variability_m = mission.noise_m
    eddies, phases = markov_waves(random, 35.0, 200)
    per_day = random.normal(0, 2**0.5 / 15, 200)
    passes = [make_observations([])]
    for half in range(2 * mission.revolutions):
        angle = (-quarter[::-1] if half % 2 else quarter) + (
            half + random.uniform(0, 1 / 3000)
        ) * np.pi
        days = angle / (2 * np.pi) * mission.days / mission.revolutions
        longitude = np.degrees(np.arctan2(np.cos(tilt) * np.sin(angle), np.cos(angle)))
        longitude = (longitude - 360 * days + node_deg) % 360
        inside = (longitude - west) % 360 < east - west
        if not inside.any():
            continue
        angle, longitude = angle[inside], longitude[inside]
        latitude = _latitude(tilt, angle)
        moment = random.uniform(0, 1e6) if mission.repeat else days[0]
        ocean = np.cos(xyz_km(latitude, longitude) @ eddies + phases + per_day * moment).sum(axis=1)
        noise_m = white_m * random.normal(size=len(angle)) + variability_m * ocean / 10
        slow = random.normal(size=2) @ [np.cos(angle), np.sin(angle)]
        passes.append(
            make_observations(
                latitude,
                longitude=longitude,
                height_m=noise_m + np.hypot(long_wave_m, orbit_error_m) * slow + bias_m,
                day=np.nan if mission.repeat else moment,
                white_m=white_m,
                long_wave_m=long_wave_m,
                variability_m=variability_m,
                pass_id=len(passes) - 1,
            )
        )
    table = np.concatenate(passes)
    table["height_m"] += surface(table["latitude"], table["longitude"])
    return DataSet(name, mission.repeat, table, np.full(len(table), np.nan))


def _latitude(tilt, angle):
    return np.degrees(np.arcsin(np.sin(tilt) * np.sin(angle)))


def all_missions(box, surface, names=tuple(MISSIONS), seed=0):
    """One table of several missions."""
    tables = [fly(name, box, surface, seed=seed).table for name in names]
    for number, table in enumerate(tables):
        table["data_set"] = number
        table["pass_id"] += 100_000 * number
    return np.concatenate(tables)


def subgrid(west, east, south, north):
    """Latitudes and longitudes of the 1/16° points in a box, flat."""
    grid = np.mgrid[south + 1 / 32 : north : 1 / 16, west + 1 / 32 : east : 1 / 16]
    return grid[0].ravel(), grid[1].ravel()


def plain_estimate(table, latitude, longitude, signal, scales):
    """The CLS method as written: for each node, collect, centre, factor and solve."""

    def covariance(first, second):
        (std_a, scale_a), (std_b, scale_b) = signal.at(*first), signal.at(*second)
        distance = cdist(xyz_km(*first), xyz_km(*second))
        square = np.add.outer(scale_a**2, scale_b**2) / 2
        shape = (np.outer(scale_a, scale_b) / square) ** 2 * markov(distance / np.sqrt(square))
        return np.outer(std_a, std_b) * shape

    height, error = np.full((2, len(latitude)), np.nan)
    nodes = np.floor(4 * np.column_stack([latitude, longitude])) / 4 + 1 / 8
    positions = xyz_km(table["latitude"], table["longitude"])
    for node in np.unique(nodes, axis=0):
        data = table[np.linalg.norm(positions - xyz_km(*node), axis=1) <= 200]
        if len(data) < 10:
            continue
        mine = (nodes == node).all(axis=1)
        where, points = (data["latitude"], data["longitude"]), (latitude[mine], longitude[mine])
        factor = scipy.linalg.cho_factor(covariance(where, where) + plain_noise(data, scales))
        cross = covariance(where, points)
        weights = scipy.linalg.cho_solve(factor, cross)
        mean = data["height_m"].mean()
        height[mine] = mean + (data["height_m"] - mean) @ weights
        error[mine] = np.sqrt(signal.at(*points)[0] ** 2 - (cross * weights).sum(axis=0))
    return height, error


def plain_noise(data, scales):
    def outer(name):
        return np.outer(data[name].astype(float), data[name].astype(float))

    positions = xyz_km(data["latitude"], data["longitude"])
    same_pass = np.equal.outer(data["pass_id"], data["pass_id"])
    same_set = np.equal.outer(data["data_set"], data["data_set"])
    in_time = np.nan_to_num(
        np.exp(-((np.subtract.outer(data["day"], data["day"]) / scales.days) ** 2))
    )
    ocean = outer("variability_m") * np.where(same_pass, 1, in_time) + outer("period_m") * same_set
    return (
        np.diag(data["white_m"].astype(float) ** 2)
        + outer("long_wave_m") * same_pass
        + ocean * markov(cdist(positions, positions) / scales.km)
    )


def rms_mm(values_m):
    return 1e3 * np.sqrt(np.mean(np.square(values_m)))


def adjust(data, reference, **options):
    """Adjust a data set that is held whole. Returns the result, and the heights that it leaves."""
    census, rows = Census.of(data), placed_rows(data)
    own = cross(rows, max_lag_days=census.max_lag_days)
    dual = None if data is reference else cross(rows, placed_rows(reference))
    adjusted = adjusting.adjust(census, own, dual, reference.name, **options)
    rows["height_m"] = adjusted.correction.adjusted_m(rows)
    return adjusted, rows
