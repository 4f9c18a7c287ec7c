"""Find where records lie on a reference track.

Time gives the cycle and a first guess. The position decides, because a satellite keeps its track to
a kilometre but its timetable only to minutes.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from hpcalt.geometry.timescale import to_seconds
from hpcalt.geometry.track import Track
from hpcalt.jit import kernel
from hpcalt.records import Array
from hpcalt.tables.missions import Phase

KM_PER_DEGREE = 111.195
LONGEST_DELAY_S = 900.0


@dataclass(frozen=True)
class Timetable:
    """When a mission flies a track. *Serial* pass numbers are cycle * passes + pass index."""

    track: Track
    phases: tuple[Phase, ...]

    def node_time_s(self, cycle: int) -> float:
        """The nominal time of phase zero in a cycle, by the phase of the mission nearest to it."""
        phase = min(self.phases, key=lambda p: max(p.cycles[0] - cycle, cycle - p.cycles[1]))
        return self._zero_s(phase) + cycle * self.track.repeat_s

    def _zero_s(self, phase: Phase) -> float:
        return to_seconds(phase.equator_time) - phase.reference_cycle * self.track.repeat_s

    def flight_s(self, time_s: Array) -> Array:
        """Nominal seconds since phase zero of cycle 0; NaN while the mission is off this track."""
        flight_s = np.empty(len(time_s))
        _since_zero(np.ascontiguousarray(time_s, np.float64), self._spells_s, flight_s)
        return flight_s

    @cached_property
    def _spells_s(self) -> Array:
        """For each phase: the time of phase zero in cycle 0, and its first and last flight time."""
        cycles = np.array([(phase.cycles[0], phase.cycles[1] + 1) for phase in self.phases])
        ends_s = cycles * self.track.repeat_s + self.track.pass_start_s[0]
        ends_s += (-LONGEST_DELAY_S, LONGEST_DELAY_S)
        return np.column_stack([[self._zero_s(phase) for phase in self.phases], ends_s])

    def serial_pass(self, flight_s: Array) -> Array:
        """The pass of the point nearest each flight time, as a float that is NaN where that is."""
        track = self.track
        node_s = np.floor(flight_s / track.repeat_s) * track.repeat_s
        point_s = node_s + np.rint(flight_s - node_s)
        return np.floor((point_s - track.pass_start_s[0]) / (track.period_s / 2))

    def locate(self, time_s: Array, latitude: Array, longitude: Array) -> tuple[Array, Array]:
        """The flight time of the nearest place on the track, and the distance to it in km.

        The distance is positive to the right of the flight. A record that is nowhere near keeps its
        nominal flight time, at an infinite distance.
        """
        return project(self.track, self.flight_s(time_s), latitude, longitude)


@kernel
def _since_zero(time_s: Array, spells_s: Array, flight_s: Array) -> None:
    flight_s[:] = np.nan
    for k in range(len(spells_s)):
        zero_s, first_s, last_s = spells_s[k, 0], spells_s[k, 1], spells_s[k, 2]
        for i in range(len(time_s)):
            since_s = time_s[i] - zero_s
            flight_s[i] = since_s if (since_s > first_s) & (since_s < last_s) else flight_s[i]


def project(track: Track, guess_s: Array, latitude: Array, longitude: Array) -> tuple[Array, Array]:
    """Move each guess along the track until it is abreast of the position."""
    return _project(
        guess_s,
        np.ascontiguousarray(latitude, np.float64),
        np.ascontiguousarray(longitude, np.float64),
        _frames(track),
        track.period_s,
        track.orbit.first_node_longitude_deg,
        track.node_step_deg,
    )


@cache
def _frames(track: Track) -> Array:
    """For each step of a revolution: its middle, and degrees to (steps along, km across)."""
    latitude, longitude = track.one_revolution
    middle = (latitude[1:] + latitude[:-1]) / 2
    shrink = np.cos(np.radians(middle))
    north, east = np.diff(latitude), np.diff(longitude) * shrink
    length = np.hypot(north, east)
    along = north / length**2, east * shrink / length**2
    across = -east / length * KM_PER_DEGREE, north * shrink / length * KM_PER_DEGREE
    return np.column_stack([middle, (longitude[1:] + longitude[:-1]) / 2, *along, *across])


@kernel
def _project(
    guess_s: Array,
    latitude: Array,
    longitude: Array,
    frames: Array,
    period_s: float,
    first_node_deg: float,
    node_step_deg: float,
) -> tuple[Array, Array]:
    steps = len(frames)
    step_s = period_s / steps
    per_second, per_step = 1 / step_s, 1 / steps
    flight_s = guess_s.copy()
    distance_km = np.full(len(guess_s), np.inf)
    # Whole steps, and changed only when needed, so that one record does not wait for the last.
    delay = 0.0
    for i in range(len(guess_s)):
        if not math.isfinite(guess_s[i] + latitude[i] + longitude[i]):
            continue
        guess = np.floor(guess_s[i] * per_second)
        step = guess + delay
        for _ in range(12):
            revolution = np.floor((step + 0.5) * per_step)
            frame = int(step - revolution * steps)
            north = latitude[i] - frames[frame, 0]
            east = longitude[i] - frames[frame, 1] - first_node_deg - revolution * node_step_deg
            east -= 360.0 * np.rint(east * (1 / 360))
            along = north * frames[frame, 2] + east * frames[frame, 3]
            if abs(along) < 0.5001:
                flight_s[i] = (step + 0.5 + along) * step_s
                distance_km[i] = north * frames[frame, 4] + east * frames[frame, 5]
                if abs(step - guess - delay) > 1.0:
                    delay = step - guess
                break
            step += np.rint(min(max(along, -200.0), 200.0))
            if abs(step - guess) * step_s > LONGEST_DELAY_S:
                delay = 0.0
                break
    return flight_s, distance_km
