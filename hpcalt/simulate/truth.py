"""What was put into a simulation, for comparison with what comes out."""

import json
import os
from collections.abc import Callable, Iterable
from dataclasses import asdict
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hpcalt.errors import InputError
from hpcalt.simulate.clock import to_seconds
from hpcalt.simulate.earth import Sites, elevation_m
from hpcalt.simulate.passes import World
from hpcalt.simulate.scenario import Scenario
from hpcalt.simulate.schedule import requested_cycles, resolve
from hpcalt.version import FORMAT_VERSION, VERSION

SCENARIO_FILE = "truth/scenario.json"
_CHUNK = 1 << 16


class Truth:
    """The true fields of a scenario, in metres, at any place and time.

    Latitudes and longitudes are in degrees and times are ``numpy.datetime64``. Arguments broadcast
    against each other, and NaN or NaT gives NaN. Every error is what it adds to a corrected height.

    Attributes
    ----------
    scenario
        The scenario, with its defaults filled in.
    cycles
        The numbers of all the cycles simulated, including those added later.
    """

    def __init__(self, scenario: Scenario, cycles: Iterable[int] | None = None) -> None:
        self.scenario = resolve(scenario)
        if cycles is None:
            cycles = (cycle.number for cycle in requested_cycles(self.scenario))
        self.cycles = sorted(set(cycles))
        self._world = World(self.scenario)

    @classmethod
    def load(cls, directory: str | os.PathLike[str]) -> "Truth":
        """Rebuild the truth of the simulation in `directory`."""
        path = Path(directory) / SCENARIO_FILE
        try:
            stored = json.loads(path.read_text(encoding="utf-8-sig"))
            if stored["format_version"] > FORMAT_VERSION:
                raise ValueError(f"its format version is {stored['format_version']}")
            return cls(Scenario(**stored["scenario"]), map(int, stored["cycles"]))
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{path}: not the scenario of a simulation ({error}); "
                "name a folder that this version of hpcalt simulate wrote"
            ) from error

    def to_json(self) -> str:
        """The text from which `load` rebuilds this truth."""
        stored = {
            "format_version": FORMAT_VERSION,
            "hpcalt_version": VERSION,
            "scenario": asdict(self.scenario),
            "cycles": self.cycles,
        }
        return json.dumps(stored, indent=1) + "\n"

    def anomaly(self, latitude: ArrayLike, longitude: ArrayLike, time: ArrayLike) -> np.ndarray:
        """Sea level above the mean surface, without tides or the inverse barometer.

        With an `ocean_file`, it is NaN wherever that file has no value.
        """
        return _evaluate(self._world.ocean.anomaly_m, latitude, longitude, to_seconds(time))

    def mean_surface(self, latitude: ArrayLike, longitude: ArrayLike) -> np.ndarray:
        """The mean sea surface above the T/P ellipsoid."""
        ocean = self._world.ocean
        return _evaluate(lambda sites, _: ocean.mean_surface_m(sites), latitude, longitude)

    def orbit_error(self, time: ArrayLike) -> np.ndarray:
        """The error of the first orbit, which depends on time alone."""
        instrument = self._world.instrument
        return _evaluate(lambda _, time_s: instrument.orbit_error_m(time_s), 0, 0, to_seconds(time))

    def tide_error(self, latitude: ArrayLike, longitude: ArrayLike, time: ArrayLike) -> np.ndarray:
        """The M2 tide that the first tide model leaves in the heights."""
        error_m = self._world.environment.m2_error_m
        return _evaluate(
            lambda sites, time_s: error_m(sites.position_km, time_s),
            latitude,
            longitude,
            to_seconds(time),
        )

    def frame_error(self, latitude: ArrayLike, longitude: ArrayLike) -> np.ndarray:
        """What the mission's bias and its offsets dr, dx, dy, dz leave in the heights."""
        instrument = self._world.instrument
        return _evaluate(lambda sites, _: instrument.frame_error_m(sites), latitude, longitude)

    def elevation(self, latitude: ArrayLike, longitude: ArrayLike) -> np.ndarray:
        """The height of the ground, negative at sea."""
        return _evaluate(
            lambda sites, _: elevation_m(sites.latitude, sites.longitude), latitude, longitude
        )


def _evaluate(
    field: Callable[[Sites, np.ndarray], np.ndarray],
    latitude: ArrayLike,
    longitude: ArrayLike,
    time_s: ArrayLike = 0.0,
) -> np.ndarray:
    arrays = np.broadcast_arrays(*(np.asarray(a, float) for a in (latitude, longitude, time_s)))
    lat, lon, seconds = (array.ravel() for array in arrays)
    if (np.abs(lat) > 90).any():
        raise InputError("a latitude is beyond 90 degrees; give latitude first, then longitude")
    result = np.full(lat.size, np.nan)
    known = np.flatnonzero(np.isfinite(lat + lon + seconds))
    for start in range(0, known.size, _CHUNK):
        chunk = known[start : start + _CHUNK]
        result[chunk] = field(Sites(lat[chunk], lon[chunk]), seconds[chunk])
    return result.reshape(arrays[0].shape)
