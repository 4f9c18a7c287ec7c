"""Estimate the Poseidon bias over the whole record, before any orbit error is fitted."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcalt.parallel.progress import steps
from hpcalt.records import Array
from hpcalt.science.crossovers.poseidon import Bias, bias_of_cycle, combined
from hpcalt.store.folder import Folder
from hpcalt.workflows.reprocess.adjustment.legs import HEIGHTS, Legs, read_legs, rows_near
from hpcalt.workflows.reprocess.adjustment.settings import CrossoverSettings
from hpcalt.workflows.reprocess.alongtrack_stage import Table

_CERTAIN = 3.0  # standard deviations


@dataclass(frozen=True)
class PoseidonBias:
    estimate: Bias | None  # None where Poseidon does not cross TOPEX
    removed_m: float  # from the heights
    hidden_m: float  # from the fit alone, which would smear it into the TOPEX cycles


def find_poseidon_bias(
    folder: Folder, settings: CrossoverSettings, table: Table, depth_m: Callable[[], Array]
) -> PoseidonBias:
    """Collective. `depth_m` gives the depth of each crossing."""
    team, own = folder.team, {}
    rows = [row for row, cycle in enumerate(table.cycles) if cycle.has_poseidon]
    for first in steps(team, "Poseidon bias", range(0, len(rows), team.size)):
        for row in rows[first + team.rank : first + team.rank + 1]:
            own[row] = _of_cycle(folder, settings, table, row, depth_m())
    by_row = {row: bias for part in team.share(own) for row, bias in part.items()}
    estimate = combined([bias for row in rows if (bias := by_row[row])])
    if estimate is None:
        return PoseidonBias(None, 0.0, 0.0)
    if settings.crossovers.poseidon_bias == "remove" and estimate.exceeds(_CERTAIN):
        return PoseidonBias(estimate, estimate.value_m, 0.0)
    return PoseidonBias(estimate, 0.0, estimate.value_m * settings.smooth)


def _of_cycle(
    folder: Folder, settings: CrossoverSettings, table: Table, row: int, depth_m: Array
) -> Bias | None:
    rows = rows_near(table, range(row, row + 1), 1)
    legs = Legs(table, settings, rows, [read_legs(folder, table, near, HEIGHTS) for near in rows])
    pairs = legs.pairs(rows, cycles_apart=1)
    sign = legs.poseidon_sign(pairs)
    poseidon_pass = np.where(sign > 0, pairs.ascending, pairs.descending) // legs.crossings.legs
    mixed = (sign != 0) & (poseidon_pass // table.track.passes == row - rows.start)
    deep = mixed & (depth_m[pairs.crossing] >= settings.crossovers.min_depth_m)
    taken = np.flatnonzero(deep if deep.any() else mixed)  # a shelf sea has no deep ones
    pairs = pairs.take(taken)
    return bias_of_cycle(
        sign[taken] * legs.difference_m(pairs),
        settings.noise_m2(legs.lag_days(pairs)),
        poseidon_pass[taken],
        settings.crossovers.max_abs_difference_m,
    )
