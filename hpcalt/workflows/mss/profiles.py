"""A finished run as a mean profile: full heights, their errors, and the variability in them."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hpcalt.geometry.selection import Selection
from hpcalt.geometry.sphere import position_deg, to_the_right, unit_vectors
from hpcalt.geometry.timescale import DAY_S
from hpcalt.science.mss.datasets import (
    DataSet,
    along_pass_km,
    joined_passes,
    profile_errors,
    sharpened,
)
from hpcalt.science.mss.layout import Box
from hpcalt.science.mss.observations import Floats, Integers, Observations, make_observations
from hpcalt.store.finished_run import Run
from hpcalt.workflows.mss.geoid_and_depth import Earth
from hpcalt.workflows.mss.ocean_variability import OceanMaps
from hpcalt.workflows.mss.parts import PartReader

_PASSES_PER_PART = 16


@dataclass(frozen=True)
class ProfileReader:
    """Reads a run's profile within `box`, some passes at a time.

    The reference keeps the mean of its own period, which is then the surface's. Any other run, and
    a reference of which only some cycles are selected, is averaged over its selected cycles.
    `ocean` refers the others to the period of the reference.
    """

    run: Run
    name: str
    box: Box | None
    selection: Selection
    earth: Earth
    ocean: OceanMaps | None
    own_period: bool

    def parts(self) -> list[PartReader]:
        latitude, longitude, number = (
            self.run[k][:] for k in ("latitude", "longitude", "pass_number")
        )
        wanted = self.box.holds(latitude, longitude) if self.box else np.isfinite(latitude)
        points = np.flatnonzero(wanted & self.selection.takes_pass(number))
        passes = (
            np.split(points, np.flatnonzero(np.diff(number[points])) + 1) if len(points) else []
        )
        firsts = range(0, len(passes), _PASSES_PER_PART)
        return [partial(self._read, passes[first : first + _PASSES_PER_PART]) for first in firsts]

    def _read(self, passes: list[Integers]) -> DataSet | None:
        found = []
        for points in passes:
            span = slice(points[0], points[-1] + 1)
            where = (self.run[name][span][points - points[0]] for name in ("latitude", "longitude"))
            at_sea = points[self.earth.at_sea(*where)]
            if len(at_sea) and (one := _one_pass(self, at_sea)):
                found.append(one)
        return joined_passes(self.name, True, found) if found else None


def _one_pass(reader: ProfileReader, points: Integers) -> tuple[Observations, Floats] | None:
    file, earth, ocean, own_period = reader.run, reader.earth, reader.ocean, reader.own_period
    span = slice(points[0], points[-1] + 1)
    sla_m = file["sla"][:, span].astype(np.float64)
    time_s = file.time_s(points=span)
    sla_m[
        ~(reader.selection.during(time_s) & reader.selection.takes_cycle(file.cycles)[:, None])
    ] = np.nan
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
        day = np.where(present, time_s[:, chosen] / DAY_S, np.nan)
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
