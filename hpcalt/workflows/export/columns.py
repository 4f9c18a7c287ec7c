"""A run by cycles that start at the equator, as Pathfinder and TPJAOS count them.

A run's cycle starts a quarter of a revolution earlier, at the southern turning point. So the
southern half of its pass 1 is the end of the *column* before.
"""

from typing import Any

import numpy as np

from hpcalt.records import Array
from hpcalt.store.finished_run import Run


class Columns:
    """Consecutive columns, from the first to the last in which the run has a height.

    `numbers` are the run's cycles by the count that the export uses. The first `wrapped` points of
    the table are those of the southern half of pass 1.
    """

    def __init__(self, run: Run, numbers: Array) -> None:
        self.run, self.run_numbers = run, numbers
        self.wrapped = int(np.count_nonzero(run.track.slot_phase_s(run.slot) < 0))

        def has_heights(row: int, wrapped: bool) -> bool:
            points = slice(self.wrapped) if wrapped else slice(self.wrapped, None)
            return bool(np.isfinite(run["sla"][row, points]).any())

        first = numbers[0] - has_heights(0, True)
        last = max(numbers[-1] - (not has_heights(len(numbers) - 1, False)), first)
        self.numbers = np.arange(first, last + 1)

    def rows(self, wrapped: bool) -> Array:
        """The row of the table that each column takes some points from; -1 where there is none."""
        wanted = self.numbers + wrapped
        row = np.searchsorted(self.run_numbers, wanted).clip(max=len(self.run_numbers) - 1)
        return np.where(self.run_numbers[row] == wanted, row, -1)

    def take(self, values: Array, wrapped: bool, absent: Any) -> Array:
        """Turn values by row of the table, along the first axis, into values by column."""
        rows = self.rows(wrapped)
        taken = values[rows]
        taken[rows < 0] = absent
        return taken
