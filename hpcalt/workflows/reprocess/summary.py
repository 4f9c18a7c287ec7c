"""summary.json, and what the log says of each stage."""

from collections import Counter
from typing import Any

import numpy as np

from hpcalt.config import Config
from hpcalt.errors import InputError
from hpcalt.geometry.timescale import to_text
from hpcalt.ingest.catalogue import Catalogue, check_unreadable
from hpcalt.parallel.team import Team
from hpcalt.records import LIMITED, NOT_APPLIED, REASONS, Array
from hpcalt.store.names import SUMMARY
from hpcalt.store.run_record import read_summary
from hpcalt.workflows.reprocess.alongtrack_stage import Source, Table

NAME, read = SUMMARY, read_summary
_NAMED_IN_LOG = 20


def log_catalogue(team: Team, catalogue: Catalogue, source: Source) -> None:
    """Say what was found, and name every file that is left out."""
    found = "a Pathfinder database" if catalogue.database else f"{catalogue.files:,} files"
    team.info(
        f"catalogue: {found} of {source.instrument}, cycles {source.cycles[0]} to {source.cycles[-1]}, on the "
        f"{source.track_name} track"
    )
    for key in ("skipped_files", "other_mission_files", "superseded_files", "off_track"):
        _name_files(team, catalogue.notes.get(key, []), key)


def _name_files(team: Team, files: list[dict[str, str]], key: str) -> None:
    for file in files[:_NAMED_IN_LOG]:
        team.warn(f"skipped {file['path']}: {file['reason']}")
    if len(files) > _NAMED_IN_LOG:
        team.warn(f"and {len(files) - _NAMED_IN_LOG} more, which {SUMMARY} lists under {key}")


def of_input(team: Team, config: Config, catalogue: Catalogue, table: Table) -> dict[str, Any]:
    """On rank 0: the summary up to the alongtrack stage. Raises if too little is left."""
    notes = catalogue.notes
    late = list({file["path"]: file for file in table.notes.unreadable}.values())
    _name_files(team, late, "skipped_files")
    _name_files(team, table.notes.off_track, "off_track")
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

    off_track = notes.get("off_track", []) + table.notes.off_track
    baselines = notes.get("baselines", [])
    warnings = list(notes.get("warnings", []))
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
    recipes = table.notes.recipes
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
        **notes.get("summary", {}),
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
