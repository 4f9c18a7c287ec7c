"""A run in the layout of TPJAOS, J. M. Lilly's rearrangement of the merged along-track record."""

import logging
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime
from pathlib import Path

import numpy as np

from hpcalt.config import Config
from hpcalt.errors import InputError
from hpcalt.formats.ancillary.grid import ELEVATION, GridFile
from hpcalt.formats.netcdf_output import provenance
from hpcalt.formats.results import tpjaos_files
from hpcalt.formats.results.tpjaos_files import ROWS, TRACKS
from hpcalt.geometry import sphere
from hpcalt.geometry.timescale import DAY_S, EPOCH, to_seconds
from hpcalt.ingest.sea_floor import SeaFloor
from hpcalt.parallel.progress import shown
from hpcalt.parallel.team import Team
from hpcalt.records import Array
from hpcalt.science.alongtrack.central_difference import steep_points
from hpcalt.store.finished_run import Run, stoppable
from hpcalt.workflows.export.columns import Columns

log = logging.getLogger("hpcalt")
_FIRST_CYCLE_S = to_seconds(datetime(1992, 9, 23, 4, 5))
_CYCLE_S = 9.915645 * DAY_S
_EPOCH_DATENUM = EPOCH.toordinal() + 366
_PROMISED_S = 300.0


class _Layout:
    """Where each point of a run stands in the (track, row) arrays."""

    def __init__(self, run: Run) -> None:
        track, equator = run.track, ROWS // 2
        passes = np.arange(TRACKS)
        northward = np.where(passes % 2, -1, 1)
        # Rows count whole seconds from the equator, which makes each one a line of latitude.
        since_s = (np.arange(ROWS) - equator) * northward[:, None]
        phase_s = np.rint(track.equator_phase_s)[:, None] + since_s
        own_pass, own_s = run.slot // track.columns, track.slot_phase_s(run.slot)
        row = equator + northward[own_pass] * np.rint(own_s - phase_s[own_pass, equator]).astype(
            int
        )
        point = np.full((TRACKS, ROWS), -1)
        np.maximum.at(point, (own_pass, row), np.arange(run.points))  # a spare point gives way
        phase_s = np.where(point >= 0, own_s[point], phase_s)

        latitude, longitude = track.position_deg(phase_s)
        order = np.lexsort(((longitude[:, 0] + 180) % 360, northward))
        self.passes, self.point, self.phase_s = order, point[order], phase_s[order]
        self.latitude_deg = self.placed(run["latitude"][:], latitude[order])
        self.longitude_deg = (self.placed(run["longitude"][:], longitude[order]) + 180) % 360 - 180

    def placed(self, values: Array, elsewhere: Array | float = np.nan) -> Array:
        """Values of the run's points in their places."""
        return np.where(self.point >= 0, values[self.point], elsewhere)


def export_tpjaos(path: Path, folder: Path, despike_cm: float, mat_version: str) -> None:
    """Write tpjaos.nc and tpjaos.mat, one cycle at a time."""
    with closing(Run(path)) as run:
        if run.track.passes != TRACKS or run.track.columns > ROWS:
            raise InputError(
                f"{run.folder}: it is on the {run.track_name} track, and TPJAOS holds only the 254 "
                "passes of T/P's orbit; use `hpcalt export pathfinder` or `hpcalt extract`"
            )
        layout = _Layout(run)
        columns, times, worst_s = _times(run, layout)
        fields = times | _fixed_fields(run, layout)
        if worst_s > _PROMISED_S:
            log.warning("num + dnum misses the true time of a pass by up to %.0f s", worst_s)
        if not run.has_surface:
            log.warning("mss is all NaN, since the run's input had no mean sea surface")
        about = provenance(
            "Along-track sea level anomalies in the layout of TPJAOS",
            run.attribute("settings"),
            run.attribute("input_digest"),
        )
        about |= {key: run.attribute(key) for key in ("mission", "instrument", "zero_level")}
        about |= {"despike_cm": despike_cm, "max_time_error_s": round(worst_s, 1)}
        counts = np.zeros(3, np.int64)
        cycles = _cycles_cm(columns, layout, fields["depth"] <= 0, despike_cm, counts)
        version = tpjaos_files.write(folder, fields, cycles, about, mat_version)
        log.info(
            "wrote tpjaos.nc and tpjaos.mat (v%s) in %s: cycles %d to %d, %s heights; %.2f%% were "
            "on land and %.2f%% beside spikes",
            *(version, folder, *columns.numbers[[0, -1]], f"{counts[0] - counts[1:].sum():,}"),
            *(100 * counts[1:] / max(counts[0], 1)),
        )


