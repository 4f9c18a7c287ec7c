"""Replace distant heights by their means along track.

Heights far from the points being estimated matter only through what they say of each pass's error
and of the long wavelengths, which short means along the pass say as well. The signal covariance
of the means is summed exactly, so the result is still the best estimate from the data it is given,
and its formal error is still true.
"""

import numpy as np

from hpcalt.geometry.sphere import position_deg
from hpcalt.jit import kernel
from hpcalt.science.mss.observations import Floats, Integers, Observations

KEPT_WITHIN_KM = 12.0
LENGTH_PER_DISTANCE = 0.4
LONGEST_KM = 45.0
PROFILE_SHARE = 0.33  # of those lengths, for mean profiles: each of their points weighs more
FEW_POINTS = 1500  # so cheap to solve that nothing is merged
MOST_GROUPS = 7000  # 400 MB of matrix; reached only where tracks crowd near their turning latitude


def group_starts(table: Observations, vectors: Floats, distance_km: Floats) -> Integers:
    """Cut each pass into groups that grow with `distance_km` from the points being estimated.

    Returns
    -------
    int array, shape (groups + 1,)
        Group ``g`` is rows ``starts[g]:starts[g + 1]``.
    """
    if len(table) <= FEW_POINTS:
        return np.arange(len(table) + 1)
    pass_id = table["pass_id"].astype(np.int64)
    length_km = np.clip((distance_km - KEPT_WITHIN_KM) * LENGTH_PER_DISTANCE, 0, LONGEST_KM)
    length_km[np.isnan(table["day"])] *= PROFILE_SHARE
    starts = _cut(vectors, pass_id, length_km)
    for _ in range(12):  # ends even if every pass is already one group
        if len(starts) <= MOST_GROUPS:
            break
        length_km = 1.3 * length_km + 1.0
        starts = _cut(vectors, pass_id, length_km)
    return starts


@kernel
def _cut(vectors: Floats, pass_id: Integers, length_km: Floats) -> Integers:
    starts = [0]
    allowed = length_km[0]
    for i in range(1, len(pass_id)):
        first = starts[-1]
        allowed = min(allowed, length_km[i])
        square = 0.0
        for axis in range(3):
            square += (vectors[axis, i] - vectors[axis, first]) ** 2
        if pass_id[i] != pass_id[first] or square >= allowed**2:
            starts.append(i)
            allowed = length_km[i]
    starts.append(len(pass_id))
    return np.array(starts)


def merge(table: Observations, vectors: Floats, starts: Integers) -> tuple[Observations, Floats]:
    """Each group's mean as one row at its centre, and each original row's weight in its mean."""
    first = starts[:-1]
    precision = table["white_m"].astype(np.float64) ** -2
    total = np.add.reduceat(precision, first)
    weights = precision / np.repeat(total, np.diff(starts))
    merged = table[first]
    merged["white_m"] = total**-0.5
    for name in ("height_m", "long_wave_m", "variability_m", "period_m"):
        merged[name] = np.add.reduceat(weights * table[name], first)
    centres = np.add.reduceat(weights * vectors, first, axis=1)
    merged["latitude"], merged["longitude"] = position_deg(centres.T)
    return merged, weights
