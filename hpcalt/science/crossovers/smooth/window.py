"""Adjust a window of cycles: find its bad passes, and tie it to a reference mission."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcalt.geometry.track import Track
from hpcalt.records import Array
from hpcalt.science.crossovers.bad_passes import find_bad_passes
from hpcalt.science.crossovers.crossings import track_crossings
from hpcalt.science.crossovers.orbit_error import PassFit
from hpcalt.science.crossovers.smooth.fit import FirstGuess, SmoothFit
from hpcalt.science.crossovers.smooth.network import Network
from hpcalt.science.crossovers.ties import Ties

# A crossover with a reference moves to the nearest of so many sites on its pass: by 0.7° at most.
_TIE_SITES = 128


@dataclass(frozen=True)
class SmoothModel:
    """The first three fields are the priors of the first fit."""

    variance_m2: float
    group_correlation: float
    noise_m2: Callable[[Array], Array]  # by the lag in days
    ocean_period_days: float
    across_cycles: bool
    apply: bool
    reject_bad_passes: bool


@dataclass(frozen=True)
class WindowData:
    """Crossovers in deep water."""

    legs: Array  # (2, crossover), numbered through (cycle, pass, site); -1 for a reference's
    difference_m: Array
    lag_days: Array
    used: Array  # the others only help to judge the passes

    def take(self, which: Array) -> "WindowData":
        return WindowData(*(values[..., which] for values in vars(self).values()))


def adjust_smoothly(
    track: Track, cycles: Array, data: WindowData, ties: Ties | None, model: SmoothModel
) -> tuple[PassFit, Array]:
    """The estimate by pass through the `cycles`, and which of those passes are bad."""
    own, site_phase_s = len(data.used), track_crossings(track).leg_phase_s
    if ties:
        site_phase_s, data = _with_ties(track, site_phase_s, data, ties)
    fit = PassFit.none(len(cycles) * track.passes, len(data.used))
    bad = np.zeros(len(fit.prior_m2), bool)
    solves = [range(len(cycles))]
    if not model.across_cycles:
        solves = [range(row, row + 1) for row in solves[0]]
    for rows in solves if model.apply or model.reject_bad_passes else ():
        first, stop = (row * site_phase_s.size for row in (rows.start, rows.stop))
        inside = (data.legs[0] >= first) & (data.legs[0] < stop)
        part = data if inside.all() else data.take(inside)
        if not part.used.any():
            continue
        # The amplitudes run through the cycles that the record lacks.
        place = cycles[rows] - cycles[rows.start]
        shift = np.zeros(len(cycles) + 1, np.int32)
        shift[rows] = (place - rows) * site_phase_s.size
        legs = part.legs + shift[part.legs // site_phase_s.size] if shift.any() else part.legs
        network = Network.of(track, site_phase_s, int(place[-1]) + 1, legs)
        found, found_bad = _adjust(network, part, model)
        there = (place[:, None] * track.passes + np.arange(track.passes)).ravel()
        here = slice(rows.start * track.passes, rows.stop * track.passes)
        for name in ("coefficients_m", "fitted_m", "errors_m", "prior_m2"):
            getattr(fit, name)[here] = getattr(found, name)[there]
        bad[here], fit.left_out_m[inside] = found_bad[there], found.left_out_m
    return PassFit(**vars(fit) | {"left_out_m": fit.left_out_m[:own]}), bad


def _adjust(network: Network, data: WindowData, model: SmoothModel) -> tuple[PassFit, Array]:
    guess = FirstGuess(model.variance_m2, model.group_correlation, model.noise_m2(data.lag_days))
    fitting = SmoothFit(network, data.difference_m, data.used, guess, model.ocean_period_days)
    bad, used = np.zeros(network.cycles * network.track.passes, bool), data.used
    if model.reject_bad_passes:
        first, second = network.passes
        own = second >= 0
        bad = find_bad_passes(first[own], second[own], fitting.residual_m[own], len(bad))
        used = used & ~(bad[first] | (bad[second] & own))
    return fitting.finish(used & model.apply, data.lag_days), bad


def _with_ties(
    track: Track, site_phase_s: Array, data: WindowData, ties: Ties
) -> tuple[Array, WindowData]:
    """The sites and the crossovers, with those of the ties after the mission's own."""
    own_sites, step_s = site_phase_s.shape[1], track.period_s / 2 / _TIE_SITES
    start_s = track.pass_start_s[:-1]
    added_s = start_s[:, None] + (np.arange(_TIE_SITES) + 0.5) * step_s
    phase_s = ties.data.angle_rad[:, 0] * (track.period_s / (2 * np.pi))
    site = ((phase_s - start_s[ties.passes % track.passes]) // step_s).clip(0, _TIE_SITES - 1)
    first = ties.passes * (own_sites + _TIE_SITES) + own_sites + site.astype(np.int64)
    own_legs = data.legs + data.legs // own_sites * _TIE_SITES
    return np.hstack([site_phase_s, added_s]), WindowData(
        np.hstack([own_legs, [first, np.full(len(first), -1)]]),
        np.concatenate([data.difference_m, ties.data.difference_m]),
        np.concatenate([data.lag_days, ties.lag_days]),
        np.concatenate([data.used, np.ones(len(first), bool)]),
    )
