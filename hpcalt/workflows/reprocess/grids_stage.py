"""The grids stage: both map products from one or more collinear tables, by latitude band."""

import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.config.grids import Ancillary, Gaussian, Grids
from hpcalt.config.stage import StageSettings
from hpcalt.errors import InputError
from hpcalt.formats.netcdf_output import define
from hpcalt.formats.packing import MISSING, pack_counts, pack_int16
from hpcalt.formats.results.alongtrack_file import AlongTrackFile
from hpcalt.formats.results.map_files import STEP_M, cube_layout
from hpcalt.geometry.timescale import DAY_S, to_seconds
from hpcalt.ingest.sea_floor import SeaFloor
from hpcalt.parallel.bands import Bands, route_to_halos, route_to_owners
from hpcalt.parallel.partition import even_share
from hpcalt.parallel.team import Team
from hpcalt.records import Array
from hpcalt.science.gridding.anomaly_edit import drop_large
from hpcalt.science.gridding.bins import Binner, BinSums, bin_row
from hpcalt.science.gridding.gaussian import BATCH, Footprint, GaussianSums, Smoother
from hpcalt.science.gridding.products import BINS, GAUSSIAN, Points, Product
from hpcalt.store import names
from hpcalt.store.folder import Folder
from hpcalt.store.shared_files import SharedFiles

FILES = {BINS: names.BINS, GAUSSIAN: names.GAUSSIAN_MAPS}
_ROWS = len(GAUSSIAN.latitude_deg)
_EMPTY_ROW_COST = 600  # dividing, packing and writing a row costs as much as this many points
_MAP_PERIOD_S = GAUSSIAN.period_days * DAY_S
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
) -> Gridded:
    """Grid the alongtrack.nc of `runs` together. Collective."""
    stage = folder.digest(settings, table_digest, floor.digest)

    def work() -> dict[str, Any]:
        with ExitStack() as held:
            tables = [held.enter_context(closing(AlongTrackFile(run))) for run in runs]
            return _grid(
                folder, settings, tables, stage, attributes, floor, memory_mb, parallel_hdf5
            )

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


def row_costs(points_in_row: Array) -> Array:
    """The work of each 1° row, in points."""
    return points_in_row + _EMPTY_ROW_COST


class _Feed:
    """Brings one table's heights to this rank's band and halo."""

    def __init__(
        self, team: Team, bands: Bands, table: AlongTrackFile, settings: GridsSettings
    ) -> None:
        self.table, self.rows = table, bands.rows[team.rank]
        self.limit_m = settings.grids.max_abs_anomaly_m
        footprint = Footprint(**settings.grids.gaussian.model_dump())
        share = even_share(range(table.points), len(bands.ranks), team.rank - bands.ranks.start)
        self.read = slice(share.start, share.stop)
        columns = ("latitude", "longitude", "pass_number", "time_offset")
        geometry = np.array([table[name][self.read] for name in columns], np.float64)
        row = np.where(
            table["depth"][self.read] >= settings.grids.min_depth_m, bin_row(geometry[0]) // 2, -1
        )
        self.to_band = route_to_owners(team, bands, np.arange(share.start, share.stop), row)
        geometry = self.to_band.send(geometry)
        reaches = partial(footprint.reaches, geometry[0])
        self.to_halo = route_to_halos(team, bands, self.to_band.numbers, reaches, footprint.rows)
        with_halo = self.to_halo.send(geometry)
        self.binner = Binner(_points(geometry), range(2 * self.rows.start, 2 * self.rows.stop))
        began = time.perf_counter()
        self.smoother = Smoother(_points(with_halo), footprint, self.rows)
        self.gaussian_s = time.perf_counter() - began
        self.reach_s = footprint.radius_days * DAY_S + table.track.period_s
        self.halo_bytes = 0

    def add(self, block: range, bins: BinSums, smooth: GaussianSums) -> None:
        """Add the heights that bear on a block of five-day periods. Collective within the crew."""
        start_s, stop_s = block.start * _MAP_PERIOD_S, block.stop * _MAP_PERIOD_S
        time_s = self.table.pass_time_s
        near = (time_s > start_s - self.reach_s) & (time_s < stop_s + self.reach_s)
        cycles = np.flatnonzero(near.any(axis=1))
        if not len(cycles):
            return
        rows = slice(cycles[0], cycles[-1] + 1)
        sla_m = self.to_band.send(self.table["sla"][rows, self.read])
        drop_large(sla_m.reshape(-1), self.limit_m)
        self.binner.add(bins, sla_m, time_s[rows])
        sla_m = self.to_halo.send(sla_m)
        self.halo_bytes += self.to_halo.points_from_others * len(sla_m) * sla_m.itemsize
        began = time.perf_counter()
        self.smoother.add(smooth, sla_m, time_s[rows])
        self.gaussian_s += time.perf_counter() - began


