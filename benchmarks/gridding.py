"""Both map products of a simulated year, from heights in memory to maps in memory."""

import warnings
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec

import numpy as np

from benchmarks.direct import direct_maps
from benchmarks.harness import YEAR_CYCLES, Inputs, MissingPeerError, Row, reprocess, require, timed
from hpcalt.formats.results.alongtrack_file import AlongTrackFile
from hpcalt.geometry.timescale import DAY_S
from hpcalt.records import Array
from hpcalt.science.gridding.bins import Binner, BinSums
from hpcalt.science.gridding.gaussian import Footprint, GaussianSums, Smoother
from hpcalt.science.gridding.products import BINS, GAUSSIAN, Points


class Year:
    """The heights as hpcalt holds them, and as the flat lists that the peers take."""

    def __init__(self, inputs: Inputs) -> None:
        folder = inputs.simulation("pathfinder", YEAR_CYCLES)
        reprocess(folder, 1, "output.woce_files=false")
        table = AlongTrackFile(folder / "out")
        deep = table["depth"][:] >= 200
        latitude, longitude, number, offset_s = (
            table[name][:][deep] for name in ("latitude", "longitude", "pass_number", "time_offset")
        )
        self.points = Points(latitude, longitude, number.astype(np.int64) - 1, offset_s)
        self.sla_m = np.ascontiguousarray(table["sla"][:][:, deep])
        self.pass_time_s = table.pass_time_s
        known, time_s = np.isfinite(self.sla_m), table.time_s()[:, deep]
        table.close()
        self.day, self.height_m = time_s[known] / DAY_S, self.sla_m[known].astype(np.float64)
        self.latitude = np.broadcast_to(latitude, known.shape)[known]
        self.longitude = np.broadcast_to(longitude, known.shape)[known]
        span_s = self.day.min() * DAY_S, self.day.max() * DAY_S
        self.maps = {product: product.maps_over(*span_s) for product in (BINS, GAUSSIAN)}

    def smooth(self) -> Array:
        sums = GaussianSums(self.maps[GAUSSIAN], range(180), Footprint())
        Smoother(self.points, Footprint(), range(180)).add(sums, self.sla_m, self.pass_time_s)
        return sums.mean_and_weight()[0]

    def bin(self) -> Array:
        sums = BinSums(self.maps[BINS], range(360))
        Binner(self.points, range(360)).add(sums, self.sla_m, self.pass_time_s)
        return sums.mean_m()


year = cache(Year)


@cache
def direct_year(inputs: Inputs) -> tuple[Array, float]:
    """The year's maps by the direct loop, and their time."""
    data = year(inputs)
    columns, maps = (data.day, data.latitude, data.longitude, data.height_m), data.maps[GAUSSIAN]
    direct_maps(*(column[:9] for column in columns), maps.start, 1)  # compiles
    return timed(lambda: direct_maps(*columns, maps.start, len(maps)), 1)


def same_maps(own_m: Array, peer_m: Array) -> str:
    require(np.array_equal(np.isnan(own_m), np.isnan(peer_m)), "the maps have different gaps")
    worst_mm = 1000 * np.nanmax(np.abs(own_m - peer_m))
    require(worst_mm < 0.01, f"the maps differ by {worst_mm} mm")
    return f"the maps agree to {worst_mm:.4f} mm"


def gaussian(inputs: Inputs) -> Iterator[Row]:
    data = year(inputs)
    own_m, own_s = timed(data.smooth)
    peer_m, peer_s = direct_year(inputs)
    work = f"{len(own_m)} Gaussian maps of {len(data.day):,} heights"
    yield Row(work, "direct numba loop", own_s, peer_s, 80, same_maps(own_m, peer_m))

    if not find_spec("pyresample"):
        raise MissingPeerError("pyresample is not installed")
    from pyresample import geometry, kd_tree

    warnings.filterwarnings("ignore", "Possible more than 500 neighbours")
    # NASA-SSH's way: ten days of heights, 500 neighbours, a round footprint and no time weight.
    middle = len(own_m) // 2
    near = np.abs(data.day - GAUSSIAN.centre_days(data.maps[GAUSSIAN])[middle]) < 5
    nodes = np.meshgrid((GAUSSIAN.longitude_deg + 180) % 360 - 180, GAUSSIAN.latitude_deg)
    source = geometry.SwathDefinition((data.longitude[near] + 180) % 360 - 180, data.latitude[near])
    peer_m, peer_s = timed(
        lambda: kd_tree.resample_gauss(
            source,
            data.height_m[near],
            geometry.GridDefinition(*nodes),
            radius_of_influence=600e3,
            sigmas=175e3,
            neighbours=500,
            fill_value=np.nan,
        ),
        1,
    )
    both = np.isfinite(own_m[middle] + peer_m)
    correlation = np.corrcoef(own_m[middle][both], peer_m[both])[0, 1]
    require(correlation > 0.9, f"pyresample's map correlates at only {correlation}")
    agreement = f"its other weights give a map that correlates at {correlation:.2f}"
    yield Row("one Gaussian map", "pyresample", own_s / len(own_m), peer_s, 500, agreement)


def bins(inputs: Inputs) -> Iterator[Row]:
    from scipy.stats import binned_statistic_2d

    data = year(inputs)
    own_m, own_s = timed(data.bin)
    # The peers get each map's heights already picked out.
    periods = [data.day // BINS.period_days == k for k in data.maps[BINS]]
    parts = [(data.latitude[p], data.longitude[p], data.height_m[p]) for p in periods]
    work = f"{len(own_m)} maps of bins"

    edges = np.linspace(-90, 90, 361), np.linspace(0, 360, 721)
    peer, peer_s = timed(lambda: [binned_statistic_2d(*p, bins=edges)[0] for p in parts], 2)
    yield Row(work, "scipy", own_s, peer_s, 20, same_maps(own_m, np.array(peer)))

    if not find_spec("pyinterp"):
        raise MissingPeerError("pyinterp is not installed; its wheels need Python 3.12")
    import pyinterp

    def with_pyinterp() -> list[Array]:
        binning = pyinterp.Binning2D(
            pyinterp.Axis(BINS.longitude_deg, period=360.0), pyinterp.Axis(BINS.latitude_deg)
        )
        maps = []
        for latitude, longitude, height_m in parts:
            binning.clear()
            binning.push(longitude, latitude, height_m, simple=True)
            maps.append(binning.mean().T)
        return maps

    peer, peer_s = timed(with_pyinterp, 3)
    # It gives a point on the edge of a bin to the other side.
    same = np.isclose(own_m, peer, rtol=0, atol=1e-5, equal_nan=True).mean()
    require(same > 0.999, f"only {same:.2%} of pyinterp's bins agree")
    yield Row(work, "pyinterp", own_s, peer_s, 2, f"{same:.3%} of the bins agree to 0.01 mm")
