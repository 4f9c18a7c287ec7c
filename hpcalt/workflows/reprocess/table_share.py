"""A rank's passes of the collinear table, read from the work files one cycle after another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hpcalt.config.sections.joining import Offsets
from hpcalt.parallel.partition import balanced_ranges
from hpcalt.records import Array
from hpcalt.science.alongtrack import timemean
from hpcalt.science.alongtrack.stacking import NO_POSITION, STATIONS
from hpcalt.science.alongtrack.table_rows import remove_poseidon_bias
from hpcalt.science.crossovers import offsets, orbit_error
from hpcalt.store.cycle_files import Rows, deal_cycles, deal_fixed_points
from hpcalt.store.folder import Folder
from hpcalt.workflows.reprocess.alongtrack_stage import Table
from hpcalt.workflows.reprocess.crossovers_stage import OrbitErrors


@dataclass(frozen=True)
class Adjusted:
    """One cycle at all slots of a share. The next cycle overwrites the arrays."""

    rows: Rows  # of the passes that the cycle has
    sla_m: Array  # without orbit error and biases; NaN on a dropped pass
    status: Array


class TableShare:
    """Whole passes, each of which some cycle has. Its *slots* are all their columns, flat."""

    def __init__(self, folder: Folder, table: Table, errors: OrbitErrors, added: Offsets) -> None:
        self.folder, self.table, self.errors = folder, table, errors
        track, used = table.track, np.any([cycle.passes for cycle in table.cycles], axis=0)
        self._shares = balanced_ranges(used, folder.team.size)
        own = self._shares[folder.team.rank]
        self.passes = np.flatnonzero(used[own.start : own.stop]) + own.start
        self.shape = (len(self.passes), track.columns)
        self.slot = (self.passes[:, None] * track.columns + np.arange(track.columns)).ravel()
        phase_s = track.slot_phase_s(self.slot)
        self.offset_s = phase_s - track.equator_phase_s[self.slot // track.columns]
        self.latitude_deg, self.longitude_deg = track.position_deg(phase_s)
        waves = orbit_error.basis(phase_s * (2 * np.pi / track.period_s))
        self._waves = waves.astype(np.float32).reshape(4, *self.shape)
        # One field for each set of offsets: ERS-1 has two, and most runs have none.
        self._offsets_m = [tuple(added.of_cycle_m(table.mission, c.number)) for c in table.cycles]
        self._frames_m = {
            terms: (offsets.design(self.latitude_deg, self.longitude_deg) * terms).sum(axis=1)
            for terms in set(self._offsets_m)
            if any(terms)
        }

    def cycles(self, first: int = 0, also: Sequence[str] = ()) -> Iterator[Adjusted]:
        """The cycles from row `first` on, with the arrays `also` in their rows. Collective."""
        sla_m, status = np.empty(self.shape, np.float32), np.empty(self.shape, np.uint8)
        names = ("sla", "status", *also)
        dealt = deal_cycles(self.folder, self.table.cycles[first:], self._shares, names)
        for row, rows in enumerate(dealt, first):
            rows.fill("sla", sla_m, self.passes)
            rows.fill("status", status, self.passes)
            self._adjust(row, sla_m, status)
            yield Adjusted(rows, sla_m.reshape(-1), status.reshape(-1))

    def _adjust(self, row: int, sla_m: Array, status: Array) -> None:
        errors, flat_m = self.errors, sla_m.reshape(-1)
        coefficients_m = errors.coefficients_m[row, self.passes]
        orbit_error.subtract_from_rows(sla_m, coefficients_m, self._waves, np.arange(len(sla_m)))
        if self._offsets_m[row] in self._frames_m:
            flat_m += self._frames_m[self._offsets_m[row]]
        if errors.poseidon_bias_m and self.table.cycles[row].has_poseidon:
            remove_poseidon_bias(flat_m, status.reshape(-1), errors.poseidon_bias_m)
        sla_m[errors.bad[row, self.passes]] = np.nan

    def fixed_points(self) -> Rows | None:
        """What the input states once for all cycles. Collective."""
        if not self.table.has_fixed_points:
            return None
        rows = deal_fixed_points(self.folder, self._shares)
        return rows.take(np.isin(rows.passes, self.passes))


class Places:
    """Where a share's points lie, and the mean sea surface there, gathered over the cycles."""

    NAMES = ("mean_sea_surface", "cross_track_km", "latitude", "longitude")

    def __init__(self, share: TableShare) -> None:
        self._share, (passes, columns) = share, share.shape
        self.latitude_deg, self.longitude_deg = (
            share.latitude_deg.copy(),
            share.longitude_deg.copy(),
        )
        self._placed = np.zeros(share.shape, bool)
        self._surface = np.zeros((passes, 3, columns))
        self._wander = np.zeros((passes, 3, len(STATIONS)))

    def add(self, rows: Rows) -> None:
        at = np.searchsorted(self._share.passes, rows.passes)
        for name, sums in (("mean_sea_surface", self._surface), ("cross_track_km", self._wander)):
            if name in rows:
                whole = np.zeros(len(at), np.int64), np.full(len(at), sums.shape[2])
                timemean.accumulate(rows[name], at, *whole, sums)
        if "latitude" in rows:  # input on a track of its own keeps its first position
            latitude, longitude = rows["latitude"], rows["longitude"]
            row, column = np.nonzero((latitude != NO_POSITION) & ~self._placed[at])
            self._placed[at[row], column] = True
            slot = at[row] * self._share.shape[1] + column
            self.latitude_deg[slot] = latitude[row, column] / 1e6
            self.longitude_deg[slot] = longitude[row, column] / 1e6 % 360

    def surface_m(self) -> Array:
        return timemean.mean_and_spread(self._surface)[1]

    def cross_track_km(self) -> Array:
        share, track = self._share, self._share.table.track
        stations_km = timemean.mean_and_spread(self._wander)[1].reshape(-1, len(STATIONS))
        flown = (share.offset_s - track.pass_start_s[0]).reshape(share.shape) / (track.period_s / 2)
        return np.ravel(
            [np.interp(part, STATIONS, km) for part, km in zip(flown, stations_km, strict=True)]
        )
