"""Along-track wavenumber spectra, after Le Traon et al. (1994), with slopes and noise levels."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from hpcalt.jit import kernel
from hpcalt.records import Array
from hpcalt.science.analysis.boxes import ratio
from hpcalt.science.analysis.uncertainty import Estimate, student

BANDS = {"tropical": ((-20, 20),), "mid-latitude": ((-60, -20), (20, 60))}
SLOPE_WAVELENGTHS_KM = (100, 500)
MOST_MISSING = 0.05
PROFILES_PER_INDEPENDENT_ONE = 3
_PROFILES_AT_ONCE = 128
_SEGMENT_LENGTHS = (512, 256, 128)
_LEAST_SHARE_IN_SEGMENTS = 0.4
_PLATEAU_FROM = 0.25  # cycles per point: wavelengths under 23 km on the T/P track


def segment_starts(usable: Array, length: int) -> list[int]:
    """Where segments begin that tile the nearly unbroken stretches of usable points."""
    if len(usable) < length:
        return []
    total = np.concatenate([[0], np.cumsum(usable)])
    full = total[length:] - total[:-length] >= (1 - MOST_MISSING / 2) * length
    possible = np.flatnonzero(full & usable[: len(full)])
    starts, at = [], 0
    while at < len(possible):
        starts.append(int(possible[at]))
        at = int(np.searchsorted(possible, possible[at] + length))
    return starts


def segment_length(usable: Array) -> int:
    """The longest segments that still take in a good share of the usable points of a track."""
    for length in _SEGMENT_LENGTHS:
        if len(segment_starts(usable, length)) * length >= _LEAST_SHARE_IN_SEGMENTS * usable.sum():
            break
    return length


@cache
def _taper(length: int) -> Array:
    hann = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    return hann * np.sqrt(2 / (hann @ hann))


@kernel
def _prepare(profiles: Array, taper: Array, most_missing: int, result: Array, full: Array) -> None:
    """Fill gaps linearly, take off a line and taper. `full` marks the profiles that are full enough."""
    length = profiles.shape[1]
    middle = (length - 1) / 2
    for p in range(len(profiles)):
        source, row, last, missing = profiles[p], result[p], -1, 0
        for i in range(length):
            if np.isnan(source[i]):
                missing += 1
                continue
            row[i] = source[i]
            for j in range(last + 1, i):
                row[j] = (
                    row[i]
                    if last < 0
                    else row[last] + (row[i] - row[last]) * (j - last) / (i - last)
                )
            last = i
        full[p] = missing <= most_missing
        if full[p]:
            for i in range(last + 1, length):
                row[i] = row[last]
            mean = slope = 0.0
            for i in range(length):
                mean += row[i]
                slope += row[i] * (i - middle)
            mean, slope = mean / length, slope * 12 / (length * (length**2 - 1.0))
            for i in range(length):
                row[i] = (row[i] - mean - slope * (i - middle)) * taper[i]


def transforms(profiles_m: Array) -> tuple[Array, Array]:
    """The Fourier coefficients of the (profile, point) rows that are full enough, and which they are.

    |X|² is a one-sided density in m² per cycle per point, at the `wavenumbers`.
    """
    length = profiles_m.shape[1]
    rows, full = np.zeros(profiles_m.shape), np.zeros(len(profiles_m), bool)
    _prepare(
        np.ascontiguousarray(profiles_m), _taper(length), int(MOST_MISSING * length), rows, full
    )
    return np.fft.rfft(rows[full])[:, 1:], full


def wavenumbers(length: int) -> Array:
    """In cycles per point."""
    return np.arange(1, length // 2 + 1) / length


class SegmentSums:
    """The transforms of one segment by altimeter, summed over cycles."""

    def __init__(self, altimeters: int, length: int) -> None:
        self.count = np.zeros(altimeters)
        self.total = np.zeros((altimeters, length // 2), complex)
        self.power = np.zeros((altimeters, length // 2))

    def add(self, coefficients: Array, altimeter: Array) -> None:
        for k in np.unique(altimeter):
            own = coefficients[altimeter == k]
            self.count[k] += len(own)
            self.total[k] += own.sum(axis=0)
            self.power[k] += (own.real**2 + own.imag**2).sum(axis=0)

    def table(self, step_km: float) -> Array:
        """Rows for altimeters 0 and 1 as they stand, then for the pairs 0-0, 0-1 and 1-1.

        Each holds a weight, the weight times the step and the weight times the spectrum, so that
        the tables of segments add up.
        """
        pairs = (self.difference(*pair) for pair in ((0, 0), (0, 1), (1, 1)))
        own = [
            np.r_[n, n * step_km, power] for n, power in zip(self.count, self.power, strict=True)
        ]
        return np.array([*own, *(n * np.r_[1, step_km, power] for n, power in pairs)])

    def difference(self, one: int, other: int) -> tuple[float, Array]:
        """The mean of |Xᵢ − Xⱼ|² over all pairs of cycles of two altimeters, and its weight.

        The weight is the number of independent differences. No time mean enters the result.
        """
        m, n = self.count[one], self.count[other]
        if not m * n or (one == other and n < 2):
            return 0.0, np.zeros(self.power.shape[1])
        shared = (self.total[one] * self.total[other].conj()).real
        if one == other:
            return n - 1, 2 * (self.power[one] - shared / n) / (n - 1)
        return min(m, n), self.power[one] / m + self.power[other] / n - 2 * shared / (m * n)


def sums_by_band(
    latitude_deg: Array, distance_km: Array, heights_m: Array, poseidon: Array, length: int
) -> dict[str, Array]:
    """The sum of `SegmentSums.table` over the segments of one pass, in each band of latitude.

    `heights_m`, and whether Poseidon measured them, are shaped (cycle, point).
    """
    sums: dict[str, Array] = {}
    usable = np.asarray(np.isfinite(heights_m).any(axis=0))
    for band, spans in BANDS.items():
        for south, north in spans:
            within = np.flatnonzero((latitude_deg >= south) & (latitude_deg < north))
            for start in within[segment_starts(usable[within], length)].tolist():
                segment = SegmentSums(2, length)
                for first in range(0, len(heights_m), _PROFILES_AT_ONCE):
                    part = np.s_[first : first + _PROFILES_AT_ONCE, start : start + length]
                    coefficients, full = transforms(heights_m[part])
                    segment.add(
                        coefficients, np.asarray(poseidon[part][full].any(axis=1), np.int64)
                    )
                step_km = (distance_km[start + length - 1] - distance_km[start]) / (length - 1)
                sums[band] = segment.table(step_km) + sums.get(band, 0)
    return sums


@dataclass(frozen=True)
class Spectrum:
    """A mean of `profiles` spectra, in m² per cycle per point, of points `step_km` apart."""

    density: Array
    profiles: float
    step_km: float

    @property
    def cycles_per_point(self) -> Array:
        return wavenumbers(2 * len(self.density))

    @property
    def cycles_per_km(self) -> Array:
        return self.cycles_per_point / self.step_km

    @property
    def cm2_per_cycle_per_km(self) -> Array:
        return self.density * 1e4 * self.step_km

    def interval(self) -> tuple[float, float]:
        """The factors that give the 95% interval, with one profile in three independent."""
        from scipy.special import chdtri

        freedom = 2 * max(self.profiles / PROFILES_PER_INDEPENDENT_ONE, 1)
        return float(freedom / chdtri(freedom, 0.025)), float(freedom / chdtri(freedom, 0.975))

    def plateau_m(self) -> float:
        """The white noise that has the mean density of the shortest wavelengths."""
        level = self.density[self.cycles_per_point > _PLATEAU_FROM].mean()
        return float(np.sqrt(max(level, 0) / 2))

    def noise_density(self) -> Array:
        """A + B cos θ fitted to the shortest wavelengths, θ being the phase step between points.

        Interpolation onto the reference track makes neighbouring points share noise, which gives
        white noise this shape. B / A is 0 without interpolation, and about ½ for a linear one.
        """
        short = self.cycles_per_point > _PLATEAU_FROM
        cosine = np.cos(2 * np.pi * self.cycles_per_point)
        b, a = np.polyfit(cosine[short], self.density[short], 1)
        shape = 1 + np.clip(b / a if a > 0 else 0, 0, 0.6) * cosine
        return shape * self.density[short].mean() / shape[short].mean()

    def noise_m(self) -> float:
        """The noise of a one-second mean before interpolation, which leaves long waves as they are."""
        return float(np.sqrt(max(self.noise_density()[0], 0) / 2))

    def slope(self) -> Estimate:
        """The power of wavenumber that fits the density above the noise from 100 to 500 km."""
        shortest, longest = SLOPE_WAVELENGTHS_KM
        signal = self.density - self.noise_density()
        band = (self.cycles_per_km >= 1 / longest) & (self.cycles_per_km <= 1 / shortest)
        band[0] = False  # lowered by taking off the line
        if band.sum() < 5 or (signal[band] <= 0).any():
            return Estimate(np.nan, np.nan)
        x, y = np.log(self.cycles_per_km[band]), np.log(signal[band])
        # Wavenumbers crowd at the short end, so each gets its share of the logarithmic axis.
        weight = 1 / self.cycles_per_km[band]
        x -= np.average(x, weights=weight)
        gain = weight * x / (weight @ x**2)
        misfit = y - np.average(y, weights=weight) - (gain @ y) * x
        # The taper makes each wavenumber about half a repeat of its neighbours.
        variance = 2 * (gain @ gain) * ratio(misfit @ misfit, np.array(len(x) - 2))
        return Estimate(float(gain @ y), float(np.sqrt(variance) * student(len(x) / 2 - 1)))


def spectra_by_altimeter(table: Array) -> tuple[dict[int, Spectrum], dict[int, Spectrum], bool]:
    """From the sum of `SegmentSums.table`: the spectra by altimeter, and by pair.

    An altimeter's spectrum is half that of its own differences; failing that, its differences from
    the other one less the other's share; failing that, that of its heights. The last result says
    whether all came from differences.
    """
    rows = {
        k: Spectrum(row[2:] / row[0], row[0], row[1] / row[0])
        for k, row in enumerate(table)
        if row[0]
    }

    def serves(pair: int, altimeter: int) -> bool:
        return altimeter in rows and table[pair, 0] >= 0.25 * table[altimeter, 0]

    single = {
        k: replace(rows[p], density=rows[p].density / 2)
        for k, p in ((0, 2), (1, 4))
        if serves(p, k)
    }
    for k in (0, 1):
        if k not in single and 1 - k in single and serves(3, k):
            single[k] = replace(rows[3], density=rows[3].density - single[1 - k].density)
    plain = {k: rows[k] for k in (0, 1) if k in rows and k not in single}
    pairs = {k - 2: rows[k] for k in (2, 3, 4) if k in rows and single}
    return dict(sorted((single | plain).items())), pairs, not plain
