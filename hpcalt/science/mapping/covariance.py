"""The covariance of sea level and of the altimeters' errors, on a local plane.

    C = s(a) s(b) (1 + q + q²/3) exp(−q)  +  B² / (1 + p²)

    q² = k² [((Δx − cx Δt)/Lx)² + ((Δy − cy Δt)/Ly)² + (Δt/T)² + Δz²/(Lx Ly)]
    p² = (Δx/Bx)² + (Δy/By)² + (Δt/Bt)² + (Δz/300 km)²

The eddies' part is the Matérn function of order 5/2, and the broad part is a Cauchy function. Both
are positive definite in any number of dimensions, so time and the detours round land, z, can be
coordinates. With k = 2.33, each scale is where its part falls to a half.

Two heights of one pass, d apart, also share errors: a short one, S² / (1 + (d/50 km)²)², and a long
one, E² / (1 + (d/1000 km)²). Each height has white noise besides, and more of it near land,
where tides and the radiometer go wrong.

Points are the columns of a float32 array with the rows X, Y, DAY, three of z, and STD.
"""

from dataclasses import dataclass

import numpy as np

from hpcalt.jit import kernel
from hpcalt.records import Array

X, Y, DAY, Z, STD = 0, 1, 2, 3, 6  # km east, km north, days, km, and s in metres
DETOURS = 3
ROWS = 7
HALF_AT = 2.33026
BROAD_DETOUR_KM = 300.0
SHORT_ERROR_KM = 50.0
LONG_ERROR_KM = 1000.0
# This share of the signal's variance is added to the noise. It keeps float32 factorisations sound.
NUGGET = 2e-4
F = np.float32


@dataclass(frozen=True)
class Covariance:
    """The parameters at one place. The errors are by mission."""

    eddy_factor: float  # s, over the local variability along the passes
    scale_east_km: float
    scale_north_km: float
    scale_days: float
    drift_east_km_per_day: float
    drift_north_km_per_day: float
    broad_std_m: float
    broad_east_km: float
    broad_north_km: float
    broad_days: float
    shore_error_m: float  # on a straight coast
    white_m: Array
    short_m: Array
    long_m: Array

    @property
    def scale_km(self) -> float:
        return float(np.sqrt(self.scale_east_km * self.scale_north_km))

    @property
    def passing_days(self) -> float:
        """The eddies' scale in time at a fixed place, which their drift shortens."""
        east = self.drift_east_km_per_day / self.scale_east_km
        north = self.drift_north_km_per_day / self.scale_north_km
        return float((self.scale_days**-2 + east**2 + north**2) ** -0.5)

    @property
    def terms(self) -> tuple[np.float32, ...]:
        """The signal's parameters as the kernels take them."""
        eddies = self.scale_east_km, self.scale_north_km, self.scale_days, self.scale_km
        broad = self.broad_east_km, self.broad_north_km, self.broad_days, BROAD_DETOUR_KM
        return (
            *(F((HALF_AT / scale) ** 2) for scale in eddies),
            F(self.drift_east_km_per_day),
            F(self.drift_north_km_per_day),
            *(F(scale**-2) for scale in broad),
            F(self.broad_std_m**2),
        )

    def variance_m2(self, points: Array) -> Array:
        return points[STD] ** 2 + F(self.broad_std_m**2)


@dataclass(frozen=True)
class Sample:
    """Heights on a local plane, ordered by pass."""

    points: Array
    height_m: Array
    count: Array
    shore: Array
    mission: Array
    pass_id: Array

    def __len__(self) -> int:
        return len(self.height_m)


@kernel
def _decay(q: np.float32) -> np.float32:
    """exp(−q) to float32's precision, in operations that the compiler can vectorise."""
    halvings = np.floor(q * F(1.442695041) + F(0.5))
    r = halvings * F(0.693359375) - q - halvings * F(2.12194440e-4)
    series = F(1 / 24) + r * (F(0.008357200) + r * F(0.001394110))
    series = F(1) + r * (F(1) + r * (F(0.5) + r * (F(0.1666653) + r * series)))
    return series * np.int32((F(127) - halvings) * F(2**23)).view(np.float32)


@kernel
def _distances(
    terms: tuple, dx: np.float32, dy: np.float32, dt: np.float32, dz2: np.float32
) -> tuple[np.float32, np.float32]:
    """q, and 1 / (1 + p²)."""
    east, north, dt2 = dx - terms[4] * dt, dy - terms[5] * dt, dt * dt
    q2 = terms[0] * east * east + terms[1] * north * north + terms[2] * dt2 + terms[3] * dz2
    p2 = terms[6] * dx * dx + terms[7] * dy * dy + terms[8] * dt2 + terms[9] * dz2
    return min(np.sqrt(q2), F(30)), F(1) / (F(1) + p2)


