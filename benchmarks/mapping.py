"""`hpcalt map` beside a plain scipy loop and pyinterp, on one core; and a global month on two ranks.

The peers get the same simulated heights, and the covariance that hpcalt has fitted to them. They
make a few of the maps, and their CPU time is scaled to all. Every method gives its error too.
"""

import json
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import TypeVar

import numpy as np
import xarray as xr
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.spatial.distance import cdist

from benchmarks.harness import Inputs, MissingPeerError, Row, require, timed
from hpcalt.geometry.sphere import position_deg
from hpcalt.geometry.timescale import DAY_S, to_datetime64
from hpcalt.records import Array
from hpcalt.science.mapping import observations, variability
from hpcalt.science.mapping.coast import SeaMask, waters_of
from hpcalt.science.mapping.covariance import HALF_AT, NUGGET, STD, Covariance, Sample
from hpcalt.science.mapping.fitting import ROUNDS, CovarianceField, Given
from hpcalt.science.mapping.layout import Grid, Span, Tile, overlap, spans_of, tiles_on
from hpcalt.science.mapping.patches import Mapper, add_patch, blended_m
from hpcalt.science.mapping.sites import Sites, sample_at
from hpcalt.science.mapping.thinning import Reach, Surroundings, near_tile
from hpcalt.simulate import Scenario, Truth, simulate_mission

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from mapping_tracks import errors, rms, track

T = TypeVar("T")
WEST, EAST, SOUTH, NORTH = 156, 180, 27, 42  # the Kuroshio Extension
MAPS, FIRST_DAY = 68, 5000
COMPARED = (20, 41)  # the maps that the peers make
MONTH = "1997-03-01", "1997-03-31"
MONTH_CYCLES = {"topex": (163, 6), "ers2": (19, 2)}  # the first, and how many


def cpu_timed(work: Callable[[], T]) -> tuple[T, float]:
    began = time.process_time()
    return work(), time.process_time() - began


class Case:
    """Two missions over open sea, with heights for the whole reach about the maps."""

    def __init__(self) -> None:
        truth, reach = Truth(Scenario.realistic()), Reach()
        self.days = FIRST_DAY + reach.days + np.arange(MAPS)
        box, tables = (WEST - 13, EAST + 13, SOUTH - 10, NORTH + 10), []
        for k, mission in enumerate(("jason1", "envisat")):
            points = track(mission, MAPS + 2 * reach.days, box)
            place, time_s = (points.latitude, points.longitude), (FIRST_DAY + points.day) * DAY_S
            height_m = truth.anomaly(*place, to_datetime64(time_s)) + errors(points, k, 0.03, 0.015)
            table = observations.as_passes(k, time_s, *place, height_m)
            table["pass_id"] += k * 10**6
            tables.append(observations.in_bins(table, 0.03))
        self.bins, sums = np.concatenate(tables), variability.empty_sums()
        variability.add_to_sums(sums, self.bins)
        strength, sea = variability.Variability.of(sums), SeaMask(np.ones((181, 360), bool), 1.0)
        self.grid = Grid.over(0.25, WEST, EAST - WEST, SOUTH, NORTH)
        self.mapper = Mapper(self.grid, sea, strength, self._fitted(sea, strength), reach)
        self.tiles = tiles_on(self.grid)
        day, north, east = np.meshgrid(
            self.days[list(COMPARED)],
            self.grid.latitude_deg,
            self.grid.longitude_deg,
            indexing="ij",
        )
        self.nodes = np.column_stack([east.ravel(), north.ravel(), day.ravel()])
        self.true_m = truth.anomaly(north, east, to_datetime64(day * DAY_S))
        self.by_hpcalt(self.tiles[:1])  # compiles
        self.own_m, self.own_s = min(
            (cpu_timed(lambda: self.by_hpcalt(self.tiles)) for _ in range(3)), key=lambda r: r[1]
        )
        self.work = f"{MAPS} maps of {self.true_m[0].size:,} nodes, from two missions"

    def _fitted(self, sea: SeaMask, strength: variability.Variability) -> CovarianceField:
        north, east = variability.CELLS.latitude_deg[:, None], variability.CELLS.longitude_deg
        sites = Sites.over((north > SOUTH) & (north < NORTH) & (east > WEST) & (east < EAST))
        samples = [sample_at(t, self.days.mean(), self.bins, sea, strength) for t in sites.tiles]
        field = CovarianceField.first_guess(sites.places, sites.spacing_km, 2, Given())
        for _ in range(ROUNDS):
            found = [(k, field.evidence(k, sample)) for k, sample in enumerate(samples)]
            field = field.improved(found, np.zeros(2, bool))
        return field

    def by_hpcalt(self, tiles: Sequence[Tile]) -> Array:
        """sla and err_sla of the compared maps, having made them all."""
        sums, spans = np.zeros((MAPS, 3, *self.grid.shape), np.int64), spans_of(self.days)
        for tile in tiles:
            for patch in self.mapper.patches(tile, self.bins, spans):
                for index, number in enumerate(patch.maps):
                    add_patch(sums[number], patch, index, 0)
        return np.stack([blended_m(one) for one in sums], axis=1)[:, list(COMPARED)]

    def misses(self, peer_m: Array) -> str:
        return "; ".join(
            f"{name} misses the truth by {100 * rms(sla_m - self.true_m):.2f} cm, "
            f"{rms(sla_m - self.true_m) / rms(error_m):.2f} times its error"
            for name, (sla_m, error_m) in (("hpcalt", self.own_m), ("the peer", peer_m))
        )