def _points(geometry: Array) -> Points:
    return Points(geometry[0], geometry[1], geometry[2].astype(np.int64) - 1, geometry[3])


def _count_points(team: Team, tables: Sequence[AlongTrackFile], min_depth_m: float) -> Array:
    """The points deep enough to grid, in each 1° row."""
    counts, deepest_m = np.zeros(_ROWS, np.int64), -np.inf
    for table in tables:
        share = even_share(range(table.points), team.size, team.rank)
        latitude, depth_m = (
            table[name][share.start : share.stop] for name in ("latitude", "depth")
        )
        counts += np.bincount(bin_row(latitude[depth_m >= min_depth_m]) // 2, minlength=_ROWS)
        deepest_m = max(deepest_m, depth_m.max(initial=-np.inf))
    parts = team.share((counts, deepest_m))
    counts = np.sum([part[0] for part in parts], axis=0)
    if not counts.any():
        raise InputError(
            f"the depth edit leaves nothing to grid: grids.min_depth_m is {min_depth_m:g}, and the "
            f"deepest point lies at {max(part[1] for part in parts):.0f} m. Lower it, as with --set "
            "grids.min_depth_m=0"
        )
    return counts


def gridding_bytes(points: float, repeat_days: float, days: float, gaussian: Gaussian) -> float:
    """What a rank holds for its points: weights, geometry, and three copies of a block of cycles."""
    footprint = Footprint(**gaussian.model_dump())
    cycles = (days + 2 * gaussian.radius_days) / repeat_days + 2
    return points * (4 * footprint.rows * footprint.columns + 100 + 3 * 4 * cycles)


def maps_bytes(days: float, rows: float) -> float:
    """What a rank holds for a block of both products: sums, means and packed values."""
    return days * rows * 360 * (14 / GAUSSIAN.period_days + 4 * 16 / BINS.period_days)


def _batches_per_block(
    team: Team, settings: GridsSettings, memory_mb: int, feeds: list[_Feed], rows: range
) -> int:
    """As many batches of maps at once as the memory allows, up to two."""

    def needed_mb(batches: int) -> float:
        days = batches * BATCH * GAUSSIAN.period_days
        total = maps_bytes(days, len(rows))
        for feed in feeds:
            points = max(len(feed.to_halo.numbers), feed.read.stop - feed.read.start)
            repeat_days = feed.table.track.orbit.repeat_days
            total += gridding_bytes(points, repeat_days, days, settings.grids.gaussian)
        return RESIDENT_MB + total / 2**20

    for batches in (2, 1):
        most_mb = max(team.share(needed_mb(batches)))
        if most_mb <= memory_mb:
            return batches
    raise InputError(
        f"gridding needs about {most_mb:.0f} MB on a rank, but run.memory_mb is "
        f"{memory_mb}; raise it, or use more ranks"
    )


def _grid(
    folder: Folder,
    settings: GridsSettings,
    tables: Sequence[AlongTrackFile],
    stage: str,
    attributes: dict[str, Any],
    floor: SeaFloor,
    memory_mb: int,
    parallel_hdf5: bool,
) -> dict[str, Any]:
    team, maps = folder.team, map_ranges(tables)
    # Positions count five-day periods from the start of the first batch.
    origin = maps[GAUSSIAN].start // BATCH * BATCH
    length = maps[GAUSSIAN].stop - origin
    points_in_row = _count_points(team, tables, settings.grids.min_depth_m)
    crews = min(-(-team.size // int(np.count_nonzero(points_in_row))), -(-length // BATCH))
    bands = Bands.split(row_costs(points_in_row), team.rank, team.size, crews)
    rows = {GAUSSIAN: bands.rows[team.rank]}
    rows[BINS] = range(2 * rows[GAUSSIAN].start, 2 * rows[GAUSSIAN].stop)
    feeds = [_Feed(team, bands, table, settings) for table in tables]
    batches = _batches_per_block(team, settings, memory_mb, feeds, rows[GAUSSIAN])
    size = BATCH * (batches if crews == 1 else 1)

    definers = {}
    for product, name in FILES.items():
        dimensions, variables = cube_layout(product, maps[product])
        kind = (
            "ten-day bins of 0.5 degrees"
            if product == BINS
            else "five-day Gaussian averages at 1 degree"
        )
        about = attributes | {"title": f"Sea level anomaly in {kind}"}
        definers[name] = partial(
            define, dimensions=dimensions, variables=variables, attributes=about
        )
    shared = SharedFiles(folder, stage, definers, parallel_hdf5)

    fraction = floor.land_fraction(rows[BINS])
    coarse = fraction.reshape(len(rows[GAUSSIAN]), 2, 360, 2).mean(axis=(1, 3))
    land = {BINS: fraction > 0.5, GAUSSIAN: coarse > 0.5}
    for product, name in FILES.items():
        mask = land[product] if bands.crew == 0 else land[product][:0]
        shared.write(name, "land", (rows[product].start, 0), mask.astype(np.int8))

    def write(product: Product, own: range, values_m: Array, **more: Array) -> None:
        packed = pack_int16(values_m, STEP_M, f"{FILES[product]}: sea_level")
        np.copyto(packed, np.int16(MISSING), where=land[product])
        for variable, values in {"sea_level": packed, **more}.items():
            start = (own.start - maps[product].start, rows[product].start, 0)
            shared.write(FILES[product], variable, start, values)

    footprint, gaussian_s = feeds[0].smoother.footprint, 0.0
    step = size * crews
    for span in shared.blocks("grids", [*range(shared.position + step, length, step), length]):
        first = origin + span.start + bands.crew * size
        block = range(first, first + size)
        own = {
            BINS: _overlap(range(block.start // 2, block.stop // 2), maps[BINS]),
            GAUSSIAN: _overlap(block, maps[GAUSSIAN]),
        }
        bins, smooth = (
            BinSums(own[BINS], rows[BINS]),
            GaussianSums(own[GAUSSIAN], rows[GAUSSIAN], footprint),
        )
        for feed in feeds if own[GAUSSIAN] else ():
            feed.add(block, bins, smooth)
        began = time.perf_counter()
        smooth_m = smooth.mean_m()
        gaussian_s += time.perf_counter() - began
        write(GAUSSIAN, own[GAUSSIAN], smooth_m)
        write(BINS, own[BINS], bins.mean_m(), bin_count=pack_counts(bins.count, "i2", "bin_count"))
        shared.notes.append(sum(team.share(int(bins.count.sum()))))

    def check() -> None:
        if not sum(shared.notes):
            raise InputError(
                "the anomaly edit leaves nothing to grid: no height is within "
                f"{settings.grids.max_abs_anomaly_m:g} m (grids.max_abs_anomaly_m); raise it"
            )

    shared.finish(check)
    own_work = [
        sum(len(feed.to_halo.numbers) for feed in feeds),
        sum(feed.halo_bytes for feed in feeds),
        gaussian_s + sum(feed.gaussian_s for feed in feeds),
    ]
    points, halo_bytes, seconds = np.array(team.share(own_work)).T
    return {
        "heights": sum(shared.notes),
        "maps": {product.name: len(maps[product]) for product in FILES},
        "gaussian_s": seconds.max(),
        "balance": {
            "points_per_rank": {"mean": round(points.mean()), "most": int(points.max())},
            "halo_bytes_per_rank": {
                "mean": round(halo_bytes.mean()),
                "most": int(halo_bytes.max()),
            },
        },
    }


def _overlap(one: range, other: range) -> range:
    start = max(one.start, other.start)
    return range(start, max(start, min(one.stop, other.stop)))
