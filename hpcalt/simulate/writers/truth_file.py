"""Write ``truth/truth.nc``: snapshots of the true signal, for a user to open."""

import netCDF4
import numpy as np

from hpcalt.simulate.clock import DAY_S
from hpcalt.simulate.earth import Sites, elevation_m
from hpcalt.simulate.passes import World
from hpcalt.simulate.scenario import box_of
from hpcalt.simulate.schedule import Cycle
from hpcalt.simulate.writers.folder import Folder
from hpcalt.simulate.writers.packing import pack
from hpcalt.version import FORMAT_VERSION, VERSION

TRUTH_FILE = "truth/truth.nc"
_TIME_UNITS = "seconds since 2000-01-01 00:00:00"
_MOST_NODES = 360 * 180
_ORBIT_STEP_S = 600.0


def write_truth_file(folder: Folder, world: World, cycles: list[Cycle]) -> None:
    """Maps about every ten days, at 1 degree or finer in a region, and the orbit error."""
    west, east, south, north = box_of(world.scenario)
    width, height = east - west, north - south
    step = next(s for s in (0.25, 0.5, 1.0) if width * height <= _MOST_NODES * s * s)
    latitude = south + height * _midpoints(height / step)
    longitude = west + width * _midpoints(width / step)
    grid = np.meshgrid(latitude, longitude, indexing="ij")
    at_sea = elevation_m(*grid) < 0
    sites = Sites(grid[0][at_sea], grid[1][at_sea])
    map_time_s = np.concatenate(
        [c.start_s + c.duration_s * _midpoints(c.duration_s / (10 * DAY_S)) for c in cycles]
    ).round()
    orbit_time_s = np.concatenate(
        [c.start_s + c.duration_s * _midpoints(c.duration_s / _ORBIT_STEP_S) for c in cycles]
    ).round()

    def on_grid(values: np.ndarray) -> np.ndarray:
        result = np.full(at_sea.shape, np.nan)
        result[at_sea] = values
        return result

    with folder.writing(TRUTH_FILE) as path, netCDF4.Dataset(path, "w") as dataset:
        dataset.setncatts(
            {
                "Conventions": "CF-1.8",
                "title": "True signal of a simulated altimeter mission",
                "source": f"hpcalt {VERSION} simulate",
                "format_version": FORMAT_VERSION,
                "comment": "Values at the nodes and instants given, not averages.",
            }
        )
        for name, values, standard_name, units in (
            ("time", map_time_s, "time", _TIME_UNITS),
            ("latitude", latitude, "latitude", "degrees_north"),
            ("longitude", longitude, "longitude", "degrees_east"),
            ("orbit_time", orbit_time_s, "time", _TIME_UNITS),
        ):
            dataset.createDimension(name, values.size)
            axis = dataset.createVariable(name, "f8", (name,), zlib=True, complevel=1)
            axis.setncatts({"standard_name": standard_name, "units": units})
            axis[:] = values

        plane = ("latitude", "longitude")
        surface = _height(dataset, "mean_sea_surface", "i4", plane, "above the T/P ellipsoid")
        surface[:] = pack("mean surface", on_grid(world.ocean.mean_surface_m(sites)), 1e-3, "i4")
        error = _height(dataset, "orbit_error", "i2", ("orbit_time",), "added to the heights")
        error[:] = pack("orbit error", world.instrument.orbit_error_m(orbit_time_s), 1e-3, "i2")
        level = _height(dataset, "sea_level", "i2", ("time", *plane), "above the mean sea surface")
        for n, time_s in enumerate(map_time_s):
            anomaly_m = world.ocean.anomaly_m(sites, np.full(sites.latitude.size, time_s))
            level[n] = pack("sea level", on_grid(anomaly_m), 1e-3, "i2")


def _midpoints(parts: float) -> np.ndarray:
    """The middles of about so many equal parts of the interval from 0 to 1."""
    count = max(1, round(parts))
    return (np.arange(count) + 0.5) / count


def _height(
    dataset: netCDF4.Dataset, name: str, dtype: str, dimensions: tuple[str, ...], meaning: str
) -> netCDF4.Variable:
    chunks = [1 if axis == "time" else dataset.dimensions[axis].size for axis in dimensions]
    variable = dataset.createVariable(
        name,
        dtype,
        dimensions,
        zlib=True,
        complevel=1,
        chunksizes=chunks,
        fill_value=np.iinfo(dtype).max,
    )
    long_name = f"true {name.replace('_', ' ')} {meaning}"
    variable.setncatts({"long_name": long_name, "units": "m", "scale_factor": 1e-3})
    variable.set_auto_maskandscale(False)
    return variable