case = cache(Case)


def plain_covariance(c: Covariance, a: Array, b: Array) -> Array:
    def scaled(points: Array) -> tuple[Array, Array]:
        x, y, t = points[:3].astype(float)
        east, north = x - c.drift_east_km_per_day * t, y - c.drift_north_km_per_day * t
        eddies = np.column_stack([east, north, t]) / [
            c.scale_east_km,
            c.scale_north_km,
            c.scale_days,
        ]
        broad = np.column_stack([x, y, t]) / [c.broad_east_km, c.broad_north_km, c.broad_days]
        return HALF_AT * eddies, broad

    (eddies_a, broad_a), (eddies_b, broad_b) = scaled(a), scaled(b)
    q, p2 = cdist(eddies_a, eddies_b), cdist(broad_a, broad_b, "sqeuclidean")
    eddies = np.outer(a[STD], b[STD]) * (1 + q + q**2 / 3) * np.exp(-q)
    return eddies + c.broad_std_m**2 / (1 + p2)


def plain_solve(c: Covariance, sample: Sample, nodes: Array) -> tuple[Array, Array]:
    """The estimate and its error at all the nodes of a block, from one factorisation."""
    matrix = plain_covariance(c, sample.points, sample.points)
    for number in np.unique(sample.pass_id):
        (own,) = np.nonzero(sample.pass_id == number)
        d2, k = cdist(*[sample.points[:2, own].T] * 2, "sqeuclidean"), sample.mission[own[0]]
        shared = c.short_m[k] ** 2 / (1 + d2 / 50**2) ** 2 + c.long_m[k] ** 2 / (1 + d2 / 1000**2)
        matrix[np.ix_(own, own)] += shared
    white = c.white_m[sample.mission] ** 2 / sample.count
    matrix[np.diag_indices_from(matrix)] += NUGGET * matrix.diagonal() + white
    lower = cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)
    of_ones = cho_solve((lower, True), np.ones(len(sample)), check_finite=False)
    mean_m = of_ones @ sample.height_m / of_ones.sum()
    weights = cho_solve((lower, True), sample.height_m - mean_m, check_finite=False)
    cross = plain_covariance(c, sample.points, nodes)
    explained = np.sum(solve_triangular(lower, cross, lower=True, check_finite=False) ** 2, axis=0)
    variance = c.variance_m2(nodes) - explained + (1 - of_ones @ cross) ** 2 / of_ones.sum()
    return mean_m + weights @ cross, np.sqrt(variance)


@cache
def by_scipy(data: Case) -> tuple[Array, float]:
    """One solve for each block and day. Blocks do not overlap, and their heights come chosen."""
    mapper, maps_m, seconds = data.mapper, np.full(data.own_m.shape, np.nan), 0.0
    for tile in tiles_on(data.grid, 1e-9):
        (water,), c = (
            waters_of(tile, mapper.sea_mask, mapper.reach.km),
            mapper.field.at(tile.axes[2]),
        )
        around = Surroundings(tile, water, near_tile(data.bins, tile, mapper.reach), mapper.reach)
        rows, columns = overlap(tile.cells(data.grid.step_deg), data.grid)[2:]
        mesh = data.grid.latitude_deg[rows], data.grid.longitude_deg[columns]
        nodes = mapper.nodes(tile, water, *mesh, c.eddy_factor)[0]
        for k, number in enumerate(COMPARED):
            day = Span(range(number, number + 1), data.days[[number]], np.ones(1))
            sample = mapper.sample(around, day, c, mapper.most_heights(around, day))
            began = time.process_time()
            solved = plain_solve(c, sample, nodes)
            seconds += time.process_time() - began
            maps_m[:, k, rows[:, None], columns] = np.reshape(solved, (2, len(rows), -1))
    return maps_m, seconds * MAPS / len(COMPARED)