@kernel
def _add_row(
    out: Array,
    weight: np.float32,
    terms: tuple,
    points: Array,
    other: Array,
    j: int,
    lag: np.float32,
) -> None:
    """Add to `out` the weighted covariance of the last points, `lag` days later, with other[:, j]."""
    k = points.shape[1] - len(out)
    x, y, t, std = points[X][k:], points[Y][k:], points[DAY][k:], points[STD][k:]
    z0, z1, z2 = points[Z][k:], points[Z + 1][k:], points[Z + 2][k:]
    xj, yj, tj = other[X, j], other[Y, j], other[DAY, j] - lag
    z0j, z1j, z2j = other[Z, j], other[Z + 1, j], other[Z + 2, j]
    eddies, broad = weight * other[STD, j], weight * terms[10]
    for i in range(len(out)):
        a, b, c = z0[i] - z0j, z1[i] - z1j, z2[i] - z2j
        q, near = _distances(terms, x[i] - xj, y[i] - yj, t[i] - tj, a * a + b * b + c * c)
        shape = (F(1) + q * (F(1) + q * F(1 / 3))) * _decay(q)
        out[i] += eddies * std[i] * shape + broad * near


@kernel
def between(terms: tuple, points: Array, other: Array, triangle: bool) -> Array:
    """The signal's covariance, shaped (other, points); only its upper triangle if asked."""
    size = points.shape[1]
    matrix = np.zeros((other.shape[1], size), np.float32)
    for j in range(other.shape[1]):
        first = max(size - (size - j + 7) // 8 * 8, 0) if triangle else 0  # whole vectors of eight
        _add_row(matrix[j][first:], F(1), terms, points, other, j, F(0))
    return matrix


@kernel
def weighted_sums(terms: tuple, nodes: Array, days: Array, points: Array, weights: Array) -> Array:
    """Σ weight × covariance over the points, shaped (day, node). No matrix is stored."""
    sums = np.zeros((len(days), nodes.shape[1]), np.float32)
    for k in range(len(days)):
        for j in range(len(weights)):
            _add_row(sums[k], weights[j], terms, nodes, points, j, days[k])
    return sums


@kernel
def parts_and_slopes(terms: tuple, points: Array) -> Array:
    """Four matrices: the eddies' part, −2 ∂/∂q² of it, the broad part, and −2 ∂/∂p² of that."""
    size = points.shape[1]
    out = np.empty((4, size, size), np.float32)
    x, y, t, std = points[X], points[Y], points[DAY], points[STD]
    z0, z1, z2 = points[Z], points[Z + 1], points[Z + 2]
    qs, nears = np.empty(size, np.float32), np.empty(size, np.float32)
    for j in range(size):
        xj, yj, tj, z0j, z1j, z2j, stdj = x[j], y[j], t[j], z0[j], z1[j], z2[j], std[j]
        for i in range(size):
            a, b, c = z0[i] - z0j, z1[i] - z1j, z2[i] - z2j
            qs[i], nears[i] = _distances(
                terms, x[i] - xj, y[i] - yj, t[i] - tj, a * a + b * b + c * c
            )
        eddies, eddy_slope, broad, broad_slope = out[0, j], out[1, j], out[2, j], out[3, j]
        for i in range(size):
            q = qs[i]
            decay = stdj * std[i] * _decay(q)
            eddies[i] = (F(1) + q * (F(1) + q * F(1 / 3))) * decay
            eddy_slope[i] = (F(1) + q) * F(1 / 3) * decay
        for i in range(size):
            broad[i] = terms[10] * nears[i]
            broad_slope[i] = F(2) * terms[10] * nears[i] * nears[i]
    return out


@kernel
def add_pass_errors(
    matrix: Array, points: Array, pass_id: Array, short_m2: Array, long_m2: Array
) -> None:
    """Add the errors that the heights of a pass share. The variances are by point."""
    first = 0
    for j in range(len(pass_id)):
        if pass_id[j] != pass_id[first]:
            first = j
        for i in range(first, j + 1):
            d2 = (points[X, i] - points[X, j]) ** 2 + (points[Y, i] - points[Y, j]) ** 2
            shared = short_m2[j] / (1 + d2 / SHORT_ERROR_KM**2) ** 2
            shared += long_m2[j] / (1 + d2 / LONG_ERROR_KM**2)
            matrix[j, i] += shared
            if i != j:
                matrix[i, j] += shared


def of_heights(covariance: Covariance, sample: Sample) -> Array:
    """The covariance of signal and errors together. Only its upper triangle is right."""
    matrix = between(covariance.terms, sample.points, sample.points, True)
    shared_m2 = covariance.short_m[sample.mission] ** 2, covariance.long_m[sample.mission] ** 2
    add_pass_errors(matrix, sample.points, sample.pass_id, *shared_m2)
    diagonal = np.einsum("ii->i", matrix)
    diagonal += NUGGET * diagonal + covariance.white_m[sample.mission] ** 2 / sample.count
    diagonal += (covariance.shore_error_m * sample.shore) ** 2
    return matrix
