"""Share the cells of the maps among the ranks, and bring each rank the heights that reach its own."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcalt.config.sections.grids import Grids
from hpcalt.errors import InputError
from hpcalt.formats.results.alongtrack_file import AlongTrackFile
from hpcalt.geometry.timescale import DAY_S
from hpcalt.parallel.partition import even_share
from hpcalt.parallel.routes import Route
from hpcalt.parallel.team import Team
from hpcalt.records import Array
from hpcalt.science.gridding.anomaly_edit import drop_large
from hpcalt.science.gridding.bins import Binner, BinSums, bin_column, bin_row
from hpcalt.science.gridding.gaussian import Footprint, GaussianSums, Smoother
from hpcalt.science.gridding.products import BINS, GAUSSIAN, Points
from hpcalt.science.gridding.tiles import COLUMNS, Tile, Workload


@dataclass(frozen=True)
class Crew:
    """Ranks that together cover the maps' cells. A small region has several, which take turns in time."""

    number: int
    count: int  # of crews in the job
    tiles: dict[int, Tile]  # by rank

    @property
    def ranks(self) -> list[int]:
        return list(self.tiles)


def form_crew(
    team: Team, tables: Sequence[AlongTrackFile], grids: Grids, window: Tile, most_crews: int
) -> Crew:
    """This rank's crew, with the cells of `window` balanced within it. Collective."""
    footprint = Footprint(**grids.gaussian.model_dump())
    parts = team.gather([_count_points(team, table, grids, footprint) for table in tables])

    def plan() -> list[Crew]:
        counts, deepest_m = zip(*(found for part in parts for found in part), strict=True)
        row, column, count = np.concatenate(counts, axis=1)
        if not count.sum():
            raise InputError(
                f"the depth edit leaves nothing to grid: grids.min_depth_m is {grids.min_depth_m:g}, "
                f"and the deepest point lies at {max(deepest_m):.0f} m. Lower it, as with --set "
                "grids.min_depth_m=0"
            )
        workload = Workload(row, column, count, footprint.reach)
        if not workload.points(window):
            raise InputError("no point of the track lies in or near the region; check --region")
        crews = min(-(-team.size // len(np.unique(row))), most_crews)
        members = [even_share(range(team.size), crews, number) for number in range(crews)]
        return [
            Crew(number, crews, dict(zip(ranks, workload.split(window, len(ranks)), strict=True)))
            for number, ranks in enumerate(members)
        ]

    return next(crew for crew in team.on_root(plan) if team.rank in crew.tiles)


def _count_points(
    team: Team, table: AlongTrackFile, grids: Grids, footprint: Footprint
) -> tuple[Array, float]:
    """Of this rank's share: rows, columns and counts as `Workload` takes them, and the greatest depth."""
    share = even_share(range(table.points), team.size, team.rank)
    latitude, longitude, depth_m = (
        table[name][share.start : share.stop] for name in ("latitude", "longitude", "depth")
    )
    deep = depth_m >= grids.min_depth_m
    row, column = footprint.block_start(latitude[deep], longitude[deep])
    counts = np.bincount((row + footprint.reach[0]) * COLUMNS + column % COLUMNS)
    cells = np.flatnonzero(counts)
    found = np.array([cells // COLUMNS - footprint.reach[0], cells % COLUMNS, counts[cells]])
    return found, depth_m.max(initial=-np.inf)


class Feed:
    """Reads a share of one table's points, and sends each to the tiles that it reaches."""

    def __init__(self, team: Team, crew: Crew, table: AlongTrackFile, grids: Grids) -> None:
        self.table, self.limit_m = table, grids.max_abs_anomaly_m
        footprint, tile = Footprint(**grids.gaussian.model_dump()), crew.tiles[team.rank]
        share = even_share(range(table.points), len(crew.ranks), crew.ranks.index(team.rank))
        self.read = slice(share.start, share.stop)
        names = ("latitude", "longitude", "pass_number", "time_offset")
        geometry = np.array([table[name][self.read] for name in names], np.float64)
        deep = table["depth"][self.read] >= grids.min_depth_m
        starts = footprint.block_start(geometry[0], geometry[1])
        wanted = {to: deep & t.reached(*starts, footprint.reach) for to, t in crew.tiles.items()}
        self.route = Route(team, np.arange(share.start, share.stop), wanted, crew.ranks)
        latitude, longitude, number, offset_s = self.route.send(geometry)
        points = Points(latitude, longitude, number.astype(np.int64) - 1, offset_s)
        bins = tile.finer(BINS.cells_per_degree)
        self.binner = Binner(points, bins.rows)
        began = time.perf_counter()
        self.smoother = Smoother(points, footprint, tile.rows)
        self.gaussian_s = time.perf_counter() - began
        self.reach_s = footprint.radius_days * DAY_S + table.track.period_s
        row, column = (
            of // BINS.cells_per_degree for of in (bin_row(latitude), bin_column(longitude))
        )
        self._halo_points = int(np.sum(~tile.reached(row, column, (1, 1))))
        self.halo_bytes = 0

    @property
    def points(self) -> int:
        """Those that arrive here: the tile's own, and its halo."""
        return len(self.route.numbers)

    def add(self, block: range, bins: BinSums, smooth: GaussianSums) -> None:
        """Add the heights that bear on a block of five-day periods. Collective within the crew."""
        start_s, stop_s = (end * GAUSSIAN.period_days * DAY_S for end in (block.start, block.stop))
        time_s = self.table.pass_time_s
        near = (time_s > start_s - self.reach_s) & (time_s < stop_s + self.reach_s)
        cycles = np.flatnonzero(near.any(axis=1))
        if not len(cycles):
            return
        rows = slice(cycles[0], cycles[-1] + 1)
        sla_m = self.route.send(self.table["sla"][rows, self.read])
        self.halo_bytes += self._halo_points * len(sla_m) * sla_m.itemsize
        drop_large(sla_m.reshape(-1), self.limit_m)
        self.binner.add(bins, sla_m, time_s[rows])
        began = time.perf_counter()
        self.smoother.add(smooth, sla_m, time_s[rows])
        self.gaussian_s += time.perf_counter() - began
