"""Write the members of a merge as one collinear table, with one time mean removed.

Each rank keeps the same points through all cycles, so a point's sum runs in cycle order.
"""

from functools import partial
from typing import Any

import numpy as np

from hpcalt.config import Config
from hpcalt.formats.netcdf_output import Variable, define
from hpcalt.formats.packing import MISSING
from hpcalt.formats.results import alongtrack_file
from hpcalt.parallel.partition import even_share
from hpcalt.parallel.progress import steps
from hpcalt.records import REASON, Array
from hpcalt.science.alongtrack import timemean
from hpcalt.science.crossovers.orbit_error import COEFFICIENTS
from hpcalt.store.folder import Folder
from hpcalt.store.shared_files import SharedFiles
from hpcalt.workflows.merge.joints import Layout
from hpcalt.workflows.merge.plan import Member
from hpcalt.workflows.reprocess.mean_rules import check_share_with_mean, period_s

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


def write_table(
    folder: Folder,
    config: Config,
    name: str,
    members: list[Member],
    layout: Layout,
    stage: str,
    attributes: dict[str, Any],
) -> dict[str, int]:
    """Collective. Returns the counts of points and heights."""
    team, track = folder.team, members[0].run.track
    share = even_share(range(len(layout.slot)), team.size, team.rank)
    own = slice(share.start, share.stop)
    slot = layout.slot[own]
    parts = [_Part(m, slot, shift[own]) for m, shift in zip(members, layout.shifts_m, strict=True)]
    rows = [(part, row) for part, m in zip(parts, members, strict=True) for row in m.rows]
    pass_time_s = np.array([part.run.pass_time_s[row] for part, row in rows])
    variables = _variables(members, layout, pass_time_s)

    of_points = {}
    for key, variable in variables.items():
        if variable.dimensions == ("point",):
            of_points[key] = np.zeros(len(slot), variable.dtype)
            for part in reversed(parts):  # a point is as the first mission to measure it has it
                of_points[key][part.at] = part.run[key][part.span]

    sums, heights = np.zeros((1, 3, len(slot))), np.zeros(len(slot), np.int64)
    start_s, stop_s = period_s(config)
    passes, zero = slot // track.columns, np.zeros(1, np.int64)
    for first in steps(team, "mean", range(0, len(rows), _MOST_CYCLES_AT_ONCE)):
        for k, (part, row) in enumerate(rows[first : first + _MOST_CYCLES_AT_ONCE], first):
            heights_m = part.row("sla", row, "f4")
            heights += np.isfinite(heights_m)
            if layout.period:
                heights_m[~layout.period[0][k, passes]] = np.nan
            elif config.mean.start or config.mean.end:
                time_s = pass_time_s[k, passes] + of_points["time_offset"]
                heights_m[(time_s < start_s) | (time_s >= stop_s)] = np.nan
            timemean.accumulate(heights_m[None], zero, zero, zero + len(slot), sums)
    count, mean_m, spread_m = timemean.mean_and_spread(sums)
    if layout.period:
        mean_m -= layout.period[1][own]
    mean_m = np.where(count >= config.mean.min_cycles, mean_m, np.nan).astype(np.float32)
    if not config.mean.remove:
        mean_m[:] = 0
    totals = team.share((heights.sum(), heights[np.isfinite(mean_m)].sum()))
    measured, kept = np.sum(totals, axis=0).tolist()
    check_share_with_mean(config, kept, measured)

    sizes = {"cycle": len(rows), "pass": track.passes, "point": len(layout.slot)}
    sizes["coefficient"] = len(COEFFICIENTS)
    definer = partial(define, dimensions=sizes, variables=variables, attributes=attributes)
    shared = SharedFiles(folder, stage, {name: definer}, config.output.parallel_hdf5)
    of_points |= {"mean_sea_surface": layout.surface_m[own], "mean": mean_m}
    of_points |= {"mean_count": count, "mean_std": spread_m}
    for key, values in of_points.items():
        shared.write(name, key, (share.start,), values.astype(variables[key].dtype))

    affordable = config.run.memory_mb * 2**20 // 8 // (8 * -(-len(layout.slot) // team.size))
    size = int(np.clip(affordable, 1, _MOST_CYCLES_AT_ONCE))
    for block in shared.blocks(name, [*range(shared.position + size, len(rows), size), len(rows)]):
        tables = {
            key: np.array([rows[k][0].row(key, rows[k][1], variables[key].dtype) for k in block])
            for key in _ABSENT
            if key in variables
        }
        tables["flags"][np.isfinite(tables["sla"]) & np.isnan(mean_m)] = REASON["no_mean"]
        tables["sla"] -= mean_m
        for key, values in tables.items():
            shared.write(name, key, (block.start, share.start), values)
    shared.finish()
    return {"points": len(layout.slot), "heights": kept, "heights_without_mean": measured - kept}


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
