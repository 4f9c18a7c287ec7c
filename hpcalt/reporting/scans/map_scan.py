"""Go through the maps: their statistics, their browse images, and sea level at the tide gauges."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from pathlib import Path

import numpy as np

from hpcalt.errors import InputError
from hpcalt.figures.basemap import round_limit
from hpcalt.figures.browse import BrowseFrame, browse_name, write_animation
from hpcalt.figures.map_images import encoded
from hpcalt.formats.atomic import replacing, write_bytes
from hpcalt.formats.packing import MISSING, unpack_int16
from hpcalt.formats.results.map_files import STEP_M
from hpcalt.geometry.timescale import EPOCH
from hpcalt.parallel.team import Team
from hpcalt.records import Array
from hpcalt.reporting.failures import Failure, attempt
from hpcalt.reporting.run_results import Finished
from hpcalt.reporting.scans.ordered_sums import scan, some_rows
from hpcalt.science.analysis.sea_level import map_statistics
from hpcalt.science.gridding.products import BINS, GAUSSIAN, Product

TITLES = {GAUSSIAN: "1° five-day Gaussian averages", BINS: "0.5° ten-day bins"}


@dataclass(frozen=True)
class MapSums:
    """Every array has a row for each map."""

    statistics: dict[Product, Array]  # heights, cells, mean (m) and standard deviation (m)
    at_gauges_m: Array | None  # the 1° maps at the nodes that were asked for


def map_dates(product: Product, centre_day: float) -> tuple[date, date, date]:
    """The first, the centre and the last day of a map."""
    half = product.period_days / 2
    first, centre, last = ((EPOCH + timedelta(centre_day + d)).date() for d in (-half, 0, half - 1))
    return first, centre, last


def _frame(run: Finished) -> BrowseFrame:
    limit_cm = round_limit(run.sample_mm[run.sample_mm != MISSING] / 10, 99.5)
    return BrowseFrame(run.basemap, limit_cm, MISSING)


def _heading(run: Finished, product: Product, centre_day: float) -> str:
    first, _, last = map_dates(product, centre_day)
    return f"{run.title}, {first} to {last}, {TITLES[product]}"


def scan_maps(
    team: Team, run: Finished, output: Path, nodes: list[int]
) -> MapSums | Failure | None:
    """Collective."""
    frame = cache(lambda: _frame(run))

    def plan() -> dict[Product, Array]:
        if run.settings.report.browse_images:
            (output / "browse").mkdir(exist_ok=True)
        return {product: run.cube(product).centre_days for product in TITLES}

    days = team.on_root(lambda: attempt(plan))
    if isinstance(days, Failure):
        return days

    def work(piece: tuple[Product, int]) -> MapSums:
        product, k = piece
        cube = run.cube(product)
        packed = cube.packed_mm(k)
        known = packed != MISSING
        heights = cube.file["bin_count"][k][known].sum() if product == BINS else np.nan
        mean, spread = map_statistics(cube.latitude_deg, packed, known)
        statistics = np.array([heights, known.sum(), mean * STEP_M, spread * STEP_M])
        if run.settings.report.browse_images:
            day = days[product][k]
            image = encoded(
                frame().image(cube.on_globe(packed), _heading(run, product, day)), "GIF"
            )
            write_bytes(output / "browse" / browse_name(product.name, day), image)

        def row(values: Array) -> Array:
            return some_rows(len(days[product]), np.array([k]), values[None])

        at_gauges_m = (
            row(unpack_int16(packed.ravel()[nodes], STEP_M)) if product == GAUSSIAN else None
        )
        return MapSums({product: row(statistics)}, at_gauges_m)

    pieces = [(product, k) for product in TITLES for k in range(len(days[product]))]
    return scan(team, "browse images", pieces, work)


def write_animations(run: Finished, output: Path, first: date, last: date) -> list[Path]:
    """One GIF for each product, of the maps whose periods overlap two dates or lie between them."""
    paths, frame = [], _frame(run)
    for product in TITLES:
        days = run.cube(product).centre_days
        periods = [map_dates(product, day) for day in days]
        chosen = [k for k, (start, _, end) in enumerate(periods) if start <= last and end >= first]
        if last < first or not chosen:
            raise InputError(
                f"--animate {first} {last}: give two dates in order, between {periods[0][0]} and "
                f"{periods[-1][2]}"
            )
        cube = run.cube(product)
        paths.append(output / f"{product.name}-{first:%Y%m%d}-{last:%Y%m%d}.gif")
        with replacing(paths[-1]) as temporary, temporary.open("wb") as file:
            images = (
                frame.image(cube.on_globe(cube.packed_mm(k)), _heading(run, product, days[k]))
                for k in chosen
            )
            write_animation(file, images, 40 * product.period_days)
    return paths
