"""Bring a mission on another track to the level and the time mean of the main record.

Its own mean is of other years than the record's. So its mean is taken over the time that the two
share, and the record's anomaly in that time, smoothed, is put back.
"""

import numpy as np

from hpcalt.errors import InputError
from hpcalt.geometry import sphere
from hpcalt.geometry.timescale import DAY_S
from hpcalt.records import Array
from hpcalt.science.joining.differences import FEWEST_DIFFERENCES, depths_to_try_m
from hpcalt.science.joining.profiles import smoothed
from hpcalt.store.finished_run import Run
from hpcalt.text import counted
from hpcalt.workflows.merge.layout import Bias, Joint, Layout, MeanPeriod, OtherTrackSettings
from hpcalt.workflows.merge.plan import Member
from hpcalt.workflows.offsets.dual_crossovers import Dual
from hpcalt.workflows.offsets.mean_profiles import MeanProfiles
from hpcalt.workflows.offsets.run import shallow_warning

_MAX_LAG_S = 5 * DAY_S
_PROFILES = "mean profiles"


def join_track(settings: OtherTrackSettings, member: Member, main: Run) -> Layout:
    """`main` is the merged table, with its mean already removed."""
    run, dual = member.run, Dual(member.run.profile(), main)
    bias, warnings = _bias(settings, member, main, dual)
    # Only the level of the surfaces can be compared, since they are sampled on different tracks.
    known_m = dual.surfaces_m[np.isfinite(dual.surfaces_m)]
    surfaces_m = float(np.median(known_m)) if len(known_m) else 0.0
    period, mean_from = None, None
    if settings.mean.remove:
        shared_cycles = run.near(main).sum(axis=0)[np.isfinite(run.pass_time_s).any(axis=0)]
        if np.median(shared_cycles) >= settings.mean.min_cycles:
            period = _shared_time(settings, member, main)
            mean_from = "the time shared with the main record"
        else:
            period = _own_time(settings, member, main, dual, bias)
            mean_from = "crossovers of the mean profiles"
            if bias.method != _PROFILES:
                warnings.append(
                    f"{member.name} shares under {settings.mean.min_cycles} cycles with the main "
                    "record, so its level rests on its bias, and its frame offsets stay in the maps"
                )
    shifts_m = [np.full(run.points, surfaces_m - bias.removed_m, np.float32)]
    joint = Joint("the main record", bias, warnings, mean_from=mean_from)
    return Layout(run.slot, run.surface_m - surfaces_m, shifts_m, [bias.removed_m], [joint], period)


def _bias(
    settings: OtherTrackSettings, member: Member, main: Run, dual: Dual
) -> tuple[Bias, list[str]]:
    """From crossovers close in time, or failing those from the two mean profiles."""
    name, merge, depths_m = (
        member.name,
        settings.merge,
        depths_to_try_m(settings.crossovers.min_depth_m),
    )
    rows = np.flatnonzero(member.run.near(main).any(axis=1))
    cells, depth_m = dual.deepest_cells(_MAX_LAG_S, depths_m, rows)
    if cells.count >= FEWEST_DIFFERENCES:
        found, method, warnings = cells.solve(1), "crossovers", []
    elif (pair := MeanProfiles(member.run, main, depths_m)).count:
        found, method, depth_m = pair.solve(1, merge.rise_mm_per_year), _PROFILES, pair.min_depth_m
        warnings = [_profile_warning(name, pair, merge.rise_mm_per_year)]
    else:
        found, method, warnings = None, "", []
    bias = Bias.choose(merge, name, found, method)
    if bias is None:
        raise InputError(
            f"{member.run.folder}: its track nowhere crosses that of the main record, so nothing ties "
            f"the two; widen the region, or use --set merge.biases_m.{name}=METRES with "
            "--set mean.remove=false"
        )
    if depth_m < depths_m[0]:
        warnings.append(f"for the bias of {name}, {shallow_warning(depths_m[0], depth_m)}")
    return bias, [] if bias.method == "stated" else warnings


def _profile_warning(name: str, pair: MeanProfiles, rise_mm_per_year: float) -> str:
    seasons = " (whose seasons differ)" * bool(pair.seasons_left())
    return (
        f"{name} shares too little time with the main record, so it was levelled to it at "
        f"{counted(pair.count, 'crossing')} of their mean profiles{seasons}, "
        f"{abs(pair.apart_years):.1f} years apart. The change of sea level between them is thus "
        f"assumed and not measured ({rise_mm_per_year:g} mm a year, merge.rise_mm_per_year): do not "
        f"publish a trend across them unless you know the bias, and state it as merge.biases_m.{name}"
    )


def _shared_time(settings: OtherTrackSettings, member: Member, main: Run) -> MeanPeriod:
    """The mean is of the time shared with the main record, whose anomaly then is known."""
    anomaly_m = main.mean_over_m(main.near(member.run))[0] - main.mean_m
    places = main["latitude"][:], main["longitude"][:], main["depth"][:]
    carried_m = _carried(member, *places, anomaly_m, settings.grids.min_depth_m)
    return MeanPeriod(member.run.near(main), carried_m)


def _own_time(
    settings: OtherTrackSettings, member: Member, main: Run, dual: Dual, bias: Bias
) -> MeanPeriod:
    """The mean is of the mission's whole time, and is tied to the main one where the tracks cross."""
    passes, crossings = np.isfinite(member.run.pass_time_s), dual.crossings
    anomaly_m = crossings.on_first(member.run.mean_over_m(passes)[0]) + dual.surfaces_m
    anomaly_m -= crossings.on_second(main.mean_m) + bias.removed_m
    places = crossings.latitude, crossings.longitude, dual.depth_m
    return MeanPeriod(passes, _carried(member, *places, anomaly_m, settings.crossovers.min_depth_m))


def _carried(
    member: Member,
    latitude_deg: Array,
    longitude_deg: Array,
    depth_m: Array,
    values_m: Array,
    min_depth_m: float,
) -> Array:
    """Values from elsewhere at the member's points: those of deep water, if it has enough."""
    for least_m in depths_to_try_m(min_depth_m):
        known = np.isfinite(values_m) & (depth_m >= least_m)
        if known.sum() >= FEWEST_DIFFERENCES:
            break
    if not known.any():
        raise InputError(
            f"{member.run.folder}: it has no sea in common with the main record, so it cannot share "
            "its time mean; leave it out, or merge with --set mean.remove=false"
        )
    places = sphere.unit_vectors(member.run["latitude"][:], member.run["longitude"][:])
    return smoothed(latitude_deg[known], longitude_deg[known], values_m[known], places)
