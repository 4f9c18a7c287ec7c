"""The crossovers of a window, laid out so that a model is evaluated by matrix products.

A *site* is a place on a pass at which legs are measured, the same in every cycle. A model gives
each pass of each cycle some coefficients, and each site the terms that they multiply.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcalt.geometry.timescale import DAY_S
from hpcalt.geometry.track import Track
from hpcalt.jit import kernel
from hpcalt.records import Array

SEGMENTS_PER_PASS = 32  # of about 600 km, over which eddies are no longer correlated


@dataclass(frozen=True)
class Network:
    """Crossovers as pairs of legs. Values at legs are arrays shaped (pass, cycle, column)."""

    track: Track
    cycles: int
    phase_s: Array  # (pass, column) of the sites; NaN in spare columns, such as the last
    legs: Array  # (2, crossover): flat positions of the first and the second leg
    sites: Array  # (2, crossover): the same in (pass, column)
    passes: Array  # (2, crossover), counted through the cycles; -1 for a leg without error

    @classmethod
    def of(cls, track: Track, site_phase_s: Array, cycles: int, legs: Array) -> "Network":
        """From legs numbered through (cycle, pass, site); -1 is a reference mission's leg.

        Only the sites in use get a column, so that a small region costs little.
        """
        sites_per_pass = site_phase_s.shape[1]
        fixed = legs < 0
        legs = np.where(fixed, legs[0], legs).astype(np.int32)
        cycle = legs // site_phase_s.size
        site = legs - cycle * site_phase_s.size
        in_use = np.zeros(site_phase_s.shape, bool)
        in_use.reshape(-1)[site] = True
        column_of = np.cumsum(in_use, axis=1, dtype=np.int32) - 1
        columns = int(column_of.max()) + 2
        phase_s = np.full((track.passes, columns), np.nan)
        phase_s[np.nonzero(in_use)[0], column_of[in_use]] = site_phase_s[in_use]
        index, column = site // sites_per_pass, column_of.take(site)
        column[fixed] = columns - 1
        passes = cycle * track.passes + index
        passes[fixed] = -1
        flat = (index * cycles + cycle) * columns + column
        return cls(track, cycles, phase_s, flat.view(np.uint32), index * columns + column, passes)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.track.passes, self.cycles, self.phase_s.shape[1]

    @property
    def span_days(self) -> float:
        """From the first pass with a crossover to the last."""
        return float(np.ptp(self.passes[0]) + 1) * self.track.period_s / 2 / DAY_S

    @cached_property
    def is_site(self) -> Array:
        return np.isfinite(self.phase_s)

    @cached_property
    def angle_rad(self) -> Array:
        """Each site's angle from the ascending node."""
        return (2 * np.pi * (np.nan_to_num(self.phase_s) / self.track.period_s % 1)).astype("f4")

    @cached_property
    def position_deg(self) -> tuple[Array, Array]:
        """Each site's latitude and longitude."""
        return self.track.position_deg(np.nan_to_num(self.phase_s))

    @cached_property
    def segment(self) -> Array:
        """Each site's segment of its pass, in the order flown."""
        flown = np.nan_to_num(self.phase_s - self.track.pass_start_s[:-1, None])
        segment = (flown * (2 * SEGMENTS_PER_PASS / self.track.period_s)).astype(np.int32)
        return segment.clip(0, SEGMENTS_PER_PASS - 1)

    @property
    def segments_per_pass(self) -> float:
        """How many segments have sites, on average over the passes that have any."""
        occupied = self._membership.any(axis=1).sum(axis=1)
        return float(occupied[occupied > 0].mean())

    @cached_property
    def _membership(self) -> Array:
        """1 where a site lies in a segment, shaped (pass, column, segment)."""
        inside = self.segment[..., None] == np.arange(SEGMENTS_PER_PASS)
        return (inside & self.is_site[..., None]).astype(np.float32)

    def differences(self, at_legs: Array) -> Array:
        """The first leg's value minus the second's."""
        return at_legs.take(self.legs[0]) - at_legs.take(self.legs[1])

    def spread(self, values: Array, second_sign: float = -1.0) -> Array:
        """The sum at each leg of its crossovers' values; by default the transpose of `differences`."""
        sums = np.zeros(self.shape, np.float32)
        _spread(self.legs, values.astype(np.float32, copy=False), second_sign, sums.reshape(-1))
        return sums

    def spread_differences(self, at_legs: Array, weights: Array, sums: Array) -> None:
        """Set `sums` to spread(weights * differences(at_legs)), in one sweep."""
        sums.fill(0)
        _spread_differences(self.legs, weights, at_legs.reshape(-1), sums.reshape(-1))

    def by_segment(self, at_legs: Array) -> Array:
        """Sums over each segment, in order of time: shaped (cycle, pass, segment)."""
        return np.ascontiguousarray((at_legs @ self._membership).transpose(1, 0, 2))


@kernel
def _spread(legs: Array, values: Array, second_sign: float, sums: Array) -> None:
    for i in range(len(values)):
        sums[legs[0, i]] += values[i]
        sums[legs[1, i]] += second_sign * values[i]


@kernel
def _spread_differences(legs: Array, weights: Array, at_legs: Array, sums: Array) -> None:
    for i in range(len(weights)):
        first, second = legs[0, i], legs[1, i]
        value = weights[i] * (at_legs[first] - at_legs[second])
        sums[first] += value
        sums[second] -= value
