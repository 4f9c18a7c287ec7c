"""Write crossovers.nc. Every rank pairs the legs of a few cycles, and writes their crossovers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hpcalt.formats.netcdf_output import define
from hpcalt.formats.results.crossover_files import CROSSOVERS, crossover_variables
from hpcalt.parallel.partition import even_share
from hpcalt.records import Array
from hpcalt.science.alongtrack.stacking import LEG_QUANTITIES
from hpcalt.science.crossovers.crossings import track_crossings
from hpcalt.science.crossovers.orbit_error import residuals_m
from hpcalt.science.crossovers.pairing import Pairs
from hpcalt.science.crossovers.statistics import CrossoverSums, sums_by_cycle
from hpcalt.store.folder import Folder
from hpcalt.store.shared_files import SharedFiles
from hpcalt.workflows.reprocess.adjustment.legs import HEIGHTS, Legs, read_legs, rows_near
from hpcalt.workflows.reprocess.adjustment.settings import CrossoverSettings
from hpcalt.workflows.reprocess.adjustment.solving import Solution
from hpcalt.workflows.reprocess.adjustment.windows import PROGRAM_MB
from hpcalt.workflows.reprocess.alongtrack_stage import Table

_MOST_CYCLES_A_RANK = 16  # in one round, so that a job can stop and go on
_BYTES_A_LEG, _BYTES_A_CROSSOVER = 20, 220
_WAYS = ("ascending", "descending")
Columns = Iterator[tuple[str, Array]]


@dataclass(frozen=True)
class CrossoverRows:
    """What the rows of crossovers.nc are made from."""

    folder: Folder
    settings: CrossoverSettings
    table: Table
    solution: Solution
    poseidon_bias_m: float
    depth_m: Callable[[], Array]  # of each crossing

    def write(
        self, digest: str, attributes: dict[str, Any], memory_mb: int, parallel_hdf5: bool
    ) -> CrossoverSums | None:
        """Collective. Gives rank 0 the statistics of each cycle."""
        team, cycles = self.folder.team, len(self.table.cycles)
        quantities = [name for name in LEG_QUANTITIES if self.table.has(f"leg_{name}")]
        variables = crossover_variables(quantities)
        starts = np.cumsum([0, *self.solution.counts]).tolist()
        sizes = {"crossover": starts[-1]}
        definer = partial(define, dimensions=sizes, variables=variables, attributes=attributes)
        shared = SharedFiles(self.folder, digest, {CROSSOVERS: definer}, parallel_hdf5)
        cycles_a_rank, at_once = self._sizes(memory_mb, len(quantities))
        left = range(shared.position, cycles)
        rounds = -(-len(left) // (cycles_a_rank * team.size))
        for block in shared.blocks(
            "crossovers", [even_share(left, rounds, k).stop for k in range(rounds)]
        ):
            shares = [even_share(block, team.size, rank) for rank in range(team.size)]
            own = shares[team.rank]
            sums: list[list[float]] = []
            for name, values in self._columns(shares, quantities, at_once, sums):
                stored = values.astype(variables[name].dtype, copy=False)
                shared.write(CROSSOVERS, name, (starts[own.start],), stored)
            shared.notes += [row for part in team.gather(sums) for row in part]
        shared.finish()
        return CrossoverSums(*np.array(shared.notes).T) if team.is_root else None

    def _sizes(self, memory_mb: int, quantities: int) -> tuple[int, int]:
        """How many cycles a rank takes in a round, and how many quantities it holds at once."""
        legs = track_crossings(self.table.track).leg_phase_s.size
        around = 2 * self.settings.cycles_apart(self.table.track)
        half = (memory_mb - PROGRAM_MB) * 2**20 // 2
        a_cycle = _BYTES_A_LEG * legs + _BYTES_A_CROSSOVER * int(self.solution.counts.max())
        cycles = int(
            np.clip((half - around * _BYTES_A_LEG * legs) // a_cycle, 1, _MOST_CYCLES_A_RANK)
        )
        return cycles, int(
            np.clip(half // (4 * legs * (cycles + 2 * around)), 1, max(quantities, 1))
        )

    def _near(self, rows: range) -> range:
        apart = self.settings.cycles_apart(self.table.track)
        return rows_near(self.table, rows, apart) if rows else rows

    def _fetch(self, shares: Sequence[range], names: Sequence[str]) -> list[dict[str, Array]]:
        """Collective: the legs of this rank's rows and of those near them.

        Each rank reads its own rows and hands them to its neighbours, so that a file is read once.
        """
        team = self.folder.team
        own, near = shares[team.rank], self._near(shares[team.rank])
        block = range(shares[0].start, shares[-1].stop)
        read = (row for row in near if row in own or row not in block)
        legs = {row: read_legs(self.folder, self.table, row, names) for row in read}
        others = [(rank, rows) for rank, rows in enumerate(shares) if rank != team.rank]
        outgoing = {
            rank: {row: legs[row] for row in wanted}
            for rank, rows in others
            if (wanted := _common(own, self._near(rows)))
        }
        senders = [rank for rank, rows in others if _common(rows, near)]
        for part in team.exchange_with(outgoing, senders).values():
            legs |= part
        return [legs[row] for row in near]

    def _columns(
        self, shares: Sequence[range], quantities: Sequence[str], at_once: int, sums: list[Any]
    ) -> Columns:
        """Collective: every variable in turn, for this rank's rows. Adds each cycle's `sums`."""
        own = shares[self.folder.team.rank]
        held = self._fetch(shares, [*HEIGHTS, *quantities[:at_once]])
        pairs, columns = Pairs(*np.empty((3, 0), np.int64)), {}
        if own:
            legs = Legs(self.table, self.settings, self._near(own), held, self.poseidon_bias_m)
            pairs = legs.pairs(own)
            columns = self._main_columns(legs, pairs, own)
            sums += self._sums(legs, pairs, own, columns)
        for name in crossover_variables(()):
            yield name, columns.pop(name, np.empty(0))
        for first in range(0, len(quantities), at_once):
            names = quantities[first : first + at_once]
            held = self._fetch(shares, names) if first else held
            for name in names:
                values = np.ravel([cycle.pop(name) for cycle in held])
                yield f"{name}_ascending", values[pairs.ascending]
                yield f"{name}_descending", values[pairs.descending]

    def _main_columns(self, legs: Legs, pairs: Pairs, own: range) -> dict[str, Array]:
        crossings, data = legs.crossings, legs.differences(pairs)
        removed_m = self.solution.by_pass.coefficients_m[legs.rows.start : legs.rows.stop]
        adjusted_m = residuals_m(data, removed_m.reshape(-1, removed_m.shape[-1]))
        used, left_out_m = self.solution.of_crossovers(self.folder, own)
        columns = {
            "latitude": crossings.latitude_deg.astype(np.float32)[pairs.crossing],
            "longitude": crossings.longitude_deg.astype(np.float32)[pairs.crossing],
            "depth": self.depth_m()[pairs.crossing],
            "difference": data.difference_m,
            "difference_adjusted": adjusted_m,
            "difference_left_out": adjusted_m + left_out_m,
            "used": used,
        }
        row, index = np.indices((len(legs.cycles), legs.track.passes), np.int32).reshape(2, -1)
        cycle, number = legs.cycles.astype(np.int32)[row], (index + 1).astype(np.int16)
        for way, at, passes in zip(
            _WAYS, (pairs.ascending, pairs.descending), data.group.T, strict=True
        ):
            columns |= {f"cycle_{way}": cycle[passes], f"pass_{way}": number[passes]}
            columns |= {f"time_{way}": legs.time_s[at], f"sla_{way}": legs.sla_m[at]}
            columns[f"altimeter_{way}"] = legs.altimeter[at]
        return columns

    def _sums(
        self, legs: Legs, pairs: Pairs, own: range, columns: dict[str, Array]
    ) -> list[list[float]]:
        """One row of CrossoverSums for each cycle."""
        rules, difference_m = self.settings.crossovers, columns["difference"]
        sign = legs.poseidon_sign(pairs) * (columns["depth"] >= rules.min_depth_m)
        # Twice the edit, so that a bias as large as it is not clipped.
        sign *= np.abs(difference_m) < 2 * rules.max_abs_difference_m
        sums = sums_by_cycle(
            self.solution.counts[own],
            columns["used"],
            (difference_m, columns["difference_adjusted"], columns["difference_left_out"]),
            sign,
        )
        return np.column_stack(list(vars(sums).values())).tolist()


def _common(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))
