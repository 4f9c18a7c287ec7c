"""Tie a mission to a finished run of another, which stays fixed."""

from collections.abc import Sequence
from contextlib import closing
from typing import Any

import numpy as np

from hpcalt.config import Config
from hpcalt.errors import InputError
from hpcalt.geometry.timescale import DAY_S, to_text
from hpcalt.geometry.track import Track
from hpcalt.ingest.sea_floor import SeaFloor
from hpcalt.records import POSEIDON, Array
from hpcalt.science.alongtrack.stacking import ALTIMETER_SHIFT, NO_POSITION
from hpcalt.science.crossovers import offsets
from hpcalt.science.crossovers.orbit_error import Differences
from hpcalt.science.crossovers.ties import Ties
from hpcalt.store.cycle_files import FIXED_POINTS, CycleReader, cycle_path
from hpcalt.store.finished_run import Profile, Run
from hpcalt.store.folder import Folder
from hpcalt.workflows.offsets.dual_crossovers import Dual
from hpcalt.workflows.reprocess.adjustment.legs import Legs
from hpcalt.workflows.reprocess.adjustment.settings import CrossoverSettings
from hpcalt.workflows.reprocess.alongtrack_stage import Table

_FEWEST_CROSSOVERS = 20


def check_reference(config: Config) -> None:
    """Refuse, before anything is read, a reference that is not a finished run."""
    path = config.orbit_error.reference
    if path is None:
        return
    if config.output.directory.resolve() in (path.resolve(), path.resolve().parent) and (
        path.is_dir() or path.name == "alongtrack.nc"
    ):
        raise InputError(
            f"{path}: this run would overwrite its own orbit_error.reference; choose another "
            "folder with -o"
        )
    Run(path).close()


def describe_reference(settings: CrossoverSettings, table: Table) -> dict[str, Any]:
    """The reference's name and stamp, and how many passes are too far from it in time."""
    path, lag_s = settings.orbit_error.reference, settings.max_lag_s
    assert path is not None
    with closing(Run(path)) as run:
        times_s = np.sort(run.pass_time_s[np.isfinite(run.pass_time_s)])
        about = {"run": str(path), "mission": run.mission, "stamp": run.stamp}
    own_s = table.pass_time_s
    near = np.searchsorted(times_s, own_s + lag_s) > np.searchsorted(times_s, own_s - lag_s)
    alone = table.numbers[~near.any(axis=1)]
    if len(alone):
        raise InputError(
            f"{path}: this reference runs from {to_text(times_s[0])[:10]} to "
            f"{to_text(times_s[-1])[:10]} and has no pass near {len(alone)} of the cycles, the first "
            f"being {alone[0]}. They would keep a bias that the others lose: leave them out with "
            "input.cycles, or use `hpcalt offsets` instead of orbit_error.reference"
        )
    beyond = int(np.count_nonzero(np.isfinite(own_s) & ~near))
    return about | {"passes_beyond_it": beyond}


def find_ties(
    folder: Folder, table: Table, legs: Legs, floor: SeaFloor, poseidon_bias_m: float
) -> Ties:
    """Cross the cycles of a window with the reference."""
    rules, settings = legs.settings.crossovers, legs.settings.orbit_error
    track, cycles, passes = table.track, legs.cycles, range(table.track.passes)
    readers = [CycleReader(cycle_path(folder, cycle), passes) for cycle in cycles]
    fixed = CycleReader(folder.work / FIXED_POINTS, passes) if table.has_fixed_points else None
    own = _profile(track, readers, fixed, legs.pass_time_s, poseidon_bias_m)
    assert settings.reference is not None
    with closing(Run(settings.reference)) as run:
        dual = Dual(own, run)
        found = [dual.coincident(row, rules.max_lag_days * DAY_S) for row in range(len(cycles))]
    where = dual.crossings.latitude, dual.crossings.longitude
    difference_m, lag_s = (np.array(part) for part in zip(*found, strict=True))
    difference_m += dual.surfaces_m + legs.offsets_m @ offsets.design(*where).T
    row, at = np.nonzero(np.isfinite(difference_m) & (floor.depth_m(*where) >= rules.min_depth_m))
    if len(row) < _FEWEST_CROSSOVERS:
        raise InputError(
            f"{settings.reference}: cycles {cycles[0]} to {cycles[-1]} cross this reference only "
            f"{len(row)} times in deep water; use a reference that covers their region, or lower "
            "crossovers.min_depth_m"
        )
    # A bias may be far larger than the prior and the edit allow, so it is taken out before both.
    bias_m = float(np.median(difference_m[row, at]))
    lag_days = lag_s[row, at] / DAY_S
    data = Differences(
        np.column_stack([row * track.passes + dual.own_pass[at], np.full(len(at), -1)]),
        np.column_stack([dual.own_phase_s[at] * (2 * np.pi / track.period_s), np.zeros(len(at))]),
        difference_m[row, at] - bias_m,
        legs.settings.noise_m2(lag_days),
    )
    used = np.abs(data.difference_m) <= rules.max_abs_difference_m
    return Ties(data.take(used), lag_days[used], bias_m, dual.on_ellipsoid)


def _profile(
    track: Track,
    readers: Sequence[CycleReader],
    fixed: CycleReader | None,
    pass_time_s: Array,
    poseidon_bias_m: float,
) -> Profile:
    """Some cycles' work files as a profile. `fixed` holds what is the same in all cycles."""

    def by_slot(reader: CycleReader, name: str, absent: float) -> Array:
        values = np.full((track.passes, track.columns), absent)
        values[reader.passes] = reader[name]
        return values.ravel()

    def heights_m(row: int) -> Array:
        sla_m = by_slot(readers[row], "sla", np.nan)[slot]
        if poseidon_bias_m:
            status = by_slot(readers[row], "status", 0)[slot]
            sla_m[status >> ALTIMETER_SHIFT == POSEIDON] -= poseidon_bias_m
        return sla_m

    measured = np.zeros(track.passes * track.columns, bool)
    for reader in readers:
        measured |= np.isfinite(by_slot(reader, "sla", np.nan))
    slot = np.flatnonzero(measured)
    latitude, longitude = track.position_deg(track.slot_phase_s(slot))
    total_m, count = np.zeros(len(slot)), np.zeros(len(slot))
    for reader in [fixed] if fixed else reversed(readers):  # a point keeps its first position
        if "mean_sea_surface" in reader:
            surface_m = by_slot(reader, "mean_sea_surface", np.nan)[slot]
            total_m += np.nan_to_num(surface_m)
            count += np.isfinite(surface_m)
        if "latitude" in reader:
            north, east = (by_slot(reader, n, NO_POSITION)[slot] for n in ("latitude", "longitude"))
            placed = north != NO_POSITION
            latitude[placed], longitude[placed] = north[placed] / 1e6, east[placed] / 1e6
    return Profile(
        track,
        slot,
        latitude,
        longitude,
        total_m / np.where(count > 0, count, np.nan),
        pass_time_s,
        heights_m,
    )
