"""Carry the surface about a degree toward land with a spline in tension.

The spline is the grid's surface of least bending, ``Σ fxx² + 2fxy² + fyy² + (fx² + fy²)/λ²``,
that keeps every estimated value. Bending is summed across the shore too, so the gradient is
continuous there; the tension levels the spline off over λ, so that it cannot run away inland.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from hpcalt.science.mss.observations import Floats, Integers, Mask

REACH_CELLS = 16
TENSION_CELLS = 6.0

# Each term: its weight, its order in longitude, and its (row, column, coefficient) stencil.
_TERMS = (
    (1.0, 2, ((0, -1, 1), (0, 0, -2), (0, 1, 1))),
    (1.0, 0, ((-1, 0, 1), (0, 0, -2), (1, 0, 1))),
    (2**0.5, 1, ((0, 0, 1), (0, 1, -1), (1, 0, -1), (1, 1, 1))),
    (1 / TENSION_CELLS, 1, ((0, 0, -1), (0, 1, 1))),
    (1 / TENSION_CELLS, 0, ((0, 0, -1), (1, 0, 1))),
)


class Coast(NamedTuple):
    """One connected strip to fill: its flat indices in the grid, and its normal equations."""

    cells: Integers
    matrix: sparse.csr_array
    right: Floats

    def solve(self) -> Floats:
        """The spline's values at `cells`."""
        factor = splu(
            self.matrix.tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
        return factor.solve(self.right)


def coasts(values: Floats, land: Mask, latitude: Floats, periodic: bool) -> list[Coast]:
    """The independent strips of `land` within `REACH_CELLS` of a finite value.

    Parameters
    ----------
    values, land : array, shape (rows, columns)
        On a grid with equal steps in degrees. Only cells that are NaN and `land` are filled.
    latitude : array, shape (rows,)
    periodic : bool
        Whether the last column is next to the first.
    """
    known = np.isfinite(values)
    wanted = _reachable(known, land, periodic)
    cells = np.flatnonzero(wanted)
    if len(cells) == 0:
        return []
    design, misfit = _bending(values, known, wanted, latitude, periodic)
    normal, right = (design.T @ design).tocsr(), -(design.T @ misfit)
    _, label = connected_components(normal, directed=False)
    order = np.argsort(label, kind="stable")
    strips = np.split(order, np.flatnonzero(np.diff(label[order])) + 1)
    normal = normal[order][:, order]
    ends = np.cumsum([len(strip) for strip in strips])
    return [
        Coast(cells[strip], normal[end - len(strip) : end, end - len(strip) : end], right[strip])
        for strip, end in zip(strips, ends, strict=True)
    ]


def _reachable(known: Mask, land: Mask, periodic: bool) -> Mask:
    """Land near a known cell and joined to one by such land, so that its spline is determined."""
    if not known.any():
        return known
    margin = 2 * REACH_CELLS if periodic else 0
    known, land = (np.pad(mask, ((0, 0), (margin, margin)), mode="wrap") for mask in (known, land))
    near = land & (ndimage.distance_transform_edt(~known) <= REACH_CELLS)
    joined = ndimage.binary_dilation(known, iterations=2 * REACH_CELLS, mask=near)
    return (joined & ~known)[:, margin : known.shape[1] - margin]


def _bending(
    values: Floats, known: Mask, wanted: Mask, latitude: Floats, periodic: bool
) -> tuple[sparse.csr_array, Floats]:
    """The energy as ``|design · unknowns + misfit|²``, from each stencil with all its cells."""
    height, width = values.shape
    cells = np.flatnonzero(wanted)
    touched = ndimage.maximum_filter(wanted, 3, mode="wrap" if periodic else "constant")
    row, column = np.nonzero(touched)
    shrink = np.maximum(np.cos(np.radians(latitude)), 0.05)[row]
    present, is_unknown = (known | wanted).ravel(), wanted.ravel()
    blocks, misfits = [], []
    for weight, order_east, stencil in _TERMS:
        north, east, coefficient = np.array(stencil).T
        rows, columns = row[:, None] + north, column[:, None] + east
        on_grid = (rows >= 0) & (rows < height) & (periodic | ((columns >= 0) & (columns < width)))
        flat = rows % height * width + columns % width
        whole = (on_grid & present[flat]).all(axis=1)
        flat = flat[whole]
        scaled = (weight * shrink[whole] ** (0.5 - order_east))[:, None] * coefficient
        free = is_unknown[flat]
        misfits.append((scaled * np.where(free, 0.0, values.ravel()[flat])).sum(axis=1))
        where = (np.nonzero(free)[0], np.searchsorted(cells, flat[free]))
        blocks.append(sparse.csr_array((scaled[free], where), shape=(len(flat), len(cells))))
    return sparse.vstack(blocks, format="csr"), np.concatenate(misfits)
