"""Non-repeat passes, straight from their files: corrected and edited as `reprocess` would."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcalt.config import Config, load_config
from hpcalt.config.heights import HeightSettings
from hpcalt.errors import InputError, UnreadableFileError
from hpcalt.geometry.timescale import DAY_S
from hpcalt.ingest.heights import HeightReader
from hpcalt.ingest.input_file import Entry, InputSettings, Skipped
from hpcalt.ingest.survey import Survey, check_unreadable, collect, survey_files
from hpcalt.ingest.warning_log import WarningLog
from hpcalt.parallel.progress import shown
from hpcalt.parallel.stopping import stop_requested
from hpcalt.parallel.team import Team
from hpcalt.records import Records
from hpcalt.science.alongtrack.ordering import distinct_in_order
from hpcalt.science.mss.datasets import DataSet, screen_passes, split_passes
from hpcalt.science.mss.layout import Box
from hpcalt.science.mss.observations import Floats, make_observations
from hpcalt.store.digests import digest, stamps
from hpcalt.workflows.mss.geoid_and_depth import Earth
from hpcalt.workflows.mss.ocean_variability import OceanMaps


@dataclass(frozen=True)
class Archive:
    """The files of one `--geodetic`, and how to read them."""

    given: Path
    config: Config
    reader: HeightReader
    survey: Survey
    digest: str


def list_archive(team: Team, path: Path) -> Archive:
    """`path` is a file, a folder, a glob, or a config that names those and their corrections."""
    is_config = path.suffix.lower() == ".toml"
    config = team.on_root(lambda: load_config(path) if is_config else load_config({}, [path]))
    reader = HeightReader(HeightSettings.of(config, high_rate=False), config.run.memory_mb)
    settings = InputSettings.of(config)
    survey = survey_files(team, settings, reader.options)
    grids = team.on_root(lambda: stamps(reader.files))
    return Archive(
        path, config, reader, survey, digest(survey.digest, grids, settings, reader.settings)
    )


def read_geodetic(
    team: Team, archive: Archive, box: Box | None, earth: Earth, ocean: OceanMaps | None
) -> tuple[dict[str, Floats], list[Skipped]]:
    """On rank 0: each mission's records, as `as_data_set` takes them, and the unreadable files."""
    files, found, skipped, log = archive.survey.files, {}, [], WarningLog()
    for k in shown(team, "reading geodetic passes", range(team.rank, len(files), team.size)):
        if stop_requested():
            break
        try:
            records = _at_sea(archive.reader, files[k], box, earth, log)
        except UnreadableFileError as error:
            skipped.append(Skipped(files[k].path, error.reason))
            continue
        if len(records):
            found[k] = _columns(records, earth, ocean)
    team.check_stop()
    for other in team.gather(log)[1:]:
        log.update(other)
    for sentence in [*archive.survey.warnings, *log.sentences()]:
        team.warn(f"{archive.given}: {sentence}")

    skipped = collect(team, [*archive.survey.left_out.skipped_files, *skipped])
    team.on_root(lambda: check_unreadable(archive.config.input, skipped, archive.survey.count))
    found = {k: columns for part in team.gather(found) for k, columns in part.items()}
    by_mission = defaultdict(list)
    for k in sorted(found):
        by_mission[files[k].mission].append(found[k])
    empty = (
        f"{archive.given}: no valid height lies in or near the region; check the path and --region"
    )
    if not team.on_root(lambda: bool(by_mission)):
        raise InputError(empty)
    return {mission: np.hstack(parts) for mission, parts in by_mission.items()}, skipped


def _at_sea(
    reader: HeightReader, file: Entry, box: Box | None, earth: Earth, log: WarningLog
) -> Records:
    """The records of a file that editing keeps, at sea and within `box`."""
    heights = reader.heights(Path(file.path))
    records = heights.records
    if "mean_sea_surface" not in records.fields:
        raise UnreadableFileError(
            Path(file.path), "it has no mean sea surface to edit its heights by"
        )
    log.add(heights.warnings, file.path)
    keep = heights.kept & file.is_best_copy(records.time_s)
    if box is not None:
        keep &= box.holds(records.latitude_deg, records.longitude_deg)
    keep[keep] = earth.at_sea(records.latitude_deg[keep], records.longitude_deg[keep])
    return records.take(keep)


def _columns(records: Records, earth: Earth, ocean: OceanMaps | None) -> Floats:
    """Time, latitude, longitude, height above the geoid and mapped variability."""
    time_s, where = records.time_s, (records.latitude_deg, records.longitude_deg)
    height_m = records.anomaly_m() + records.fields["mean_sea_surface"] - earth.geoid_m(*where)
    ocean_m = ocean.sample(*where, time_s / DAY_S) if ocean else np.full(len(time_s), np.nan)
    return np.array([time_s, *where, height_m, ocean_m])


def as_data_set(name: str, columns: Floats) -> DataSet:
    """Order a mission's records, drop repeats (the first listed stays) and cut passes."""
    order = distinct_in_order(columns[0], np.ones(columns.shape[1], bool))
    time_s, latitude, longitude, height_m, ocean_m = columns[:, order]
    pass_id = split_passes(time_s, latitude)
    day = time_s[np.searchsorted(pass_id, pass_id)] / DAY_S
    table = make_observations(
        latitude, longitude=longitude, height_m=height_m, day=day, pass_id=pass_id
    )
    return screen_passes(DataSet(name, False, table, ocean_m))