def _times(run: Run, layout: _Layout) -> tuple[Columns, dict[str, Array], float]:
    """The columns; `cycle`, `num` and `dnum`; and the most that their sum misses a pass by."""
    numbers, zero_s = run.merged_cycles, _FIRST_CYCLE_S - _CYCLE_S
    if numbers is None:  # the interleaved track has a timetable and a count of its own
        flown = np.rint((run.node_time_s - run.node_time_s[0]) / _CYCLE_S).astype(np.int64)
        numbers = run.cycles[0] + flown
        zero_s = run.node_time_s[0] - numbers[0] * _CYCLE_S
    columns = Columns(run, numbers)
    delay_s = run.pass_time_s - run.track.equator_phase_s - (zero_s + numbers * _CYCLE_S)[:, None]
    count = np.isfinite(delay_s).sum(axis=0)
    usual_s = np.where(
        count, np.nansum(delay_s, axis=0) / np.maximum(count, 1), np.nanmean(delay_s)
    )
    since_s = usual_s[layout.passes, None] + layout.phase_s + _CYCLE_S * (layout.phase_s < 0)
    fields = {
        "cycle": columns.numbers,
        "num": _EPOCH_DATENUM + (zero_s + columns.numbers * _CYCLE_S) / DAY_S,
        "dnum": since_s / DAY_S,
    }
    return columns, fields, float(np.nanmax(np.abs(delay_s - usual_s)))


def _fixed_fields(run: Run, layout: _Layout) -> dict[str, Array]:
    latitude, longitude = layout.latitude_deg, layout.longitude_deg
    places = sphere.unit_vectors(latitude, longitude)
    depth_m, unmeasured = layout.placed(run["depth"][:].astype(np.float64)), layout.point < 0
    depth_m[unmeasured] = SeaFloor(Config()).depth_m(latitude[unmeasured], longitude[unmeasured])
    coast_km = np.zeros(depth_m.shape)
    coast_km[depth_m > 0] = sphere.nearest_km(_coast(), places[depth_m > 0])
    return {
        "lat": latitude,
        "lon": longitude,
        "atd": sphere.along_km(places),
        "dfc": coast_km,
        "depth": depth_m / 1000,
        "mss": 100 * layout.placed(run.surface_m.astype(np.float64) + run.mean_m),
    }


def _coast() -> Array:
    """The nodes of ETOPO5 that are land and have sea beside them, as unit vectors."""
    latitude, longitude = np.arange(-85 * 12, 85 * 12) / 12, np.arange(360 * 12) / 12
    land = GridFile(ELEVATION).sample_mesh(latitude, longitude) >= 0
    inland = np.all([np.roll(land, step, axis) for step in (1, -1) for axis in (0, 1)], axis=0)
    row, column = np.nonzero((land & ~inland)[1:-1])
    return sphere.unit_vectors(latitude[row + 1], longitude[column])


def _cycles_cm(
    columns: Columns, layout: _Layout, land: Array, despike_cm: float, counts: Array
) -> Iterator[Array]:
    """Each cycle's edited anomalies. `counts` gains the heights, those on land and the steep ones."""
    run, cut = columns.run, columns.wrapped
    rows = list(zip(columns.rows(True).tolist(), columns.rows(False).tolist(), strict=True))
    for later, own in stoppable(shown(Team(), "export", rows)):
        sla_m = np.full(run.points + 1, np.nan, np.float32)  # the last stands for no point
        for row, points in ((later, slice(cut)), (own, slice(cut, run.points))):
            if row >= 0:
                sla_m[points] = run["sla"][row, points]
        ssh_cm = sla_m[layout.point] * np.float32(100)
        known = np.isfinite(ssh_cm)
        ssh_cm[land] = np.nan
        steep = steep_points(ssh_cm, despike_cm or np.inf)
        ssh_cm[steep] = np.nan
        counts += [np.count_nonzero(mask) for mask in (known, known & land, steep)]
        yield ssh_cm
