"""Simulate and reprocess small missions for the tests of offsets, merges and exports."""

from pathlib import Path

import numpy as np
from running import reprocess

import hpcalt
from hpcalt.parallel.job import job
from hpcalt.reporting import write_report
from hpcalt.simulate import Scenario, Truth, simulate_mission
from hpcalt.workflows.merge.run import merge_config, run_merge

PACIFIC = (170, 195, -20, 20)  # across the date line
UNADJUSTED = ("orbit_error.apply=false", "crossovers.reject_bad_passes=false")
CALM = {"orbit_error_1cpr_m": 0, "orbit_error_2cpr_m": 0}


def mission(folder, name, *overrides, **scenario):
    """A Pathfinder database in `folder`/data. Returns its run, `folder`/out."""
    simulate_mission(folder, Scenario(mission=name, **{"format": "pathfinder", **scenario}))
    settings = ["output.woce_files=false", *overrides]
    if "region" in scenario:  # so that its maps are small too
        settings.append(f"input.region={list(scenario['region'])}")
    return reprocess((), folder / "out", *settings, config=folder / "hpcalt.toml")


def merge(runs, out, *overrides):
    """Merge in this process, and return the summary."""
    settings = ("report.enabled=false", "output.woce_files=false", *overrides)
    with job() as team:
        return run_merge(team, merge_config(runs, out, None, settings), write_report)


def errors_m(table, simulated, every=1, full=False):
    """A table's anomalies, or its full heights, less the truth; and their times in years."""
    truth = Truth.load(Path(simulated).parent)
    with hpcalt.open_alongtrack(table) as whole:
        deep = np.flatnonzero(whole.depth.values > 1000)[::every]
        latitude, longitude = whole.latitude.values[deep], whole.longitude.values[deep]
        level_m = (whole.mean_sea_surface + whole["mean"]).values[deep]
        level_m = (level_m - truth.mean_surface(latitude, longitude)) * full
        error_m, years = np.full((2, whole.sizes["cycle"], len(deep)), np.nan)
        for row in range(len(error_m)):
            sla_m, time = whole.sla[row].values[deep], whole.time[row].values[deep]
            at = np.isfinite(sla_m)
            true_m = truth.anomaly(latitude[at], longitude[at], time[at])
            error_m[row, at] = sla_m[at] + level_m[at] - true_m
            years[row, at] = (time[at] - np.datetime64("1993")) / np.timedelta64(31557600, "s")
    return error_m, years


def assert_follows_cf(path, scratch):
    from compliance_checker.runner import CheckSuite, ComplianceChecker

    CheckSuite.load_all_available_checkers()
    report = scratch / "cf.txt"
    passed, crashed = ComplianceChecker.run_checker(
        str(path), ["cf:1.8"], 0, "lenient", output_filename=str(report)
    )
    assert passed and not crashed, report.read_text()
