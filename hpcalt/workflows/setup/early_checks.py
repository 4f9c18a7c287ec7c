"""Mistakes that would otherwise show only at the end of a run."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcalt.config import Config
from hpcalt.errors import InputError, UnreadableFileError
from hpcalt.formats.ancillary import psmsl
from hpcalt.formats.passes import pathfinder
from hpcalt.formats.passes.detect import probe_file
from hpcalt.formats.source import ReadOptions
from hpcalt.ingest.sea_floor import SeaFloor
from hpcalt.records import Array

_MOST_FILES, _MOST_PLACES = 30, 20_000
_LEAST_SHARE_KEPT = 0.1


def check_named_files(config: Config) -> None:
    """Refuse a tide gauge, or another file for the report, that is not where the config says."""
    if not config.report.enabled:
        return
    for gauge in config.report.tide_gauges:
        psmsl.find_records(gauge.path)
    for key, value in config.report:
        for path in _paths_in(value):
            if not path.exists():
                raise InputError(f"{path}: there is no such file; check report.{key}")


def _paths_in(value: object) -> list[Path]:
    if isinstance(value, Path):
        return [value]
    inner = value if isinstance(value, dict) else getattr(value, "__dict__", {})
    items = value if isinstance(value, tuple | list) else inner.values()
    return [path for item in items for path in _paths_in(item)]


@dataclass(frozen=True)
class ShallowSea:
    """Input of which the depth edit would leave little or nothing to map."""

    share_kept: float
    deepest_m: float
    min_depth_m: float

    def __str__(self) -> str:
        left = f"only about {self.share_kept:.0%}" if self.share_kept >= 0.005 else "almost none"
        return (
            f"{left if self.share_kept else 'none'} of the heights would be mapped: the sea is about "
            f"{int(self.deepest_m)} m deep at most, and grids.min_depth_m is {self.min_depth_m:g}"
        )


def depth_warning(config: Config, floor: SeaFloor, files: Sequence[str | Path]) -> str | None:
    """What to say if the depth edit would leave little of some data files, or of a database."""
    shallow = find_shallow_sea(config, floor, files)
    return f"{shallow}; to map the shelf, add --set grids.min_depth_m=0" if shallow else None


def find_shallow_sea(
    config: Config, floor: SeaFloor, files: Sequence[str | Path]
) -> ShallowSea | None:
    """Judged from the positions in a sample of the files."""
    latitude, longitude = _positions_deg(config, files)
    selection = config.input.selection()
    inside = selection.holds(latitude, longitude)
    latitude, longitude = latitude[inside], longitude[inside]
    if selection.region and not inside.any():  # few of a mission's passes cross a small region
        west, east, south, north = selection.region
        mesh = np.meshgrid(np.linspace(south, north, 50), np.linspace(west, east, 50) % 360)
        latitude, longitude = (axis.ravel() for axis in mesh)
    every = len(latitude) // _MOST_PLACES + 1
    depth_m = floor.depth_m(latitude[::every], longitude[::every])
    depth_m, least_m = depth_m[depth_m > 0], config.grids.min_depth_m
    if not len(depth_m) or (share := float(np.mean(depth_m >= least_m))) >= _LEAST_SHARE_KEPT:
        return None
    return ShallowSea(share, float(depth_m.max()), least_m)


def _positions_deg(config: Config, files: Sequence[str | Path]) -> Array:
    options, parts = ReadOptions(config.all_products()), [np.empty((2, 0))]
    # At random, since an even step through an archive may meet the same pass in every cycle.
    for k in np.random.default_rng(0).permutation(len(files))[:_MOST_FILES]:
        path = Path(files[k])
        if pathfinder.is_database(path):
            parts.append(np.array(pathfinder.Database(path).positions_deg() or parts[0]))
            continue
        try:
            probe = probe_file(path, options, whole=True)
        except UnreadableFileError:
            continue  # the run itself names every such file
        parts.append(np.array([probe.latitude_deg, probe.longitude_deg]))
    positions = np.concatenate(parts, axis=1)
    return positions[:, np.isfinite(positions).all(axis=0)]
