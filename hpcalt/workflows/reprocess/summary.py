"""summary.json, and what the log says of each stage."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.config import Config
from hpcalt.errors import InputError
from hpcalt.formats.atomic import write_text
from hpcalt.geometry.timescale import to_text
from hpcalt.ingest.catalogue import Catalogue, check_unreadable
from hpcalt.parallel.team import Team
from hpcalt.records import LIMITED, NOT_APPLIED, REASONS, Array
from hpcalt.science.crossovers.offsets import TERMS
from hpcalt.version import FORMAT_VERSION, VERSION
from hpcalt.workflows.reprocess.alongtrack_stage import Source, Table
from hpcalt.workflows.reprocess.crossovers_stage import OrbitErrors
from hpcalt.workflows.reprocess.reference_mission import offsets_m

NAME = "summary.json"
_NAMED_IN_LOG = 20
_NOTABLE_BIAS_CM = 1.5


def log_catalogue(team: Team, config: Config, catalogue: Catalogue, source: Source) -> None:
    """Say what was found, and name every file that is left out."""
    title = config.tables().missions[source.mission].title
    found = "a Pathfinder database" if catalogue.database else f"{catalogue.files:,} files"
    team.info(
        f"catalogue: {found} of {title}, cycles {source.cycles[0]} to {source.cycles[-1]}, on the "
        f"{source.track_name} track"
    )
    for key in ("skipped_files", "other_mission_files", "superseded_files", "off_track"):
        _name_files(team, catalogue.notes.get(key, []), key)


def _name_files(team: Team, files: list[dict[str, str]], key: str) -> None:
    for file in files[:_NAMED_IN_LOG]:
        team.warn(f"skipped {file['path']}: {file['reason']}")
    if len(files) > _NAMED_IN_LOG:
        team.warn(f"and {len(files) - _NAMED_IN_LOG} more, which {NAME} lists under {key}")


def of_input(team: Team, config: Config, catalogue: Catalogue, table: Table) -> dict[str, Any]:
    """On rank 0: the summary up to the alongtrack stage. Raises if too little is left."""
    notes = catalogue.notes
    late = list({file["path"]: file for file in table.notes["unreadable"]}.values())
    _name_files(team, late, "skipped_files")
    _name_files(team, table.notes["off_track"], "off_track")
    skipped = notes["skipped_files"] + late
    check_unreadable(team, config, skipped, catalogue.files)

    records = of_records(np.array(list(table.counts.values())), notes["rejected"])
    read, kept, rejected = records["read"], records["kept"], records["rejected"]
    reasons = ", ".join(f"{reason} {count:,}" for reason, count in list(rejected.items())[:4])
    if not table.cycles:
        raise InputError(_nothing_left(read, kept, rejected, reasons))
    team.info(
        f"alongtrack: kept {kept:,} of {read:,} records"
        + f"; rejected most for {reasons}" * bool(reasons)
    )

    off_track = notes.get("off_track", []) + table.notes["off_track"]
    baselines = notes.get("baselines", [])
    warnings = []
    if skipped:
        warnings.append(f"{len(skipped)} unreadable files were skipped")
    if off_track:
        warnings.append(
            f"{len(off_track)} passes or files are off the reference track and were left out"
        )
    if len(baselines) > 1:
        spans = "; ".join(
            f"{b['product']} in cycles {b['first_cycle']}-{b['last_cycle']}" for b in baselines[:6]
        )
        warnings.append(
            f"the processing baseline changes, which can put a step into sea level: {spans}"
        )
    recipes = table.notes["recipes"]
    unapplied = {k: v for recipe in recipes for k, v in recipe.items() if v.startswith(NOT_APPLIED)}
    warnings += [f"{name} was {why}" for name, why in unapplied.items()]
    for warning in warnings:
        team.warn(warning)
    return {
        "mission": table.mission,
        "track": table.track_name,
        "cycles": {
            "first": table.cycles[0].number,
            "last": table.cycles[-1].number,
            "count": len(table.cycles),
        },
        "time_coverage": [to_text(table.cycles[0].span_s[0]), to_text(table.cycles[-1].span_s[1])],
        "input_digest": table.input_digest,
        "warnings": warnings,
        "files": catalogue.files,
        "records": records,
        "skipped_files": skipped,
        "off_track": off_track,
        **{
            key: notes.get(key, [])
            for key in ("superseded_files", "other_mission_files", "ignored_files")
        },
        "baselines": baselines,
        "recipes": recipes,
        "corrections_not_applied": {k: v.removeprefix(NOT_APPLIED) for k, v in unapplied.items()},
    }


def of_records(by_cycle: Array, more: dict[str, int] | None = None) -> dict[str, Any]:
    """From counts by cycle and reason, and `more` by reason that belong to no cycle."""
    counts = Counter(dict(zip(REASONS, by_cycle.sum(axis=0).tolist(), strict=True)))
    counts.update(more)
    read, kept = counts.total(), counts.pop("valid")
    return {"read": read, "kept": kept, "rejected": {k: n for k, n in counts.most_common() if n}}


def _nothing_left(read: int, kept: int, rejected: dict[str, int], reasons: str) -> str:
    if kept:
        return (
            f"nothing usable is left: no two of the {kept:,} records kept are neighbours; raise "
            "alongtrack.max_gap_s if they are meant to be sparse"
        )
    if not rejected:
        return "nothing usable is left: the input holds no heights"
    worst = next(iter(rejected))
    setting = f"editing.ranges.{worst}" if worst in LIMITED else "editing.flags and the corrections"
    setting = "alongtrack.max_cross_track_km" if worst == "off_track" else setting
    return (
        f"nothing usable is left: all {read:,} records were rejected, most for {reasons}. Look at a "
        f"file with `hpcalt inspect`, and check {setting}"
    )


def of_crossovers(
    team: Team, config: Config, table: Table, errors: OrbitErrors, warnings: list[str]
) -> dict[str, Any]:
    """The summary of the crossovers stage. Adds to `warnings`."""
    figures, said = errors.statistics, len(warnings)
    rows, passes = np.nonzero(errors.bad)
    bad = [
        {"cycle": table.cycles[r].number, "pass": int(p) + 1}
        for r, p in zip(rows, passes, strict=True)
    ]
    line = f"crossovers: {figures['used']:,} of {figures['count']:,} used"
    if figures["used"]:
        line += f", {figures['rms_before_cm']:.2f} cm rms"
    if figures["used"] and config.orbit_error.apply:
        line += (
            f"; {figures['rms_after_cm']:.2f} cm after adjustment, {figures['rms_left_out_cm']:.2f} cm "
            "when left out of the fit"
        )
        if figures["rms_left_out_cm"] > figures["rms_before_cm"]:
            warnings.append(
                "the adjustment makes crossovers left out of the fit worse; set "
                'orbit_error.prior_variance_cm2 = "estimate", or orbit_error.apply = false'
            )
    elif config.orbit_error.apply:
        warnings.append("no crossover passed the edits, so no orbit error was removed")
    team.info(line)
    if reference := figures.get("reference"):
        warnings += _of_reference(team, reference)
    if bad:
        named = ", ".join(f"cycle {b['cycle']} pass {b['pass']}" for b in bad[:5])
        warnings.append(
            f"{len(bad)} passes were dropped for their crossovers: {named}"
            + ", ..." * (len(bad) > 5)
        )
    if abs(bias_cm := figures.get("poseidon_minus_topex_cm", 0)) > _NOTABLE_BIAS_CM:
        total_m = config.corrections.poseidon_bias_m + bias_cm / 100
        warnings.append(
            f"Poseidon is {bias_cm:+.1f} cm from TOPEX at their crossovers; remove that with "
            f"corrections.poseidon_bias_m = {total_m:.3f}"
        )
    for warning in warnings[said:]:
        team.warn(warning)
    added_m = np.unique(offsets_m(config, table.mission, table.numbers), axis=0)
    added = [
        dict(zip(TERMS, np.round(100 * m, 4).tolist(), strict=True)) for m in added_m if m.any()
    ]
    for terms in added:
        team.info("offsets: adding " + ", ".join(f"{k} {cm:+g} cm" for k, cm in terms.items()))
    return {"crossovers": figures, "bad_passes": bad, "offsets_cm": added}


def _of_reference(team: Team, figures: dict[str, Any]) -> list[str]:
    """Log the fit to a reference, and give its warnings."""
    team.info(
        f"reference: {figures['used']:,} crossovers with {figures['mission']}, "
        f"{figures['mean_before_cm']:+.2f} ± {figures['std_before_cm']:.2f} cm; "
        f"{figures['mean_after_cm']:+.2f} ± {figures['std_after_cm']:.2f} cm after adjustment"
    )
    warnings = []
    if figures["passes_beyond_it"]:
        warnings.append(
            f"{figures['passes_beyond_it']} passes are further in time from the reference than "
            "crossovers.max_lag_days; they lose the common bias, and are tied to it no closer"
        )
    if not figures["on_ellipsoid"]:
        warnings.append(
            "this run or its reference has no mean sea surface, so the two were taken to share one"
        )
    return warnings


def write(run: Path, config: Config, summary: dict[str, Any]) -> None:
    """Write summary.json, with the version and the settings."""
    whole = {"hpcalt_version": VERSION, "format_version": FORMAT_VERSION, **summary}
    whole["settings"] = config.model_dump(mode="json", exclude_none=True)
    write_text(run / NAME, json.dumps(whole, indent=1, allow_nan=False) + "\n")


def read(run: Path) -> dict[str, Any]:
    """The summary of a finished run."""
    try:
        summary = json.loads((run / NAME).read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(
            f"{run / NAME}: it cannot be read ({error}); name the output folder of a finished run"
        ) from error
    if summary.get("format_version", np.inf) > FORMAT_VERSION:
        raise InputError(f"{run / NAME}: it is not of this hpcalt's format; upgrade hpcalt")
    return summary
