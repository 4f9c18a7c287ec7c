"""The main job: from an archive to maps."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hpcalt.config import Config, settings_text
from hpcalt.formats.netcdf_output import provenance
from hpcalt.formats.results.alongtrack_file import AlongTrackFile
from hpcalt.ingest.catalogue import Catalogue, make_catalogue
from hpcalt.ingest.finding.listing import expand
from hpcalt.ingest.heights import HeightReader
from hpcalt.ingest.input_file import InputSettings
from hpcalt.ingest.pass_files import PassFiles
from hpcalt.ingest.pathfinder_database import Collinear
from hpcalt.ingest.sea_floor import SeaFloor
from hpcalt.parallel.slabs import can_write_in_parallel
from hpcalt.parallel.team import Team
from hpcalt.store.digests import stamps
from hpcalt.store.folder import Folder, claimed
from hpcalt.store.names import GAUSSIAN_MAPS, REPORT, RESULTS
from hpcalt.store.run_record import read_summary, write_run_record
from hpcalt.text import counted
from hpcalt.version import VERSION
from hpcalt.workflows.reprocess import crossovers_stage
from hpcalt.workflows.reprocess.adjustment.reference_mission import check_reference
from hpcalt.workflows.reprocess.adjustment.settings import CrossoverSettings, offsets_m
from hpcalt.workflows.reprocess.alongtrack_stage import (
    AlongTrackSettings,
    Source,
    Table,
    discard_large_copy,
    make_table,
)
from hpcalt.workflows.reprocess.crossovers_stage import OrbitErrors
from hpcalt.workflows.reprocess.crossovers_summary import of_crossovers
from hpcalt.workflows.reprocess.grids_stage import Gridded, GridsSettings, grid_tables
from hpcalt.workflows.reprocess.mean_rules import check_mean_possible
from hpcalt.workflows.reprocess.mean_stage import SECTIONS, Anomalies, MeanSettings, remove_mean
from hpcalt.workflows.reprocess.summary import (
    check_on_track,
    log_catalogue,
    of_depth_edit,
    of_input,
    warn,
)
from hpcalt.workflows.reprocess.woce_files import cut_woce_files
from hpcalt.workflows.stopwatch import Stopwatch, peak_memory_mb

# The report reads what the jobs write, so it stands above them, and their caller hands it in.
Reporter = Callable[[Folder, Config, str], list[str]]


def run_reprocessing(
    team: Team,
    config: Config,
    write_report: Reporter,
    force: bool = False,
    refuse_drifting: bool = False,
) -> dict[str, Any]:
    """Run or resume every stage. Collective; every rank gets the summary."""
    watch, floor = Stopwatch(), SeaFloor(config)
    team.on_root(lambda: check_settings(config, floor))
    with claimed(team, config.output.directory, RESULTS, force) as folder:
        log_start(team, config)
        with watch("catalogue"):
            catalogue, source, settings = open_source(folder, config, remember=True)
            log_catalogue(team, catalogue, source, config.input.selection())
        with watch("alongtrack"):
            table = make_table(folder, source, settings)
            summary = team.on_root(lambda: of_input(team, config, catalogue, table))
            if refuse_drifting:
                team.on_root(lambda: check_on_track(config, summary))
            del source
        with watch("crossovers"):
            errors = _adjust(folder, config, table, floor)
            summary |= of_crossovers(team, config, table, errors, summary["warnings"])
        with watch("mean"):
            anomalies = _write_anomalies(folder, config, table, errors, floor)
            summary["alongtrack"] = asdict(anomalies.counts)
        summary = finish_run(
            folder, config, [folder.path], anomalies.digest, summary, floor, watch, write_report
        )
        if catalogue.database:
            team.on_root(lambda: discard_large_copy(folder, table))
        return summary


def check_settings(config: Config, floor: SeaFloor) -> None:
    """Refuse, before anything is read or written, the paths that lead nowhere."""
    floor.check()
    check_reference(config)
    expand(config.input.paths)


def open_source(folder: Folder, config: Config, remember: bool) -> tuple[Catalogue, Source, str]:
    """Catalogue the input. Also gives the digest of the settings that its rows depend on."""
    team = folder.team
    settings = AlongTrackSettings.of(config)
    reader = HeightReader(settings.heights, config.run.memory_mb)
    catalogue = make_catalogue(folder, InputSettings.of(config), reader.options, remember)
    source: Source
    if catalogue.database:
        source = Collinear(team, config, catalogue.database)
        catalogue.simulated = source.database.description.get("simulated") is True
        _ = source.height_files  # refuses corrections that a database cannot follow
    else:
        source = PassFiles(
            team,
            settings.alongtrack,
            catalogue,
            reader,
            config.input.selection(),
            config.run.memory_mb,
        )
    stage = folder.digest(
        settings,
        source.mission,
        source.track_name,
        team.on_root(lambda: stamps(reader.files)),
    )
    check_mean_possible(config, source)
    offsets_m(config.offsets, source.mission, source.cycles)  # a preset may lack the mission
    return catalogue, source, stage


def _adjust(folder: Folder, config: Config, table: Table, floor: SeaFloor) -> OrbitErrors:
    text = settings_text(config, crossovers_stage.SECTIONS)
    return crossovers_stage.adjust_crossovers(
        folder,
        CrossoverSettings.of(config),
        table,
        provenance("Crossovers", text, table.input_digest),
        floor,
        memory_mb=config.run.memory_mb,
        parallel_hdf5=config.output.parallel_hdf5,
    )


def _write_anomalies(
    folder: Folder, config: Config, table: Table, errors: OrbitErrors, floor: SeaFloor
) -> Anomalies:
    about = provenance("Collinear sea level", settings_text(config, SECTIONS), table.input_digest)
    return remove_mean(
        folder,
        MeanSettings.of(config),
        table,
        errors,
        about,
        floor,
        memory_mb=config.run.memory_mb,
        parallel_hdf5=config.output.parallel_hdf5,
    )


def log_start(team: Team, config: Config) -> None:
    """The first line of a job that writes a run."""
    team.info(f"hpcalt {VERSION} on {counted(team.size, 'rank')}; {writing_mode(team, config)}")


def writing_mode(team: Team, config: Config) -> str:
    """For the log: which way the large files are written."""
    if not config.output.parallel_hdf5:
        return "rank 0 writes with serial HDF5, as output.parallel_hdf5 asks"
    if can_write_in_parallel(team):
        return "all ranks write with parallel HDF5 (mpio)"
    lack = (
        "h5py was built without MPI"
        if team.has_range_locks
        else "this file system has no fcntl locks"
    )
    cause = f", since {lack}; the results are the same" if team.size > 1 else ""
    return f"rank 0 writes with serial HDF5{cause}"


def finish_run(
    folder: Folder,
    config: Config,
    runs: list[Path],
    table_digest: str,
    summary: dict[str, Any],
    floor: SeaFloor,
    watch: Stopwatch,
    write_report: Reporter,
    sections: tuple[str, ...] = SECTIONS,
) -> dict[str, Any]:
    """From the collinear tables of `runs` to maps, summary and report. Collective."""
    team = folder.team
    with watch("grids"):
        settings = settings_text(config, (*sections, "grids"))
        about = provenance("", settings, summary["input_digest"])
        about |= team.on_root(lambda: _describe_tables(runs))
        gridded = _write_maps(folder, config, runs, table_digest, about, floor, watch)
        summary["grids"] = gridded.summary()
        warn(team, summary, team.on_root(lambda: of_depth_edit(runs, config.grids.min_depth_m)))
    watch.seconds["report"] = 0.0
    _save_summary(folder, config, summary, watch)  # the report reads it
    if config.report.enabled:
        with watch("report"):
            summary["warnings"] += write_report(folder, config, gridded.digest)
        _save_summary(folder, config, summary, watch)
    elif team.is_root and _report_is_outdated(folder.path):
        team.warn(
            f"{folder.path / REPORT} describes earlier results; delete it, or write it again "
            "with `hpcalt report`"
        )
    team.info(f"done in {watch.seconds['total']:.1f} s; the results are in {folder.path}")
    return team.on_root(lambda: read_summary(folder.path))


def _describe_tables(runs: list[Path]) -> dict[str, str]:
    """The global attributes that the maps take over from their tables."""
    values: dict[str, list[str]] = {"mission": [], "instrument": [], "zero_level": []}
    for run in runs:
        with closing(AlongTrackFile(run)) as table:
            for key, found in values.items():
                found.append(table.attribute(key))
    return {key: ", ".join(dict.fromkeys(found)) for key, found in values.items()}


def _write_maps(
    folder: Folder,
    config: Config,
    runs: list[Path],
    table_digest: str,
    attributes: dict[str, Any],
    floor: SeaFloor,
    watch: Stopwatch,
) -> Gridded:
    began, settings = time.perf_counter(), GridsSettings.of(config)
    gridded = grid_tables(
        folder,
        settings,
        runs,
        table_digest,
        attributes,
        floor,
        memory_mb=config.run.memory_mb,
        parallel_hdf5=config.output.parallel_hdf5,
        region=config.input.selection().region,
    )
    # A stage that was up to date reports the time of the job that did it.
    done_now = gridded.gaussian_s < time.perf_counter() - began
    watch.seconds["gaussian"] = gridded.gaussian_s if done_now else 0.0
    cut_woce_files(folder, settings, gridded.digest, config.output.woce_files)
    maps = gridded.maps
    folder.team.info(f"grids: {maps['ssh05d']} maps of bins and {maps['ssh10d']} Gaussian maps")
    return gridded


def _save_summary(
    folder: Folder, config: Config, summary: dict[str, Any], watch: Stopwatch
) -> None:
    """Add how the job ran, and write summary.json and run.toml. Collective."""
    team = folder.team
    watch.seconds["total"] = time.perf_counter() - watch.began
    summary["seconds"] = {stage: round(seconds, 3) for stage, seconds in watch.seconds.items()}
    summary["ranks"] = team.size
    summary["parallel_hdf5"] = config.output.parallel_hdf5 and can_write_in_parallel(team)
    summary["peak_memory_mb"] = max(team.share(peak_memory_mb()))
    team.on_root(lambda: write_run_record(folder.path, config, summary))


def _report_is_outdated(run: Path) -> bool:
    """Whatever else changes in a run, its maps are written again."""
    page, maps = run / REPORT / "index.html", run / GAUSSIAN_MAPS
    return page.exists() and page.stat().st_mtime_ns < maps.stat().st_mtime_ns
