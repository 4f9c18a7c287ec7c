"""From input files, warm in the page cache, to edited heights."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.harness import Inputs, Row, require, timed
from hpcalt.config import Config, load_config
from hpcalt.config.heights import HeightSettings
from hpcalt.ingest.heights import HeightReader
from hpcalt.parallel.job import job
from hpcalt.records import TERMS, Array
from hpcalt.store.folder import claimed
from hpcalt.tables.missions import Limits
from hpcalt.workflows.reprocess.alongtrack_stage import make_table
from hpcalt.workflows.reprocess.run import open_source

_MGDR_CYCLES = 8


def to_table(config: Config, scratch: Path) -> int:
    """The catalogue and alongtrack stages, until the table is on the disk. Gives the records."""
    with (
        tempfile.TemporaryDirectory(dir=scratch) as out,
        job() as team,
        claimed(team, Path(out), ()) as folder,
    ):
        _, source, settings = open_source(folder, config, remember=True)
        return int(np.sum(list(make_table(folder, source, settings).counts.values())))


def mgdr(inputs: Inputs) -> Iterator[Row]:
    folder = inputs.simulation("mgdr", _MGDR_CYCLES)
    files, config = sorted(folder.glob("data/*/*")), load_config(folder / "hpcalt.toml")
    rounds = []
    for _ in range(7):  # in turn, since the speed of a shared machine drifts
        size, peer_s = timed(lambda: sum(len(path.read_bytes()) for path in files), 2)
        records, own_s = timed(lambda: to_table(config, inputs.scratch), 1)
        rounds.append((own_s / peer_s, own_s, peer_s))
    _, own_s, peer_s = sorted(rounds)[len(rounds) // 2]
    require(records == size // 228 - 33 * len(files), "some records were not counted")
    work = f"{len(files):,} MGDR-B files ({size / 1e9:.2f} GB) to the collinear table"
    agreement = f"all {records:,} records are accounted for"
    yield Row(work, "reading their bytes", own_s, peer_s, 7, agreement, at_most=True)


def _with_xarray(path: Path, recipe: dict[str, str], limits: Limits) -> Array:
    """What a user would write for Sentinel-6: the same sum, flags and limits."""
    with (
        xr.open_dataset(path, group="data_01") as common,
        xr.open_dataset(path, group="data_01/ku") as ku,
    ):
        file = {name: common[name] for name in common.variables}
        file |= {f"ku/{name}": ku[name] for name in ku.variables}
        value = {key: file[name].values for key, name in recipe.items() if "alternative" not in key}
        for name in ("time", "latitude", "longitude"):
            file[name].load()
        value["anomaly"] = value["altitude"] - value["range"]
        value["anomaly"] -= sum(value[term] for term in TERMS if term in value)
        bad = np.isin(file["surface_classification_flag"].values, (1, 3, 4, 5, 6))
        bad |= file["rad_sea_ice_flag"].values == 1
        bad |= file["rad_surface_type_flag"].values == 3  # land, from baseline F07 on
        bad |= file["ku/range_ocean_qual"].values == 1
    for name, (lowest, highest) in limits.ranges.items():
        if name in value:
            bad |= (value[name] < lowest - 1e-9) | (value[name] > highest + 1e-9)
    return np.where(bad, np.nan, value["anomaly"])


def netcdf(inputs: Inputs) -> Iterator[Row]:
    files, config = inputs.real("sentinel6-day"), load_config({})
    reader = HeightReader(HeightSettings.of(config), config.run.memory_mb)
    limits = reader.limits("sentinel6a")

    def edited(path: Path) -> Array:
        (heights,) = reader.edit_passes([(reader.read(path), 114)], "sentinel6a")
        return np.where(heights.kept, heights.anomaly_m, np.nan)

    recipe = reader.read(files[0]).header.recipe
    own, own_s = timed(lambda: np.concatenate([edited(path) for path in files]))
    peer, peer_s = timed(
        lambda: np.concatenate([_with_xarray(p, recipe, limits) for p in files]), 3
    )
    require(np.allclose(own, peer, rtol=0, atol=1e-6, equal_nan=True), "xarray's heights differ")
    agreement = f"the same {np.isfinite(own).sum():,} heights, to 0.001 mm"
    work = f"{len(files)} Sentinel-6 passes to edited heights"
    yield Row(work, "an xarray script", own_s, peer_s, 3, agreement)
