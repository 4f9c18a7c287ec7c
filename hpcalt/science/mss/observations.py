"""The table of heights that the estimate uses, and positions as vectors."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcalt.geometry.sphere import RADIUS_KM, unit_vectors

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Observations = NDArray[np.void]

BUBBLE_KM = 200.0
MIN_BUBBLE_POINTS = 10

#: One row per height. The rows of a pass are consecutive and in the order flown.
OBSERVATION = np.dtype(
    [
        ("latitude", "f8"),
        ("longitude", "f8"),
        ("height_m", "f8"),  # above the geoid
        ("day", "f8"),  # when the pass was flown, the same for all its rows; NaN for a mean profile
        ("white_m", "f4"),  # these three are the standard deviations of the noise
        ("long_wave_m", "f4"),
        ("variability_m", "f4"),
        ("period_m", "f4"),  # variability that a whole mean profile shares, from its period
        ("pass_id", "i4"),  # unique over all data sets
        ("data_set", "i4"),
    ]
)


def make_observations(latitude: ArrayLike, **columns: ArrayLike) -> Observations:
    """A table with the given columns; `day` is NaN and the rest 0 unless given."""
    table = np.zeros(np.size(latitude), dtype=OBSERVATION)
    table["day"] = np.nan
    for name, values in {"latitude": latitude, **columns}.items():
        table[name] = values
    return table


def vectors_km(latitude: ArrayLike, longitude: ArrayLike) -> Floats:
    """Positions on the sphere, shape (3, ...), in km. All distances here are their chords."""
    vectors = unit_vectors(np.asarray(latitude), np.asarray(longitude))
    return np.multiply(RADIUS_KM, np.moveaxis(vectors, -1, 0), order="C")


def distances_km(first: Floats, second: Floats) -> Floats:
    """Chords between all of `first`, shape (3, m), and `second`, (3, n): shape (m, n)."""
    from scipy.spatial.distance import cdist

    return cdist(first.T, second.T)


def steps_km(latitude: Floats, longitude: Floats) -> Floats:
    """The distance from each record to the next, shape (n - 1,)."""
    return np.linalg.norm(np.diff(vectors_km(latitude, longitude)), axis=0)
