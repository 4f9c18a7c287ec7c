"""The constrained sinusoidal adjustment of Le Traon et al. (1994), after Tai (1988).

Over each group of two revolutions the orbit error is

    a0 + a1 cos u + b1 sin u + a2 cos 2u + b2 sin 2u,

u being the angle from the ascending node. The estimate is [P⁻¹ + HᵀR⁻¹H]⁻¹ HᵀR⁻¹z, where z holds the
crossover differences, R their noise, and P gives every coefficient one variance and a correlation
of ρ^|i−j| between groups i and j.
"""

from dataclasses import dataclass

import numpy as np

from hpcalt.jit import kernel
from hpcalt.records import Array

CM2 = 1e-4  # in m²: the publication, and so the settings, give variances in cm²
PASSES_PER_GROUP = 4
COEFFICIENTS = ("constant", "cos_1", "sin_1", "cos_2", "sin_2")
_N = len(COEFFICIENTS)


@dataclass(frozen=True)
class Differences:
    """First leg minus second leg. Arrays with two columns hold one for each leg.

    A group of -1 marks a leg without error, such as that of a reference mission.
    """

    group: Array
    angle_rad: Array
    difference_m: Array
    variance_m2: Array

    def take(self, which: Array) -> "Differences":
        return Differences(*(values[which] for values in vars(self).values()))

    def followed_by(self, other: "Differences") -> "Differences":
        both = zip(vars(self).values(), vars(other).values(), strict=True)
        return Differences(*map(np.concatenate, both))


@dataclass(frozen=True)
class PassFit:
    """An estimate of the orbit error, by pass."""

    coefficients_m: Array  # (pass, 5): what is to be removed
    fitted_m: Array  # the same with the part that is left to the ocean
    errors_m: Array  # formal
    prior_m2: Array  # the variance of each coefficient
    left_out_m: Array  # what each residual gains when its own crossover is left out of the fit

    @classmethod
    def none(cls, passes: int, crossovers: int) -> "PassFit":
        """No orbit error anywhere."""
        return cls(
            np.zeros((passes, _N), np.float32),
            np.zeros((passes, _N), np.float32),
            np.full((passes, _N), np.nan, np.float32),
            np.full((passes, _N), np.nan, np.float32),
            np.zeros(crossovers, np.float32),
        )


@dataclass(frozen=True)
class Adjustment:
    coefficients_m: Array  # (group, 5)
    errors_m: Array  # formal, (group, 5)
    left_out_m: Array  # what each residual gains when its own crossover is left out of the fit


def basis(angle_rad: Array) -> Array:
    """cos u, sin u, cos 2u and sin 2u, along a new first axis."""
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    return np.stack([cos, sin, cos * cos - sin * sin, 2 * sin * cos])


def evaluate(coefficients_m: Array, waves: Array) -> Array:
    """The orbit error for coefficients shaped (..., 5) and a `basis` shaped (4, ...)."""
    error_m = coefficients_m[..., 0] + coefficients_m[..., 1] * waves[0]
    for k in (2, 3, 4):
        error_m += coefficients_m[..., k] * waves[k - 1]
    return error_m


@kernel
def subtract_from_rows(sla_m: Array, coefficients_m: Array, waves: Array, rows: Array) -> None:
    """Take the orbit error off (pass, column) heights in place; `waves` is (4, pass, column)."""
    for row in range(len(sla_m)):
        a0, a1, b1, a2, b2 = coefficients_m[row]
        line, at = sla_m[row], rows[row]
        c1, s1, c2, s2 = waves[0, at], waves[1, at], waves[2, at], waves[3, at]
        for k in range(len(line)):
            line[k] -= a0 + a1 * c1[k] + b1 * s1[k] + a2 * c2[k] + b2 * s2[k]


def residuals_m(data: Differences, coefficients_m: Array) -> Array:
    """The differences once the orbit error is taken off both legs."""
    return _residuals(data.group, basis(data.angle_rad), data.difference_m, coefficients_m)


def noise_variance_m2(lag_days: Array, at_zero_m2: float, at_ten_days_m2: float) -> Array:
    """The ocean changes between the two passes, so the noise grows with the lag, up to ten days."""
    return at_zero_m2 + (at_ten_days_m2 - at_zero_m2) * np.minimum(np.abs(lag_days) / 10, 1)


