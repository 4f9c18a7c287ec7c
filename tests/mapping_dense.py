"""Optimal interpolation as a textbook has it: numpy in double precision, and nothing shared."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve


def signal(c, a, b):
    """Between points given as rows of x, y, day, three detours and the eddies' std."""
    dx, dy, dt = (np.subtract.outer(a[k].astype(float), b[k]) for k in range(3))
    dz2 = sum(np.subtract.outer(a[k], b[k]) ** 2 for k in (3, 4, 5) if a[k].any() or b[k].any())
    q = 2.33026 * np.sqrt(
        ((dx - c.drift_east_km_per_day * dt) / c.scale_east_km) ** 2
        + ((dy - c.drift_north_km_per_day * dt) / c.scale_north_km) ** 2
        + (dt / c.scale_days) ** 2
        + dz2 / (c.scale_east_km * c.scale_north_km)
    )
    p2 = (dx / c.broad_east_km) ** 2 + (dy / c.broad_north_km) ** 2 + (dt / c.broad_days) ** 2
    eddies = np.outer(a[6], b[6]) * (1 + q + q**2 / 3) * np.exp(-q)
    return eddies + c.broad_std_m**2 / (1 + p2 + dz2 / 300**2)


def of_heights(c, sample):
    x, y = sample.points[:2].astype(float)
    d2 = np.subtract.outer(x, x) ** 2 + np.subtract.outer(y, y) ** 2
    shared = c.short_m[sample.mission] ** 2 / (1 + d2 / 50**2) ** 2
    shared += c.long_m[sample.mission] ** 2 / (1 + d2 / 1000**2)
    matrix = signal(c, sample.points, sample.points)
    matrix += shared * np.equal.outer(sample.pass_id, sample.pass_id)
    own = c.white_m[sample.mission] ** 2 / sample.count + (c.shore_error_m * sample.shore) ** 2
    return matrix + np.diag(own + 2e-4 * matrix.diagonal())


def solve(c, sample, nodes):
    """The estimate and its error at each node, with weights that add up to one."""
    factor, cross = cho_factor(of_heights(c, sample)), signal(c, sample.points, nodes)
    weights, of_ones = cho_solve(factor, cross), cho_solve(factor, np.ones(len(sample)))
    multiplier = (1 - weights.sum(axis=0)) / of_ones.sum()
    weights += np.outer(of_ones, multiplier)
    variance = nodes[6] ** 2 + c.broad_std_m**2 - np.sum(weights * cross, axis=0) + multiplier
    return sample.height_m @ weights, np.sqrt(variance)


def restricted_log_likelihood(c, sample):
    matrix, ones = of_heights(c, sample), np.ones(len(sample))
    inverse = np.linalg.inv(matrix)
    precision = ones @ inverse @ ones
    left = sample.height_m - ones @ inverse @ sample.height_m / precision
    return -(np.linalg.slogdet(matrix)[1] + np.log(precision) + left @ inverse @ left) / 2
