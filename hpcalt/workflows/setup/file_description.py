"""The text of `hpcalt inspect`."""

from pathlib import Path

import numpy as np

from hpcalt.config import Config
from hpcalt.formats.source import terms_of
from hpcalt.geometry.timescale import to_text
from hpcalt.ingest.heights import HeightReader
from hpcalt.ingest.missions import unknown_mission
from hpcalt.ingest.single_file import Reading, read_one
from hpcalt.records import ALTERNATIVES, ALTIMETERS, MEASURES, REASONS, TERMS, Array
from hpcalt.science.alongtrack.editing import count_reasons
from hpcalt.science.alongtrack.ordering import sampling_step_s
from hpcalt.tables.missions import Limits
from hpcalt.text import printable

Lines = list[tuple[str, str]]


def describe_file(path: Path, config: Config, reader: HeightReader | None = None) -> str:
    """What a file holds, how its anomaly is formed and what editing rejects."""
    reading = read_one(path, config, survey=True, reader=reader)
    recipe = [(k, v) for k, v in reading.recipe.items() if k not in (*ALTERNATIVES, *MEASURES)]
    sum_of = "altitude - range - each term"
    if reading.records.header.corrected:
        sum_of = "the producer's anomaly, from which these terms are already gone"
    tables = config.tables()
    preset = config.editing.preset_name(tables, reading.mission)
    sections = {
        str(path): _identity(reading, config),
        f"recipe: {sum_of}": recipe + _agreement(reading),
        "absent or empty in this file": _lacking(reading),
        "other sources, for corrections.replace": _alternatives(reading),
        f"editing: {preset}": _editing(reading, config.editing.limits(tables, reading.mission)),
        "warnings": [("warning", sentence) for sentence in reading.warnings],
    }
    sections = {title: lines for title, lines in sections.items() if lines}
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
    numbered = np.flatnonzero((reading.cycle >= 0) & np.isfinite(records.time_s))
    if len(numbered):
        ends = numbered[[records.time_s[numbered].argmin(), records.time_s[numbered].argmax()]]
        lines.append(("cycle", " to ".join(dict.fromkeys(map(str, reading.cycle[ends])))))
        lines.append(("pass", _passes(reading, numbered, ends)))
    if reading.track:
        track = f"{reading.track}, at {reading.away_km:.1f} km (median)"
        if reading.away_km > config.alongtrack.max_cross_track_km:
            track += ": too far to be stacked (alongtrack.max_cross_track_km)"
        lines.append(("track", track))
    elif reading.mission and len(records):
        where = f"in the {reading.drift}" if reading.drift else "on no known repeat track"
        lines.append(("track", f"none: it lies {where}, so it can be mapped but not stacked"))
    if (step_s := sampling_step_s(np.sort(records.time_s))) < 1:
        lines.append(("sampling", f"{1 / step_s:.0f} Hz, averaged over 1 s for stacking"))
    if np.isfinite(records.time_s).any():
        first_s, last_s = np.nanmin(records.time_s), np.nanmax(records.time_s)
        lines.append(("times", f"{to_text(first_s)} to {to_text(last_s)} UTC"))
    if np.isfinite(records.latitude_deg).any():
        south, north = np.nanmin(records.latitude_deg), np.nanmax(records.latitude_deg)
        lines.append(("latitudes", f"{south:.2f} to {north:.2f}"))
    return lines


def _passes(reading: Reading, numbered: Array, ends: Array) -> str:
    """The one pass that nearly all records are of, or else the first and the last."""
    numbers, counts = np.unique(reading.pass_number[numbered], return_counts=True)
    if counts.max() > 0.99 * counts.sum():
        return str(numbers[counts.argmax()])
    return " to ".join(map(str, reading.pass_number[ends]))


def _lacking(reading: Reading) -> Lines:
    """The quantities and flags of its product for which the file has no values."""
    records = reading.corrected or reading.records
    lacking = dict(records.header.lacking)
    for name in (*TERMS, *MEASURES):
        if name in records.fields and len(records) and np.isnan(records.fields[name]).all():
            lacking.setdefault(name, records.header.recipe.get(name, ""))
    return [(f"no {k}", v) for k, v in lacking.items() if k not in ALTERNATIVES]


def _alternatives(reading: Reading) -> Lines:
    """The file's other variables for each term, of those that have values."""
    header = reading.records.header
    candidates = dict(header.candidates)
    for name in filter(header.recipe.__contains__, ALTERNATIVES if not candidates else ()):
        term = name.removesuffix("_alternative").removesuffix("_second")
        source = header.recipe[name]
        if term == "orbit":
            term, source = "altitude", source.split()[0]
        elif term == "range":
            source = f"{header.recipe['range']} + {source}"
        candidates[term] = (*candidates.get(term, ()), source)
    lines = []
    for term, names in candidates.items():
        used = [name for _, name in terms_of(reading.recipe.get(term, "").split(",")[0])]
        if term in ("altitude", "range") and not used and len(names) == 1:
            continue  # the one behind the producer's anomaly
        if others := [name for name in names if name not in used]:
            lines.append((f"replace.{term}", ", ".join(others)))
    return lines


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
        kept += f", with a mean anomaly of {100 * mean_m:.1f} cm"
        kept += f" and a standard deviation of {100 * spread_m:.1f} cm"
    lines = [("kept", kept)]
    for code in np.flatnonzero(counts[1:]) + 1:
        name, rule = REASONS[code], ""
        for label, ranges in (("outside", limits.ranges), ("Poseidon", limits.poseidon)):
            if name in ranges:
                rule += f"  {label} [{ranges[name][0]:g}, {ranges[name][1]:g}]"
        lines.append((name, f"{counts[code]:,}{rule}"))
    return lines
