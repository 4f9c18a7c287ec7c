"""Compare two finished runs, and write the page."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import tomli_w

from hpcalt.errors import InputError
from hpcalt.figures.page import Heading, Section, cycle_span
from hpcalt.formats.netcdf_output import provenance
from hpcalt.parallel.team import Team
from hpcalt.reporting import publishing
from hpcalt.reporting.compare import changes
from hpcalt.reporting.compare.paired_scans import Pair, scan_crossovers, scan_tracks
from hpcalt.reporting.publishing import Topic
from hpcalt.reporting.run_results import Finished
from hpcalt.store import names
from hpcalt.store.digests import digest
from hpcalt.store.lock import locked
from hpcalt.text import counted


def compare_runs(team: Team, first: Path, second: Path, output: Path) -> dict[str, Any]:
    """Collective. Returns the content of results.json."""
    with ExitStack() as stack:
        a, b = (stack.enter_context(Finished.open(team, path)) for path in (first, second))
        pair = Pair.of(a, b)
        for run in (first, second):
            if output.resolve() in (run.resolve(), (run / names.REPORT).resolve()):
                raise InputError(f"{output}: this belongs to a run; choose another folder with -o")
        stack.enter_context(
            locked(team, names.page_lock(output), lambda: publishing.prepare(output))
        )
        settings = tomli_w.dumps({"a": a.table.settings, "b": b.table.settings})
        attributes = provenance("", settings, digest(a.table.input_digest, b.table.input_digest))
        of_crossovers, of_tracks = scan_crossovers(team, pair), scan_tracks(team, pair)
        topics = [
            Topic("settings", "Settings", changes.settings, (pair,)),
            Topic("crossovers", "Crossovers", changes.crossovers, (pair, of_crossovers)),
            Topic("variability", "Variability", changes.variability, (pair, of_tracks)),
            Topic("sea_level", "Mean sea level", changes.trend, (pair, of_tracks)),
        ]
        written = publishing.write_sections(team, output, attributes, topics)
        cycles = cycle_span(pair.cycles[0], pair.cycles[-1], len(pair.cycles))
        about = [
            ("A", str(first.absolute())),
            ("B", str(second.absolute())),
            ("Shared cycles", cycles),
        ]
        title = f"{second.resolve().name} (B) against {first.resolve().name} (A)"

        def publish() -> dict[str, Any]:
            state, text = _verdict(written)
            text = "These data are simulated. " * (a.simulated or b.simulated) + text
            heading = Heading(title, about, state, text, _warnings(pair), ("better", "worse"))
            return publishing.publish(output, heading, written, attributes)

        results = team.on_root(publish)
    publishing.raise_failures(results, output)
    return results


def _warnings(pair: Pair) -> list[str]:
    warnings = []
    for name, run in zip("AB", pair.runs, strict=True):
        if left := len(run.table.cycles) - len(pair.cycles):
            warnings.append(
                f"{left} of the cycles of {name} are not in the other run, and are left out"
            )
        warnings += [f"{name}: {warning}" for warning in run.warnings]
    return warnings


def _verdict(written: list[Section]) -> tuple[str, str]:
    checks = [check for section in written for check in section.checks]
    better, worse = ([c.name.lower() for c in checks if c.passed is side] for side in (True, False))
    if better and worse:
        state, text = (
            "doubtful",
            f"B is better for {' and '.join(better)}, but worse for {' and '.join(worse)}.",
        )
    elif better or worse:
        word, way = ("better", "lower") if better else ("worse", "higher")
        state = "good" if better else "doubtful"
        text = f"B is {word} than A: it has {way} variance ({'; '.join(better or worse)})."
    elif checks:
        state, text = "unknown", "Neither run is significantly better."
    else:
        state, text = "unknown", "The runs share too little to be judged."
    if written[-1].results.get("significant"):
        text += " The trend changes significantly."
    if failures := sum(len(section.failures) for section in written):
        return "doubtful", f"{counted(failures, 'part')} of the comparison failed. {text}"
    return state, text
