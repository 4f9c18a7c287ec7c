"""Non-repeat passes, straight from their files: corrected and edited as `reprocess` would."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from hpcalt.config import Config, load_config
from hpcalt.config.heights import HeightSettings
from hpcalt.errors import InputError, UnreadableFileError
from hpcalt.geometry.selection import Selection
from hpcalt.geometry.timescale import DAY_S
from hpcalt.ingest.heights import HeightReader
from hpcalt.ingest.input_file import Entry, InputSettings, Skipped
from hpcalt.ingest.survey import Survey, check_unreadable, collect, survey_files
from hpcalt.ingest.warning_log import WarningLog
from hpcalt.parallel.team import Team
from hpcalt.records import Records
from hpcalt.science.alongtrack.ordering import distinct_in_order
from hpcalt.science.mss.datasets import DataSet, screen_passes, split_passes
from hpcalt.science.mss.layout import Box
from hpcalt.science.mss.observations import Floats, make_observations
from hpcalt.store.digests import digest, stamps
from hpcalt.workflows.mss.geoid_and_depth import Earth
from hpcalt.workflows.mss.ocean_variability import OceanMaps
from hpcalt.workflows.mss.parts import PartReader

_RECORDS_PER_PART, _FILES_PER_PART = 150_000, 250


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


class GeodeticReader:
    """Reads the archives' passes at sea and within `box`, some files of one mission at a time."""

    def __init__(
        self,
        archives: Sequence[Archive],
        box: Box | None,
        selection: Selection,
        earth: Earth,
        ocean: OceanMaps | None,
    ) -> None:
        self.archives, self.box, self.selection = archives, box, selection
        self.earth, self.ocean = earth, ocean
        self._findings = [_Findings() for _ in archives]

    def parts(self) -> list[PartReader]:
        """Files that overlap in time stay in one part, where their repeated records are dropped."""
        files = [
            (file, k) for k, archive in enumerate(self.archives) for file in archive.survey.files
        ]
        groups: list[list[tuple[Entry, int]]] = []
        records, until_s = 0, -np.inf
        for file, k in sorted(files, key=lambda item: (item[0].mission, item[0].span_s)):
            another = not groups or file.mission != groups[-1][0][0].mission
            full = not another and (
                records > _RECORDS_PER_PART or len(groups[-1]) > _FILES_PER_PART
            )
            if another or (full and file.span_s[0] > until_s):
                groups.append([])
                records, until_s = 0, -np.inf
            groups[-1].append((file, k))
            records, until_s = records + file.records, max(until_s, file.span_s[1])
        return [partial(self._read, group) for group in groups]

    def _read(self, files: list[tuple[Entry, int]]) -> DataSet | None:
        columns = []
        for file, k in sorted(files, key=lambda item: item[0].preference, reverse=True):
            try:
                records = self._at_sea(file, k)
            except UnreadableFileError as error:
                self._findings[k].skipped.append(Skipped(file.path, error.reason))
                continue
            if len(records):
                columns.append(_columns(records, self.earth, self.ocean))
                self._findings[k].heights += len(records)
        return (
            as_data_set(f"{files[0][0].mission}-geodetic", np.hstack(columns)) if columns else None
        )

    def _at_sea(self, file: Entry, k: int) -> Records:
        heights = self.archives[k].reader.heights(Path(file.path))
        records, selection = heights.records, self.selection
        if "mean_sea_surface" not in records.fields:
            raise UnreadableFileError(
                Path(file.path), "it has no mean sea surface to edit its heights by"
            )
        self._findings[k].log.add(heights.warnings, file.path)
        keep = heights.kept & file.is_best_copy(records.time_s)
        for chosen in (selection, self.archives[k].config.input.selection()):
            keep &= chosen.during(records.time_s) & chosen.takes_cycle(heights.cycle)
            keep &= chosen.takes_pass(heights.pass_number)
        for region in filter(None, (self.box, chosen.region)):
            keep &= region.holds(records.latitude_deg, records.longitude_deg)
        keep[keep] = self.earth.at_sea(records.latitude_deg[keep], records.longitude_deg[keep])
        return records.take(keep)

    def check(self, team: Team) -> list[Skipped]:
        """After all parts are read: warn, or refuse an archive. Collective; rank 0 gets the unreadable."""
        unreadable = []
        for archive, own in zip(self.archives, self._findings, strict=True):
            for other in team.gather(own.log)[1:]:
                own.log.update(other)
            for sentence in [*archive.survey.warnings, *own.log.sentences()]:
                team.warn(f"{archive.given}: {sentence}")
            skipped = collect(team, [*archive.survey.left_out.skipped_files, *own.skipped])
            team.on_root(
                partial(check_unreadable, archive.config.input, skipped, archive.survey.count)
            )
            if not sum(team.share(own.heights)):
                raise nothing_selected(archive.given)
            unreadable += skipped
        return unreadable


@dataclass
class _Findings:
    """What one rank has met in one archive."""

    heights: int = 0
    skipped: list[Skipped] = field(default_factory=list)
    log: WarningLog = field(default_factory=WarningLog)


def nothing_selected(path: Path) -> InputError:
    """The error for an input that gives no height."""
    return InputError(
        f"{path}: it has no height in or near the region, or none that is selected; check "
        "--region, --start, --end, --cycles and --passes"
    )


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
