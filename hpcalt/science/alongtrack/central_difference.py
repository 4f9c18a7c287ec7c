"""The despiking of TPJAOS (Lilly)."""

import numpy as np

from hpcalt.records import Array


def steep_points(heights: Array, limit: float) -> Array:
    """The heights whose central difference (x[i+1] − x[i−1]) / 2 along the last axis passes a limit.

    The difference is one-sided at both ends, and a height beside a NaN has none. So the rule takes
    the two neighbours of a lone spike, and not the spike itself.
    """
    return (np.abs(np.gradient(heights, axis=-1)) > limit) & np.isfinite(heights)
