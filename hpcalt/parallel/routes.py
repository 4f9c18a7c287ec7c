"""Send each point of a table to the ranks that want it, block after block."""

from collections.abc import Mapping, Sequence

import numpy as np

from hpcalt.jit import kernel
from hpcalt.parallel.team import Team
from hpcalt.records import Array


class Route:
    """A fixed way of sending points to ranks, used for every block of cycles.

    Points arrive in order of their numbers, whoever sent them, which fixes the order of all sums.
    """

    def __init__(
        self, team: Team, numbers: Array, wanted: Mapping[int, Array], senders: Sequence[int]
    ) -> None:
        """`wanted` maps ranks to masks of the points here; `senders` may have points for us."""
        self.team = team
        arriving = team.exchange_with({to: numbers[mask] for to, mask in wanted.items()}, senders)
        self.numbers = np.sort(np.concatenate([numbers[:0], *arriving.values()]), kind="stable")
        self._leaving = {to: _runs(np.flatnonzero(m)) for to, m in wanted.items() if m.any()}
        self._arriving = {
            sender: _runs(np.searchsorted(self.numbers, theirs))
            for sender, theirs in arriving.items()
            if len(theirs)
        }

    def send(self, values: Array) -> Array:
        """Deliver (row, point) values; returns those of the points that arrive here."""
        outgoing = {}
        for to, runs in self._leaving.items():
            outgoing[to] = np.empty((len(values), runs[:, 1].sum()), values.dtype)
            _copy_runs(values, outgoing[to], runs, True)
        result = np.empty((len(values), len(self.numbers)), values.dtype)
        for sender, packed in self.team.exchange_with(outgoing, list(self._arriving)).items():
            _copy_runs(result, packed, self._arriving[sender], False)
        return result


def _runs(positions: Array) -> Array:
    """Rising positions as (start, length) rows. A pass stays in a tile for many points."""
    starts = np.flatnonzero(np.diff(positions, prepend=-2) != 1)
    return np.column_stack([positions[starts], np.diff(starts, append=len(positions))])


@kernel
def _copy_runs(spread: Array, packed: Array, runs: Array, packing: bool) -> None:
    for row in range(len(spread)):
        at = 0
        for run in range(len(runs)):
            start, length = runs[run, 0], runs[run, 1]
            here, there = spread[row, start : start + length], packed[row, at : at + length]
            source, target = (here, there) if packing else (there, here)
            for k in range(len(target)):
                target[k] = source[k]
            at += length
