"""One input file as a user sees it: the producer's anomaly, and what editing would reject."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpcalt.config import Config
from hpcalt.config.heights import HeightSettings
from hpcalt.config.sections.corrections import Corrections
from hpcalt.errors import UnreadableFileError
from hpcalt.formats.passes import pathfinder
from hpcalt.formats.passes.detect import read_file
from hpcalt.ingest.heights import FileHeights, HeightReader
from hpcalt.ingest.pathfinder_database import Collinear
from hpcalt.ingest.warning_log import WarningLog
from hpcalt.parallel.team import Team
from hpcalt.records import Array, Header, Records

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
    drift: str = ""  # the drifting or geodetic phase that it lies in
    corrected: Records | None = None  # with the terms of a run; NaN in records that it drops
    warnings: tuple[str, ...] = ()  # those that a run would give of this file


def read_one(
    path: Path, config: Config, survey: bool = False, reader: HeightReader | None = None
) -> Reading:
    """Read and edit one file, or a whole Pathfinder database.

    `survey` is for `inspect`. A `reader` of the same config saves loading its grids again.
    """
    if pathfinder.is_database(path):
        return _read_database(path, config)
    if path.is_dir():
        raise UnreadableFileError(
            path, "it is a folder; name a file, or survey it with `hpcalt init`"
        )
    reader = reader or HeightReader(HeightSettings.of(config), config.run.memory_mb)
    records, as_run = _read_both_ways(path, reader, survey)
    sla_m, producer_m = records.anomaly_m(), records.fields.pop("anomaly", None)
    if producer_m is not None:  # some producers go on without a term that is missing
        sla_m = np.where(np.isnan(sla_m), producer_m, sla_m)

    mission = reader.missions.of(records.header)
    numbering = reader.missions.number(records, mission)
    heights = reader.edit_file(as_run, mission)
    edited_m = np.full(len(records), np.nan)
    edited_m[heights.position] = np.where(heights.kept, heights.anomaly_m, np.nan)
    recipe = dict(heights.records.header.recipe)
    if not as_run.header.corrected:
        recipe.pop("anomaly", None)
    warnings = WarningLog()
    heights.report_to(warnings, str(path))
    return Reading(
        records=records,
        mission=mission,
        sla_m=sla_m,
        reasons=heights.reasons_in_file,
        cycle=numbering.cycle,
        pass_number=numbering.pass_number,
        recipe=recipe,
        edited_m=edited_m,
        producer_m=producer_m,
        track=numbering.track,
        away_km=numbering.away_km,
        drift=numbering.drift,
        corrected=_in_file_order(heights, records),
        warnings=tuple(warnings.sentences()),
    )


def _in_file_order(heights: FileHeights, file: Records) -> Records:
    fields = {}
    for name, values in heights.records.fields.items():
        fields[name] = np.full(len(file), np.nan if values.dtype.kind == "f" else 0, values.dtype)
        fields[name][heights.position] = values
    return replace(file, header=heights.records.header, fields=fields, high_rate=None)


def _read_both_ways(path: Path, reader: HeightReader, survey: bool) -> tuple[Records, Records]:
    """A file by its producer's recipe, and as the config asks."""
    plain = replace(
        reader.options,
        variables={},
        skip=frozenset(),
        spare=frozenset(),
        orbit=None,
        high_rate=False,
        producer_anomaly=True,
        survey=survey,
    )
    if reader.settings.corrections == Corrections() and reader.options.high_rate is not True:
        records = read_file(path, plain)
        return records, records
    as_run = reader.read(path)
    try:
        return read_file(path, plain), as_run
    except UnreadableFileError as error:  # it lacks a term, for which the config has a remedy
        log.warning(
            "%s; `sla` follows the config instead of the producer", error.reason.split(";")[0]
        )
        return as_run, as_run


def _read_database(path: Path, config: Config) -> Reading:
    source = Collinear(Team(), config, path)
    found = source.heights()
    recipe = {"anomaly": source.height_files.heights}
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
    sla_m = np.round(found.sla_m.astype(np.float64), 6)
    records = Records(
        header,
        found.time_s,
        found.latitude_deg,
        found.longitude_deg,
        {"height": sla_m, "altimeter": found.altimeter},
    )
    reasons = np.zeros(len(sla_m), np.uint8)
    return Reading(
        records,
        source.mission,
        sla_m,
        reasons,
        found.cycle,
        found.pass_number,
        recipe,
        sla_m,
        None,
        source.track_name,
    )
