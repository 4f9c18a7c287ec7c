"""Write the members of a merge as one collinear table, with one time mean removed.

Each rank keeps the same points through all cycles, so a point's sum runs in cycle order.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hpcalt.formats.netcdf_output import Variable, define
from hpcalt.formats.packing import MISSING
from hpcalt.formats.results import alongtrack_file
from hpcalt.parallel.partition import even_share
from hpcalt.records import REASON, Array
from hpcalt.science.crossovers.orbit_error import COEFFICIENTS
from hpcalt.store.folder import Folder
from hpcalt.store.shared_files import SharedFiles
from hpcalt.workflows.merge.layout import Layout, MeanPeriod
from hpcalt.workflows.merge.plan import Member
from hpcalt.workflows.reprocess.mean_rules import check_share_with_mean
from hpcalt.workflows.reprocess.mean_stage import TableCounts
from hpcalt.workflows.reprocess.time_mean import MeanPoints, MeanRules, TimeMean, find_time_mean

_MOST_CYCLES_AT_ONCE = 16
_ABSENT = {
    "sla": np.nan,
    "flags": REASON["no_record"],
    "altimeter": 0,
    "inverse_barometer": MISSING,
}


class _Part:
    """One member at this rank's points."""

    def __init__(self, member: Member, slot: Array, shift_m: Array) -> None:
        self.run, self.size = member.run, len(slot)
        ends = np.searchsorted(self.run.slot, (slot[0], slot[-1] + 1)) if len(slot) else (0, 0)
        self.span = slice(*map(int, ends))
        self.at = np.searchsorted(slot, self.run.slot[self.span])
        self._level_m = self.run.mean_m[self.span] + shift_m[self.at]

    def row(self, name: str, row: int, dtype: str) -> Array:
        """One cycle of a variable; for `sla`, the heights above the common mean sea surface."""
        values = np.full(self.size, _ABSENT[name], dtype)
        if name in self.run and len(self.at):
            own = self.run[name][row, self.span]
            values[self.at] = own + self._level_m if name == "sla" else own
        return values


