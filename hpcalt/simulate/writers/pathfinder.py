"""Write a Pathfinder collinear database, one revolution at a time so that memory stays small."""

import json
import math
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from hpcalt.errors import InputError
from hpcalt.simulate.clock import DAY_S, EPOCH_MJD
from hpcalt.simulate.earth import Sites, elevation_m
from hpcalt.simulate.environment import BAROMETER_M_PER_HPA, bm4_m
from hpcalt.simulate.passes import World
from hpcalt.simulate.scenario import box_of
from hpcalt.simulate.schedule import Cycle
from hpcalt.simulate.writers.folder import Folder
from hpcalt.simulate.writers.packing import pack
from hpcalt.version import FORMAT_VERSION

_TABLES = ("ssh.dat", "ssh_noib.dat", "flagword.dat")
_FILES = (*_TABLES, "reforb.dat", "mss.dat", "time.dat", "directry.dat", "pathfinder.json")
_MISSING = 32767
_POSEIDON_FLAG = 1 << 14


def write_pathfinder(
    folder: Folder, world: World, cycles: list[Cycle], progress: Callable[[int, int], None]
) -> int:
    """Write the database into ``data/`` and return its number of points."""
    orbit, scenario = cycles[0].orbit, world.scenario
    if any(cycle.track != cycles[0].track for cycle in cycles):
        raise InputError(
            f"{folder.root}: a Pathfinder database holds one track, and these cycles lie on two; "
            "simulate each phase into a folder of its own"
        )
    node_mjd = EPOCH_MJD + np.array([cycle.node_time_s for cycle in cycles]) / DAY_S
    # The last node may fall on a whole second, which rounding must not push to the next.
    first_s = np.ceil(np.arange(orbit.revolutions + 1) * orbit.period_s - 1e-6)
    directory = np.zeros((orbit.revolutions, math.ceil(orbit.period_s)), ">i4")
    time_mjd = np.full((orbit.revolutions, len(cycles)), np.nan, ">f8")
    points = 0
    with ExitStack() as stack:
        paths = {name: stack.enter_context(folder.writing(f"data/{name}")) for name in _FILES}
        out = {name: stack.enter_context(path.open("wb")) for name, path in paths.items()}
        for row in range(orbit.revolutions):
            progress(row, orbit.revolutions)
            offset_s = np.arange(first_s[row], first_s[row + 1])
            latitude, longitude, altitude_m = orbit.locate(offset_s)
            latitude, longitude = latitude.round(6), longitude.round(6) % 360
            at_sea = elevation_m(latitude, longitude) < 0
            index = np.flatnonzero(at_sea & box_of(scenario).holds(latitude, longitude))
            if index.size == 0:
                continue
            sites = Sites(latitude[index], longitude[index])
            mss_error_m = world.ocean.mss_error_m(sites)
            steady_m = world.instrument.frame_error_m(sites) - mss_error_m
            steady_m += scenario.time_tag_bias_s * np.gradient(altitude_m, edge_order=2)[index]

            tables = np.empty((len(_TABLES), 2 + len(cycles), index.size), np.int16)
            tables[:, 0], tables[:, 1] = index + 1, row + 1
            for column, cycle in enumerate(cycles):
                tables[:, 2 + column] = _column(world, cycle, row, sites, offset_s[index], steady_m)
            for name, table in zip(_TABLES, tables, strict=True):
                out[name].write(table.T.astype(">i2", order="C").tobytes())
            position = np.column_stack([sites.latitude, sites.longitude])
            out["reforb.dat"].write(pack("position", position, 1e-6, ">i4").tobytes())
            mss_m = world.ocean.mean_surface_m(sites) + mss_error_m
            out["mss.dat"].write(pack("mean sea surface", mss_m, 0.01, ">i2").tobytes())
            seen = (tables[0, 2:] != _MISSING).any(axis=1)
            time_mjd[row, seen] = node_mjd[seen] + first_s[row] / DAY_S
            directory[row, index] = points + 1 + np.arange(index.size)
            points += index.size
        if points == 0:
            raise no_data_error(folder)
        out["time.dat"].write(time_mjd.tobytes())
        out["directry.dat"].write(directory.tobytes())
        description = {
            "format_version": FORMAT_VERSION,
            "mission": scenario.mission,
            "simulated": True,
            "track": cycles[0].track,
            "cycles": [cycle.number for cycle in cycles],
        }
        out["pathfinder.json"].write(json.dumps(description).encode() + b"\n")
    progress(orbit.revolutions, orbit.revolutions)
    return points


def no_data_error(folder: Folder) -> InputError:
    """The error for a scenario that measures nothing."""
    return InputError(
        f"{folder.root}: no track crosses the sea in the region, so nothing was simulated; "
        "choose a larger region, written west/east/south/north"
    )


def _column(
    world: World, cycle: Cycle, row: int, sites: Sites, offset_s: np.ndarray, steady_m: np.ndarray
) -> np.ndarray:
    """One cycle of one revolution: the entries of the three tables, shape (3, points)."""
    scenario, instrument, environment = world.scenario, world.instrument, world.environment
    time_s, count, period_s = cycle.node_time_s + offset_s, offset_s.size, cycle.orbit.period_s
    elapsed_s = offset_s - row * period_s

    # A revolution touches three passes, and the last quarter of a column is in the next cycle.
    passes = [divmod(2 * row + n, cycle.passes) for n in range(3)]
    on = [instrument.is_poseidon(cycle.number + later, n + 1) for later, n in passes]
    bias_m = [
        instrument.altimeter_bias_m(cycle.number + later, poseidon)
        for (later, _), poseidon in zip(passes, on, strict=True)
    ]
    part = ((elapsed_s + cycle.orbit.lead_s) * (2 / period_s) + 0.5).astype(np.intp)
    poseidon = np.array(on)[part]

    rng = instrument.random("column", cycle.number, row)
    noise_m = np.where(poseidon, scenario.poseidon_noise_m, scenario.noise_m)
    height_m = (
        world.ocean.anomaly_m(sites, time_s)
        + instrument.orbit_error_m(time_s)
        + environment.m2_error_m(sites.position_km, time_s)
        + steady_m
        + instrument.radiometer_drift_m(time_s)
        + np.array(bias_m)[part]
        + noise_m * rng.standard_normal(count)
    )
    if any(scenario.sea_state_error):
        height_m -= bm4_m(scenario.sea_state_error, *environment.sea_state(sites, time_s))
    lost = rng.random(count) < scenario.fill_fraction
    lost |= (
        instrument.in_gap(rng, elapsed_s, period_s)
        | sites.ice(time_s, scenario)
        | np.isnan(height_m)
    )
    height_m += instrument.spikes_m(rng, count)
    height_m[lost] = np.nan
    barometer_m = BAROMETER_M_PER_HPA * environment.local_pressure_hpa(sites, time_s)
    entries = np.empty((3, count), np.int16)
    entries[0] = pack("height", height_m, 1e-3, np.int16)
    entries[1] = pack("height", height_m + barometer_m, 1e-3, np.int16)
    entries[2] = np.where(lost, _MISSING, _POSEIDON_FLAG * poseidon)
    return entries
