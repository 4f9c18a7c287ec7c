"""Add up the sums of many pieces in one order, however many ranks compute them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from hpcalt.parallel.progress import steps
from hpcalt.parallel.team import Team
from hpcalt.records import Array
from hpcalt.reporting.failures import Failure, attempt

Piece = TypeVar("Piece")
Sums = TypeVar("Sums")
_MOST_PIECES_IN_A_ROUND = 32  # unless there are more ranks


@dataclass(frozen=True)
class _Rows:
    size: int
    index: Array
    values: Array


def some_rows(size: int, index: Array, values: Array) -> Array:
    """Stands, in the sums of a piece, for an array of `size` rows that is zero but at `index`.

    Only those rows travel between ranks, and `scan` returns the whole array. No index may repeat.
    """
    return cast(Array, _Rows(size, index, values))


def summed_rows(size: int, index: Array, values: Array) -> Array:
    """As `some_rows`, adding the rows of `values` that have the same index."""
    order = np.argsort(index, kind="stable")
    distinct, starts = np.unique(index[order], return_index=True)
    return some_rows(
        size, distinct, np.add.reduceat(values[order], starts) if len(index) else values
    )


def scan(
    team: Team, label: str, pieces: Sequence[Piece], work: Callable[[Piece], Sums]
) -> Sums | Failure | None:
    """Collective: every rank gets the total, or the first failure. None if there are no pieces.

    `work` returns a dataclass of numbers, arrays, dictionaries and such dataclasses, which are
    added field by field. A field that is None in every piece is None in the total.
    """
    total = None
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
            total = _added(total, sums)
    return team.on_root(lambda: total)


def _added(total: Any, part: Any) -> Any:
    if part is None:
        return total
    if isinstance(part, _Rows):
        if total is None:
            total = np.zeros((part.size, *part.values.shape[1:]), part.values.dtype)
        total[part.index] += part.values
        return total
    if isinstance(part, dict):
        total = total or {}
        return total | {key: _added(total.get(key), value) for key, value in part.items()}
    if is_dataclass(part):
        names = (field.name for field in fields(part))
        return cast(Any, type(part))(
            *(_added(getattr(total, name, None), getattr(part, name)) for name in names)
        )
    return part if total is None else total + part