def by_pyinterp(data: Case, neighbours: int, stretch: float, noise: float) -> tuple[Array, float]:
    """It has one Matérn function and white noise, so these take the variance of the other parts.

    `stretch` and `noise` are factors on the scales and on the noise's variance.
    """
    import pyinterp

    bins, mapper = data.bins, data.mapper
    c = mapper.field.at(data.tiles[len(data.tiles) // 2].axes[2])
    latitude_deg, longitude_deg = position_deg(bins["place"].astype(float))
    noise_m2 = (c.short_m**2 + c.long_m**2)[bins["mission"]]
    noise_m2 = noise * (noise_m2 + c.white_m[bins["mission"]] ** 2 / bins["count"])
    axes = (pyinterp.Axis(getattr(variability.CELLS, n)) for n in ("longitude_deg", "latitude_deg"))
    std_m = np.hypot(c.eddy_factor * mapper.variability.std_m.T.astype(float), c.broad_std_m)
    sigma, to_its = pyinterp.Grid(*axes, std_m), stretch * 5**0.5 / HALF_AT
    scale_m, scale_days = 1000 * to_its * c.scale_km, to_its * c.scale_days
    mean_m = bins["height_m"].mean(dtype=float)
    solver = pyinterp.OptimalInterpolation(
        np.column_stack([longitude_deg, latitude_deg, bins["day"]]),
        bins["height_m"] - mean_m,
        noise_m2,
        covariance="matern_52",
        coordinate_system="geographic",
        time_scale=scale_m / scale_days,
    )
    scales = {"l_spatial": scale_m, "lt": scale_days, "sigma": sigma}
    found, seconds = cpu_timed(lambda: solver(data.nodes, **scales, k=neighbours, num_threads=1))
    maps_m = np.reshape([mean_m + found.value, found.error], data.own_m.shape)
    return maps_m, seconds * MAPS / len(COMPARED)


def peers(_inputs: Inputs) -> Iterator[Row]:
    data = case()
    own_miss_m = rms(data.own_m[0] - data.true_m)
    peer_m, peer_s = by_scipy(data)
    require(own_miss_m < 1.03 * rms(peer_m[0] - data.true_m), data.misses(peer_m))
    apart = f"the maps differ by {100 * rms(peer_m[0] - data.own_m[0]):.2f} cm rms"
    peer = "scipy, a solve for each block and day"
    yield Row(data.work, peer, data.own_s, peer_s, 15, f"{apart}; {data.misses(peer_m)}")

    if not find_spec("pyinterp"):
        raise MissingPeerError("pyinterp is not installed; its wheels need Python 3.12")
    for neighbours in (24, 100):  # its default, and more
        # It gets whichever of these settings comes nearest to the truth.
        tried = [by_pyinterp(data, neighbours, *f) for f in product((0.8, 1, 1.25), (1, 2))]
        peer_m = min((maps_m for maps_m, _ in tried), key=lambda m: rms(m[0] - data.true_m))
        require(own_miss_m < rms(peer_m[0] - data.true_m), data.misses(peer_m))
        peer, peer_s = f"pyinterp, {neighbours} neighbours", min(seconds for _, seconds in tried)
        yield Row(data.work, peer, data.own_s, peer_s, 1, data.misses(peer_m))


def global_month(inputs: Inputs) -> Iterator[Row]:
    """From Level-2 passes to maps.nc, timed from outside."""
    folder, sources = inputs.scratch / "map-month", []
    for mission, (first, cycles) in MONTH_CYCLES.items():
        sources.append(folder / mission / "hpcalt.toml")
        if not sources[-1].exists():
            print(f"      simulating {cycles} cycles in {folder / mission}", flush=True)
            scenario = Scenario.realistic(mission=mission, first_cycle=first, cycles=cycles)
            simulate_mission(folder / mission, scenario)
    out = folder / "maps"
    shutil.rmtree(out, ignore_errors=True)
    command = ["mpirun", "-n", "2", sys.executable, "-m", "hpcalt", "map", *sources, "-o", out]
    command += ["--start", MONTH[0], "--end", MONTH[1]]
    done, wall_s = timed(lambda: subprocess.run(command, capture_output=True, text=True), 1)
    require(done.returncode == 0, done.stderr)
    summary = json.loads((out / "summary.json").read_text())
    print("     ", ", ".join(f"{stage} {s:.0f} s" for stage, s in summary["seconds"].items()))

    with xr.open_dataset(out / "maps.nc") as maps:
        some = maps.isel(time=slice(0, None, 10), latitude=slice(120, 600, 5))
        some = some.isel(longitude=slice(0, None, 5)).load()
    day, north, east = np.meshgrid(some.time, some.latitude, some.longitude, indexing="ij")
    true_m = some.sla * 0 + Truth.load(folder / "topex").anomaly(north, east, day)
    miss_m, peak_mb = rms(some.sla - true_m), summary["peak_memory_mb"]
    require(miss_m < 0.6 * rms(true_m), f"the maps miss the truth by {miss_m} m")
    require(peak_mb <= 2000, f"a rank took {peak_mb} MB")
    work = f"{summary['maps']['count']} global maps of two missions, and their report, on 2 ranks"
    agreement = (
        f"peak memory is {peak_mb} MB; {summary['maps']['tiles']} tiles, and the busier rank had "
        f"{summary['maps']['balance']:.2f} times the mean; the maps miss {100 * rms(true_m):.2f} cm "
        f"of signal by {100 * miss_m:.2f} cm, {miss_m / rms(some.err_sla):.2f} times their error"
    )
    # The peer is granted two cores, and neither reads, fits, takes currents nor writes.
    peer_s = by_scipy(case())[1] * summary["maps"]["values"] / (MAPS * case().true_m[0].size) / 2
    yield Row(work, "scipy's solves alone, scaled, on 2 cores", wall_s, peer_s, 5, agreement)