def adjust(data: Differences, groups: int, prior_m2: float, correlation: float) -> Adjustment:
    """Solve for the coefficients of `groups` groups, with formal errors and left-out residuals.

    Crossovers link only groups that are near in time, so the normal matrix is block tridiagonal.
    The same elimination gives the blocks of its inverse next to the diagonal, and with them each
    crossover's leverage h: left out of the fit, its residual would be r / (1 − h), exactly.
    """
    from scipy.linalg import lapack

    linked = data.group[data.group.min(axis=1) >= 0]
    reach = max(int(np.abs(linked[:, 0] - linked[:, 1]).max(initial=0)), 8)
    blocks, size = -(-groups // reach), reach * _N
    waves = basis(data.angle_rad)
    # [k, 0] is diagonal block k, and [k, 1] the block to its right.
    matrix, solution = np.zeros((blocks, 2, size, size)), np.zeros((blocks, size))
    _add_prior(matrix, prior_m2, correlation)
    _add_data(matrix, solution, data.group, waves, data.difference_m, data.variance_m2)

    for k, (diagonal, right) in enumerate(matrix):
        factor, failed = lapack.dpotrf(diagonal.T, lower=True, clean=True)
        if failed:
            raise ArithmeticError("the orbit error's normal matrix is not positive definite")
        root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        diagonal[:] = root.T @ root
        if k + 1 < blocks:
            gain = diagonal @ right
            matrix[k + 1, 0] -= right.T @ gain
            solution[k + 1] -= gain.T @ solution[k]
            right[:] = gain
        solution[k] = diagonal @ solution[k]
    for k in range(blocks - 2, -1, -1):
        gain = matrix[k, 1].copy()
        solution[k] -= gain @ solution[k + 1]
        matrix[k, 1] = -(gain @ matrix[k + 1, 0])
        matrix[k, 0] -= matrix[k, 1] @ gain.T

    coefficients_m = solution.reshape(-1, _N)[:groups]
    variance_m2 = np.diagonal(matrix[:, 0], axis1=1, axis2=2).reshape(-1, _N)[:groups]
    leverage = _explained_variance(matrix, data.group, waves) / data.variance_m2
    residual_m = _residuals(data.group, waves, data.difference_m, coefficients_m)
    return Adjustment(coefficients_m, np.sqrt(variance_m2), residual_m * leverage / (1 - leverage))


def best_prior_m2(data: Differences, groups: int, correlation: float) -> float:
    """The prior variance that best predicts crossovers left out of the fit."""
    from scipy.optimize import minimize_scalar

    def misfit(log_prior: float) -> float:
        fit = adjust(data, groups, float(np.exp(log_prior)), correlation)
        left_out_m = residuals_m(data, fit.coefficients_m) + fit.left_out_m
        return float(np.mean(left_out_m**2 / data.variance_m2))

    bounds = np.log([1e-7, 1e-1])
    best = minimize_scalar(misfit, bounds=bounds, method="bounded", options={"xatol": 0.1})
    return float(np.exp(best.x))


@kernel
def _terms(waves: Array, i: int, leg: int) -> tuple[float, float, float, float, float]:
    """One leg's part of row i of H."""
    sign = 1.0 - 2.0 * leg
    cos_1, sin_1, cos_2, sin_2 = (
        waves[0, i, leg],
        waves[1, i, leg],
        waves[2, i, leg],
        waves[3, i, leg],
    )
    return sign, sign * cos_1, sign * sin_1, sign * cos_2, sign * sin_2


@kernel
def _residuals(group: Array, waves: Array, difference_m: Array, coefficients_m: Array) -> Array:
    result = np.empty(len(group))
    for i in range(len(group)):
        fitted_m = 0.0
        for leg in range(2):
            if group[i, leg] >= 0:
                terms = _terms(waves, i, leg)
                for k in range(_N):
                    fitted_m += terms[k] * coefficients_m[np.uint64(group[i, leg]), k]
        result[i] = difference_m[i] - fitted_m
    return result


@kernel
def _add_prior(matrix: Array, prior_m2: float, correlation: float) -> None:
    """The inverse of a first-order autoregressive covariance is tridiagonal."""
    size = matrix.shape[2]
    total = len(matrix) * size
    scale = 1 / (prior_m2 * (1 - correlation**2))
    for i in range(total):
        block, at = i // size, i % size
        inner = _N <= i < total - _N
        matrix[block, 0, at, at] = scale * (1 + correlation**2 * inner)
        if at + _N < size:
            matrix[block, 0, at, at + _N] = matrix[block, 0, at + _N, at] = -scale * correlation
        else:
            matrix[block, 1, at, at + _N - size] = -scale * correlation


@kernel
def _corner(first: int, second: int, reach: int) -> int:
    """Where the 5 × 5 part for two groups starts in the flat matrix; -1 if it is not stored."""
    if first < 0 or second < 0:
        return -1
    block, other = first // reach, second // reach
    if other < block:
        return -1
    size = reach * _N
    top = (block + other) * size + (first - block * reach) * _N
    return top * size + (second - other * reach) * _N


@kernel
def _add_data(
    matrix: Array, right: Array, group: Array, waves: Array, difference_m: Array, variance_m2: Array
) -> None:
    size, flat, flat_right = matrix.shape[2], matrix.ravel(), right.ravel()
    for i in range(len(group)):
        weight = 1 / variance_m2[i]
        for a in range(2):
            rows = _terms(waves, i, a)
            for j in range(_N if group[i, a] >= 0 else 0):
                flat_right[np.uint64(group[i, a] * _N + j)] += weight * rows[j] * difference_m[i]
            for b in range(2):
                corner = _corner(group[i, a], group[i, b], size // _N)
                if corner >= 0:
                    columns = _terms(waves, i, b)
                    for j in range(_N):
                        for k in range(_N):
                            flat[np.uint64(corner + j * size + k)] += weight * rows[j] * columns[k]


@kernel
def _explained_variance(inverse: Array, group: Array, waves: Array) -> Array:
    """The diagonal of H C Hᵀ, where C is the covariance of the estimate."""
    size, flat = inverse.shape[2], inverse.ravel()
    result = np.zeros(len(group))
    for i in range(len(group)):
        low = int(group[i, 1] < group[i, 0])
        for a, b in ((0, 0), (1, 1), (low, 1 - low)):
            corner = _corner(group[i, a], group[i, b], size // _N)
            if corner >= 0:
                rows, columns, total = _terms(waves, i, a), _terms(waves, i, b), 0.0
                for j in range(_N):
                    line = 0.0
                    for k in range(_N):
                        line += columns[k] * flat[np.uint64(corner + j * size + k)]
                    total += rows[j] * line
                result[i] += total * (1 + (a != b))
    return result
