"""summary.json, and what the log says of each stage."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.config import Config
from hpcalt.errors import InputError
from hpcalt.formats.results.alongtrack_file import AlongTrackFile
from hpcalt.geometry.selection import Selection
from hpcalt.geometry.timescale import to_text
from hpcalt.ingest.catalogue import Catalogue
from hpcalt.ingest.input_file import LeftOut, Skipped
from hpcalt.ingest.survey import check_unreadable
from hpcalt.ingest.warning_log import mass_rejection
from hpcalt.parallel.team import Team
from hpcalt.records import LIMITED, NOT_APPLIED, REASONS, Array
from hpcalt.store.names import SUMMARY
from hpcalt.text import counted
from hpcalt.workflows.reprocess.alongtrack_stage import Source, Table, TableNotes

_LEAST_DEEP_SHARE = 0.25
_NAMED_IN_LOG = {"skipped_files": 20, "off_track": 3}


def warn(team: Team, summary: dict[str, Any], warnings: Iterable[str]) -> None:
    """Put warnings into the summary and the log. Only those of rank 0 count."""
    for warning in warnings:
        summary.setdefault("warnings", []).append(warning)
        team.warn(warning)


def log_catalogue(team: Team, catalogue: Catalogue, source: Source, selection: Selection) -> None:
    """Say what was found, and name every file that is left out."""
    found = "a Pathfinder database" if catalogue.database else f"{catalogue.files:,} files"
    chosen = "" if selection.is_everything else "of which the selection takes "
    team.info(
        f"catalogue: {found} of {source.instrument}, {chosen}cycles {source.cycles[0]} to "
        f"{source.cycles[-1]}, on the {source.track_name} track"
    )
    for key in ("skipped_files", "off_track"):
        _name_files(team, getattr(catalogue.left_out, key), key)
    for key in ("other_mission_files", "superseded_files"):
        if files := getattr(catalogue.left_out, key):
            team.info(
                f"left out {counted(len(files), 'file')} that {SUMMARY} lists under {key}, such as "
                f"{files[0].path}: {files[0].reason}"
            )


def _name_files(team: Team, files: list[Skipped], key: str) -> None:
    most = _NAMED_IN_LOG[key]
    for file in files[:most]:
        team.warn(f"skipped {file.path}: {file.reason}")
    if len(files) > most:
        team.warn(f"and {len(files) - most} more, which {SUMMARY} lists under {key}")


def of_input(team: Team, config: Config, catalogue: Catalogue, table: Table) -> dict[str, Any]:
    """On rank 0: the summary up to the alongtrack stage. Raises if too little is left."""
    left_out = _all_left_out(team, catalogue.left_out, table.notes)
    check_unreadable(config.input, left_out.skipped_files, catalogue.files)
    records = of_records(np.array(list(table.counts.values())), catalogue.rejected)
    _log_records(team, table, **records)
    unapplied = {
        name: source.removeprefix(NOT_APPLIED)
        for recipe in table.notes.recipes
        for name, source in recipe.items()
        if source.startswith(NOT_APPLIED) and name not in table.notes.warnings.partly_applied()
    }
    first, last = table.cycles[0], table.cycles[-1]
    summary = {
        "mission": table.mission,
        "track": table.track_name,
        "cycles": {"first": first.number, "last": last.number, "count": len(table.cycles)},
        "time_coverage": [to_text(first.span_s[0]), to_text(last.span_s[1])],
        "input_digest": table.input_digest,
        "simulated": catalogue.simulated,
        "warnings": [],
        "files": catalogue.files,
        "records": records,
        **asdict(left_out),
        "baselines": [asdict(baseline) for baseline in catalogue.baselines],
        "recipes": table.notes.recipes,
        "corrections_not_applied": unapplied,
    }
    warn(team, summary, _of_left_out(left_out))
    warn(team, summary, catalogue.warnings)
    warn(team, summary, table.notes.warnings.sentences())
    warn(team, summary, mass_rejection({"valid": records["kept"], **records["rejected"]}))
    return summary


def _all_left_out(team: Team, known: LeftOut, notes: TableNotes) -> LeftOut:
    """Add to the catalogue's lists the files whose faults showed only when they were read."""
    unreadable = list({file.path: file for file in notes.unreadable}.values())
    off_track = list(dict.fromkeys(notes.off_track))
    _name_files(team, unreadable, "skipped_files")
    _name_files(team, off_track, "off_track")
    return replace(
        known, skipped_files=known.skipped_files + unreadable, off_track=known.off_track + off_track
    )


def _of_left_out(left_out: LeftOut) -> Iterator[str]:
    if count := len(left_out.skipped_files):
        yield f"{count} unreadable files were skipped"
    if count := len(left_out.off_track):
        yield (
            f"{count} passes or files are off the reference track and were left out; `hpcalt map` "
            "can use them"
        )


def check_on_track(config: Config, summary: dict[str, Any]) -> None:
    """Refuse input that is mostly of a drifting or geodetic phase."""
    if (count := len(summary["off_track"])) > summary["files"] / 2:
        raise InputError(
            f"{config.input.paths[0]}: {count:,} of its {summary['files']:,} files are off the repeat "
            "track. Map a drifting mission with `hpcalt map`, or leave those files out"
        )


def _log_records(team: Team, table: Table, read: int, kept: int, rejected: dict[str, int]) -> None:
    reasons = ", ".join(f"{reason} {count:,}" for reason, count in list(rejected.items())[:4])
    if not table.cycles:
        causes = [_nothing_left(read, kept, rejected, reasons), *table.notes.warnings.sentences()]
        raise InputError("\n  ".join(causes))
    most = f"; rejected most for {reasons}" if reasons else ""
    team.info(f"alongtrack: kept {kept:,} of {read:,} records{most}")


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
        return "nothing usable is left: the input holds no heights, or none within the selection"
    worst = next(iter(rejected))
    setting = f"editing.ranges.{worst}" if worst in LIMITED else "editing.flags and the corrections"
    setting = "alongtrack.max_cross_track_km" if worst == "off_track" else setting
    return (
        f"nothing usable is left: all {read:,} records were rejected, most for {reasons}. Look at a "
        f"file with `hpcalt inspect`, and check {setting}"
    )


def of_depth_edit(tables: list[Path], min_depth_m: float) -> list[str]:
    """A warning if the maps are made from few of the heights, since the rest are too shallow."""
    deep = total = 0
    for path in tables:
        with closing(AlongTrackFile(path)) as table:
            count = table["mean_count"][:] * np.isfinite(table["mean"][:])
            deep += int(count[table["depth"][:] >= min_depth_m].sum())
            total += int(count.sum())
    if deep >= _LEAST_DEEP_SHARE * total:
        return []
    return [
        f"only {deep:,} of {total:,} heights lie in water over {min_depth_m:g} m deep, and the maps "
        "leave the others out; to map a shelf sea, add --set grids.min_depth_m=0"
    ]
