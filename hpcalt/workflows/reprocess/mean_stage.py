"""The mean stage: take each point's time mean, remove it, and write alongtrack.nc.

Each rank keeps the same revolutions through all cycles, so a point's sum runs in cycle order.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hpcalt.config.grids import Ancillary
from hpcalt.config.joining import Offsets
from hpcalt.config.mean import Mean
from hpcalt.config.stage import StageSettings
from hpcalt.errors import InputError
from hpcalt.formats.netcdf_output import define
from hpcalt.formats.results import alongtrack_file, editing_file
from hpcalt.geometry.timescale import to_text
from hpcalt.ingest.sea_floor import SeaFloor
from hpcalt.parallel.partition import balanced_ranges
from hpcalt.parallel.progress import steps
from hpcalt.parallel.team import Team
from hpcalt.records import Array
from hpcalt.science.alongtrack import timemean
from hpcalt.science.alongtrack.stacking import NO_POSITION, STATIONS
from hpcalt.science.alongtrack.table_rows import count_heights, gather_points
from hpcalt.science.crossovers import offsets, orbit_error
from hpcalt.store.cycle_files import FIXED_POINTS, CycleReader, cycle_path
from hpcalt.store.folder import Folder
from hpcalt.store.shared_files import SharedFiles
from hpcalt.workflows.reprocess import crossovers_stage
from hpcalt.workflows.reprocess.alongtrack_stage import Table
from hpcalt.workflows.reprocess.crossovers_stage import OrbitErrors
from hpcalt.workflows.reprocess.editing_record import EditingRecord
from hpcalt.workflows.reprocess.mean_rules import check_share_with_mean, mean_attributes, period_s

SECTIONS = (*crossovers_stage.SECTIONS, "mean")
_CYCLES_BETWEEN_STOPS = 16


@dataclass(frozen=True)
class MeanSettings(StageSettings):
    mean: Mean
    offsets: Offsets
    ancillary: Ancillary


@dataclass(frozen=True)
class Anomalies:
    """What alongtrack.nc holds."""

    digest: str
    points: int
    heights: int
    heights_without_mean: int

    def summary(self) -> dict[str, int]:
        """The entry `alongtrack` of summary.json."""
        return {
            "points": self.points,
            "heights": self.heights,
            "heights_without_mean": self.heights_without_mean,
        }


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
    stage = folder.digest(settings, errors.digest, floor.digest)

    def work() -> dict[str, Any]:
        share = _Share(folder, settings, table, errors)
        share.sum_up()
        return share.write(stage, floor, attributes, memory_mb, parallel_hdf5)

    files = alongtrack_file.NAME, editing_file.NAME
    return Anomalies(stage, **folder.once("mean", stage, files, work))


def _own_slots(team: Team, table: Table) -> range:
    """Whole revolutions, or equal parts of them where there are more ranks than revolutions."""
    track = table.track
    passes = np.sum([cycle.passes for cycle in table.cycles], axis=0)
    cost = passes[0::2] + passes[1::2]
    parts = -(-team.size // np.count_nonzero(cost))
    own = balanced_ranges(np.repeat(cost, parts), team.size)[team.rank]
    return range(*(edge * 2 * track.columns // parts for edge in (own.start, own.stop)))


class _Share:
    """This rank's slots. It works on the whole passes that hold them."""

    def __init__(self, folder: Folder, settings: MeanSettings, table: Table, errors: OrbitErrors):
        self.folder, self.team, self.settings = folder, folder.team, settings
        self.table, self.errors, self.track = table, errors, table.track
        track, slots = table.track, _own_slots(folder.team, table)
        self.passes = range(slots.start // track.columns, -(-slots.stop // track.columns))
        self.slot = np.arange(self.passes.start * track.columns, self.passes.stop * track.columns)
        self.own = (self.slot >= slots.start) & (self.slot < slots.stop)
        self.shape = (len(self.passes), track.columns)
        phase_s = track.slot_phase_s(self.slot)
        self.offset_s = phase_s - track.equator_phase_s[self.slot // track.columns]
        waves = orbit_error.basis(phase_s * (2 * np.pi / track.period_s))
        self.waves = waves.astype(np.float32).reshape(4, *self.shape)
        self.latitude, self.longitude = track.position_deg(phase_s)
        self.editing = EditingRecord(self.latitude, self.longitude, self.own, self.shape)
        # One field for each set of offsets: ERS-1 has two, and most runs have none.
        self.offsets_m = [
            tuple(settings.offsets.of_cycle_m(table.mission, c.number)) for c in table.cycles
        ]
        self.frames_m = {
            terms: (offsets.design(self.latitude, self.longitude) * terms).sum(axis=1)
            for terms in set(self.offsets_m)
            if any(terms)
        }

    def _heights(self, row: int) -> tuple[CycleReader, Array, Array]:
        """One cycle's work file, where its passes stand here, and their adjusted heights."""
        reader = CycleReader(cycle_path(self.folder, self.table.cycles[row].number), self.passes)
        rows, sla_m = reader.passes - self.passes.start, reader["sla"]
        coefficients_m = self.errors.coefficients_m[row, reader.passes]
        orbit_error.subtract_from_rows(sla_m, coefficients_m, self.waves, rows)
        if self.offsets_m[row] in self.frames_m:
            sla_m += self.frames_m[self.offsets_m[row]].reshape(self.shape)[rows]
        return reader, rows, sla_m

    def _columns_in_period(self, row: int, passes: Array) -> tuple[Array, Array]:
        time_s = self.table.cycles[row].pass_time_s[passes]
        offset_s = self.offset_s.reshape(self.shape)
        edges = []
        for edge_s in period_s(self.settings):
            columns = np.where(time_s < edge_s, self.track.columns, 0)
            for k in np.flatnonzero(np.abs(time_s - edge_s) < self.track.period_s):
                columns[k] = np.searchsorted(
                    time_s[k] + offset_s[passes[k] - self.passes.start], edge_s
                )
            edges.append(columns)
        return edges[0], edges[1]

    def sum_up(self) -> None:
        """The first reading of the work files: means, positions and what editing did."""
        period, surface = (np.zeros((self.shape[0], 3, self.shape[1])) for _ in range(2))
        self.heights = np.zeros(self.shape, np.int32)
        placed = np.zeros(self.shape, bool)
        wander = np.zeros((self.shape[0], 3, len(STATIONS)))

        def add_fixed(reader: CycleReader, rows: Array) -> None:
            if "mean_sea_surface" in reader:
                ends = np.zeros(len(rows), np.int64), np.full(len(rows), self.track.columns)
                timemean.accumulate(reader["mean_sea_surface"], rows, *ends, surface)
            if "cross_track_km" in reader:
                ends = np.zeros(len(rows), np.int64), np.full(len(rows), len(STATIONS))
                timemean.accumulate(reader["cross_track_km"], rows, *ends, wander)
            if "latitude" in reader:  # input on a track of its own keeps its first position
                latitude, longitude = reader["latitude"], reader["longitude"]
                row, column = np.nonzero((latitude != NO_POSITION) & ~placed[rows])
                placed[rows[row], column] = True
                self.latitude.reshape(self.shape)[rows[row], column] = latitude[row, column] / 1e6
                self.longitude.reshape(self.shape)[rows[row], column] = (
                    longitude[row, column] / 1e6 % 360
                )

        if self.table.has_fixed_points:
            fixed = CycleReader(self.folder.work / FIXED_POINTS, self.passes)
            add_fixed(fixed, fixed.passes - self.passes.start)
        cycles = range(len(self.table.cycles))
        for first in steps(self.team, "mean", cycles[::_CYCLES_BETWEEN_STOPS]):
            for row in cycles[first : first + _CYCLES_BETWEEN_STOPS] if self.passes else ():
                reader, rows, sla_m = self._heights(row)
                sla_m[self.errors.bad[row, reader.passes]] = np.nan
                count_heights(sla_m, rows, self.heights)
                timemean.accumulate(
                    sla_m, rows, *self._columns_in_period(row, reader.passes), period
                )
                add_fixed(reader, rows)
                self.editing.add(reader, rows)
        self.count, self.mean_m, self.spread_m = timemean.mean_and_spread(period)
        self.surface_m = timemean.mean_and_spread(surface)[1]
        stations_km = timemean.mean_and_spread(wander)[1].reshape(-1, len(STATIONS))
        since_start_s = self.offset_s - self.track.pass_start_s[0]
        flown = since_start_s.reshape(self.shape) / (self.track.period_s / 2)
        self.cross_track_km = np.ravel(
            [np.interp(part, STATIONS, km) for part, km in zip(flown, stations_km, strict=True)]
        )

    def write(
        self,
        stage: str,
        floor: SeaFloor,
        about: dict[str, Any],
        memory_mb: int,
        parallel_hdf5: bool,
    ) -> dict[str, Any]:
        """The second reading: write the table with the mean removed."""
        team, table, settings = self.team, self.table, self.settings.mean
        points = np.flatnonzero(self.own & (self.heights.ravel() > 0))
        heights, mean_m = self.heights.ravel()[points], np.zeros(len(points), np.float32)
        if settings.remove:
            enough = self.count[points] >= settings.min_cycles
            mean_m = np.where(enough, self.mean_m[points], np.nan).astype(np.float32)
        totals = np.array(
            team.share((len(points), heights.sum(), heights[np.isfinite(mean_m)].sum()))
        )
        at, (point_count, measured, kept) = (
            int(totals[: team.rank, 0].sum()),
            totals.sum(axis=0).tolist(),
        )
        if not measured:
            raise InputError(
                "every pass was dropped for its crossovers; look at crossovers.nc, or keep them "
                "with --set crossovers.reject_bad_passes=false"
            )
        check_share_with_mean(self.settings, kept, measured)

        attributes = about | self._attributes()
        variables = alongtrack_file.table_variables(
            table.numbers,
            table.pass_time_s,
            self.errors.coefficients_m,
            table.has("inverse_barometer"),
        )
        sizes = {
            "cycle": len(table.cycles),
            "pass": self.track.passes,
            "point": point_count,
            "coefficient": len(orbit_error.COEFFICIENTS),
        }
        definer = partial(define, dimensions=sizes, variables=variables, attributes=attributes)
        name = alongtrack_file.NAME
        shared = SharedFiles(self.folder, stage, {name: definer}, parallel_hdf5)
        for key, values in self._of_points(points, mean_m, floor).items():
            shared.write(name, key, (at,), values.astype(variables[key].dtype))

        affordable = memory_mb * 2**20 // 8 // (8 * int(totals[:, 0].max()))
        size = int(np.clip(affordable, 1, _CYCLES_BETWEEN_STOPS))
        cycles = len(table.cycles)
        kinds = {"sla": "f4", "flags": "i1", "altimeter": "i1", "inverse_barometer": "i2"}
        buffers = {key: np.empty((size, len(points)), dtype) for key, dtype in kinds.items()}
        starts = np.searchsorted(points, np.arange(self.shape[0] + 1) * self.shape[1])
        columns = (points % self.shape[1]).astype(np.uint32)
        for block in shared.blocks(
            "alongtrack.nc", [*range(shared.position + size, cycles, size), cycles]
        ):
            for k, row in enumerate(block if len(points) else ()):
                reader, rows, sla_m = self._heights(row)
                barometer = (
                    reader["inverse_barometer"]
                    if "inverse_barometer" in reader
                    else np.empty((0, 0), "i2")
                )
                row_of = np.full(self.shape[0], -1)
                row_of[rows] = np.arange(len(rows))
                bad = self.errors.bad[row, self.passes.start : self.passes.stop]
                outputs = (buffer[k] for buffer in buffers.values())
                gather_points(
                    sla_m,
                    reader["status"],
                    barometer,
                    row_of,
                    bad,
                    starts,
                    columns,
                    mean_m,
                    *outputs,
                )
            for key in (key for key in buffers if key in variables):
                shared.write(name, key, (block.start, at), buffers[key][: len(block)])
        shared.finish()
        self.editing.write(self.folder, table, attributes | {"title": "What editing rejected"})
        return {"points": point_count, "heights": kept, "heights_without_mean": measured - kept}

    def _of_points(self, points: Array, mean_m: Array, floor: SeaFloor) -> dict[str, Array]:
        revolution, index = self.track.revolution_and_index(self.slot[points])
        latitude, longitude = self.latitude[points], self.longitude[points]
        return {
            "latitude": latitude,
            "longitude": longitude,
            "revolution": revolution,
            "index": index,
            "pass_number": self.slot[points] // self.track.columns + 1,
            "time_offset": self.offset_s[points],
            "depth": floor.depth_m(latitude, longitude),
            "mean_sea_surface": self.surface_m[points],
            "cross_track": self.cross_track_km[points],
            "mean": mean_m,
            "mean_count": self.count[points],
            "mean_std": self.spread_m[points],
        }

    def _attributes(self) -> dict[str, Any]:
        table = self.table
        first, last = to_text(table.cycles[0].span_s[0]), to_text(table.cycles[-1].span_s[1])
        return {
            **alongtrack_file.track_attributes(table.mission, table.track_name, self.track),
            "instrument": table.instrument,
            **mean_attributes(self.settings, first, last),
        }
