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
from hpcalt.ingest.warning_log import WarningLog, advice_on, commonest_loss
from hpcalt.records import NOT_APPLIED, REASON, REASONS, Array, Header, Records, concatenate
from hpcalt.science.alongtrack.editing import count_reasons, edits_not_made, reject
from hpcalt.science.alongtrack.filters import one_second_means
from hpcalt.science.alongtrack.ordering import distinct_in_order
from hpcalt.tables.missions import Limits

_FEWEST_TO_JUDGE = 500  # sea records, before the loss of most of them in one pass is remarkable


@dataclass(frozen=True)
class Heights:
    """Distinct records in time order, with their terms as the settings ask."""

    records: Records
    anomaly_m: Array  # also of the rejected records
    reasons: Array  # codes of REASONS; 0 keeps the record
    warnings: dict[str, str]  # what a user must hear, by kind; a WarningLog puts them into words

    @property
    def kept(self) -> Array:
        return self.reasons == 0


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
        """For stacking: correct and edit distinct, ordered records, each given with its cycle.

        Where there are several records a second, their anomalies become means over a second.
        """
        return [
            replace(h, anomaly_m=one_second_means(h.records.time_s, h.anomaly_m, h.kept))
            for h in self._edit(passes, mission)
        ]

    def _edit(self, passes: Sequence[tuple[Records, int]], mission: str | None) -> list[Heights]:
        """Each step is done for all passes in turn, while its code is in the processor's cache."""
        limits = self.limits(mission)
        corrected = [self._corrector.apply(records, cycle) for records, cycle in passes]
        anomalies_m = [records.anomaly_m() for records in corrected]
        reasons = [reject(*pair, limits) for pair in zip(corrected, anomalies_m, strict=True)]
        return [
            Heights(records, anomaly_m, codes, _warnings(records.header, codes, limits))
            for records, anomaly_m, codes in zip(corrected, anomalies_m, reasons, strict=True)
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
            heights.warnings,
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
            (heights,) = self._edit([(records, numbers[0])], mission)
            return heights, {numbers[0]: heights.warnings}
        members = [np.flatnonzero(cycle == number) for number in numbers]
        parts = self._edit(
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
            {kind: text for part in parts for kind, text in part.warnings.items()},
        )
        return heights, {n: part.warnings for n, part in zip(numbers, parts, strict=True)}


def _warnings(header: Header, reasons: Array, limits: Limits) -> dict[str, str]:
    warnings = {
        name: f"{name} was {how}"
        for name, how in header.recipe.items()
        if how.startswith(NOT_APPLIED)
    }
    kept = len(reasons) - np.count_nonzero(reasons)
    if kept and (skipped := edits_not_made(header.lacking, limits)):
        wants = ", ".join(f"{name} ('{source}')" for name, source in skipped.items())
        warnings["edits " + " ".join(skipped)] = (
            f"bad heights may remain, since these edits could not be made for want of their "
            f"variables: {wants}"
        )
    if 2 * kept < len(reasons) and len(reasons) >= _FEWEST_TO_JUDGE:
        counts = dict(zip(REASONS, count_reasons(reasons).tolist(), strict=True))
        del counts["no_height"]  # in a file without flags, this is land
        if (loss := commonest_loss(counts)) and loss[2] >= _FEWEST_TO_JUDGE:
            warnings[f"loss {loss[0]}"] = (
                f"some passes lost most of their sea records to {loss[0]}; {advice_on(loss[0])}"
            )
    return warnings | header.warnings


def _distinct(records: Records) -> tuple[Array, Array]:
    """The positions of the distinct records by time, and why each other one is left out."""
    placed = np.flatnonzero(records.is_placed())
    reasons = np.full(len(records), REASON["no_time_or_position"], np.uint8)
    reasons[placed] = REASON["duplicate"]
    has_height = np.isfinite(records.fields["height"][placed])
    return placed[distinct_in_order(records.time_s[placed], has_height)], reasons
