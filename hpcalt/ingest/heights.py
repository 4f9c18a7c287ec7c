"""The one way from a file to ordered, corrected and edited heights, on any orbit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpcalt.config.heights import HeightSettings
from hpcalt.errors import UnreadableFileError
from hpcalt.formats.passes.detect import read_file
from hpcalt.ingest.corrections import Corrector
from hpcalt.ingest.missions import UNNUMBERED, Missions, unknown_mission
from hpcalt.ingest.warning_log import WarningLog
from hpcalt.records import NOT_APPLIED, REASON, Array, Records, concatenate
from hpcalt.science.alongtrack.editing import reject
from hpcalt.science.alongtrack.ordering import distinct_in_order
from hpcalt.tables.missions import Limits


@dataclass(frozen=True)
class Heights:
    """Distinct records in time order, with their terms as the settings ask."""

    records: Records
    anomaly_m: Array  # also of the rejected records
    reasons: Array  # codes of REASONS; 0 keeps the record

    @property
    def kept(self) -> Array:
        return self.reasons == 0

    @property
    def warnings(self) -> dict[str, str]:
        """What a user must hear about these heights, by kind. `WarningLog` gathers them."""
        header = self.records.header
        omitted = {k: v for k, v in header.recipe.items() if v.startswith(NOT_APPLIED)}
        return {name: f"{name} was {why}" for name, why in omitted.items()} | header.warnings


@dataclass(frozen=True)
class FileHeights(Heights):
    """The heights of a whole file."""

    mission: str | None
    cycle: Array  # UNNUMBERED where it is not known
    pass_number: Array
    position: Array  # of each record in the file
    reasons_in_file: Array  # of all the file's records, the repeated and placeless ones too
    warnings_by_cycle: dict[int, dict[str, str]]

    def report_to(self, log: WarningLog, path: str) -> None:
        """Note the warnings, each with the cycles that it is true of."""
        for cycle, warnings in self.warnings_by_cycle.items():
            log.add(warnings, path, [cycle])


class HeightReader:
    """Loads what the corrections need once, and then serves any number of files."""

    def __init__(self, settings: HeightSettings, memory_mb: int) -> None:
        self.settings = settings
        self.missions = Missions(settings.tables, settings.mission)
        self._corrector = Corrector(settings, memory_mb)
        self.options = self._corrector.options
        self.files = self._corrector.files  # the tables, grids and tide models that it uses
        self._limits: dict[str | None, Limits] = {}

    def heights(self, path: Path) -> FileHeights:
        """The heights of a file of any known mission. Raises UnreadableFileError."""
        records = self.read(path)
        mission = self.missions.of(records.header)
        if mission is None:
            raise UnreadableFileError(path, unknown_mission(records.header))
        return self.edit_file(records, mission)

    def read(self, path: Path) -> Records:
        """A file's records in its own order, neither corrected nor edited."""
        return read_file(path, self.options)

    def limits(self, mission: str | None) -> Limits:
        """The editing of a mission, or of a file of no known mission."""
        if mission not in self._limits:
            self._limits[mission] = self.settings.editing.limits(self.settings.tables, mission)
        return self._limits[mission]

    def edit_passes(
        self, passes: Sequence[tuple[Records, int]], mission: str | None
    ) -> list[Heights]:
        """Correct and edit records that are distinct and in order, each given with its cycle.

        Each step is done for all of them in turn, while its code is in the processor's cache.
        """
        limits = self.limits(mission)
        corrected = [self._corrector.apply(records, cycle) for records, cycle in passes]
        anomalies_m = [records.anomaly_m() for records in corrected]
        return [
            Heights(records, anomaly_m, reject(records, anomaly_m, limits))
            for records, anomaly_m in zip(corrected, anomalies_m, strict=True)
        ]

    def edit_file(self, records: Records, mission: str | None) -> FileHeights:
        """Order, correct and edit all that `read` gave."""
        position, reasons = _distinct(records)
        ordered = records.take(position)
        numbering = self.missions.number(ordered, mission)
        heights, warnings = self._edit_by_cycle(ordered, numbering.cycle, mission)
        reasons[position] = heights.reasons
        return FileHeights(
            heights.records,
            heights.anomaly_m,
            heights.reasons,
            mission,
            numbering.cycle,
            numbering.pass_number,
            position,
            reasons,
            warnings,
        )

    def _edit_by_cycle(
        self, records: Records, cycle: Array, mission: str | None
    ) -> tuple[Heights, dict[int, dict[str, str]]]:
        """A table of corrections may go by cycle, so each is corrected on its own."""
        numbers = np.unique(cycle).tolist() or [UNNUMBERED]
        if len(numbers) == 1:
            (heights,) = self.edit_passes([(records, numbers[0])], mission)
            return heights, {numbers[0]: heights.warnings}
        members = [np.flatnonzero(cycle == number) for number in numbers]
        parts = self.edit_passes(
            [(records.take(at), number) for at, number in zip(members, numbers, strict=True)],
            mission,
        )
        by_time = np.argsort(np.concatenate(members))
        joined = concatenate([part.records for part in parts]).take(by_time)
        recipe = {k: v for part in parts for k, v in part.records.header.recipe.items()}
        heights = Heights(
            replace(joined, header=replace(joined.header, recipe=recipe)),
            np.concatenate([part.anomaly_m for part in parts])[by_time],
            np.concatenate([part.reasons for part in parts])[by_time],
        )
        return heights, {n: part.warnings for n, part in zip(numbers, parts, strict=True)}


def _distinct(records: Records) -> tuple[Array, Array]:
    """The positions of the distinct records by time, and why each other one is left out."""
    placed = np.flatnonzero(records.is_placed())
    reasons = np.full(len(records), REASON["no_time_or_position"], np.uint8)
    reasons[placed] = REASON["duplicate"]
    has_height = np.isfinite(records.fields["height"][placed])
    return placed[distinct_in_order(records.time_s[placed], has_height)], reasons
