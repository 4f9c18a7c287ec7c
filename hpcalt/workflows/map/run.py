"""The stages of `hpcalt map`, in order."""

import os
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.config import Config, load_config, settings_text
from hpcalt.config.loading import ConfigSource
from hpcalt.config.selecting import KEYS
from hpcalt.errors import InputError
from hpcalt.formats.netcdf_output import provenance
from hpcalt.formats.results import gridded_maps
from hpcalt.geometry.selection import Selection
from hpcalt.geometry.sphere import KM_PER_DEGREE
from hpcalt.parallel.progress import steps
from hpcalt.parallel.team import Team
from hpcalt.science.mapping.alignment import Alignment
from hpcalt.science.mapping.coast import SeaMask
from hpcalt.science.mapping.currents import margin_cells
from hpcalt.science.mapping.layout import SPAN_DAYS, blend_for, spans_of, tiles_on
from hpcalt.science.mapping.patches import Mapper
from hpcalt.science.mapping.sites import Sites
from hpcalt.science.mapping.thinning import Reach
from hpcalt.science.mapping.variability import CELLS, ONE_HEIGHT, Variability
from hpcalt.store import names
from hpcalt.store.digests import digest, stamps
from hpcalt.store.folder import Folder, claimed
from hpcalt.store.run_record import read_summary, write_run_record
from hpcalt.text import counted
from hpcalt.workflows.map import earth, extent, summary
from hpcalt.workflows.map.aligning import align
from hpcalt.workflows.map.binning import Binned, bin_heights
from hpcalt.workflows.map.fitting import FitPlan, fit_covariance, given_by_hand, plan_samples
from hpcalt.workflows.map.judging import judge
from hpcalt.workflows.map.reading import FilesRead, SourceReader, read_files
from hpcalt.workflows.map.solving import Job, first_costs, write_maps
from hpcalt.workflows.map.sources import Sources, find_sources, is_run, wanted_heights
from hpcalt.workflows.map.work_files import Bins
from hpcalt.workflows.map.zero_level import find_zero_level
from hpcalt.workflows.reprocess.run import log_start
from hpcalt.workflows.stopwatch import Stopwatch, peak_memory_mb

PathLike = str | os.PathLike[str]
# The report reads what the job writes, so it stands above it, and the caller hands it in.
Reporter = Callable[[Folder, dict[str, Any]], list[str]]
RESULTS = (gridded_maps.NAME, gridded_maps.DAILY, names.SUMMARY, names.SETTINGS, names.REPORT)
_BASE_MB = 250  # the libraries, the land, and one factorisation
_NO_BEARING = {"report", "daily_files"}


def map_config(
    config: ConfigSource,
    sources: PathLike | Sequence[PathLike],
    output: PathLike | None,
    overrides: Sequence[str] = (),
    **options: Any,
) -> Config:
    """The settings of a job. `options` are settings of [map], and `cycles` and `passes` of [input]."""
    paths = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
    given = {name: value for name, value in options.items() if value is not None}
    Selection.of(*map(given.get, KEYS))  # for its plainer messages
    table = load_config(config, paths, output, overrides).model_dump(exclude_unset=True)
    for name, value in given.items():
        table.setdefault("input" if name in ("cycles", "passes") else "map", {})[name] = value
    return load_config(table)


@dataclass(frozen=True)
class _Heights:
    """All that is known before the covariance is fitted."""

    sources: Sources
    files: FilesRead
    binned: Binned
    bins: Bins  # without the biases and orbit errors of `alignments`
    alignments: dict[int, Alignment]
    variability: Variability
    sea: SeaMask


def run_mapping(
    team: Team, config: Config, write_report: Reporter, force: bool = False
) -> dict[str, Any]:
    """Run or resume every stage. Collective; every rank gets the summary."""
    watch = Stopwatch()
    team.on_root(lambda: _check_paths(config))
    with claimed(team, config.output.directory, RESULTS, force) as folder:
        log_start(team, config)
        heights = _prepare(folder, config, watch)
        with watch("covariance"):
            job, job_digest = _plan(config, heights)
            result = team.on_root(lambda: _describe(team, config, heights, job))
        with watch("mapping"):
            result["maps"] |= _solve(folder, config, heights, job, job_digest, result)
        with watch("scoring"):
            result["scores"] = _scores(folder, heights, job, job_digest)
        result["warnings"] += _last_warnings(config, result)
        with watch("daily_files"):
            _write_daily_files(folder, job, job_digest, config.map.daily_files)
        for warning in result["warnings"]:
            team.warn(warning)
        if config.map.report and config.report.enabled:
            with watch("report"):
                result["warnings"] += write_report(folder, result)
            team.info(f"report: see {folder.path / names.REPORT / 'index.html'}")
        watch.seconds["total"] = time.perf_counter() - watch.began
        result["seconds"] = {stage: round(seconds, 3) for stage, seconds in watch.seconds.items()}
        result |= {"ranks": team.size, "peak_memory_mb": max(team.share(peak_memory_mb()))}
        team.on_root(lambda: write_run_record(folder.path, config, result))
        team.info(
            f"done in {watch.seconds['total']:.1f} s; the maps are in {folder.path / gridded_maps.NAME}"
        )
        return team.on_root(lambda: read_summary(folder.path))


