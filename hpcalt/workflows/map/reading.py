"""Edited heights of any source, by period. Files are read once, into work files."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcalt.config import Config
from hpcalt.errors import InputError, UnreadableFileError
from hpcalt.formats.ancillary.grid import GridFile
from hpcalt.formats.work_file import ArrayFile
from hpcalt.geometry.selection import Selection
from hpcalt.geometry.timescale import DAY_S
from hpcalt.ingest.input_file import Entry, Skipped
from hpcalt.ingest.survey import check_unreadable
from hpcalt.ingest.warning_log import WarningLog
from hpcalt.records import ABSOLUTE_TOPOGRAPHY, REASONS, Array
from hpcalt.science.mapping.observations import as_passes, running_mean_m
from hpcalt.store.digests import stamps
from hpcalt.store.finished_run import Run
from hpcalt.store.folder import Folder
from hpcalt.text import counted
from hpcalt.workflows.map.earth import mean_topography
from hpcalt.workflows.map.sources import Archive, Source, Sources, wanted_heights
from hpcalt.workflows.map.work_files import Content, make_files, work_path

_STAGE = "reading"
_FILES_AT_ONCE, _RECORDS_AT_ONCE = 64, 200_000
_MEAN_SMOOTHING_KM = 30.0


class Heights(NamedTuple):
    """In order of time."""

    time_s: Array
    latitude_deg: Array
    longitude_deg: Array
    height_m: Array

    @classmethod
    def of(cls, rows: list[Array]) -> "Heights":
        """From arrays shaped (height, 4)."""
        table = np.vstack([np.zeros((0, 4)), *rows])
        return cls(*np.ascontiguousarray(table[np.argsort(table[:, 0], kind="stable")].T))

    def take(self, which: Array) -> "Heights":
        return Heights(*(column[which] for column in self))


@dataclass(frozen=True)
class FilesRead:
    """What reading the files has left."""

    batches: dict[int, dict[str, Any]]  # what each work file says about itself
    warnings: list[str]
    skipped: list[Skipped]
    rejected: dict[int, Counter[str]]  # by source and reason
    absolute: bool  # the heights are absolute topography, for want of a mean one to take off


def read_files(folder: Folder, config: Config, sources: Sources) -> FilesRead:
    """Collective."""
    team, settings = folder.team, config.map
    batches = [(k, files) for k, source in enumerate(sources.all) for files in _batches(source)]
    topography = mean_topography(settings)
    about_topography = team.on_root(lambda: stamps([settings.mean_topography]))
    how = about_topography, settings.mean_topography_variable, settings.heights_include_topography

    def read(key: int) -> Content:
        number, files = batches[key]
        archive = sources.archives[sources.all[number].archive]
        about, rows = _read_batch(archive, files, topography, settings.heights_include_topography)
        return about | {"source": number}, {"heights": rows}

    digests = {
        key: folder.digest(
            k, sources.archives[sources.all[k].archive].digest, how,
            [(entry.path, entry.stamp, entry.superseded_s) for entry in files],
        )
        for key, (k, files) in enumerate(batches)
    }  # fmt: skip
    found = make_files(folder, _STAGE, digests, read)
    return team.on_root(lambda: _account(found, sources))


def _batches(source: Source) -> Iterator[list[Entry]]:
    batch: list[Entry] = []
    for entry in source.files:
        batch.append(entry)
        if len(batch) == _FILES_AT_ONCE or sum(e.records for e in batch) > _RECORDS_AT_ONCE:
            yield batch
            batch = []
    if batch:
        yield batch


def _read_batch(
    archive: Archive, files: list[Entry], topography: GridFile | None, all_absolute: bool
) -> tuple[dict[str, Any], Array]:
    rows, warnings, skipped = [], [], []
    kinds: dict[bool, str] = {}  # a file of absolute heights, and one of anomalies
    rejected: Counter[str] = Counter()
    reader, wanted = archive.reader, archive.selection
    for entry in files:
        try:
            heights = reader.edit_file(reader.read(Path(entry.path)), entry.mission or None)
        except UnreadableFileError as error:
            skipped.append((entry.path, error.reason))
            continue
        records = heights.records
        place = records.latitude_deg, records.longitude_deg
        taken = (
            entry.is_best_copy(records.time_s)
            & wanted.during(records.time_s)
            & wanted.holds(*place)
        )
        taken &= wanted.takes_cycle(heights.cycle) & wanted.takes_pass(heights.pass_number)
        codes, counts = np.unique(heights.reasons[taken & ~heights.kept], return_counts=True)
        rejected.update({REASONS[code]: int(n) for code, n in zip(codes, counts, strict=True)})
        own = np.column_stack([records.time_s, *place, heights.anomaly_m])[taken & heights.kept]
        absolute = records.header.absolute or all_absolute
        if absolute and topography:
            own[:, 3] -= topography.sample(own[:, 1], own[:, 2])
            rejected["no_mean_topography"] += int(np.isnan(own[:, 3]).sum())
        kinds.setdefault(absolute and not topography, entry.path)
        rows.append(own[np.isfinite(own[:, 3])])
        for cycle, said in heights.warnings_by_cycle.items():
            if said := {kind: text for kind, text in said.items() if text != ABSOLUTE_TOPOGRAPHY}:
                warnings.append((said, entry.path, cycle))
    table = np.column_stack(Heights.of(rows))
    days, starts = np.unique(table[:, 0] // DAY_S, return_index=True)
    about = {
        "days": days.tolist(),
        "starts": [*starts.tolist(), len(table)],
        "absolute": sorted(kinds.items()),
    }
    return about | {"warnings": warnings, "skipped": skipped, "rejected": +rejected}, table


def _account(batches: dict[int, dict[str, Any]], sources: Sources) -> FilesRead:
    log, skipped, warnings = WarningLog(), [], []
    rejected: dict[int, Counter[str]] = {k: Counter() for k in range(len(sources.all))}
    kinds = {False: [s.origin for s in sources.all if s.table], True: []}
    for about in batches.values():
        rejected[about["source"]].update(about.pop("rejected"))
        for said, path, cycle in about.pop("warnings"):
            log.add(said, path, [cycle])
        for absolute, path in about["absolute"]:
            kinds[absolute].append(path)
    for number, archive in enumerate(sources.archives):
        own = [
            about for about in batches.values() if sources.all[about["source"]].archive == number
        ]
        late = [Skipped(*file) for about in own for file in about["skipped"]]
        check_unreadable(archive.config.input, archive.skipped + late, archive.count)
        skipped += archive.skipped + late
        warnings += [
            f"{counted(len(late), 'file')} could not be read, such as {f.path}: {f.reason}"
            for f in late[:1]
        ]
    if kinds[True] and kinds[False]:
        raise InputError(
            f"{kinds[True][0]} holds absolute dynamic topography, and {kinds[False][0]} anomalies; "
            "give map.mean_topography, so that they can be mapped together"
        )
    if kinds[True]:
        warnings.append(
            "the heights are absolute dynamic topography, so sla, ugosa and vgosa include the mean "
            "circulation; give map.mean_topography to take it off"
        )
    return FilesRead(batches, log.sentences() + warnings, skipped, rejected, bool(kinds[True]))


class SourceReader(ExitStack):
    """Gives a source's heights by period, and keeps the runs open until it is closed."""

    def __init__(self, folder: Folder, config: Config, sources: Sources, files: FilesRead) -> None:
        super().__init__()
        self._folder, self._sources, self._files = folder, sources, files
        self._wanted = wanted_heights(config, config.input.selection())
        self._runs: dict[Path, RunPoints] = {}

    def days(self, number: int) -> Array:
        """The days on which a source may have heights."""
        source = self._sources.all[number]
        if source.table:
            with closing(Run(source.table)) as run:
                time_s = run.pass_time_s[list(source.rows)]
            time_s = np.add.outer(
                time_s[self._wanted.overlaps(time_s - 1800, time_s + 1800)], [-1800, 1800]
            )
            return np.unique(time_s // DAY_S)
        own = (about["days"] for about in self._files.batches.values() if about["source"] == number)
        return np.unique([day for days in own for day in days])

    def points(self, table: Path) -> "RunPoints":
        if table not in self._runs:
            self._runs[table] = RunPoints(self.enter_context(closing(Run(table))), self._wanted)
        return self._runs[table]

    def during(self, number: int, first_s: float, last_s: float, with_mean: bool) -> Heights:
        """`with_mean` puts a run's time mean back, but for its shortest wavelengths."""
        source = self._sources.all[number]
        if last_s < source.span_s[0] or first_s > source.span_s[1]:
            return Heights.of([])
        if source.table:
            parts = list(self.points(source.table).cycles(source.rows, first_s, last_s, with_mean))
        else:
            parts = list(self._from_batches(number, first_s // DAY_S, last_s // DAY_S))
        return Heights.of(
            [rows[(rows[:, 0] >= first_s) & (rows[:, 0] <= last_s)] for rows in parts]
        )

    def _from_batches(self, number: int, first_day: float, last_day: float) -> Iterator[Array]:
        for key, about in self._files.batches.items():
            days = about["days"]
            if about["source"] == number and days and days[0] <= last_day and days[-1] >= first_day:
                first, stop = (
                    about["starts"][k] for k in np.searchsorted(days, [first_day, last_day + 1])
                )
                yield ArrayFile(work_path(self._folder, _STAGE, key)).read(
                    "heights", slice(first, stop)
                )


class RunPoints:
    """The selected points of a run's table."""

    def __init__(self, run: Run, wanted: Selection) -> None:
        self._run, self._wanted = run, wanted
        latitude_deg, longitude_deg, passes = (
            run[n][:] for n in ("latitude", "longitude", "pass_number")
        )
        self._chosen = np.flatnonzero(
            wanted.holds(latitude_deg, longitude_deg) & wanted.takes_pass(passes)
        )
        self._pass_index, self._offset_s = (
            passes[self._chosen] - 1,
            run["time_offset"][:][self._chosen],
        )
        self._place = np.column_stack([latitude_deg, longitude_deg])[self._chosen]
        mean_m = run.mean_m[self._chosen].astype(float)
        known = np.isfinite(mean_m)
        phase_s = run.track.slot_phase_s(run.slot[self._chosen[known]])
        # What is short in a mean profile is mostly the error of the mean sea surface: it stays out.
        self.mean = as_passes(
            0, phase_s, self._place[known, 0], self._place[known, 1], mean_m[known]
        )
        self._smooth_mean_m = np.full(len(mean_m), np.nan)
        self._smooth_mean_m[known] = running_mean_m(self.mean, _MEAN_SMOOTHING_KM)

    def cycles(
        self, rows: tuple[int, ...], first_s: float, last_s: float, with_mean: bool
    ) -> Iterator[Array]:
        """Arrays shaped (height, 4), of those of some cycles that were flown in a period."""
        run, wanted = self._run, self._wanted
        flown = ((run.pass_time_s > first_s - 3600) & (run.pass_time_s < last_s + 3600)).any(axis=1)
        for row in np.intersect1d(np.flatnonzero(flown & wanted.takes_cycle(run.cycles)), rows):
            time_s = run.pass_time_s[row, self._pass_index] + self._offset_s
            height_m = run["sla"][row][self._chosen] + (self._smooth_mean_m if with_mean else 0)
            table = np.column_stack([time_s, self._place, height_m])
            yield table[np.isfinite(height_m) & wanted.during(time_s)]
