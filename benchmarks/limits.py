"""How near each kernel comes to one core's limit: BLAS's arithmetic, or a copy's memory traffic."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.gridding import year
from benchmarks.harness import Inputs, Row, timed
from hpcalt.formats.passes.detect import read_file
from hpcalt.formats.source import ReadOptions
from hpcalt.science.alongtrack import timemean
from hpcalt.science.alongtrack.interpolation import bracket
from hpcalt.science.alongtrack.recombination import recombine
from hpcalt.science.crossovers import orbit_error
from hpcalt.science.crossovers.finder import Track, find_crossings
from hpcalt.science.gridding.gaussian import BATCH, Footprint
from hpcalt.science.gridding.products import BINS, GAUSSIAN

_SIZE = 1500


def _machine() -> dict[str, float]:
    source, target = np.ones((2, 2**26))
    limits = {"bytes": 2 * source.nbytes / timed(lambda: np.copyto(target, source))[1]}
    for kind in ("float32", "float64"):
        matrix = np.ones((2, _SIZE, _SIZE), kind)
        limits[kind] = 2 * _SIZE**3 / timed(lambda m=matrix: m[0] @ m[1])[1]
    return limits


def _kernels(inputs: Inputs) -> Iterator[tuple[str, Callable[[], Any], str, float]]:
    """Each kernel's name, a call of it, what limits it, and how much of that it needs."""
    data = year(inputs)
    cycles, points = data.sla_m.shape
    maps, footprint = data.maps[GAUSSIAN], Footprint()
    batches = (maps.stop - 1) // BATCH - maps.start // BATCH + 1
    spreading = 2 * points * math.prod(footprint.reach) * 2 * BATCH * batches
    # A height bears on four maps, with 17 operations for each.
    yield "Gaussian maps", data.smooth, "float32", spreading + 4 * 17 * len(data.day)

    cells = len(data.maps[BINS]) * len(BINS.latitude_deg) * len(BINS.longitude_deg)
    yield "bins", data.bin, "bytes", data.sla_m.nbytes + 8 * cells + 12 * cells  # summed, divided

    sums, ends = np.zeros((1, 3, points)), (np.zeros(1, int), np.zeros(1, int), np.full(1, points))

    def take_mean() -> None:
        for row in data.sla_m:
            timemean.accumulate(row[None], *ends, sums)

    yield "time mean", take_mean, "bytes", data.sla_m.nbytes + 2 * cycles * sums.nbytes

    places = data.points
    track = Track(places.latitude_deg, places.longitude_deg, np.diff(places.time_offset_s) == 1)
    yield "crossover finder", lambda: find_crossings(track), "bytes", 16 * points

    # A window of T/P: 23 cycles, each a block of 64 groups.
    rng, count, groups = np.random.default_rng(0), 350_000, 23 * 64
    first = np.sort(rng.integers(groups, size=count))
    pairs = np.column_stack([first, (first + rng.integers(-64, 65, count)).clip(0, groups - 1)])
    angle_rad = rng.uniform(0, 2 * np.pi, (count, 2)).astype(np.float32)
    window = orbit_error.Differences(pairs, angle_rad, rng.normal(size=count), np.ones(count))
    solving = 23 * (9 + 2 / 3) * (64 * 5) ** 3
    yield (
        "orbit error of 1994",
        lambda: orbit_error.adjust(window, groups, 5e-4, 0.7),
        "float64",
        solving,
    )

    path = max(inputs.simulation("mgdr", 8).glob("data/*/*"), key=lambda p: p.stat().st_size)
    size, options = path.stat().st_size, ReadOptions(high_rate=True)
    records = read_file(path, options)
    made = sum(values.nbytes for values in records.fields.values()) + (24 + 80) * len(records)
    yield "MGDR reading", lambda: read_file(path, options), "bytes", size + made

    anomaly_m, kept = records.anomaly_m(), np.zeros(len(records), np.uint8)
    target_s = np.arange(records.time_s[0], records.time_s[-1])
    left, weight, _, _ = bracket(records.time_s, kept, target_s, 1.5, False)
    targets = ((left, weight, np.empty(len(left), np.float32)),)
    fitting = 10 * 10 * len(records) + 55 * len(left)
    yield (
        "10 Hz fits",
        lambda: recombine(records, anomaly_m, kept, 1.5, targets),
        "float32",
        fitting,
    )


def limits(inputs: Inputs) -> Iterator[Row]:
    machine = _machine()
    print("      limits: " + ", ".join(f"{rate / 1e9:.1f} G {k}/s" for k, rate in machine.items()))
    for name, work, kind, amount in _kernels(inputs):
        seconds = timed(work, 9)[1]
        share = amount / seconds / machine[kind]
        print(
            f"      {name}: {seconds:.3g} s, {amount / seconds / 1e9:.2f} G {kind}/s, {share:.0%}"
        )
    yield from ()
