"""Fit the signal's covariance to the data, degree by degree.

Each 1° cell gives the Gaussian likelihood of a sample of its bubble, noise model included, for a
table of standard deviations and scales. Neighbouring cells pool theirs, which steadies the fit.
"""

import numpy as np
from scipy import ndimage
from scipy.linalg import lapack

from hpcalt.science.mss.covariance import (
    LATTICE_SHAPE,
    SignalField,
    VariabilityScales,
    add_noise,
    make_sites,
    signal_covariance,
)
from hpcalt.science.mss.observations import (
    BUBBLE_KM,
    MIN_BUBBLE_POINTS,
    Floats,
    Integers,
    Observations,
    distances_km,
    vectors_km,
)

SAMPLE_POINTS = 350
POOLED_OVER_CELLS = 0.7
#: A weak prior, as median and standard deviation of the logarithm; it decides where data cannot.
PRIOR_STD_M = (0.25, 1.5)
PRIOR_SCALE_KM = (25.0, 0.7)


def candidates(std_m: float | None, scale_km: float | None) -> tuple[Floats, Floats]:
    """The standard deviations and scales to try; one set by hand is the only one."""
    return (
        np.geomspace(0.01, 10.0, 61) if std_m is None else np.array([std_m]),
        np.geomspace(5.0, 80.0, 13) if scale_km is None else np.array([scale_km]),
    )


def cell_likelihood(
    table: Observations,
    latitude: float,
    longitude: float,
    stds_m: Floats,
    scales_km: Floats,
    variability: VariabilityScales,
) -> Floats:
    """The log-likelihood around one place, less a constant, shape (scales, stds).

    All zero where the bubble is too empty to say anything.
    """
    vectors = vectors_km(table["latitude"], table["longitude"])
    distance_km = distances_km(vectors_km([latitude], [longitude]), vectors)[0]
    inside = np.flatnonzero(distance_km <= BUBBLE_KM)
    if len(inside) < MIN_BUBBLE_POINTS:
        return np.zeros((len(scales_km), len(stds_m)))
    chosen = inside[np.argsort(distance_km[inside], kind="stable")[_thinning(len(inside))]]
    count = len(chosen)
    noise = np.zeros((count, count))
    add_noise(noise, table[chosen], variability)
    factor = np.asfortranarray(np.linalg.cholesky(noise))
    centred_m = table["height_m"][chosen] - table["height_m"][inside].mean()

    # Whitened by the noise, the covariance is I + σ²K. Reducing K, bordered by the data, to
    # tridiagonal form turns the data into the first axis, and then each σ costs O(n).
    bordered = np.zeros((count + 1, count + 1), order="F")
    bordered[1:, 0] = lapack.dtrtrs(factor, centred_m, lower=1)[0]
    diagonal, beside = np.zeros((2, count + 1, len(scales_km), 1))
    each = np.arange(count + 1)
    for k, scale_km in enumerate(scales_km):
        sites = make_sites(np.ascontiguousarray(vectors[:, chosen]), 1.0, scale_km)
        correlation = signal_covariance(sites, each, sites, each, True)
        bordered[1:, 1:] = lapack.dsygst(correlation, factor, lower=1)[0]
        _, diagonal[:, k, 0], beside[:-1, k, 0], _, _ = lapack.dsytrd(
            bordered, lower=1, lwork=32 * count
        )
    variance = stds_m**2
    pivot, log_determinant = np.ones((1, 1)), np.zeros((1, 1))
    for i in range(count, 0, -1):
        pivot = 1 + variance * diagonal[i] - (variance * beside[i]) ** 2 / pivot
        log_determinant = log_determinant + np.log(pivot)
    return -0.5 * (log_determinant + beside[0] ** 2 / pivot)


def _thinning(count: int) -> Integers:
    """Ranks by distance to keep: all of the nearest, for the short scales, then ever fewer."""
    kept = np.arange(min(count, SAMPLE_POINTS))
    return kept + ((count - len(kept)) * (kept / len(kept)) ** 5).astype(np.int64)


def pooled_field(
    rows: Integers, columns: Integers, likelihoods: Floats, stds_m: Floats, scales_km: Floats
) -> SignalField:
    """The posterior mean of both logarithms in each cell; cells without data take the nearest's.

    Parameters
    ----------
    rows, columns : int array, shape (cells,)
        Places on the lattice of `SignalField`.
    likelihoods : array, shape (cells, scales, stds)
        From `cell_likelihood`.
    """
    informed = likelihoods.any(axis=(1, 2))
    if informed.any():
        rows, columns, likelihoods = rows[informed], columns[informed], likelihoods[informed]
    index = np.full((LATTICE_SHAPE[0] + 2, LATTICE_SHAPE[1]), -1)  # spare rows beyond the poles
    index[rows, columns] = np.arange(len(rows))
    log_std, log_scale = np.log(stds_m), np.log(scales_km)[:, None]
    log_prior = -0.5 * (
        ((log_std - np.log(PRIOR_STD_M[0])) / PRIOR_STD_M[1]) ** 2
        + ((log_scale - np.log(PRIOR_SCALE_KM[0])) / PRIOR_SCALE_KM[1]) ** 2
    )
    total = np.tile(log_prior, (len(rows), 1, 1))
    for north, east in np.ndindex(3, 3):
        neighbour = index[rows + north - 1, (columns + east - 1) % LATTICE_SHAPE[1]]
        weight = np.exp(-0.5 * ((north - 1) ** 2 + (east - 1) ** 2) / POOLED_OVER_CELLS**2)
        total[neighbour >= 0] += weight * likelihoods[neighbour[neighbour >= 0]]
    posterior = np.exp(total - total.max(axis=(1, 2), keepdims=True))
    posterior /= posterior.sum(axis=(1, 2), keepdims=True)

    thrice = np.tile(index[:-2], 3)  # so that the nearest cell may lie across 0°
    nearest = ndimage.distance_transform_edt(thrice < 0, None, False, True)
    source = np.split(thrice[tuple(nearest)], 3, axis=1)[1]
    return SignalField(
        (posterior * log_std).sum(axis=(1, 2))[source],
        (posterior * log_scale).sum(axis=(1, 2))[source],
    )
