"""The report stage, and `hpcalt report`."""

from datetime import date
from pathlib import Path
from typing import Any

import tomli_w

from hpcalt.config import Config
from hpcalt.errors import InputError
from hpcalt.figures.page import Heading, cycle_span
from hpcalt.formats.ancillary.index_pattern import find_patterns
from hpcalt.formats.netcdf_output import attribute, provenance
from hpcalt.parallel.team import Team
from hpcalt.reporting import publishing
from hpcalt.reporting.failures import Failure, attempt
from hpcalt.reporting.gauge_matching import find_gauges, gauge_files
from hpcalt.reporting.publishing import PAGE, RESULTS, Topic
from hpcalt.reporting.run_results import OF_REPORT, Finished
from hpcalt.reporting.scans.crossover_scan import scan_crossovers
from hpcalt.reporting.scans.map_scan import scan_maps, write_animations
from hpcalt.reporting.scans.track_scan import scan_track
from hpcalt.reporting.sections import (
    biases,
    climate_indices,
    corrections,
    crossover_statistics,
    editing,
    maps,
    orbit_error,
    sea_level,
    spectra,
    tide_gauges,
    timetable,
    variability,
)
from hpcalt.reporting.settings import ReportSettings
from hpcalt.reporting.verdict import verdict
from hpcalt.store import names
from hpcalt.store.digests import stamps
from hpcalt.store.folder import Folder
from hpcalt.store.lock import locked
from hpcalt.store.run_record import read_summary

_FINDINGS_IN_LOG = ("Global trend", "Regional trend", "Tide gauges")


def write_report(folder: Folder, config: Config, run_digest: str) -> list[str]:
    """The last stage of a run. Collective. Returns its warnings, with one for each failed part."""
    team, output = folder.team, folder.path / names.REPORT
    settings = ReportSettings.of(config)
    summary = team.on_root(lambda: read_summary(folder.path))

    def work() -> dict[str, Any]:
        team.on_root(lambda: publishing.prepare(output))
        with Finished(folder.path, settings, summary) as run:
            results = _make(team, run, output)
        return {key: results[key] for key in ("verdict", "checks", "failures", "warnings")}

    named = team.on_root(lambda: attempt(lambda: stamps(_named_files(settings))))
    stage = folder.digest(settings, run_digest, str(named), summary.get("warnings"))
    results = folder.once(
        "report", stage, [f"{names.REPORT}/{PAGE}", f"{names.REPORT}/{RESULTS}"], work
    )
    if results["failures"] and team.is_root:
        folder.write_record("report", None)  # so that the next job tries again
    lines = [OF_REPORT + failure["text"] for failure in results["failures"]] + _own_warnings(
        results
    )
    for line in lines:
        team.warn(line)
    _log_findings(team, results, output)
    return lines


def _log_findings(team: Team, results: dict[str, Any], output: Path) -> None:
    for check in results["checks"]:
        if check["name"] in _FINDINGS_IN_LOG:
            team.info(f"{check['name'].lower()}: {check['finding']}")
    team.info(f"report: {results['verdict']['text']} See {output / PAGE}")


def _named_files(settings: ReportSettings) -> list[Path | None]:
    patterns = [path for named in settings.report.index_patterns for path in find_patterns(named)]
    return [settings.report.reference_series, *gauge_files(settings.report), *patterns]


def _own_warnings(results: dict[str, Any]) -> list[str]:
    return [line for line in results["warnings"] if line.startswith(OF_REPORT)]


