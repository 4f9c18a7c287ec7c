"""Whole estimates of the mean sea surface, and their scores against a truth.

Shared by the tests, on small cases, and by the benchmarks, on the Mediterranean.
"""

from dataclasses import replace

import netCDF4
import numpy as np
import xarray
from scipy.interpolate import RegularGridInterpolator

import hpcalt
from hpcalt.simulate import Scenario, Truth, simulate_mission
from hpcalt.workflows.mss import estimate_mss

# Cycles and errors of single heights that give the crossovers of the CLS table before processing:
# 1.66, 2.55, 6.54 and 13 cm. Single heights have to be worse than the real ones were.
MISSIONS = {
    "topex": {"first_cycle": 11, "cycles": 111, "noise_m": 0.115, "orbit_error_1cpr_m": 0.11},
    "ers1": {"first_cycle": 84, "cycles": 18, "noise_m": 0.07, "orbit_error_1cpr_m": 0.075},
    "geosat": {"first_cycle": 27, "cycles": 44, "noise_m": 0.14, "orbit_error_1cpr_m": 0.42},
    "geodetic": {"geodetic_days": 336, "noise_m": 0.06, "orbit_error_1cpr_m": 0.062},
}
OFFSETS_M = {"ers1": (0.05, 0.01, -0.01, 0.02), "geosat": (0.124, -0.079, 0.033, 0.018)}
EDITING = {"ranges": {"range_rms": (0, 2)}}
QUICK = {"report": {"enabled": False}}


def reprocess(paths, out, **settings):
    output = {"directory": str(out), "woce_files": False}
    config = {"input": {"paths": list(map(str, paths))}, "output": output, **QUICK, **settings}
    hpcalt.reprocess(config).close()
    return out


def simulate(folder, region, missions=MISSIONS):
    """Simulate and reprocess; returns the runs. Their orbit error is left in, as CLS's was."""
    # The radiometer's coastal fault would be a bias of all four, beyond the accuracies of the table.
    common = Scenario(region=region, mss_error_m=0.05, poseidon=False, radiometer_fault_m=0)
    runs = []
    for name, fields in missions.items():
        mission = "ers1" if name == "geodetic" else name
        offsets = {"offsets_m": OFFSETS_M[mission]} if mission in OFFSETS_M else {}
        simulate_mission(folder / name, replace(common, mission=mission, **fields, **offsets))
        if name != "geodetic":
            runs.append(
                reprocess(
                    [folder / name / "data"],
                    folder / name / "out",
                    orbit_error={"apply": False},
                    crossovers={"reject_bad_passes": False},
                    editing=EDITING,
                )
            )
    return runs


def misses(path, reference):
    """The estimate minus the true mean over the reference's period, and the formal error.

    Both are NaN where the surface is not estimated.
    """
    truth = Truth.load(reference)
    with (
        xarray.open_dataset(path) as grid,
        xarray.open_dataset(reference / "out/alongtrack.nc") as run,
    ):
        estimated = (grid.mss_error < 999).values
        latitude, longitude = (
            x.values[estimated] for x in xarray.broadcast(grid.latitude, grid.longitude)
        )
        true_m = truth.mean_surface(latitude, longitude)
        times = run.pass_time.mean("pass").values
        true_m += sum(truth.anomaly(latitude, longitude, time) for time in times) / len(times)
        miss_m, error_m = (x.where(estimated).astype(float) for x in (grid.mss, grid.mss_error))
    miss_m.values[estimated] -= true_m
    return miss_m, error_m


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def steps_across(miss_m):
    """The rms step of the miss between neighbouring points, by the border that lies between."""
    kinds = {name: [] for name in ("none", "node", "block", "tile", "meridian 0")}
    for axis, tile_deg in (("latitude", 2), ("longitude", 4)):
        step_m = miss_m.diff(axis)
        border = step_m[axis].values - 1 / 32
        kind = (border % 0.25 == 0) * 1 + (border % 1 == 0) + (border % tile_deg == 0)
        kind += (border == 0) & (axis == "longitude")
        for number, name in enumerate(kinds):
            kinds[name].append(step_m.isel({axis: kind == number}).values.ravel())
    steps_m = {name: np.concatenate(parts) for name, parts in kinds.items()}
    return {name: rms(values) for name, values in steps_m.items() if np.isfinite(values).any()}


def predict_saral(regional, jason3_run, folder, left_out):
    """Estimate without some SARAL passes, and compare with their files' mean sea surface.

    Returns that surface minus the estimate, and minus EGM96, and the formal error, at their
    records over the sea.
    """
    files = sorted(regional.glob("SRL_*"))
    kept = [path for path in files if int(path.name.split("_")[3]) not in left_out]
    run = reprocess(kept, folder / "saral")
    estimate_mss([jason3_run, run], folder / "mss.nc", region="286/290/40/42", maps=False)
    records = []
    for path in sorted(set(files) - set(kept)):
        with netCDF4.Dataset(path) as file:
            columns = [file[name][:].filled(np.nan) for name in ("lat", "lon", "mean_sea_surface")]
            records.append(np.array(columns)[:, file["surface_type"][:] == 0])
    *where, theirs_m = np.hstack(records)
    with xarray.open_dataset(folder / "mss.nc") as grid:
        axes = grid.latitude.values, grid.longitude.values
        ours_m, geoid_m, error_m = (
            RegularGridInterpolator(axes, grid[name].values, bounds_error=False)(tuple(where))
            for name in ("mss", "geoid", "mss_error")
        )
    at_sea = (error_m < 10) & np.isfinite(theirs_m)
    return (theirs_m - ours_m)[at_sea], (theirs_m - geoid_m)[at_sea], error_m[at_sea]
