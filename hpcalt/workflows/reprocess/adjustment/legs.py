"""The heights of some cycles at the crossings of the track, and the crossovers between them."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from hpcalt.geometry.timescale import DAY_S
from hpcalt.geometry.track import Track
from hpcalt.records import POSEIDON, Array
from hpcalt.science.crossovers import offsets
from hpcalt.science.crossovers.crossings import track_crossings
from hpcalt.science.crossovers.orbit_error import Differences
from hpcalt.science.crossovers.pairing import Pairs, pair_legs
from hpcalt.store.cycle_files import CycleReader, cycle_path
from hpcalt.store.folder import Folder
from hpcalt.workflows.reprocess.adjustment.settings import CrossoverSettings, offsets_m
from hpcalt.workflows.reprocess.alongtrack_stage import Table

HEIGHTS = ("sla", "altimeter")


def read_legs(folder: Folder, table: Table, row: int, names: Sequence[str]) -> dict[str, Array]:
    """Some quantities of one cycle, by (pass, leg), in one opening of its work file."""
    shape = track_crossings(table.track).leg_phase_s.shape
    path, stored = cycle_path(folder, table.cycles[row].number), [f"leg_{name}" for name in names]
    reader = CycleReader(path, range(table.track.passes), stored)
    values = {}
    for name, key in zip(names, stored, strict=True):
        absent = np.int8(0) if name == "altimeter" else np.float32(np.nan)
        values[name] = np.full(shape, absent)
        if key in reader:
            values[name][reader.passes] = reader[key]
    return values


class Legs:
    """Legs are numbered through (cycle, pass, leg), over some consecutive rows of the table."""

    def __init__(
        self,
        table: Table,
        settings: CrossoverSettings,
        rows: range,
        heights: Sequence[Mapping[str, Array]],
        poseidon_bias_m: float = 0.0,
    ) -> None:
        """`heights` holds the HEIGHTS of each row. The offsets are added, and the bias removed."""
        self.settings, self.track, self.rows = settings, table.track, rows
        self.crossings = track_crossings(table.track)
        cycles = table.cycles[rows.start : rows.stop]
        self.cycles = np.array([cycle.number for cycle in cycles])
        self.pass_time_s = np.array([cycle.pass_time_s for cycle in cycles])
        self.offsets_m = offsets_m(settings.offsets, table.mission, self.cycles)
        sla_m, altimeter = (np.array([cycle[name] for cycle in heights]) for name in HEIGHTS)
        for cycle_m, terms_m in zip(sla_m, self.offsets_m, strict=True):
            if terms_m.any():
                cycle_m += (_offset_terms(self.track) @ terms_m).reshape(cycle_m.shape)
        if poseidon_bias_m:
            sla_m[altimeter == POSEIDON] -= np.float32(poseidon_bias_m)
        since_s = self.crossings.leg_phase_s - self.track.equator_phase_s[:, None]
        time_s = self.pass_time_s[..., None] + since_s
        time_s[np.isnan(sla_m)] = np.nan
        self.sla_m, self.altimeter, self.time_s = sla_m.ravel(), altimeter.ravel(), time_s.ravel()

    def pairs(self, ascending_rows: range, cycles_apart: int | None = None) -> Pairs:
        """The crossovers whose ascending leg lies in these rows of the table, in their order."""
        if cycles_apart is None:
            cycles_apart = self.settings.cycles_apart(self.track)
        time_s = self.time_s.reshape(len(self.cycles), -1)
        rows = np.array(ascending_rows) - self.rows.start
        lag_s = self.settings.max_lag_s
        return pair_legs(self.crossings, self.cycles, time_s, lag_s, cycles_apart, rows)

    def passes(self, pairs: Pairs) -> Array:
        """The pass of each leg, counted through the cycles and shaped (crossover, 2)."""
        return np.column_stack([pairs.ascending, pairs.descending]) // self.crossings.legs

    def difference_m(self, pairs: Pairs) -> Array:
        return self.sla_m[pairs.ascending].astype(np.float64) - self.sla_m[pairs.descending]

    def lag_days(self, pairs: Pairs) -> Array:
        return np.abs(self.time_s[pairs.ascending] - self.time_s[pairs.descending]) / DAY_S

    def poseidon_sign(self, pairs: Pairs) -> Array:
        """+1 where Poseidon ascends across TOPEX, -1 where it descends, and else 0."""
        up, down = (self.altimeter[at] == POSEIDON for at in (pairs.ascending, pairs.descending))
        return up.astype(np.int8) - down

    def differences(self, pairs: Pairs) -> Differences:
        """The crossovers as observations, with `group` holding the pass of each leg."""
        legs = np.column_stack([pairs.ascending, pairs.descending])
        turns = self.crossings.leg_phase_s.ravel() / self.track.period_s % 1
        return Differences(
            legs // self.crossings.legs,
            (2 * np.pi * turns).astype(np.float32).take(legs % len(turns)),
            self.difference_m(pairs),
            self.settings.noise_m2(self.lag_days(pairs)),
        )


def rows_near(table: Table, rows: range, cycles_apart: int) -> range:
    """Some rows of the table, with those whose cycle numbers are near theirs."""
    first, last = table.cycles[rows.start].number, table.cycles[rows.stop - 1].number
    return range(*np.searchsorted(table.numbers, (first - cycles_apart, last + cycles_apart + 1)))


@cache
def _offset_terms(track: Track) -> Array:
    return offsets.design(*track.position_deg(track_crossings(track).leg_phase_s.ravel()))
