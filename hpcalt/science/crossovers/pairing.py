"""Pair the two legs of each crossing, within and between cycles."""

from dataclasses import dataclass

import numpy as np

from hpcalt.records import Array
from hpcalt.science.crossovers.crossings import Crossings


@dataclass(frozen=True)
class Pairs:
    """Crossovers, as flat positions of their legs in (cycle, pass, leg) arrays."""

    crossing: Array
    ascending: Array
    descending: Array

    def take(self, which: Array) -> "Pairs":
        return Pairs(self.crossing[which], self.ascending[which], self.descending[which])


def pair_legs(
    crossings: Crossings,
    cycles: Array,
    time_s: Array,
    max_lag_s: float,
    cycles_apart: int,
    ascending_rows: Array,
) -> Pairs:
    """Every pair of measured legs at most `max_lag_s` and `cycles_apart` from each other.

    `time_s` is shaped (cycle, pass * leg), with NaN where a leg has no height. Pairs come in order
    of the ascending leg's cycle, for the cycles at `ascending_rows`.
    """
    found = [np.empty((3, 0), np.int64)]
    size = time_s.shape[1]
    descending_s = time_s[:, crossings.descending_leg]
    for up in ascending_rows:
        ascending_s = time_s[up, crossings.ascending_leg]
        for down in np.flatnonzero(np.abs(cycles - cycles[up]) <= cycles_apart):
            at = np.flatnonzero(np.abs(ascending_s - descending_s[down]) <= max_lag_s)
            legs = crossings.ascending_leg[at], crossings.descending_leg[at]
            found.append(np.stack([at, up * size + legs[0], down * size + legs[1]]))
    return Pairs(*np.concatenate(found, axis=1))
