"""One input file as a user sees it: the producer's anomaly, and what editing would reject."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcalt.config import Config
from hpcalt.errors import UnreadableFileError
from hpcalt.formats.passes import pathfinder
from hpcalt.formats.passes.detect import read_file
from hpcalt.formats.source import ReadOptions
from hpcalt.ingest.corrections import Corrector
from hpcalt.ingest.pathfinder_database import Collinear
from hpcalt.ingest.probing import Prober, timetables
from hpcalt.parallel.team import Team
from hpcalt.records import REASON, Array, Header, Records
from hpcalt.science.alongtrack.editing import reject
from hpcalt.science.alongtrack.ordering import distinct_in_order
from hpcalt.science.alongtrack.stacking import ALTIMETER_SHIFT

log = logging.getLogger("hpcalt")


@dataclass(frozen=True)
class Reading:
    """The records of a file, in its own order."""

    records: Records
    mission: str | None
    sla_m: Array  # by the producer's recipe, unedited
    reasons: Array  # 0 where a run would keep the record
    cycle: Array  # from the times and positions; -1 off the repeat phases
    pass_number: Array
    recipe: dict[str, str]  # as a run would apply it
    edited_m: Array  # the anomaly as a run would have it; NaN where rejected
    producer_m: Array | None = None  # the file's own anomaly, beside the terms that make it
    track: str = ""  # the reference track that most records lie near
    away_km: float = 0.0  # their median distance from it


def read_one(path: Path, config: Config) -> Reading:
    """Read and edit one file, or a whole Pathfinder database."""
    if pathfinder.is_database(path):
        return _read_database(path, config)
    if path.is_dir():
        raise UnreadableFileError(
            path, "it is a folder; name a file, or survey it with `hpcalt init`"
        )
    corrector = Corrector(config)
    records, as_run = _read_both_ways(path, config, corrector.options)
    sla_m, producer_m = records.anomaly_m(), records.fields.pop("anomaly", None)
    if producer_m is not None:  # some producers go on without a term that is missing
        sla_m = np.where(np.isnan(sla_m), producer_m, sla_m)

    mission = Prober(config, corrector.options).mission_of(records.header)
    cycle, pass_number = np.full((2, len(records)), -1)
    nearest = (0, "", 0.0)
    for name, timetable in timetables(config.tables(), mission).items() if mission else ():
        flight_s, away_km = timetable.locate(
            records.time_s, records.latitude_deg, records.longitude_deg
        )
        found = np.isfinite(away_km)
        if np.count_nonzero(found) > nearest[0]:
            nearest = (int(np.count_nonzero(found)), name, float(np.median(np.abs(away_km[found]))))
        cycle[found], index = np.divmod(
            timetable.serial_pass(flight_s[found]), timetable.track.passes
        )
        pass_number[found] = index + 1

    placed = np.flatnonzero(
        np.isfinite(records.time_s + records.latitude_deg + records.longitude_deg)
    )
    reasons = np.full(len(records), REASON["no_time_or_position"], np.uint8)
    reasons[placed] = REASON["duplicate"]
    placed = placed[
        distinct_in_order(records.time_s[placed], np.isfinite(records.fields["height"][placed]))
    ]
    recipe, edited_m = as_run.header.recipe, np.full(len(records), np.nan)
    for number in np.unique(cycle[placed]):
        part = placed[cycle[placed] == number]
        corrected = corrector.apply(as_run.take(part), int(number))
        edited_m[part] = corrected.anomaly_m()
        reasons[part] = reject(corrected, edited_m[part], config.limits(mission))
        recipe = corrected.header.recipe
    edited_m[reasons != 0] = np.nan
    recipe = {
        name: source
        for name, source in recipe.items()
        if name != "anomaly" or as_run.header.corrected
    }
    return Reading(
        records,
        mission,
        sla_m,
        reasons,
        cycle,
        pass_number,
        recipe,
        edited_m,
        producer_m,
        *nearest[1:],
    )


def _read_both_ways(path: Path, config: Config, options: ReadOptions) -> tuple[Records, Records]:
    """A file by its producer's recipe, and as the config asks."""
    plain = ReadOptions(options.products, producer_anomaly=True)
    if config.corrections == type(config.corrections)() and options.high_rate is not True:
        return (read_file(path, plain),) * 2
    as_run = read_file(path, options)
    try:
        return read_file(path, plain), as_run
    except UnreadableFileError as error:  # it lacks a term, for which the config has a remedy
        log.warning(
            "%s; `sla` follows the config instead of the producer", error.reason.split(";")[0]
        )
        return as_run, as_run


def _read_database(path: Path, config: Config) -> Reading:
    source = Collinear(Team(), config, path)
    track, columns = source.track, []
    slots = np.arange(track.passes * track.columns)
    fixed = source.fixed_points.arrays if source.fixed_points else {}
    position = track.position_deg(track.slot_phase_s(slots))
    if "latitude" in fixed:
        position = fixed["latitude"].ravel() / 1e6, fixed["longitude"].ravel() / 1e6
    for first in range(0, len(source.cycles), source.cycles_per_block):
        wanted: dict[int, list[int]] = {
            c: [] for c in source.cycles[first : first + source.cycles_per_block]
        }
        for cycle, rows in source.rows(wanted).items():
            row, column = np.nonzero(np.isfinite(rows.arrays["sla"]))
            index = rows.arrays["passes"][row].astype(np.int64)
            slot = index * track.columns + column
            time_s = (
                rows.arrays["time_s"][row] + track.slot_phase_s(slot) - track.equator_phase_s[index]
            )
            altimeter = rows.arrays["status"][row, column] >> ALTIMETER_SHIFT
            columns.append(
                (time_s, slot, rows.arrays["sla"][row, column], altimeter, np.full(len(row), cycle))
            )
    time_s, slot, sla_m, altimeter, cycles = map(np.concatenate, zip(*columns, strict=True))
    recipe = {"anomaly": source.height_files()[0]}
    header = Header(
        "pathfinder",
        "Pathfinder collinear database",
        source.mission,
        "",
        (0, ""),
        recipe,
        "",
        True,
        True,
    )
    sla_m = np.round(sla_m.astype(np.float64), 6)
    records = Records(
        header,
        time_s,
        position[0][slot],
        position[1][slot],
        {"height": sla_m, "altimeter": altimeter},
    )
    reasons = np.zeros(len(slot), np.uint8)
    return Reading(
        records,
        source.mission,
        sla_m,
        reasons,
        cycles,
        slot // track.columns + 1,
        recipe,
        sla_m,
        None,
        source.track_name,
    )
