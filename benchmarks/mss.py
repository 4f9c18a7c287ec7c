"""Speed of the mean sea surface against a plain scipy loop over nodes: python -m benchmarks.mss

One core, CPU time, synthetic heights as dense as the four CLS data sets. The plain loop is timed on
one node and the ratio is per node. `--globe` projects the cost of the globe instead.
"""

import resource
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import Row, require
from hpcalt.science.mss import fit
from hpcalt.science.mss.adjust import adjust as fit_crossovers
from hpcalt.science.mss.bubbles import estimate_block
from hpcalt.science.mss.covariance import SignalField, VariabilityScales
from hpcalt.science.mss.extrapolate import coasts
from hpcalt.science.mss.layout import TILE_DEG, Box
from hpcalt.science.mss.legs import Census, cross, placed_rows
from hpcalt.science.mss.noise import measure_noise
from hpcalt.workflows.mss.adjustment import MOST_CROSSOVERS
from hpcalt.workflows.mss.geoid_and_depth import Earth

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from mss_scene import Surface, all_missions, fly, plain_estimate, rms_mm, subgrid

MODEL = (SignalField.uniform(0.3, 22.0), VariabilityScales())
NODES_PER_BLOCK = 16
BANDS_DEG = (0, 30, 50, 60, 70, 82)
CORES = 128


def cpu_timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    began = time.process_time()
    return work(*arguments, **options), time.process_time() - began


def fit_s(table: np.ndarray, latitude: float) -> float:
    tried = fit.candidates(None, None)
    return cpu_timed(fit.cell_likelihood, table, latitude, 0.5, *tried, MODEL[1])[1]


def flat(latitude: np.ndarray, _longitude: np.ndarray) -> np.ndarray:
    return np.zeros(len(latitude))


def compile_kernels(table: np.ndarray) -> None:
    estimate_block(table[::3], *subgrid(0, 1, 38, 39), *MODEL)
    fit_s(table, 38.5)


def bubbles(_inputs: object = None) -> Iterator[Row]:
    """One block of 1°, with seamounts."""
    box = (-3, 4, 36, 41)
    table = all_missions(box, Surface(box, seamounts=12))
    compile_kernels(table)
    points = subgrid(0, 1, 38, 39)
    node = (points[0] < 38.25) & (points[1] < 0.25)
    (plain_m, _), plain_s = cpu_timed(plain_estimate, table, *(x[node] for x in points), *MODEL)
    (exact_m, _), exact_s = cpu_timed(estimate_block, table, *points, *MODEL, compressed=False)
    (fast_m, _), fast_s = cpu_timed(estimate_block, table, *points, *MODEL)
    apart_m, change_mm = np.abs(exact_m[node] - plain_m).max(), rms_mm(fast_m - exact_m)
    require(apart_m < 1e-8, f"the exact solve is {apart_m:.1e} m from the plain one")
    require(change_mm < 2, f"compression moves the heights by {change_mm:.1f} mm rms")
    yield Row(
        "mean sea surface, per node, with its fit",
        "plain scipy loop",
        (fast_s + fit_s(table, 38.5)) / NODES_PER_BLOCK,
        plain_s,
        10,
        f"within {change_mm:.2f} mm rms ({1e3 * np.abs(fast_m - exact_m).max():.1f} mm at most); "
        f"without compression {exact_s / NODES_PER_BLOCK:.2f} s, and within {apart_m:.0e} m",
    )


def project_tiles(globe: Box, sea: np.ndarray) -> None:
    """From a block timed in the middle of each band of latitude."""
    nodes = sea.reshape(len(sea) // 4, 4, -1, 4).any(axis=(1, 3)).sum()
    blocks = (block for tile in globe.cut(*TILE_DEG) for block in tile.blocks())
    wet = [abs(block.south + 0.5) for block in blocks if sea[globe.window(block)].any()]
    total_s = 0.0
    for low, high, count in zip(
        BANDS_DEG, BANDS_DEG[1:], np.histogram(wet, BANDS_DEG)[0], strict=False
    ):
        south = (low + high) // 2
        block = next(Box(0, 4, south, south + 1).blocks())
        table = all_missions(block.widened(230), flat)
        block_s = cpu_timed(estimate_block, table, *subgrid(*block), *MODEL)[1]
        block_s += fit_s(table, south + 0.5) * (block.east - block.west)
        total_s += count * block_s
        print(f"{low}-{high}°: {count} blocks of {block_s:.2f} s", flush=True)
    print(f"projected for {nodes:,} nodes: {total_s / 3600:.1f} core-hours,", end=" ")
    print(f"{total_s / CORES / 60:.1f} minutes on {CORES} cores if perfectly shared", flush=True)


def project_rank_0(globe: Box, sea: np.ndarray) -> None:
    """What one rank does alone: the adjustment, scaled up from a part, and the real coasts."""
    box = (0, 25, 0, 50)
    reference, data = (fly(name, box, flat) for name in ("topex", "geodetic"))
    census, rows = Census.of(data), placed_rows(data)
    own, dual = cross(rows), cross(rows, placed_rows(reference))
    adjusted, adjust_s = cpu_timed(fit_crossovers, census, own, dual, reference.name)
    adjust_s += cpu_timed(measure_noise, adjusted, None, MODEL[1])[1]
    count = len(own) + len(dual)
    print(f"fitting {count:,} crossovers: {adjust_s:.1f} s;", end=" ")
    print(f"projected for the globe: {adjust_s * 2 * MOST_CROSSOVERS / count:.0f} s", flush=True)
    values = np.where(sea, np.float32(1), np.float32(np.nan))
    strips, cut_s = cpu_timed(coasts, values, ~sea, globe.latitude, True)
    longest = max(strips, key=lambda strip: len(strip.cells))
    filled, solve_s = cpu_timed(longest.solve)
    require(np.abs(filled - 1).max() < 1e-6, "a level sea is not carried level onto land")
    print(f"{len(strips)} coasts: {cut_s:.0f} s, and {solve_s:.0f} s for the longest;", end=" ")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GB")


def project_globe() -> None:
    globe = Box(0, 360, -BANDS_DEG[-1], BANDS_DEG[-1])
    sea = Earth().deeper_than(10, globe)
    compile_kernels(all_missions((-2, 3, 37, 40), flat))
    project_tiles(globe, sea)
    project_rank_0(globe, sea)


def main(globe: bool = False) -> int:
    """Print the measurements, and return the exit status."""
    with threadpool_limits(1):
        if globe:
            project_globe()
            return 0
        rows = list(bubbles())
    print(*rows, sep="\n")
    return int(not all(row.met for row in rows))


if __name__ == "__main__":
    sys.exit(main("--globe" in sys.argv))
