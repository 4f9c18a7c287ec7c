"""Covariances of the signal and of the three parts of the noise.

Both use the third-order Markov correlation ``(1 + s + s²/3)·exp(−s)``. The signal's standard
deviation σ and scale ℓ vary from place to place, in the form that stays positive definite for any
such fields (Paciorek and Schervish's construction)::

    C(i, j) = σi σj (ℓi ℓj / ℓ²)² · markov(r / ℓ),    ℓ² = (ℓi² + ℓj²) / 2

One covariance then holds everywhere, so a change of parameters leaves no seam between nodes.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hpcalt.jit import kernel
from hpcalt.science.mss.observations import Floats, Integers, Observations, vectors_km

LATTICE_SHAPE = (180, 360)


def lattice_cell(latitude: Floats, longitude: Floats) -> Integers:
    """The flat index of the 1° cell that holds each position, from 90°S, 0°E."""
    row = np.minimum(np.floor(latitude + 90).astype(np.int64), LATTICE_SHAPE[0] - 1)
    return row * LATTICE_SHAPE[1] + np.floor(longitude).astype(np.int64) % LATTICE_SHAPE[1]


@dataclass(frozen=True)
class SignalField:
    """Logarithms of σ in m and of ℓ in km, at the centres of 1° cells from 90°S, 0°E."""

    log_std: Floats
    log_scale: Floats

    @classmethod
    def uniform(cls, std_m: float, scale_km: float) -> "SignalField":
        """The same covariance everywhere."""
        return cls(np.full(LATTICE_SHAPE, np.log(std_m)), np.full(LATTICE_SHAPE, np.log(scale_km)))

    def at(self, latitude: ArrayLike, longitude: ArrayLike) -> tuple[Floats, Floats]:
        """σ in m and ℓ in km, as cubic B-splines of the lattice, so that both are smooth."""
        from scipy.ndimage import map_coordinates

        row = np.clip(np.add(latitude, 89.5), 1, LATTICE_SHAPE[0] - 2)
        where = np.broadcast_arrays(row, np.mod(np.subtract(longitude, 0.5), 360))
        std_m, scale_km = (
            np.exp(map_coordinates(field, where, order=3, mode="grid-wrap", prefilter=False))
            for field in (self.log_std, self.log_scale)
        )
        return std_m, scale_km

    def sites(self, latitude: ArrayLike, longitude: ArrayLike) -> Floats:
        """Points as `signal_covariance` takes them."""
        return make_sites(vectors_km(latitude, longitude), *self.at(latitude, longitude))


@dataclass(frozen=True)
class VariabilityScales:
    """How leftover ocean variability decorrelates: ``markov(r / km) · exp(−(Δt / days)²)``."""

    km: float = 35.0
    days: float = 15.0


def make_sites(vectors: Floats, std_m: ArrayLike, scale_km: ArrayLike) -> Floats:
    """Shape (5, n): x, y, z, ℓ²/2 and σℓ²."""
    square = np.broadcast_to(np.square(scale_km), vectors.shape[1])
    return np.vstack([vectors, square / 2, std_m * square])


@kernel
def _decay(s: float) -> float:
    """exp(−s) to 1e-13, as a 256th power, which unlike the library's runs in vector registers."""
    x = (s if s < 40.0 else 40.0) * (-1 / 256)
    y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    for _ in range(8):
        y *= y
    return y


@kernel
def markov(s: float) -> float:
    """The third-order Markov correlation at `s` scales. It falls to one half at s = 2.33."""
    s = s if s < 40.0 else 40.0
    return (1 + s * (1 + s * (1 / 3))) * _decay(s)


@kernel
def _add_row(row: Floats, site: Floats, sites: Floats, count: int) -> None:
    x, y, z, half_square, amplitude = site[0], site[1], site[2], site[3], site[4]
    xs, ys, zs, half_squares, amplitudes = sites[0], sites[1], sites[2], sites[3], sites[4]
    for j in range(count):
        inverse = 1 / (half_square + half_squares[j])
        s = np.sqrt(((x - xs[j]) ** 2 + (y - ys[j]) ** 2 + (z - zs[j]) ** 2) * inverse)
        row[j] += amplitude * amplitudes[j] * inverse * inverse * markov(s)


@kernel
def signal_covariance(
    first: Floats, first_starts: Integers, second: Floats, second_starts: Integers, lower: bool
) -> Floats:
    """Covariance in m² between sums over groups of sites.

    Group ``g`` is the sites ``starts[g]:starts[g + 1]``; scale a site's last row by its weight to
    get a weighted mean. With `lower`, both arguments are the same and only the lower triangle is
    filled.
    """
    out = np.zeros((len(first_starts) - 1, len(second_starts) - 1))
    row = np.empty(second.shape[1])
    for g in range(out.shape[0]):
        groups = g + 1 if lower else out.shape[1]
        row[: second_starts[groups]] = 0.0
        for i in range(first_starts[g], first_starts[g + 1]):
            _add_row(row, first[:, i], second, second_starts[groups])
        for h in range(groups):
            total = 0.0
            for j in range(second_starts[h], second_starts[h + 1]):
                total += row[np.uint64(j)]
            out[g, h] = total
    return out


def add_noise(matrix: Floats, table: Observations, scales: VariabilityScales) -> None:
    """Add the noise covariance of `table`, in m², to the lower triangle of `matrix`.

    White noise is on the diagonal. The long-wavelength error is one constant per pass. Leftover
    variability is correlated in space: along a pass, between non-repeat passes flown within days
    of each other, and, for the part due to its period, across a whole mean profile.
    """
    _, first, which = np.unique(table["pass_id"], return_index=True, return_inverse=True)
    day = table["day"][first]
    in_time = np.nan_to_num(np.exp(-(((day[:, None] - day) / scales.days) ** 2)))
    np.fill_diagonal(in_time, 1.0)
    names = ("white_m", "long_wave_m", "variability_m", "period_m", "data_set")
    columns = np.array([table[name] for name in names], dtype=np.float64)
    vectors = vectors_km(table["latitude"], table["longitude"]) / scales.km
    _add_noise(matrix, vectors, columns, which, in_time)


@kernel
def _add_noise(
    matrix: Floats, vectors: Floats, columns: Floats, which: Integers, in_time: Floats
) -> None:
    x, y, z = vectors[0], vectors[1], vectors[2]
    white, long_wave, variability = columns[0], columns[1], columns[2]
    period, data_set = columns[3], columns[4]
    in_space = np.empty(len(x))
    for i in range(len(x)):
        xi, yi, zi = x[i], y[i], z[i]
        for j in range(i + 1):
            in_space[j] = markov(np.sqrt((xi - x[j]) ** 2 + (yi - y[j]) ** 2 + (zi - z[j]) ** 2))
        row, with_pass = matrix[i], in_time[which[i]]
        for j in range(i + 1):
            ocean = variability[i] * variability[j] * with_pass[np.uint64(which[j])]
            ocean += period[i] * period[j] * (data_set[i] == data_set[j])
            row[j] += ocean * in_space[j] + long_wave[i] * long_wave[j] * (which[i] == which[j])
        row[i] += white[i] ** 2
