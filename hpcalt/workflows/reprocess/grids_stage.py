"""The grids stage: both map products from one or more collinear tables, a tile to each rank."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.config.sections.grids import Ancillary, Gaussian, Grids
from hpcalt.config.stage import StageSettings
from hpcalt.errors import InputError
from hpcalt.formats.results.alongtrack_file import AlongTrackFile
from hpcalt.geometry.region import Region
from hpcalt.geometry.timescale import to_seconds
from hpcalt.ingest.sea_floor import SeaFloor
from hpcalt.parallel.team import Team
from hpcalt.science.gridding.bins import BinSums
from hpcalt.science.gridding.gaussian import BATCH, Footprint, GaussianSums
from hpcalt.science.gridding.gaussian_kernels import PATCH_COLUMNS, PATCH_ROWS
from hpcalt.science.gridding.products import BINS, GAUSSIAN, Product
from hpcalt.science.gridding.tiles import COLUMNS, Tile
from hpcalt.store.folder import Folder
from hpcalt.workflows.reprocess.grids_cubes import FILES, CubeWriter, open_cubes
from hpcalt.workflows.reprocess.grids_feed import Crew, Feed, form_crew

RESIDENT_MB = 250  # Python and its libraries


@dataclass(frozen=True)
class GridsSettings(StageSettings):
    grids: Grids
    ancillary: Ancillary


@dataclass(frozen=True)
class Gridded:
    """What the stage made. `balance` describes the job that did the work."""

    digest: str
    heights: int
    maps: dict[str, int]  # by product
    gaussian_s: float
    balance: dict[str, dict[str, int]]

    def summary(self) -> dict[str, Any]:
        """The entry `grids` of summary.json."""
        return {"heights": self.heights, "maps": self.maps, "balance": self.balance}


def grid_tables(
    folder: Folder,
    settings: GridsSettings,
    runs: Sequence[Path],
    table_digest: str,
    attributes: dict[str, Any],
    floor: SeaFloor,
    *,
    memory_mb: int,
    parallel_hdf5: bool,
    region: Region | None = None,
) -> Gridded:
    """Grid the alongtrack.nc of `runs` together, on the cells that overlap `region`. Collective."""
    team, grids, window = folder.team, settings.grids, Tile.covering(region)
    stage = folder.digest(settings, table_digest, floor.digest, region)

    def work() -> dict[str, Any]:
        with ExitStack() as held:
            tables = [held.enter_context(closing(AlongTrackFile(run))) for run in runs]
            maps = map_ranges(tables)
            crew = form_crew(team, tables, grids, window, -(-len(_periods(maps)) // BATCH))
            feeds = [Feed(team, crew, table, grids) for table in tables]
            size = _maps_per_block(team, grids, memory_mb, feeds, crew)
            shared = open_cubes(folder, stage, maps, window, attributes, parallel_hdf5)
            writer = CubeWriter(shared, maps, window, crew, floor)
            dividing_s = _fill(writer, feeds, size)
            shared.finish(lambda: _check_heights(sum(shared.notes), grids))
        return {
            "heights": sum(shared.notes),
            "maps": {product.name: len(maps[product]) for product in FILES},
            "gaussian_s": max(team.share(dividing_s + sum(feed.gaussian_s for feed in feeds))),
            "balance": _balance(team, feeds),
        }

    return Gridded(stage, **folder.once("grids", stage, list(FILES.values()), work))


def map_ranges(tables: Sequence[AlongTrackFile]) -> dict[Product, range]:
    """The maps of each product that overlap the record."""
    first_s, last_s = (
        pick(
            to_seconds(datetime.fromisoformat(t.attribute(f"time_coverage_{end}"))) for t in tables
        )
        for pick, end in ((min, "start"), (max, "end"))
    )
    return {product: product.maps_over(first_s, last_s) for product in FILES}


def _periods(maps: Mapping[Product, range]) -> range:
    """The five-day periods to go through. They start with a ten-day one, so that no block splits a bin."""
    return range(maps[GAUSSIAN].start // 2 * 2, maps[GAUSSIAN].stop)


def _fill(writer: CubeWriter, feeds: list[Feed], size: int) -> float:
    """Make and write the maps, `size` at a time in each crew. Returns the seconds of dividing."""
    shared, crew, maps = writer.shared, writer.crew, writer.maps
    periods, step, dividing_s = _periods(maps), size * crew.count, 0.0
    ends = [*range(shared.position + step, len(periods), step), len(periods)]
    for span in shared.blocks("grids", ends):
        first = periods.start + span.start + crew.number * size
        block = range(first, first + size)
        ten_days = range(block.start // 2, block.stop // 2)
        bins = BinSums(_overlap(ten_days, maps[BINS]), writer.cells[BINS].rows)
        footprint, rows = feeds[0].smoother.footprint, writer.cells[GAUSSIAN].rows
        smooth = GaussianSums(_overlap(block, maps[GAUSSIAN]), rows, footprint)
        for feed in feeds if smooth.maps else ():
            feed.add(block, bins, smooth)
        began = time.perf_counter()
        mean_m, weight = smooth.mean_and_weight()
        dividing_s += time.perf_counter() - began
        writer.write_gaussian(smooth.maps, mean_m, weight)
        shared.notes.append(sum(shared.team.share(writer.write_bins(bins))))
    return dividing_s


def _overlap(one: range, other: range) -> range:
    start = max(one.start, other.start)
    return range(start, max(start, min(one.stop, other.stop)))


def _check_heights(heights: int, grids: Grids) -> None:
    if not heights:
        raise InputError(
            "the anomaly edit leaves nothing to grid: no height is within "
            f"{grids.max_abs_anomaly_m:g} m (grids.max_abs_anomaly_m); raise it"
        )


def _balance(team: Team, feeds: list[Feed]) -> dict[str, dict[str, int]]:
    own = sum(feed.points for feed in feeds), sum(feed.halo_bytes for feed in feeds)
    by_rank = zip(("points", "halo_bytes"), np.array(team.share(own)).T, strict=True)
    return {
        f"{name}_per_rank": {"mean": round(values.mean()), "most": int(values.max())}
        for name, values in by_rank
    }


def gridding_bytes(points: float, repeat_days: float, days: float, gaussian: Gaussian) -> float:
    """What a rank holds for its points: weights, geometry, and three copies of a block of cycles."""
    nodes = math.prod(Footprint(**gaussian.model_dump()).patches) * PATCH_ROWS * PATCH_COLUMNS
    cycles = (days + 2 * gaussian.radius_days) / repeat_days + 2
    return points * (4 * nodes + 100 + 3 * 4 * cycles)


def maps_bytes(days: float, rows: float) -> float:
    """What a rank holds for a block of both products: sums, means and packed values."""
    return days * rows * COLUMNS * (24 / GAUSSIAN.period_days + 4 * 16 / BINS.period_days)


def _maps_per_block(team: Team, grids: Grids, memory_mb: int, feeds: list[Feed], crew: Crew) -> int:
    """As many batches of maps at once as the memory allows, up to two."""

    def needed_mb(batches: int) -> float:
        days = batches * BATCH * GAUSSIAN.period_days
        total = maps_bytes(days, len(crew.tiles[team.rank].rows))
        for feed in feeds:
            points = max(feed.points, feed.read.stop - feed.read.start)
            total += gridding_bytes(
                points, feed.table.track.orbit.repeat_days, days, grids.gaussian
            )
        return RESIDENT_MB + total / 2**20

    for batches in (2, 1) if crew.count == 1 else (1,):
        most_mb = max(team.share(needed_mb(batches)))
        if most_mb <= memory_mb:
            return batches * BATCH
    raise InputError(
        f"gridding needs about {most_mb:.0f} MB on a rank, but run.memory_mb is "
        f"{memory_mb}; raise it, or use more ranks"
    )