def remake_report(
    team: Team,
    run: Path,
    output: Path | None = None,
    overrides: tuple[str, ...] = (),
    animation: tuple[date, date] | None = None,
) -> dict[str, Any]:
    """Write the report of a finished run. Collective. Returns the content of results.json."""
    for override in overrides:
        if not override.strip().startswith("report."):
            raise InputError(
                f"--set {override}: only report.* can change here; for other settings, run "
                "`hpcalt reprocess` again"
            )
    with Finished.open(team, run, overrides) as finished:
        # Sharing the run's lock keeps `reprocess` from rewriting what is being read.
        in_run = output is None and team.on_root((run / names.WORK).is_dir)
        output = output or run / names.REPORT
        lock = names.run_lock(run) if in_run else names.page_lock(output)
        with locked(team, lock, lambda: publishing.prepare(output)):
            if animation:
                for path in team.on_root(lambda: write_animations(finished, output, *animation)):
                    team.info(f"animation: {path}")
            results = _make(team, finished, output)
    for line in _own_warnings(results):
        team.warn(line)
    publishing.raise_failures(results, output)
    _log_findings(team, results, output)
    return results


def _make(team: Team, run: Finished, output: Path) -> dict[str, Any]:
    summary = run.summary
    attributes = team.on_root(lambda: _provenance(run))
    gauges = team.on_root(lambda: attempt(lambda: find_gauges(run)))
    nodes = [] if isinstance(gauges, Failure) else [gauge.match.node for gauge in gauges.matched]
    of_maps = scan_maps(team, run, output, nodes)
    of_track, of_crossovers = scan_track(team, run), scan_crossovers(team, run)
    topics = [
        Topic("maps", "Maps", maps.write, (run, of_maps)),
        Topic("editing", "Editing", editing.write, (run,)),
        Topic("crossovers", "Crossovers", crossover_statistics.write, (run, of_crossovers)),
        Topic("corrections", "Corrections", corrections.write, (run, of_crossovers)),
        Topic("biases", "Biases", biases.write, (run, of_crossovers)),
        Topic("orbit_error", "Orbit error", orbit_error.write, (run,)),
        Topic("variability", "Variability", variability.write, (run, of_track)),
        Topic("sea_level", "Mean sea level", sea_level.write, (run, of_track)),
        Topic("spectra", "Spectra", spectra.write, (run, of_track)),
        Topic("tide_gauges", "Tide gauges", tide_gauges.write, (run, gauges, of_maps)),
        Topic("climate_indices", "Indices", climate_indices.write, (run,)),
        Topic("timetable", "Timetable", timetable.write, (run,)),
    ]
    sections = publishing.write_sections(team, output, attributes, topics)

    def publish() -> dict[str, Any]:
        first, last = (moment[:10] for moment in summary["time_coverage"])
        warnings = run.warnings + [OF_REPORT + text for own in sections for text in own.warnings]
        state, text = verdict(sections, warnings, run.simulated)
        heading = Heading(f"{run.title}, {first} to {last}", _about(run), state, text, warnings)
        return publishing.publish(output, heading, sections, attributes)

    return team.on_root(publish)


def _provenance(run: Finished) -> dict[str, Any]:
    """The settings that made the maps, and the report's own."""
    own = {"report": run.settings.report.model_dump(mode="json", exclude_none=True)}
    of_maps = attribute(run.file(names.GAUSSIAN_MAPS), "settings")
    return provenance("", f"{of_maps}\n{tomli_w.dumps(own)}", run.summary["input_digest"])


def _about(run: Finished) -> list[tuple[str, str]]:
    summary, cycles, records = run.summary, run.summary["cycles"], run.summary["records"]
    about = [
        ("Run", str(run.folder.absolute())),
        ("Cycles", cycle_span(cycles["first"], cycles["last"], cycles["count"])),
        ("Records kept", f"{records['kept']:,} of {records['read']:,}"),
    ]
    if products := dict.fromkeys(b["product"] for b in summary.get("baselines", [])):
        about.append(("Input", "; ".join(products)))
    if others := run.other_tracks:
        about.append(("On other tracks, and only in the maps", ", ".join(others)))
    mean = "each point's time mean" if run.settings.mean.remove else "the mean sea surface"
    return [*about, ("Heights are above", mean)]
