"""Carry records to given phases of a pass, never across a gap."""

import numpy as np

from hpcalt.jit import kernel
from hpcalt.records import REASON, Array

_NO_RECORD = REASON["no_record"]
_BESIDE_GAP = REASON["beside_gap"]
_NEAR_S = 0.6  # a record speaks for the half step on either side of it
_SAME_S = 0.005  # 30 m


@kernel
def bracket(
    phase_s: Array, reasons: Array, target_s: Array, max_gap_s: float, hold_ends: bool
) -> tuple[Array, Array, Array, Array]:
    """For each target: the record before it, the weight of the next, the nearest, and a reason.

    Records and targets are in order of phase. A target has a value (reason 0) only between two kept
    records at most `max_gap_s` apart, or on a kept record. With `hold_ends`, the first and the last
    target may take the value of a record within half a step: their other neighbour belongs to the
    next pass. Without a value, `left` is -1.
    """
    left = np.full(len(target_s), -1, np.int32)
    nearest = np.zeros(len(target_s), np.int32)
    weight = np.zeros(len(target_s))
    why = np.full(len(target_s), _NO_RECORD, np.uint8)
    count = len(phase_s)
    after = 0
    for k in range(len(target_s) if count else 0):
        while after < count and phase_s[after] <= target_s[k]:
            after += 1
        behind_s = target_s[k] - phase_s[after - 1] if after > 0 else np.inf
        ahead_s = phase_s[after] - target_s[k] if after < count else np.inf
        near = after - 1 if behind_s <= ahead_s else after
        distance_s = min(behind_s, ahead_s)
        nearest[k] = near
        at_end = (k == 0 and after == 0) or (k == len(target_s) - 1 and after == count)
        if behind_s + ahead_s <= max_gap_s and reasons[after - 1] == 0 and reasons[after] == 0:
            left[k], weight[k], why[k] = after - 1, behind_s / (behind_s + ahead_s), 0
        elif distance_s <= _NEAR_S and reasons[near] != 0:
            why[k] = reasons[near]
        elif distance_s <= _SAME_S or (hold_ends and at_end and distance_s <= _NEAR_S):
            left[k], why[k] = near, 0
        elif distance_s <= _NEAR_S:
            why[k] = _BESIDE_GAP
    return left, weight, nearest, why


@kernel
def interpolate(values: Array, left: Array, weight: Array, out: Array) -> None:
    """Linear interpolation between the records that `bracket` chose; NaN where it chose none."""
    out[len(left) :] = np.nan
    for k in range(len(left)):
        if left[k] < 0:
            out[k] = np.nan
        else:
            before = values[np.uint64(left[k])]
            after = values[np.uint64(left[k] + (weight[k] > 0))]
            out[k] = before + weight[k] * (after - before)
