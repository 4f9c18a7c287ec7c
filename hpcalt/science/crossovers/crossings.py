"""Where the passes of a repeat track cross, worked out once from its symmetry."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from hpcalt.geometry.orbit import ground_track
from hpcalt.geometry.track import Track
from hpcalt.records import Array


@dataclass(frozen=True)
class Crossings:
    """The crossings of a track. Every pass has the same number of *legs*, in order of phase.

    Crossing `r * legs + k` is leg k of ascending pass 2r.
    """

    leg_phase_s: Array  # (pass, leg)
    ascending_leg: Array  # (crossing,), as pass * legs + leg
    descending_leg: Array
    latitude_deg: Array
    longitude_deg: Array

    @property
    def legs(self) -> int:
        return self.leg_phase_s.shape[1]


@cache
def track_crossings(track: Track) -> Crossings:
    """All crossings of ascending with descending passes.

    A descending pass mirrors the ascending one about the northern turning point. All revolutions
    have one shape, and their nodes lie at multiples of 360°/revolutions. So two passes cross at each
    latitude where the mirror points of one revolution are such a multiple apart.
    """
    orbit, count = track.orbit, track.revolutions
    south, north = track.pass_start_s[:2] / track.period_s
    rising = np.linspace(south, north, 20001)
    apart = (ground_track(orbit, 2 * north - rising)[1] - ground_track(orbit, rising)[1]) * count
    apart /= 360
    # At either end the two passes only touch.
    step = np.flatnonzero(np.floor(apart[2:-1]) != np.floor(apart[1:-2])) + 1
    multiple = np.floor(np.maximum(apart[step], apart[step + 1]))
    part = (multiple - apart[step]) / (apart[step + 1] - apart[step])
    rise = rising[step] + part * (rising[1] - rising[0])
    # Each revolution moves west by `nodal_days` multiples: this many later, the gap is closed.
    later = multiple.astype(np.int64) * pow(orbit.nodal_days, -1, count) % count

    legs = len(rise)
    revolution = np.arange(count)[:, None]
    leg_phase_s = np.empty((track.passes, legs))
    leg_phase_s[0::2] = (revolution + rise) * track.period_s
    leg_phase_s[1::2] = (revolution + 2 * north - rise[::-1]) * track.period_s
    ascending = 2 * revolution * legs + np.arange(legs)
    descending = (2 * ((revolution + later) % count) + 1) * legs + np.arange(legs)[::-1]
    latitude, longitude = track.position_deg(leg_phase_s[0::2].ravel())
    return Crossings(leg_phase_s, ascending.ravel(), descending.ravel(), latitude, longitude)
