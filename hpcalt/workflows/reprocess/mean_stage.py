"""The mean stage: take each point's time mean, remove it, and write alongtrack.nc."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from hpcalt.config import Config
from hpcalt.config.sections.grids import Ancillary
from hpcalt.config.sections.joining import Offsets
from hpcalt.config.stage import StageSettings
from hpcalt.errors import InputError
from hpcalt.formats.netcdf_output import Variable, define
from hpcalt.formats.results import alongtrack_file
from hpcalt.geometry.timescale import to_text
from hpcalt.ingest.sea_floor import SeaFloor
from hpcalt.parallel.team import Team
from hpcalt.records import Array
from hpcalt.science.alongtrack.table_rows import gather_points, gather_runs, runs_of
from hpcalt.science.crossovers.orbit_error import COEFFICIENTS
from hpcalt.store.folder import Folder
from hpcalt.store.names import ALONGTRACK, EDITING
from hpcalt.store.shared_files import SharedFiles
from hpcalt.workflows.reprocess import crossovers_stage
from hpcalt.workflows.reprocess.alongtrack_stage import Table
from hpcalt.workflows.reprocess.crossovers_stage import OrbitErrors
from hpcalt.workflows.reprocess.editing_record import EditingRecord
from hpcalt.workflows.reprocess.mean_rules import check_share_with_mean, mean_attributes
from hpcalt.workflows.reprocess.table_share import Places, TableShare
from hpcalt.workflows.reprocess.time_mean import MeanPoints, MeanRules, TimeMean, find_time_mean

SECTIONS = (*crossovers_stage.SECTIONS, "mean")
_MOST_CYCLES_AT_ONCE = 16
_BYTES_PER_CELL = 8


@dataclass(frozen=True)
class MeanSettings(StageSettings):
    rules: MeanRules
    offsets: Offsets
    ancillary: Ancillary

    @classmethod
    def of(cls, config: Config) -> Self:
        return cls(MeanRules.of(config), config.offsets, config.ancillary)


@dataclass(frozen=True)
class TableCounts:
    """The entry `alongtrack` of summary.json."""

    points: int
    heights: int
    heights_without_mean: int
    spikes_left_out_of_mean: int


@dataclass(frozen=True)
class Anomalies:
    """What alongtrack.nc holds."""

    digest: str
    counts: TableCounts


def remove_mean(
    folder: Folder,
    settings: MeanSettings,
    table: Table,
    errors: OrbitErrors,
    attributes: dict[str, Any],
    floor: SeaFloor,
    *,
    memory_mb: int,
    parallel_hdf5: bool,
) -> Anomalies:
    """Write alongtrack.nc and editing.nc, with `attributes` for their provenance. Collective."""
    stage, team = folder.digest(settings, errors.digest, floor.digest), folder.team

    def work() -> dict[str, Any]:
        share = TableShare(folder, table, errors, settings.offsets)
        mean, places, editing = _survey(share, settings.rules, memory_mb)
        counts = _count(team, settings.rules, mean)
        about = attributes | _attributes(settings.rules, table, errors)
        variables, sizes = _layout(table, errors, counts.points)
        definer = partial(define, dimensions=sizes, variables=variables, attributes=about)
        file = SharedFiles(folder, stage, {ALONGTRACK: definer}, parallel_hdf5)
        measured = mean.heights > 0
        points_by_rank = team.share(int(np.count_nonzero(measured)))
        first_point = sum(points_by_rank[: team.rank])
        for name, values in _of_points(share, mean, places, floor).items():
            file.write(ALONGTRACK, name, (first_point,), values.astype(variables[name].dtype))
        affordable = memory_mb * 2**20 // 8 // (_BYTES_PER_CELL * max(points_by_rank))
        at_once = int(np.clip(affordable, 1, _MOST_CYCLES_AT_ONCE))
        _write_cycles(file, variables, share, mean, first_point, at_once)
        file.finish()
        editing.write(folder, table, about | {"title": "What editing rejected"})
        return asdict(counts)

    return Anomalies(stage, TableCounts(**folder.once("mean", stage, (ALONGTRACK, EDITING), work)))


def _survey(
    share: TableShare, rules: MeanRules, memory_mb: int
) -> tuple[TimeMean, Places, EditingRecord]:
    """Find the means. Their first reading also gathers the positions, and what editing did."""
    places, editing = Places(share), EditingRecord(share.latitude_deg, share.longitude_deg)
    if fixed := share.fixed_points():
        places.add(fixed)

    def first_reading() -> Iterator[Array]:
        for cycle in share.cycles(also=(*Places.NAMES, "scatter")):
            places.add(cycle.rows)
            editing.add(cycle.status, cycle.rows.stored.get("scatter"))
            yield cycle.sla_m

    unread = [first_reading()]

    def heights_by_cycle() -> Iterator[Array]:
        return unread.pop() if unread else (cycle.sla_m for cycle in share.cycles())

    table, where = share.table, (places.latitude_deg, places.longitude_deg)
    points = MeanPoints(table.track, share.slot, *where, share.offset_s, table.pass_time_s)
    mean = find_time_mean(share.folder.team, rules, points, heights_by_cycle, memory_mb)
    return mean, places, editing


def _count(team: Team, rules: MeanRules, mean: TimeMean) -> TableCounts:
    """Collective. Refuses a table with too little in it."""
    heights, with_mean = mean.heights, mean.heights[np.isfinite(mean.mean_m)]
    own = np.count_nonzero(heights), heights.sum(), with_mean.sum(), mean.spikes.sum()
    points, measured, kept, spikes = np.sum(team.share(own), axis=0).tolist()
    if not measured:
        raise InputError(
            "every pass was dropped for its crossovers; look at crossovers.nc, or keep them "
            "with --set crossovers.reject_bad_passes=false"
        )
    check_share_with_mean(rules, kept, measured)
    return TableCounts(points, kept, measured - kept, spikes)


def _attributes(rules: MeanRules, table: Table, errors: OrbitErrors) -> dict[str, Any]:
    first, last = to_text(table.cycles[0].span_s[0]), to_text(table.cycles[-1].span_s[1])
    return {
        **alongtrack_file.track_attributes(table.mission, table.track_name, table.track),
        "instrument": table.instrument,
        "poseidon_bias_removed_m": errors.poseidon_bias_m,
        **mean_attributes(rules, first, last),
    }


def _layout(
    table: Table, errors: OrbitErrors, points: int
) -> tuple[dict[str, Variable], dict[str, int]]:
    """The variables and dimensions of the file."""
    variables = alongtrack_file.table_variables(
        table.numbers, table.pass_time_s, errors.coefficients_m, table.has("inverse_barometer")
    )
    sizes = {"cycle": len(table.cycles), "pass": table.track.passes, "point": points}
    return variables, sizes | {"coefficient": len(COEFFICIENTS)}


def _of_points(
    share: TableShare, mean: TimeMean, places: Places, floor: SeaFloor
) -> dict[str, Array]:
    """The variables along `point`: the slots that have a height in any cycle."""
    track, at = share.table.track, np.flatnonzero(mean.heights)
    revolution, index = track.revolution_and_index(share.slot[at])
    latitude, longitude = places.latitude_deg[at], places.longitude_deg[at]
    return {
        "latitude": latitude,
        "longitude": longitude,
        "revolution": revolution,
        "index": index,
        "pass_number": share.slot[at] // track.columns + 1,
        "time_offset": share.offset_s[at],
        "depth": floor.depth_m(latitude, longitude),
        "mean_sea_surface": places.surface_m()[at],
        "cross_track": places.cross_track_km()[at],
        "mean": mean.mean_m[at],
        "mean_count": mean.count[at],
        "mean_std": mean.spread_m[at],
    }


def _write_cycles(
    file: SharedFiles,
    variables: dict[str, Variable],
    share: TableShare,
    mean: TimeMean,
    first_point: int,
    at_once: int,
) -> None:
    """Read the work files once more, and write their heights with the mean removed."""
    runs, mean_m = runs_of(mean.heights > 0), mean.mean_m[mean.heights > 0]
    tables = {
        name: np.empty((at_once, len(mean_m)), variable.dtype)
        for name, variable in variables.items()
        if variable.dimensions == ("cycle", "point")
    }
    barometer = np.empty(share.shape, np.int16)
    count, cycles = len(share.table.cycles), share.cycles(file.position, ["inverse_barometer"])
    for block in file.blocks(ALONGTRACK, [*range(file.position + at_once, count, at_once), count]):
        for k in range(len(block)):
            cycle = next(cycles)
            outputs = (tables[name][k] for name in ("sla", "flags", "altimeter"))
            gather_points(cycle.sla_m, cycle.status, runs, mean_m, *outputs)
            if "inverse_barometer" in tables:
                cycle.rows.fill("inverse_barometer", barometer, share.passes)
                gather_runs(barometer.reshape(-1), runs, tables["inverse_barometer"][k])
        for name, values in tables.items():
            file.write(ALONGTRACK, name, (block.start, first_point), values[: len(block)])
