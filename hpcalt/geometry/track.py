"""The reference track: the fixed points of a repeat orbit, laid out by pass.

*Phase* is nominal flight time in seconds from the ascending node of pass 1. A cycle starts at the
southern turning point a quarter of a revolution earlier, as the agencies count. Points lie at whole
seconds of phase, as on GSFC's track, and are named by revolution (from an ascending node) and index.
"""

import math
from functools import cache, cached_property

import numpy as np

from hpcalt.geometry.orbit import ground_track
from hpcalt.geometry.timescale import DAY_S
from hpcalt.records import Array
from hpcalt.tables.missions import RepeatOrbit


class Track:
    """The points of one repeat orbit, as (pass, column) arrays. Passes count from 0 here.

    Every revolution has `points_per_revolution` indices. Where it holds one whole second fewer, the
    last index is *spare*: it repeats the next revolution's first point and is never interpolated to.
    """

    def __init__(self, orbit: RepeatOrbit) -> None:
        self.orbit = orbit
        self.revolutions = orbit.revolutions
        self.passes = 2 * orbit.revolutions
        self.repeat_s = orbit.repeat_days * DAY_S
        self.period_s = self.repeat_s / orbit.revolutions
        self.points_per_revolution = math.ceil(self.period_s)
        self.node_step_deg = -360 * orbit.nodal_days / orbit.revolutions

        # An eccentric orbit turns a little before the quarters of its period.
        lead_s = orbit.eccentricity / math.pi * self.period_s
        self.equator_phase_s = np.arange(self.passes) * self.period_s / 2
        self.pass_start_s = (np.arange(self.passes + 1) - 0.5) * self.period_s / 2 - lead_s

        nodes_s = np.arange(self.revolutions) * self.period_s
        phase_s = (np.ceil(nodes_s)[:, None] + np.arange(self.points_per_revolution)).ravel()
        self._wrapped = int(np.count_nonzero(phase_s >= self.pass_start_s[-1]))
        phase_s = np.roll(phase_s, self._wrapped)
        phase_s[: self._wrapped] -= self.repeat_s
        self._phase_s = phase_s
        self._first = np.searchsorted(phase_s, self.pass_start_s)
        self.pass_length = np.diff(self._first)
        self.columns = int(self.pass_length.max())

    def phase_s(self, pass_index: int) -> Array:
        """The phase of each point of a pass."""
        return self._phase_s[self._first[pass_index] : self._first[pass_index + 1]]

    def spare_columns(self, pass_index: int) -> Array:
        """The columns of a pass that repeat the next point."""
        return self._spare_columns[pass_index]

    @cached_property
    def _spare_columns(self) -> list[Array]:
        return [np.flatnonzero(np.diff(self.phase_s(index)) <= 0) for index in range(self.passes)]

    def _serial(self, slot: Array) -> Array:
        pass_index, column = np.divmod(slot, self.columns)
        return self._first[pass_index] + np.minimum(column, self.pass_length[pass_index] - 1)

    def slot_phase_s(self, slot: Array) -> Array:
        """The phase of each slot, which is pass * columns + column."""
        return self._phase_s[self._serial(slot)]

    def revolution_and_index(self, slot: Array) -> tuple[Array, Array]:
        """The names of the slots, both counted from 1."""
        serial = (self._serial(slot) - self._wrapped) % len(self._phase_s)
        revolution, index = np.divmod(serial, self.points_per_revolution)
        return revolution + 1, index + 1

    def slot_of(self, revolution: Array, index: Array) -> Array:
        """The inverse of `revolution_and_index`."""
        named = (revolution.astype(np.int64) - 1) * self.points_per_revolution + index - 1
        serial = (named + self._wrapped) % len(self._phase_s)
        pass_index = np.searchsorted(self._first, serial, side="right") - 1
        return pass_index * self.columns + serial - self._first[pass_index]

    @cached_property
    def one_revolution(self) -> tuple[Array, Array]:
        """Latitude and longitude from the node, at even steps of about 1 s, both ends included."""
        return ground_track(self.orbit, np.linspace(0, 1, self.points_per_revolution + 1))

    def position_deg(self, phase_s: Array) -> tuple[Array, Array]:
        """Latitude and longitude (0 to 360) at any phase."""
        revolution, part = np.divmod(phase_s / self.period_s, 1.0)
        step = part * self.points_per_revolution
        left = np.minimum(step.astype(np.int64), self.points_per_revolution - 1)
        latitude, longitude = (
            table[left] + (step - left) * (table[left + 1] - table[left])
            for table in self.one_revolution
        )
        node_deg = self.orbit.first_node_longitude_deg + revolution * self.node_step_deg
        return latitude, (longitude + node_deg) % 360


@cache
def reference_track(orbit: RepeatOrbit) -> Track:
    """The track of an orbit, built once."""
    return Track(orbit)
