"""Whole jobs, timed from outside: a 356-cycle Pathfinder database, and a year of MGDR-B."""

import hashlib
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.gridding import direct_year
from benchmarks.harness import MISSION_CYCLES, YEAR_CYCLES, Inputs, Row, reprocess, require, timed
from hpcalt.simulate import Truth

_STAGES = ("catalogue", "alongtrack", "crossovers", "mean", "grids", "report")


def _best(simulation: Path, ranks: int, *overrides: str) -> tuple[dict[str, Any], float]:
    runs = (reprocess(simulation, ranks, *overrides) for _ in range(2))
    summary, wall_s = min(runs, key=lambda run: run[1])
    seconds = {stage: summary["seconds"][stage] for stage in _STAGES}
    seconds["start-up"] = wall_s - sum(seconds.values())
    shares = ", ".join(f"{stage} {part_s / wall_s:.0%}" for stage, part_s in seconds.items())
    memory = f"{summary['peak_memory_mb']} MB"
    print(f"      {simulation.name} on {ranks}: {wall_s:.1f} s, {memory}; {shares}", flush=True)
    return summary, wall_s


def _maps_digest(run: Path) -> str:
    digest = hashlib.sha256()
    for name in ("ssh05d.nc", "ssh10d.nc"):
        with xr.open_dataset(run / name, decode_cf=False) as cube:
            digest.update(cube.sea_level.values.tobytes())
    return digest.hexdigest()


def _trends_mm_per_year(simulation: Path) -> tuple[float, float]:
    """Of the maps' global mean, with annual terms; and the trend that was put in."""
    with xr.open_dataset(simulation / "out" / "ssh10d.nc", decode_times=False) as maps:
        level_m = maps.sea_level.weighted(np.cos(np.radians(maps.latitude)))
        mean_mm = 1000 * level_m.mean(("latitude", "longitude")).values
        years = maps.time.values / 365.25
    turn = 2 * np.pi * years
    terms = np.column_stack([years, np.ones_like(years), np.cos(turn), np.sin(turn)])
    found = np.linalg.lstsq(terms, mean_mm)[0][0]
    return found, Truth.load(simulation).scenario.trend_mm_per_year


def mission(inputs: Inputs) -> Iterator[Row]:
    whole, year = (inputs.simulation("pathfinder", n) for n in (MISSION_CYCLES, YEAR_CYCLES))
    short, short_s = _best(year, 2)
    _, alone_s = _best(whole, 1)
    digest = _maps_digest(whole / "out")
    long, long_s = _best(whole, 2)
    require(digest == _maps_digest(whole / "out"), "the maps of 1 and 2 ranks differ")
    found, true = _trends_mm_per_year(whole)
    require(abs(found - true) < 0.1, f"the trend is {found} mm/yr, not {true}")
    peak_mb, growth = long["peak_memory_mb"], long["peak_memory_mb"] / short["peak_memory_mb"]
    require(peak_mb <= 2000 and growth <= 1.5, f"memory grew {growth}-fold, to {peak_mb} MB")

    work = f"{MISSION_CYCLES} cycles to all grids on 2 ranks"
    direct_s = direct_year(inputs)[1] * MISSION_CYCLES / YEAR_CYCLES
    trend = f"the trend is {found:.3f} mm/yr, of {true:g} put in"
    yield Row(work, "the direct loop's maps alone, scaled", long_s, direct_s, 15, trend)
    yield Row(work, "1 rank", long_s, alone_s, 1.7, "the maps are identical")
    memory = f"peak memory is {peak_mb} MB, {growth:.2f} times as much"
    yield Row(work, f"{YEAR_CYCLES} cycles", long_s, short_s, 11, memory, at_most=True)


def year(inputs: Inputs) -> Iterator[Row]:
    summary, wall_s = _best(inputs.simulation("mgdr", 37), 2, "report.enabled=true")
    report_s, kept = summary["seconds"]["report"], summary["records"]["kept"]
    agreement = f"{kept:,} records kept"
    peer = "the rest of a 37-cycle MGDR-B run on 2 ranks"
    yield Row("the report", peer, report_s, wall_s - report_s, 0.5, agreement, at_most=True)


def start_up(_inputs: Inputs) -> Iterator[Row]:
    command = [str(Path(sys.executable).with_name("hpcalt")), "--help"]
    done, own_s = timed(lambda: subprocess.run(command, capture_output=True, text=True))
    require("reprocess" in done.stdout, done.stderr)
    yield Row("hpcalt --help", "the limit", own_s, 0.3, 1, "it lists the commands", at_most=True)
