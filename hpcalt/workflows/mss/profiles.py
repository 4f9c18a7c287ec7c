"""A finished run as a mean profile: full heights, their errors, and the variability in them."""

from contextlib import closing
from pathlib import Path

import numpy as np

from hpcalt.geometry.sphere import position_deg, to_the_right, unit_vectors
from hpcalt.geometry.timescale import DAY_S
from hpcalt.parallel.progress import shown
from hpcalt.parallel.team import Team
from hpcalt.science.mss.datasets import (
    DataSet,
    along_pass_km,
    joined_passes,
    profile_errors,
    sharpened,
)
from hpcalt.science.mss.layout import Box
from hpcalt.science.mss.observations import Floats, Observations, make_observations
from hpcalt.store.finished_run import Run
from hpcalt.workflows.mss.geoid_and_depth import Earth
from hpcalt.workflows.mss.ocean_variability import OceanMaps


def read_profile(
    team: Team,
    run: Path,
    name: str,
    box: Box | None,
    earth: Earth,
    ocean: OceanMaps | None,
    *,
    is_reference: bool,
) -> DataSet | None:
    """The profile within `box`, on rank 0. The ranks share its passes.

    The reference keeps the mean of its own period, which is then the surface's. Any other run is
    averaged over all its cycles, and `ocean` refers it to that period.
    """
    with closing(Run(run)) as file:
        latitude, longitude = file["latitude"][:], file["longitude"][:]
        wanted = np.flatnonzero(box.holds(latitude, longitude) if box else np.isfinite(latitude))
        passes = np.split(wanted, np.flatnonzero(np.diff(file["pass_number"][:][wanted])) + 1)
        own_period = is_reference and bool(file.attribute("mean_removed"))
        parts = {}
        for k in shown(team, f"reading {name}", range(team.rank, len(passes), team.size)):
            points = passes[k][earth.at_sea(latitude[passes[k]], longitude[passes[k]])]
            if len(points) and (part := _one_pass(file, points, earth, ocean, own_period)):
                parts[k] = part
    team.check_stop()
    merged = {k: part for theirs in team.gather(parts) for k, part in theirs.items()}
    return joined_passes(name, True, [merged[k] for k in sorted(merged)]) if merged else None


def _one_pass(
    file: Run,
    points: np.ndarray,
    earth: Earth,
    ocean: OceanMaps | None,
    own_period: bool,
) -> tuple[Observations, Floats] | None:
    span = slice(points[0], points[-1] + 1)
    sla_m = file["sla"][:, span].astype(np.float64)
    surface_m = file.surface_m[span].astype(np.float64)
    interpolated = np.isfinite(file["cross_track"][span])
    surface_m = np.where(interpolated, sharpened(surface_m, file.slot[span]), surface_m)
    surface_m += file.mean_m[span]
    chosen = points - points[0]
    chosen = chosen[np.isfinite(surface_m + sla_m).any(axis=0)[chosen]]
    if len(chosen) == 0:
        return None
    sla_m, height_m = sla_m[:, chosen], surface_m[chosen]
    latitude, longitude = _flown_over(file, span, chosen)
    present = np.isfinite(sla_m)
    count = present.sum(axis=0)
    if not own_period:
        height_m += np.nanmean(sla_m, axis=0)

    ocean_m = np.full(len(chosen), np.nan)
    if ocean is not None:
        day = np.where(present, file.time_s(points=span)[:, chosen] / DAY_S, np.nan)
        seen_m = ocean.sample(latitude, longitude, day)
        sla_m -= np.nan_to_num(seen_m)
        ocean_m = np.where(
            np.isfinite(seen_m).any(axis=0), np.nansum(seen_m, axis=0) / count, np.nan
        )

    errors_m = profile_errors(sla_m, along_pass_km(latitude, longitude, np.zeros(len(chosen), int)))
    fewer = np.sqrt(count / file["mean_count"][span][chosen]) if own_period else 1.0
    white_m, long_wave_m, variability_m = (fewer * part for part in errors_m)
    table = make_observations(
        latitude,
        longitude=longitude,
        height_m=height_m - earth.geoid_m(latitude, longitude),
        white_m=white_m,
        long_wave_m=long_wave_m,
        variability_m=variability_m,
    )
    return table, ocean_m


def _flown_over(file: Run, span: slice, chosen: np.ndarray) -> tuple[Floats, Floats]:
    """Where the heights hold: 500 m beside a point, the geoid differs by about a centimetre."""
    right_km = file["cross_track"][span][chosen].astype(np.float64)
    here = unit_vectors(file["latitude"][span][chosen], file["longitude"][span][chosen])
    phase_s = file.track.slot_phase_s(file.slot[span][chosen])
    ahead = unit_vectors(*file.track.position_deg(phase_s + 5.0))
    return position_deg(to_the_right(here, ahead, np.nan_to_num(right_km)))
