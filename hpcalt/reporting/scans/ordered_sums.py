"""Add up the sums of many pieces in one order, however many ranks compute them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from hpcalt.parallel.progress import steps
from hpcalt.parallel.team import Team
from hpcalt.records import Array
from hpcalt.reporting.failures import Failure, attempt

T = TypeVar("T")
Totals = dict[str, Array]
_MOST_PIECES_IN_A_ROUND = 32  # unless there are more ranks


@dataclass(frozen=True)
class Rows:
    """Some distinct rows of an array of `size` rows, the rest of which are zero."""

    size: int
    index: Array
    values: Array

    @classmethod
    def summed(cls, size: int, index: Array, values: Array) -> "Rows":
        """The sums of the rows of `values` that have the same index."""
        order = np.argsort(index, kind="stable")
        distinct, starts = np.unique(index[order], return_index=True)
        return cls(size, distinct, np.add.reduceat(values[order], starts) if len(index) else values)


Sums = dict[str, Array | Rows]


def scan(
    team: Team, label: str, pieces: Sequence[T], work: Callable[[T], Sums]
) -> Totals | Failure:
    """Collective: every rank gets the totals, or the first failure."""
    totals: Totals = {}
    size = team.size * max(_MOST_PIECES_IN_A_ROUND // team.size, 1)
    for first in steps(team, label, range(0, len(pieces), size)):
        done: list[tuple[int, Sums]] = []
        failure = None
        for k in range(first + team.rank, min(first + size, len(pieces)), team.size):
            sums = attempt(partial(work, pieces[k]))
            if isinstance(sums, Failure):
                failure = k, sums
                break
            done.append((k, sums))
        if failures := [found for found in team.share(failure) if found]:
            return min(failures)[1]
        for _, sums in sorted(piece for part in team.gather(done) for piece in part):
            _add(totals, sums)
    return team.on_root(lambda: totals)


def _add(totals: Totals, sums: Sums) -> None:
    for name, part in sums.items():
        if isinstance(part, Rows):
            if name not in totals:
                totals[name] = np.zeros((part.size, *part.values.shape[1:]))
            totals[name][part.index] += part.values
        else:
            totals[name] = totals.get(name, 0) + part
