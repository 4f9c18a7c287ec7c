"""Bring a mission on another track to the level and the time mean of the main record.

Its own mean is of other years than the record's. So its mean is taken over the time that the two
share, and the record's anomaly in that time, smoothed, is put back.
"""

import numpy as np

from hpcalt.errors import InputError
from hpcalt.geometry import sphere
from hpcalt.geometry.timescale import DAY_S
from hpcalt.records import Array
from hpcalt.science.joining.differences import FEWEST_DIFFERENCES
from hpcalt.science.joining.profiles import smoothed
from hpcalt.store.finished_run import Run
from hpcalt.workflows.merge.layout import Bias, Joint, Layout, MeanPeriod, OtherTrackSettings
from hpcalt.workflows.merge.plan import Member
from hpcalt.workflows.offsets.dual_crossovers import Dual

_MAX_LAG_S = 5 * DAY_S


def join_track(settings: OtherTrackSettings, member: Member, main: Run) -> Layout:
    """`main` is the merged table, with its mean already removed."""
    run, min_depth_m = member.run, settings.crossovers.min_depth_m
    dual, shared = Dual(run.profile(), main), run.near(main)
    cells = dual.cells(_MAX_LAG_S, min_depth_m, np.flatnonzero(shared.any(axis=1)))
    found = cells.solve(1) if cells.count >= FEWEST_DIFFERENCES else None
    why_none = "it does not cross the main record in deep water at the same time"
    bias = Bias.choose(settings.merge, member.name, found, "crossovers", why_none)
    bias_m = bias.removed_m
    # Only the level of the surfaces can be compared, since they are sampled on different tracks.
    known_m = dual.surfaces_m[np.isfinite(dual.surfaces_m)]
    surfaces_m = float(np.median(known_m)) if len(known_m) else 0.0
    shift_m = surfaces_m - bias_m

    period, mean_from, warnings = None, None, []
    if settings.mean.remove:
        if (
            np.median(shared.sum(axis=0)[np.isfinite(run.pass_time_s).any(axis=0)])
            >= settings.mean.min_cycles
        ):
            anomaly_m = main.mean_over_m(main.near(run))[0] - main.mean_m
            anomaly_m[main["depth"][:] < settings.grids.min_depth_m] = np.nan
            where = main["latitude"][:], main["longitude"][:]
            mean_from = "the time shared with the main record"
        else:
            shared = np.isfinite(run.pass_time_s)
            anomaly_m = dual.crossings.on_first(run.mean_over_m(shared)[0]) + dual.surfaces_m
            anomaly_m -= dual.crossings.on_second(main.mean_m) + bias_m
            anomaly_m[dual.depth_m < min_depth_m] = np.nan
            where = dual.crossings.latitude, dual.crossings.longitude
            mean_from = "crossovers of the mean profiles"
            warnings.append(
                f"{member.name} shares under {settings.mean.min_cycles} cycles with the main record, "
                "so its level rests on its bias, and its frame offsets stay in the maps"
            )
        period = MeanPeriod(shared, _smoothed(*where, anomaly_m, member))
    shifts_m = [np.full(run.points, shift_m, np.float32)]
    joint = Joint("the main record", bias, warnings, mean_from=mean_from)
    return Layout(run.slot, run.surface_m - surfaces_m, shifts_m, [bias_m], [joint], period)


def _smoothed(latitude_deg: Array, longitude_deg: Array, values_m: Array, member: Member) -> Array:
    """The values at the member's points. Far from all of them, their mean over the area."""
    known = np.isfinite(values_m)
    if known.sum() < FEWEST_DIFFERENCES:
        raise InputError(
            f"{member.run.folder}: it has too little sea in common with the main record to share "
            "its time mean; leave it out, or merge with --set mean.remove=false"
        )
    places = sphere.unit_vectors(member.run["latitude"][:], member.run["longitude"][:])
    return smoothed(latitude_deg[known], longitude_deg[known], values_m[known], places)
