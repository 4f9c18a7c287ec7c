"""Objective analysis in 200 km bubbles (Bretherton et al. 1976), a block of nodes at a time.

Each 0.25° node has its own bubble, its own mean and its own factorisation. But neighbouring
bubbles hold mostly the same data, so the Cholesky factor of what they all hold (the core) is
computed once, and each node completes it with its own part of the rest (the rim). That is exact.
"""

import numpy as np
from scipy.linalg import blas, lapack

from hpcalt.errors import InputError
from hpcalt.science.mss import compress
from hpcalt.science.mss.covariance import (
    SignalField,
    VariabilityScales,
    add_noise,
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

NODES_PER_DEGREE = 4


def node_of(degrees: Floats) -> Floats:
    """The centre of the 0.25° cell that holds each coordinate."""
    return (np.floor(degrees * NODES_PER_DEGREE) + 0.5) / NODES_PER_DEGREE


def estimate_block(
    table: Observations,
    latitude: Floats,
    longitude: Floats,
    signal: SignalField,
    scales: VariabilityScales,
    *,
    compressed: bool = True,
) -> tuple[Floats, Floats]:
    """Estimate the height at points that lie within a degree or so of each other.

    With ``y`` the heights within 200 km of a point's node, ``m`` their mean, ``A`` their
    covariance with its noise and ``c`` their covariance with the point::

        height = m + cᵀ A⁻¹ (y − m),    error² = σ² − cᵀ A⁻¹ c

    Parameters
    ----------
    table : array of OBSERVATION
        At least all that lies in the bubbles.
    latitude, longitude : array, shape (n,)
        The points, in degrees.
    compressed : bool
        Whether distant heights are merged (see `hpcalt.science.mss.compress`).

    Returns
    -------
    height_m, error_m : array, shape (n,)
        NaN where a bubble holds fewer than `MIN_BUBBLE_POINTS` heights.
    """
    height_m, error_m = np.full((2, len(latitude)), np.nan)
    centres, node = np.unique([node_of(latitude), node_of(longitude)], axis=1, return_inverse=True)
    nodes = vectors_km(*centres)
    vectors = vectors_km(table["latitude"], table["longitude"])
    distance_km = distances_km(nodes, vectors)
    inside = distance_km <= BUBBLE_KM
    solvable = np.flatnonzero(inside.sum(axis=1) >= MIN_BUBBLE_POINTS)
    if len(solvable) == 0:
        return height_m, error_m
    means_m = [table["height_m"][inside[k]].mean() for k in solvable]
    used = inside[solvable].any(axis=0)
    table, vectors = table[used], np.ascontiguousarray(vectors[:, used])

    starts = np.arange(len(table) + 1)
    if compressed:
        starts = compress.group_starts(table, vectors, distance_km[:, used].min(axis=0))
    merged, weights = compress.merge(table, vectors, starts)
    middles = vectors_km(merged["latitude"], merged["longitude"])
    member = distances_km(nodes[:, solvable], middles) <= BUBBLE_KM

    in_all = member.all(axis=0)
    core = int(in_all.sum())
    order = np.argsort(~in_all, kind="stable")
    merged, member = merged[order], member[:, order]
    rows, starts = _reorder_groups(starts, order)
    sites = signal.sites(table["latitude"][rows], table["longitude"][rows])
    sites[4] *= weights[rows]
    matrix = signal_covariance(sites, starts, sites, starts, True)
    add_noise(matrix, merged, scales)

    # The heights and a column of ones are solved for with the points, so any mean can be taken off.
    points = signal.sites(latitude, longitude)
    cross = signal_covariance(points, np.arange(len(latitude) + 1), sites, starts, False)
    right = np.vstack([cross, merged["height_m"], np.ones(len(merged))])
    solved_core, rim_matrix, rim_right = _eliminate_core(matrix, right, core)

    variance_m2 = signal.at(latitude, longitude)[0] ** 2
    for k, mean_m, rim in zip(solvable, means_m, member[:, core:], strict=True):
        mine = np.flatnonzero(node.ravel() == k)
        columns = np.append(mine, [-2, -1])
        solved = solved_core[columns]
        if rim.any():
            factor = _cholesky(rim_matrix[rim][:, rim])
            solved = np.hstack([solved, _forward(factor, rim_right[columns][:, rim])])
        height_m[mine] = mean_m + solved[:-2] @ (solved[-2] - mean_m * solved[-1])
        explained_m2 = np.square(solved[:-2]).sum(axis=1)
        error_m[mine] = np.sqrt(np.maximum(variance_m2[mine] - explained_m2, 0))
    return height_m, error_m


def _reorder_groups(starts: Integers, order: Integers) -> tuple[Integers, Integers]:
    """The rows in the order that puts the groups in `order`, and the groups' new starts."""
    sizes = np.diff(starts)[order]
    moved = np.append(0, np.cumsum(sizes))
    return np.arange(moved[-1]) + np.repeat(starts[order] - moved[:-1], sizes), moved


def _eliminate_core(matrix: Floats, right: Floats, core: int) -> tuple[Floats, Floats, Floats]:
    """The first `core` steps of a Cholesky solve.

    Returns the right-hand sides (rows) solved over the core, and the Schur complements that
    remain of the matrix and of the right-hand sides over the rim.
    """
    if core == 0:
        return right[:, :0], matrix, right
    factor = _cholesky(matrix[:core, :core])
    solved = _forward(factor, right[:, :core])
    if core == len(matrix):
        return solved, matrix[core:, core:], right[:, core:]
    coupling = _forward(factor, matrix[core:, :core])
    rim = blas.dsyrk(-1.0, coupling.T, 1.0, matrix[core:, core:].T, trans=1).T
    return solved, rim, right[:, core:] - solved @ coupling.T


def _cholesky(lower: Floats) -> Floats:
    """LAPACK's factor of a lower triangle, which in its column order is an upper one."""
    factor, failed = lapack.dpotrf(lower.T, lower=0, clean=0, overwrite_a=1)
    if failed:
        raise InputError(
            "the covariance of a bubble is singular: the white noise is too small for the signal. "
            "Raise it with --noise-cm, or lower --signal-std-cm"
        )
    return factor


def _forward(factor: Floats, rows: Floats) -> Floats:
    """Forward substitution of each row of `rows`."""
    return blas.dtrsm(1.0, factor, rows.T, lower=0, trans_a=1).T
