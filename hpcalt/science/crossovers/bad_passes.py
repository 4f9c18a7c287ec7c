"""Find whole passes whose crossovers stand out, by NASA-SSH's rule."""

import numpy as np

from hpcalt.records import Array

MEAN_LIMIT_M, FEWEST_FOR_MEAN = 0.10, 15
RMS_LIMIT_M, FEWEST_FOR_RMS = 0.27, 25
# NASA-SSH judges despiked heights. Here one spike at a crossing must not cost a whole pass.
_COUNTED_UP_TO_M = 0.9


def find_bad_passes(ascending: Array, descending: Array, difference_m: Array, passes: int) -> Array:
    """Which of `passes` passes have a mean difference over 10 cm or an rms over 27 cm.

    A bad pass also spoils the figures of the passes that it crosses. So of two that cross, only the
    worse one is taken out, and the rest are judged again without it.
    """
    bad = np.zeros(passes, bool)
    difference_m = difference_m.clip(-_COUNTED_UP_TO_M, _COUNTED_UP_TO_M)
    while True:
        sides = (ascending, difference_m), (descending, -difference_m)
        count = sum(np.bincount(own, minlength=passes) for own, _ in sides)
        total_m = sum(np.bincount(own, signed_m, passes) for own, signed_m in sides)
        total_m2 = sum(np.bincount(own, signed_m**2, passes) for own, signed_m in sides)
        mean_m, rms_m = total_m / np.maximum(count, 1), np.sqrt(total_m2 / np.maximum(count, 1))
        excess = np.maximum(
            np.abs(mean_m) / MEAN_LIMIT_M * (count >= FEWEST_FOR_MEAN),
            rms_m / RMS_LIMIT_M * (count >= FEWEST_FOR_RMS),
        )
        worst = excess > 1
        if not worst.any():
            return bad
        worst[ascending[excess[descending] > excess[ascending]]] = False
        worst[descending[excess[ascending] > excess[descending]]] = False
        bad |= worst
        left = ~(bad[ascending] | bad[descending])
        ascending, descending, difference_m = ascending[left], descending[left], difference_m[left]
