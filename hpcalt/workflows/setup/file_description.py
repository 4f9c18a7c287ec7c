"""The text of `hpcalt inspect`."""

from pathlib import Path

import numpy as np

from hpcalt.config import Config
from hpcalt.geometry.timescale import to_text
from hpcalt.ingest.probing import unknown_mission
from hpcalt.ingest.single_file import Reading, read_one
from hpcalt.records import ALTERNATIVES, ALTIMETERS, MEASURES, REASONS, Array
from hpcalt.science.alongtrack.editing import count_reasons
from hpcalt.tables.missions import Limits
from hpcalt.text import printable

Lines = list[tuple[str, str]]


def describe_file(path: Path, config: Config) -> str:
    """What a file holds, how its anomaly is formed and what editing rejects."""
    reading = read_one(path, config)
    recipe = [(k, v) for k, v in reading.recipe.items() if k not in (*ALTERNATIVES, *MEASURES)]
    sum_of = "altitude - range - each term"
    if reading.records.header.corrected:
        sum_of = "the producer's anomaly, from which these terms are already gone"
    preset = config.editing_preset(reading.mission)
    sections = {
        str(path): _identity(reading, config),
        f"recipe: {sum_of}": recipe + _agreement(reading),
        f"editing: {preset}": _editing(reading, config.limits(reading.mission)),
    }
    width = max(len(name) for lines in sections.values() for name, _ in lines)
    text = []
    for title, lines in sections.items():
        text += [title, *(f"  {name:{width}}  {value}" for name, value in lines)]
    return "\n".join(map(printable, text)) + "\n"


def _identity(reading: Reading, config: Config) -> Lines:
    records, header = reading.records, reading.records.header
    mission = unknown_mission(header)
    if reading.mission:
        mission = f"{config.tables().missions[reading.mission].title} ({reading.mission})"
    lines = [("format", f"{header.title} ({header.format})")]
    lines += [("baseline", header.baseline)] if header.baseline else []
    lines += [("mission", mission), ("records", f"{len(records):,}")]
    codes = np.unique(records.fields["altimeter"])
    if reading.mission == "topex" or len(codes) > 1:
        lines.append(("altimeter", ", ".join(ALTIMETERS[code] for code in codes)))
    if reading.track:
        on_track = np.flatnonzero(reading.cycle >= 0)
        ends = on_track[[records.time_s[on_track].argmin(), records.time_s[on_track].argmax()]]
        track = f"{reading.track}, at {reading.away_km:.1f} km (median)"
        if reading.away_km > config.alongtrack.max_cross_track_km:
            track += ": too far to be stacked (alongtrack.max_cross_track_km)"
        lines += [
            ("cycle", " to ".join(dict.fromkeys(map(str, reading.cycle[ends])))),
            ("pass", _passes(reading, on_track, ends)),
            ("track", track),
        ]
    elif reading.mission and len(records):
        lines.append(
            ("track", "none: it lies on no repeat track of its mission, so it is not stacked")
        )
    if np.isfinite(records.time_s).any():
        first_s, last_s = np.nanmin(records.time_s), np.nanmax(records.time_s)
        lines.append(("times", f"{to_text(first_s)} to {to_text(last_s)} UTC"))
    if np.isfinite(records.latitude_deg).any():
        south, north = np.nanmin(records.latitude_deg), np.nanmax(records.latitude_deg)
        lines.append(("latitudes", f"{south:.2f} to {north:.2f}"))
    return lines


def _passes(reading: Reading, on_track: Array, ends: Array) -> str:
    """The one pass that nearly all records are of, or else the first and the last."""
    numbers, counts = np.unique(reading.pass_number[on_track], return_counts=True)
    if counts.max() > 0.99 * counts.sum():
        return str(numbers[counts.argmax()])
    return " to ".join(map(str, reading.pass_number[ends]))


def _agreement(reading: Reading) -> Lines:
    if reading.producer_m is None:
        return []
    miss_m = np.abs(reading.records.anomaly_m() - reading.producer_m)
    miss_m = miss_m[np.isfinite(miss_m)]
    if not len(miss_m):
        return []
    source = reading.records.header.recipe["anomaly"]
    found = f"within {1000 * miss_m.max():.1f} mm (median {1000 * np.median(miss_m):.1f})"
    return [("check", f"the producer's terms give its {source} {found} on {len(miss_m):,} records")]


def _editing(reading: Reading, limits: Limits) -> Lines:
    counts = count_reasons(reading.reasons)
    kept = f"{counts[0]:,} of {counts.sum():,}"
    if counts[0]:
        mean_m, spread_m = np.nanmean(reading.edited_m), np.nanstd(reading.edited_m)
        kept += f", with an anomaly of {100 * mean_m:.1f} ± {100 * spread_m:.1f} cm"
    lines = [("kept", kept)]
    for code in np.flatnonzero(counts[1:]) + 1:
        name, rule = REASONS[code], ""
        for label, ranges in (("outside", limits.ranges), ("Poseidon", limits.poseidon)):
            if name in ranges:
                rule += f"  {label} [{ranges[name][0]:g}, {ranges[name][1]:g}]"
        lines.append((name, f"{counts[code]:,}{rule}"))
    return lines
