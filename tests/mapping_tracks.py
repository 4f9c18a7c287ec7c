"""Heights along plain circular orbits, as tables for `hpcalt map`. Nothing here uses hpcalt's orbits."""

from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np
import xarray as xr

import hpcalt

START = np.datetime64("2005-04-01")


class Orbit(NamedTuple):
    inclination_deg: float
    revolutions: int
    nodal_days: int
    repeat_days: float
    first_longitude_deg: float = 0.0


ORBITS = {
    "jason1": Orbit(66.04, 127, 10, 9.9156),
    "envisat": Orbit(98.55, 501, 35, 35.0, 11.0),
    "gfo": Orbit(108.05, 244, 17, 17.0505, 47.0),
    "topex": Orbit(66.04, 127, 10, 9.9156, 1.417 + 9 * 360 / 127),  # between Jason's tracks
}


class Track(NamedTuple):
    day: np.ndarray  # since START
    latitude: np.ndarray
    longitude: np.ndarray
    angle: np.ndarray  # flown since the first ascending node, in radians

    @property
    def pass_number(self):
        return (self.angle / np.pi + 0.5).astype(int)

    def take(self, which):
        return Track(*(column[which] for column in self))


def track(mission, days, region=None, step_s=1.0):
    """The positions within a region (west, east, south, north), from day 0."""
    orbit = ORBITS[mission]

    def flown(seconds):
        cycles = seconds / 86400 / orbit.repeat_days
        angle, tilt = 2 * np.pi * orbit.revolutions * cycles, np.radians(orbit.inclination_deg)
        east = np.degrees(np.arctan2(np.cos(tilt) * np.sin(angle), np.cos(angle)))
        east += orbit.first_longitude_deg - 360 * orbit.nodal_days * cycles
        north = np.degrees(np.arcsin(np.sin(tilt) * np.sin(angle)))
        return Track(seconds / 86400, north, east % 360, angle)

    def inside(points, margin):
        west, east, south, north = np.add(
            region or (0, 360, -90, 90), margin * np.array([-1, 1, -1, 1])
        )
        return ((points.longitude - west) % 360 <= east - west) & (
            abs(2 * points.latitude - south - north) <= north - south
        )

    minutes = np.arange(days * 1440.0)
    minutes = minutes[inside(flown(60 * minutes + 30), 5)]
    points = flown(np.add.outer(60 * minutes, np.arange(0, 60, step_s)).ravel())
    return points.take(inside(points, 0))


def errors(points, seed, white_m=0.0, pass_m=0.0):
    """White noise, and an offset for each pass."""
    random = np.random.default_rng(seed)
    offsets = random.normal(0, pass_m, points.pass_number.max() + 1)
    return offsets[points.pass_number] + random.normal(0, white_m, len(points.day))


def write_table(path, points, height_m):
    """A plain netCDF table that names no mission, so that `map` calls it by the file's name."""
    known = np.isfinite(height_m)
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", known.sum())
        for name, units, values in (
            ("time", f"days since {START}", points.day),
            ("latitude", "degrees_north", points.latitude),
            ("longitude", "degrees_east", points.longitude),
            ("sla", "m", height_m),
        ):
            variable = file.createVariable(name, "f8", ("time",))
            variable.units, variable[:] = units, values[known]
    return Path(path)


def observe(folder, mission, days, region, truth, seed=0, step_s=1.0, **noise):
    """Write MISSION.nc, with `truth(latitude, longitude, day)` and the errors along its track."""
    points = track(mission, days, region, step_s)
    height_m = truth(points.latitude, points.longitude, points.day) + errors(points, seed, **noise)
    return write_table(Path(folder) / f"{mission}.nc", points, height_m)


def mapped(sources, out, withhold=None, region=None, start=None, end=None, input=None, **settings):
    """Map in this process, without the report unless it is asked for. Gives the loaded maps."""
    config = {"map": {"report": False, **settings}, "input": input or {}}
    extent = {"region": region, "start": start, "end": end}
    with hpcalt.map(sources, out, withhold=withhold, config=config, **extent) as maps:
        return maps.load()


def true_maps(maps, truth):
    day = (maps.time.values - START) / np.timedelta64(1, "D")
    day, north, east = np.meshgrid(day, maps.latitude, maps.longitude % 360, indexing="ij")
    return maps.sla.copy(data=truth(north, east, day))


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def waves(seed, std_m=0.1, wavelengths_km=(200, 700), drift_km_per_day=-3.0, count=40):
    """A truth of plane waves that drift west and change slowly, the same all round the globe."""
    random = np.random.default_rng(seed)
    k = 2 * np.pi / np.exp(random.uniform(*np.log(wavelengths_km), count))
    heading, phase = random.uniform(0, 2 * np.pi, (2, count))
    around, north = np.rint(k * np.cos(heading) * 5200), k * np.sin(heading) * 6371
    frequency = drift_km_per_day * k * np.cos(heading) + random.normal(0, 0.04, count)

    def truth(latitude, longitude, day):
        x, y = np.radians(longitude), np.radians(latitude)
        terms = zip(around, north, frequency, phase, strict=True)
        return (
            std_m
            * np.sqrt(2 / count)
            * sum(np.cos(a * x + b * y - w * day + p) for a, b, w, p in terms)
        )

    return truth


def mediterranean_2005(real_data):
    """DUACS's 91 daily maps as a truth, less the mean topography that its map of 2014 used."""
    from scipy.interpolate import RegularGridInterpolator

    with xr.open_dataset(real_data / "duacs/dt_med_allsat_phy_l4_2005T2.nc") as maps:
        anomaly = maps.adt.values - mediterranean_topography(real_data).values
        axes = np.arange(91.0), maps.latitude.values, maps.longitude.values
    sample = RegularGridInterpolator(axes, anomaly, bounds_error=False)
    return lambda latitude, longitude, day: sample((day, latitude, (longitude + 180) % 360 - 180))


def mediterranean_topography(real_data):
    with xr.open_dataset(real_data / "mediterranean-2014/alborex_mean_sla.nc") as mean:
        return (mean.adt - mean.sla).isel(time=0, drop=True).assign_attrs(units="m").rename("mdt")