def _check_paths(config: Config) -> None:
    if not config.input.paths:
        raise InputError("name at least one source: a finished run, a file or a folder")
    if is_run(config.output.directory):
        raise InputError(
            f"{config.output.directory}: this is a run, whose summary and report the maps would "
            "replace; choose another folder with -o"
        )
    earth.mean_topography(config.map)


def _prepare(folder: Folder, config: Config, watch: Stopwatch) -> _Heights:
    team, settings = folder.team, config.map
    with watch("reading"):
        sources = find_sources(folder, config)
        given_by_hand(config, sources)  # a misspelt mission stops the job before the long work
        for source in sources.all:
            team.info(f"{source.name} comes from {source.origin}")
        files = read_files(folder, config, sources)
        sea = team.on_root(lambda: earth.sea_mask(config.ancillary))
    with watch("binning"), SourceReader(folder, config, sources, files) as reader:
        land = team.on_root(lambda: stamps([config.ancillary.elevation]))
        how = digest(str(wanted_heights(config, config.input.selection())), config.ancillary, land)
        level = find_zero_level(folder, sources, reader, sea, how)
        how = digest(how, [about["digest"] for about in files.batches.values()])
        binned = bin_heights(folder, settings, sources, reader, level, sea, how)
        variability = Variability.of(binned.variability_sums)
    with watch("aligning"):
        bins, alignments = (
            align(binned.bins, sources, variability) if settings.align else (binned.bins, {})
        )
    if settings.covariance.eddy_std_cm:
        variability = Variability.uniform(settings.covariance.eddy_std_cm / 100)
    return _Heights(sources, files, binned, bins, alignments, variability, sea)


def _plan(config: Config, heights: _Heights) -> tuple[Job, str]:
    """Choose the grid and the days, and fit the covariance for them. Also gives their digest."""
    settings, sources, binned = config.map, heights.sources, heights.binned
    covered = extent.region_of(binned.occupied)
    grid, days = extent.grid_of(settings, covered), extent.days_of(settings, binned.days)
    wide = grid.padded(margin_cells(grid))
    tiles = tiles_on(wide, blend_for(_heights_per_km2(binned)))
    most_bytes = _working_bytes(config)

    sampled, region = binned.variability_sums[0] > 0, settings.selection().region
    if region:
        near = sampled & region.widened(200).holds(CELLS.latitude_deg[:, None], CELLS.longitude_deg)
        sampled = near if near.any() else sampled
    sites = Sites.over(sampled)
    free_bias = np.array([
        settings.align and bool(own) and not (sources.on_reference_level(k) or k in heights.alignments)
        for k, own in enumerate(binned.heights_by_day)
    ])  # fmt: skip
    samples = plan_samples(
        len(sites.places), binned.heights_by_day, days, len(tiles) * len(spans_of(days))
    )
    plan = FitPlan(sites, samples, given_by_hand(config, sources), free_bias)
    how = digest(settings.covariance)
    field, fit_digest = fit_covariance(
        heights.bins, plan, heights.sea, heights.variability, most_bytes, how
    )

    reach = Reach(settings.reach_km, settings.reach_days, settings.heights_per_solve)
    mapper = Mapper(
        wide, heights.sea, heights.variability, field, reach, extent.latitudes_of(covered)
    )
    tiles = [tile for tile in tiles if mapper.wanted(tile).any()]
    if not tiles:
        raise InputError(
            f"the maps ({settings.selection()}) hold no sea that the satellites cover; check --region"
        )
    topography = earth.mean_topography(settings)
    mesh = wide.latitude_deg, wide.longitude_deg % 360
    topography_m = topography.sample_mesh(*mesh) if topography else None
    stamp = heights.bins.folder.team.on_root(lambda: stamps([settings.mean_topography]))
    job_digest = digest(fit_digest, settings.model_dump(mode="json", exclude=_NO_BEARING), stamp)
    return Job(mapper, grid, days, tiles, topography_m, most_bytes), job_digest


def _working_bytes(config: Config) -> float:
    """The room for the heights in hand, and the same again for the sums of the maps."""
    return 0.3 * max(config.run.memory_mb - _BASE_MB, 50) * 2**20


