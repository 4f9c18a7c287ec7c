"""Reprocess satellite radar altimetry into sea level.

The names in `__all__` are the public API. Every module of the package is internal.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcalt.errors import HpcaltError, InputError, StoppedError
from hpcalt.version import VERSION as __version__

if TYPE_CHECKING:
    import xarray

__all__ = [
    "HpcaltError",
    "InputError",
    "StoppedError",
    "__version__",
    "extract",
    "map",
    "open_alongtrack",
    "read",
    "reprocess",
    "trend",
]

_PathLike = str | os.PathLike[str]


def read(
    path: _PathLike | Iterable[_PathLike],
    config: _PathLike | Mapping[str, Any] | None = None,
    *,
    corrected: bool = False,
) -> "xarray.Dataset":
    """Read altimetry files of any known format.

    Parameters
    ----------
    path
        A pass, daily or cycle file, a text table, or the ssh.dat of a Pathfinder database. Or a
        folder, an archive, a glob or a list of all these; then the best copy of each record is read.
    config
        A TOML file or a mapping of settings, for your own products, editing and corrections, and
        for a selection such as ``{"input": {"region": "-72,-70,40,42"}}``.
    corrected
        Give `sla` and each correction as the config asks, instead of as the producer made them.

    Returns
    -------
    xarray.Dataset
        The records, in each file's order: `time`, `latitude`, `longitude`, `sla` (m, unedited),
        `flags` (0 where editing keeps the record, else the code of the first reason to reject it),
        `cycle`, `pass_number` and each correction. Unless `path` is one plain file, also `mission`
        and `file_index`, which points into the list `file`.
    """
    from hpcalt.config import load_config
    from hpcalt.workflows.extract.datasets import input_dataset

    paths = [Path(path)] if isinstance(path, str | os.PathLike) else [Path(one) for one in path]
    return input_dataset(paths, load_config(config or {}), corrected)


def reprocess(
    config: _PathLike | Mapping[str, Any], comm: Any = None, *, force: bool = False
) -> "xarray.Dataset":
    """Run the whole chain, or go on from where an earlier run stopped.

    Parameters
    ----------
    config
        A TOML file, or a mapping such as ``{"input": {"paths": ["data"]}}``.
    comm
        An mpi4py communicator, all of whose ranks must make this call. By default, all ranks that
        the launcher started. An error on only some ranks aborts the MPI job.
    force
        Forget earlier work.

    Returns
    -------
    xarray.Dataset
        The 1° maps of ssh10d.nc, opened lazily. `attrs["run"]` is the output folder.
    """
    import xarray

    from hpcalt.config import load_config
    from hpcalt.parallel.job import job
    from hpcalt.reporting import write_report
    from hpcalt.workflows.reprocess.run import run_reprocessing

    with job(comm) as team:
        settings = load_config(config)
        run_reprocessing(team, settings, write_report, force)
    maps = xarray.open_dataset(settings.output.directory / "ssh10d.nc", engine="netcdf4")
    maps.attrs["run"] = str(settings.output.directory)
    return maps


def map(
    sources: _PathLike | Sequence[_PathLike],
    output: _PathLike,
    *,
    region: str | Sequence[float] | None = None,
    start: str | int | date | None = None,
    end: str | int | date | None = None,
    withhold: str | float | Sequence[str] | None = None,
    config: _PathLike | Mapping[str, Any] | None = None,
    comm: Any = None,
    force: bool = False,
) -> "xarray.Dataset":
    """Make daily maps of sea level, with their error and currents, from any missions.

    Parameters
    ----------
    sources
        Finished runs, and files or folders of any mission on any orbit.
    output
        The folder for maps.nc, summary.json and the report.
    region, start, end
        As for `extract`.
    withhold
        Missions, or a share of the passes, to leave out and score the maps on. The scores are in
        summary.json.
    config
        A TOML file, or a mapping such as ``{"map": {"step_deg": 0.125}}``.
    comm, force
        As for `reprocess`.

    Returns
    -------
    xarray.Dataset
        maps.nc, opened lazily. `attrs["run"]` is the output folder.
    """
    import xarray

    from hpcalt.parallel.job import job
    from hpcalt.reporting.map_report import write_map_report
    from hpcalt.workflows.map.run import map_config, run_mapping

    with job(comm) as team:
        settings = map_config(
            config or {},
            sources,
            output,
            (),
            region=region,
            start=start,
            end=end,
            withhold=withhold,
        )
        run_mapping(team, settings, write_map_report, force)
    maps = xarray.open_dataset(settings.output.directory / "maps.nc", engine="netcdf4")
    maps.attrs["run"] = str(settings.output.directory)
    return maps


def open_alongtrack(run: _PathLike) -> "xarray.Dataset":
    """Open the collinear table of a finished run, lazily.

    Returns
    -------
    xarray.Dataset
        `sla` and `orbit_error` (m) and `time` by (cycle, point), with `latitude`, `longitude`,
        `revolution` and the other variables of alongtrack.nc.
    """
    from hpcalt.workflows.extract.datasets import alongtrack_dataset

    return alongtrack_dataset(Path(run))


def extract(
    run: _PathLike,
    product: str = "alongtrack",
    *,
    region: str | Sequence[float] | None = None,
    start: str | int | date | None = None,
    end: str | int | date | None = None,
    near: str | Sequence[float] | None = None,
    point: str | Sequence[int] | None = None,
    cycles: str | int | Sequence[int] | None = None,
    passes: str | int | Sequence[int] | None = None,
    mission: str | None = None,
    min_weight: float | None = None,
) -> "xarray.Dataset":
    """Take a region, a period or one point's series from a finished run, lazily.

    Parameters
    ----------
    run
        The output folder of `reprocess`, `merge` or `map`. With `near` or `point`, it may also be a
        Pathfinder database.
    product
        "alongtrack" for the collinear table, "crossovers", "ssh05d" for the bins, "ssh10d" for the
        Gaussian maps, or "maps" for those of `map`, whose folder needs no product named.
    region
        (west, east, south, north) in degrees. It may cross 0° or 180°, as (170, -170, -5, 5) does;
        longitudes then count on from `west`.
    start, end
        A year, month, day or moment in UTC, such as 1993 or "1993-04-01". Both are included whole.
    near
        (latitude, longitude): the series at the nearest cell with values, or the nearest
        well-filled point.
    point
        (revolution, index): the series at that point of the track.
    cycles, passes
        The first and last cycle, as (21, 22) or "21-22"; a list of passes, as (126, 243) or "1-10".
    mission
        One mission of a merged run, or "all" for a row for each height of every mission.
    min_weight
        Mask the cells of "ssh10d" with a smaller `weight`, or of "ssh05d" with a smaller `bin_count`.

    Returns
    -------
    xarray.Dataset
        `sla` by (cycle, point) or `sea_level` by (time, latitude, longitude), in metres. A series
        runs along `time`, and `attrs["distance_km"]` says how far its heights lie from `near`.
    """
    from hpcalt.workflows.extract import extract_dataset
    from hpcalt.workflows.extract.request import Request

    selection = {"region": region, "start": start, "end": end, "cycles": cycles, "passes": passes}
    request = Request.of(near, point, mission, min_weight, **selection)
    return extract_dataset(Path(run), product, request)


def trend(series: "xarray.DataArray", gia_mm_per_year: float = 0.0) -> "xarray.Dataset":
    """Fit a trend, an acceleration and the seasons to sea level, with 95% intervals.

    The intervals allow for white and long-memory noise, but not for a drift of the instrument.

    Parameters
    ----------
    series
        Sea level in metres along `time`, at any spacing. NaN takes no part. Along other dimensions,
        each series gets its own fit.
    gia_mm_per_year
        Added to the trend for glacial isostatic adjustment; 0.3 is usual for the global mean.

    Returns
    -------
    xarray.Dataset
        `trend_mm_per_year` and the half-width `interval95_mm_per_year`; `acceleration_mm_per_year2`;
        `annual_amplitude_mm`, `annual_peak_day` and the same for `semiannual`. `too_short` marks a
        record of under nine years, which also gives a warning.
    """
    from hpcalt.reporting.trend_dataset import trend_dataset

    return trend_dataset(series, gia_mm_per_year)