class MergedTable:
    """This rank's points of a merged table, through all its cycles. Methods are collective."""

    def __init__(
        self, folder: Folder, rules: MeanRules, members: list[Member], layout: Layout
    ) -> None:
        self.folder, self.rules, self.layout = folder, rules, layout
        self.track, team = members[0].run.track, folder.team
        share = even_share(range(len(layout.slot)), team.size, team.rank)
        self.own = slice(share.start, share.stop)
        self.slot = layout.slot[self.own]
        shifts_m = (shift_m[self.own] for shift_m in layout.shifts_m)
        self.parts = [_Part(m, self.slot, s) for m, s in zip(members, shifts_m, strict=True)]
        self.rows = [(p, row) for p, m in zip(self.parts, members, strict=True) for row in m.rows]
        self.pass_time_s = np.array([part.run.pass_time_s[row] for part, row in self.rows])
        self.variables = _variables(members, layout, self.pass_time_s)

    def write(
        self, name: str, stage: str, attributes: dict[str, Any], memory_mb: int, parallel_hdf5: bool
    ) -> TableCounts:
        of_points = self._of_points()
        mean = self._time_mean(of_points, memory_mb)
        own = mean.heights.sum(), mean.heights[np.isfinite(mean.mean_m)].sum(), mean.spikes.sum()
        measured, kept, spikes = np.sum(self.folder.team.share(own), axis=0).tolist()
        check_share_with_mean(self.rules, kept, measured)

        sizes = {"cycle": len(self.rows), "pass": self.track.passes, "point": len(self.layout.slot)}
        sizes["coefficient"] = len(COEFFICIENTS)
        definer = partial(define, dimensions=sizes, variables=self.variables, attributes=attributes)
        shared = SharedFiles(self.folder, stage, {name: definer}, parallel_hdf5)
        of_points |= {"mean_sea_surface": self.layout.surface_m[self.own], "mean": mean.mean_m}
        of_points |= {"mean_count": mean.count, "mean_std": mean.spread_m}
        for key, values in of_points.items():
            shared.write(name, key, (self.own.start,), values.astype(self.variables[key].dtype))
        size, cycles = self._cycles_at_once(memory_mb), len(self.rows)
        for block in shared.blocks(name, [*range(shared.position + size, cycles, size), cycles]):
            for key, values in self._cells(block, mean.mean_m).items():
                shared.write(name, key, (block.start, self.own.start), values)
        shared.finish()
        return TableCounts(sizes["point"], kept, measured - kept, spikes)

    def _of_points(self) -> dict[str, Array]:
        """The variables along `point`, each as the first mission to measure the point has it."""
        of_points = {}
        for key, variable in self.variables.items():
            if variable.dimensions == ("point",):
                of_points[key] = np.zeros(len(self.slot), variable.dtype)
                for part in reversed(self.parts):
                    of_points[key][part.at] = part.run[key][part.span]
        return of_points

    def _time_mean(self, of_points: dict[str, Array], memory_mb: int) -> TimeMean:
        latitude, longitude, offset_s = (
            of_points[k] for k in ("latitude", "longitude", "time_offset")
        )
        points = MeanPoints(self.track, self.slot, latitude, longitude, offset_s, self.pass_time_s)
        if self.layout.period:
            return self._mean_of_period(self.layout.period, points, memory_mb)
        return find_time_mean(self.folder.team, self.rules, points, self._heights_m, memory_mb)

    def _heights_m(self) -> Iterator[Array]:
        return (part.row("sla", row, "f4") for part, row in self.rows)

    def _mean_of_period(self, period: MeanPeriod, points: MeanPoints, memory_mb: int) -> TimeMean:
        """A plain mean, since the main record's anomaly already refers it to the whole period."""
        passes, heights = self.slot // self.track.columns, np.zeros(len(self.slot), np.int64)

        def within_m() -> Iterator[Array]:
            heights[:] = 0
            for taken, heights_m in zip(period.passes, self._heights_m(), strict=True):
                heights[:] += np.isfinite(heights_m)
                yield np.where(taken[passes], heights_m, np.float32("nan"))

        plain = self.rules.mean.model_copy(update={"start": None, "end": None, "method": "plain"})
        rules = replace(self.rules, mean=plain)
        mean = find_time_mean(self.folder.team, rules, points, within_m, memory_mb)
        mean_m = (mean.mean_m - period.anomaly_m[self.own]).astype(np.float32)
        return replace(mean, mean_m=mean_m, heights=heights)

    def _cycles_at_once(self, memory_mb: int) -> int:
        """As many as fill an eighth of the memory, at eight bytes a cell."""
        most_points = math.ceil(len(self.layout.slot) / self.folder.team.size)
        return int(np.clip(memory_mb * 2**20 // 8 // (8 * most_points), 1, _MOST_CYCLES_AT_ONCE))

    def _cells(self, block: range, mean_m: Array) -> dict[str, Array]:
        """The variables by (cycle, point) of some cycles."""
        rows = self.rows[block.start : block.stop]
        tables = {
            key: np.array([part.row(key, row, self.variables[key].dtype) for part, row in rows])
            for key in _ABSENT
            if key in self.variables
        }
        tables["flags"][np.isfinite(tables["sla"]) & np.isnan(mean_m)] = REASON["no_mean"]
        tables["sla"] -= mean_m
        return tables


def _variables(members: list[Member], layout: Layout, pass_time_s: Array) -> dict[str, Variable]:
    def joined(name: str) -> Array:
        return np.concatenate([m.run[name][m.rows.start : m.rows.stop] for m in members])

    variables = alongtrack_file.table_variables(
        np.concatenate([member.taken for member in members]),
        pass_time_s,
        joined("orbit_error_coefficients"),
        any("inverse_barometer" in member.run for member in members),
    )
    source = np.repeat(np.arange(len(members)), [len(member.rows) for member in members])
    return variables | alongtrack_file.merged_variables(
        tuple(member.name for member in members),
        source,
        joined("cycle"),
        np.array(layout.biases_m)[source],
    )