def _heights_per_km2(binned: Binned) -> float:
    """In a span of days, in the boxes of 10° that have any."""
    cells = round(10 / CELLS.step_deg)
    boxes = binned.variability_sums[0].reshape(18, cells, 36, cells).sum(axis=(1, 3)) / ONE_HEIGHT
    area_km2 = (10 * KM_PER_DEGREE) ** 2 * np.cos(np.radians(np.arange(-85, 90, 10)))[:, None]
    days = len({day for own in binned.heights_by_day for day in own})
    return float(np.median((boxes / area_km2)[boxes > 0])) * min(2 * SPAN_DAYS / days, 1)


def _describe(team: Team, config: Config, heights: _Heights, job: Job) -> dict[str, Any]:
    """The summary, as far as it is known before the maps are made."""
    sources, field = heights.sources, job.mapper.field
    reference = sources.all[sources.reference]
    missions = summary.of_missions(
        sources, heights.files, heights.binned, heights.alignments, field
    )
    for row in missions:
        team.info(summary.mission_line(row))
    rows, columns = job.grid.shape
    first, last = map(summary.date_of, job.days[[0, -1]])
    team.info(
        f"{counted(len(job.days), 'map')} of {columns} by {rows} cells, from {first} to {last}"
    )
    return {
        "kind": "map",
        "input_digest": sources.digest,
        "simulated": sources.simulated,
        "reference": reference.name,
        "zero_level": "geoid" if heights.files.absolute else reference.zero_level,
        "missions": missions,
        "maps": {
            "count": len(job.days),
            "first_day": first,
            "last_day": last,
            "tiles": len(job.tiles),
        },
        "covariance": summary.of_covariance(field, heights.variability),
        "skipped_files": [vars(file) for file in heights.files.skipped],
        "warnings": sources.warnings
        + heights.files.warnings
        + summary.warnings_of(missions, reference.name, config.map.align),
    }


def _solve(
    folder: Folder,
    config: Config,
    heights: _Heights,
    job: Job,
    job_digest: str,
    result: dict[str, Any],
) -> dict[str, float]:
    bearing = config.model_copy(
        update={"map": config.map.model_copy(update={"report": True, "daily_files": False})}
    )
    attributes = provenance(
        gridded_maps.TITLE, settings_text(bearing, ["map"]), result["input_digest"]
    )
    attributes |= {
        "missions": ", ".join(row["name"] for row in result["missions"] if row["mapped"]),
        "zero_level": result["zero_level"],
    }
    if result["simulated"]:
        attributes["comment"] = "made from simulated heights"
    define = partial(
        gridded_maps.define_maps,
        grid=job.grid,
        days=job.days,
        with_topography=job.topography_m is not None,
        attributes=attributes,
    )

    def solve() -> dict[str, float]:
        costs = first_costs(job, heights.bins, heights.binned.variability_sums[0] / ONE_HEIGHT)
        return write_maps(heights.bins, job, costs, job_digest, define, config.output.parallel_hdf5)

    return folder.once("mapping", job_digest, [gridded_maps.NAME], solve)


def _scores(folder: Folder, heights: _Heights, job: Job, job_digest: str) -> list[dict[str, Any]]:
    if not heights.binned.withheld_blocks:
        return []
    bias_m = job.mapper.field.bias_m.copy()
    for k, alignment in heights.alignments.items():
        bias_m[k] += alignment.bias_m
    work = partial(judge, heights.binned, heights.bins, heights.sources, job.mapper.field, bias_m)
    scores = folder.once("scoring", job_digest, (), work)
    for score in scores:
        folder.team.info(summary.score_line(score))
    return scores


def _last_warnings(config: Config, result: dict[str, Any]) -> list[str]:
    warnings = []
    if not result["maps"]["values"]:
        warnings.append(
            "the maps are empty: no height lies within map.reach_km and map.reach_days of them, by sea"
        )
    if config.map.withhold and not result["scores"]:
        warnings.append("no withheld height lies on the maps near others, so there are no scores")
    return warnings


def _write_daily_files(folder: Folder, job: Job, job_digest: str, wanted: bool) -> None:
    """Also removes those that earlier maps have left."""
    team, daily = folder.team, folder.path / gridded_maps.DAILY
    files = [gridded_maps.daily_name(job.grid, day) for day in job.days] if wanted else []

    def tidy() -> None:
        for path in set(daily.glob(gridded_maps.DAILY_PATTERN)) - {daily / name for name in files}:
            path.unlink()
        if wanted:
            daily.mkdir(exist_ok=True)

    def write() -> None:
        with closing(gridded_maps.MapsFile(folder.path)) as maps:
            for first in steps(team, "daily files", range(0, len(files), team.size)):
                if first + team.rank < len(files):
                    maps.write_day(first + team.rank, daily / files[first + team.rank])

    team.on_root(tidy)
    if wanted:
        folder.once(
            "daily-files",
            job_digest,
            [str(Path(gridded_maps.DAILY, name)) for name in files],
            write,
        )
