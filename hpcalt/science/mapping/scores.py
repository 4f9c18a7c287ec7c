"""Judge maps by heights that they were made without, beside the Gaussian formula."""

from dataclasses import dataclass, field

import numpy as np

from hpcalt.geometry.sphere import position_deg
from hpcalt.jit import kernel
from hpcalt.records import Array
from hpcalt.science.gridding.gaussian import Footprint
from hpcalt.science.mapping.observations import along_km

STEP_KM = 7.0
SEGMENT_POINTS = (144, 72, 36)  # about 1,000 km, and less for seas that have no such stretches
_FEWEST_SEGMENTS = 12
_WIDEST_GAP_KM = 30.0


def gaussian_formula_m(bins: Array, at: Array) -> Array:
    """The weighted mean of the WOCE maps, taken at the very places and times of the rows of `at`."""
    latitude_deg, longitude_deg = position_deg(bins["place"].astype(float))
    cell = (latitude_deg + 90).astype(int) * 360 + longitude_deg.astype(int) % 360
    order = np.argsort(cell, kind="stable")
    columns = np.array([latitude_deg, longitude_deg, bins["day"], bins["height_m"], bins["count"]])
    starts = np.searchsorted(cell[order], np.arange(181 * 360 + 1))
    places = np.array([*position_deg(at["place"].astype(float)), at["day"]])
    means_m = np.empty(len(at))
    _gaussian_means(means_m, columns.T[order], starts, places, *vars(Footprint()).values())
    return means_m


@kernel
def _gaussian_means(
    out: Array,
    heights: Array,
    starts: Array,
    places: Array,
    north_deg: float,
    east_deg: float,
    days: float,
    north_radius: float,
    east_radius: float,
    radius_days: float,
) -> None:
    for k in range(len(out)):
        latitude, longitude, day = places[0, k], places[1, k], places[2, k]
        narrowing = np.cos(np.radians(latitude))
        total, weights = 0.0, 0.0
        south, north = max(latitude + 90 - north_radius, 0), min(latitude + 90 + north_radius, 180)
        for row in range(int(south), int(north) + 1):
            for column in range(
                int(longitude + 360 - east_radius), int(longitude + 361 + east_radius)
            ):
                cell = row * 360 + column % 360
                for i in range(starts[cell], starts[cell + 1]):
                    dy, dt = heights[i, 0] - latitude, heights[i, 2] - day
                    dx = (heights[i, 1] - longitude + 180) % 360 - 180
                    if abs(dt) < radius_days and abs(dy) < north_radius and abs(dx) < east_radius:
                        far = (
                            (dy / north_deg) ** 2
                            + (dx * narrowing / east_deg) ** 2
                            + (dt / days) ** 2
                        )
                        weight = heights[i, 4] * 0.5**far
                        total += weight * heights[i, 3]
                        weights += weight
        out[k] = total / weights if weights > 0 else np.nan


@dataclass
class ScoreSums:
    """Sums over withheld heights, of three series: the heights, and their misses by both methods."""

    withheld: int = 0  # within the maps' region and days
    mapped: int = 0
    compared: int = 0  # where the Gaussian formula has a value too
    sums_m: Array = field(default_factory=lambda: np.zeros(3))
    squares_m2: Array = field(default_factory=lambda: np.zeros(3))
    stated_m2: float = 0.0  # the maps' error and the heights' own
    segments: Array = field(default_factory=lambda: np.zeros(len(SEGMENT_POINTS), int))
    power: Array = field(
        default_factory=lambda: np.zeros((len(SEGMENT_POINTS), 3, SEGMENT_POINTS[0] // 2))
    )

    @classmethod
    def of(
        cls, heights: Array, mapped_m: Array, stated_m2: Array, gaussian_m: Array
    ) -> "ScoreSums":
        both = np.isfinite(mapped_m + gaussian_m)
        height_m = heights["height_m"].astype(float)
        series_m = np.array([height_m, height_m - mapped_m, height_m - gaussian_m])[:, both]
        counts = len(heights), int(np.isfinite(mapped_m).sum()), int(both.sum())
        sums = cls(*counts, series_m.sum(1), (series_m**2).sum(1), float(stated_m2[both].sum()))
        sums._add_spectra(along_km(heights[both]), series_m)
        return sums

    def __add__(self, other: "ScoreSums") -> "ScoreSums":
        return ScoreSums(**{name: own + getattr(other, name) for name, own in vars(self).items()})

    def _add_spectra(self, distance_km: Array, series_m: Array) -> None:
        """Welch's method, on stretches without gaps, with segments that overlap by three quarters."""
        breaks = np.flatnonzero(np.diff(distance_km) > _WIDEST_GAP_KM) + 1
        for rows in np.split(np.arange(len(distance_km)), breaks) if len(distance_km) else ():
            even_km = np.arange(distance_km[rows[0]], distance_km[rows[-1]], STEP_KM)
            even_m = np.array([np.interp(even_km, distance_km[rows], s[rows]) for s in series_m])
            for k, size in enumerate(SEGMENT_POINTS):
                if len(even_km) >= size:
                    cut = np.lib.stride_tricks.sliding_window_view(even_m, size, 1)[:, :: size // 4]
                    tapered = (cut - cut.mean(axis=2, keepdims=True)) * np.hanning(size)
                    power = np.abs(np.fft.rfft(tapered)[..., 1:]) ** 2
                    self.power[k, :, : size // 2] += power.sum(axis=1)
                    self.segments[k] += cut.shape[1]

    def rms_m(self, about_mean: bool) -> Array:
        mean_m = self.sums_m / self.compared
        return np.sqrt(np.maximum(self.squares_m2 / self.compared - about_mean * mean_m**2, 0))

    def missed_shares(self) -> tuple[Array, Array]:
        """Wavelengths in km, and at each the misses' power over the heights', for both methods."""
        for size, count, power in zip(SEGMENT_POINTS, self.segments, self.power, strict=True):
            if count >= _FEWEST_SEGMENTS and power[0, : size // 4].all():
                waves = np.arange(1, size // 4 + 1)
                return size * STEP_KM / waves, power[1:, waves - 1] / power[0, waves - 1]
        return np.zeros(0), np.zeros((2, 0))


def resolution_km(wavelength_km: Array, missed_share: Array) -> float | None:
    """The wavelength below which more than half is missed.

    None if that is so of all the wavelengths, or of none.
    """
    (resolved,) = np.nonzero(missed_share <= 0.5)
    if not len(resolved) or resolved[-1] == len(missed_share) - 1:
        return None
    pair = slice(resolved[-1], resolved[-1] + 2)
    return float(np.interp(0.5, missed_share[pair], wavelength_km[pair]))
