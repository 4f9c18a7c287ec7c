"""Turn the edited records of one pass into its row of the collinear table."""

from dataclasses import dataclass

import numpy as np

from hpcalt.geometry.track import Track
from hpcalt.jit import kernel
from hpcalt.records import ALTERNATIVES, REASON, TERMS, Array, Records
from hpcalt.science.alongtrack.interpolation import bracket, interpolate
from hpcalt.science.alongtrack.recombination import recombine

# What the table keeps of the corrections, and what each leg of a crossover keeps.
TABLE_TERMS = ("inverse_barometer", "mean_sea_surface")
LEG_QUANTITIES = (*TERMS, *ALTERNATIVES, "wave_height", "wind_speed", "altitude_rate")
# `status` holds a reason in its low bits and the altimeter above them.
ALTIMETER_SHIFT = 6
REASON_MASK = (1 << ALTIMETER_SHIFT) - 1
NO_POSITION = np.iinfo(np.int32).max
SCATTER_SAMPLES = 64
_NO_RECORD, _NO_HEIGHT = REASON["no_record"], REASON["no_height"]
STATIONS = np.linspace(0, 1, 65)  # parts of a pass at which its distance from the track is kept


@dataclass(frozen=True)
class EditedPass:
    """Records in order of phase, with their anomaly and their reason for rejection."""

    records: Records
    phase_s: Array
    anomaly_m: Array
    reasons: Array


@dataclass
class PassRow:
    """One pass in the table: by column, and by crossing (*leg*). None is what the input lacks."""

    time_s: float  # at the equator
    sla_m: Array
    status: Array
    inverse_barometer_m: Array | None
    mean_sea_surface_m: Array | None
    legs: dict[str, Array]  # `sla`, and those of LEG_QUANTITIES that there are
    leg_altimeter: Array
    latitude_microdeg: Array | None = None  # of input that lies on a reference track of its own
    longitude_microdeg: Array | None = None
    cross_track_km: Array | None = None  # of other input, at the STATIONS
    scatter: Array | None = None

    def positions_deg(self, on_track: tuple[Array, Array]) -> tuple[Array, Array]:
        """Its own position for each column that has one, and else that of the track."""
        if self.latitude_microdeg is None or self.longitude_microdeg is None:
            return on_track
        own = self.latitude_microdeg != NO_POSITION
        return (
            np.where(own, self.latitude_microdeg / 1e6, on_track[0]),
            np.where(own, self.longitude_microdeg / 1e6, on_track[1]),
        )

    def keep(self, columns: Array, legs: Array) -> None:
        """Forget the columns and legs that these do not mark."""
        for values, absent in (
            (self.sla_m, np.nan),
            (self.status, _NO_RECORD),
            (self.inverse_barometer_m, np.nan),
            (self.mean_sea_surface_m, np.nan),
            (self.latitude_microdeg, NO_POSITION),
            (self.longitude_microdeg, NO_POSITION),
        ):
            if values is not None:
                values[~columns] = absent
        for values in self.legs.values():
            values[~legs] = np.nan
        self.leg_altimeter[~legs] = 0


def stack(
    edited: EditedPass, track: Track, pass_index: int, crossing_phase_s: Array, max_gap_s: float
) -> PassRow:
    """Carry a pass to the points of the track and to its crossings.

    What is interpolated is the anomaly, not the height, so that wander across a sloping mean surface
    does not become signal. `edited.reasons` gains the records that lose their point to another.
    """
    records, altimeter = edited.records, edited.records.fields["altimeter"]
    left, weight, nearest, why = _locate_points(edited, track, pass_index, max_gap_s)
    points = _carry(edited, left, weight, track.columns, TABLE_TERMS)
    status = np.empty(track.columns, np.uint8)
    _fill_status(why, nearest, altimeter, status)

    leg_left, leg_weight, leg_nearest, leg_why = bracket(
        edited.phase_s, edited.reasons, crossing_phase_s, max_gap_s, False
    )
    legs = _carry(edited, leg_left, leg_weight, len(leg_left), LEG_QUANTITIES)
    targets = (left, weight, points["sla"]), (leg_left, leg_weight, legs["sla"])
    recombine(records, edited.anomaly_m, edited.reasons, max_gap_s, targets)

    middle = len(records) // 2
    since_equator_s = edited.phase_s[middle] - track.equator_phase_s[pass_index]
    row = PassRow(
        time_s=records.time_s[middle] - since_equator_s,
        sla_m=points["sla"],
        status=status,
        inverse_barometer_m=points.get("inverse_barometer"),
        mean_sea_surface_m=points.get("mean_sea_surface"),
        legs=legs,
        leg_altimeter=altimeter[leg_nearest] * (leg_why == 0),
        scatter=_scatter(edited),
    )
    if records.header.on_reference_track:
        row.latitude_microdeg = _microdegrees(records.latitude_deg, left, track.columns)
        row.longitude_microdeg = _microdegrees(records.longitude_deg, left, track.columns)
    elif np.count_nonzero(why) < len(why):
        station_s = track.pass_start_s[pass_index] + STATIONS * (track.period_s / 2)
        row.cross_track_km = np.interp(station_s, edited.phase_s, records.fields["away_km"])
    return row


def _locate_points(
    edited: EditedPass, track: Track, pass_index: int, max_gap_s: float
) -> tuple[Array, Array, Array, Array]:
    """As `bracket`, for the points of a pass."""
    if edited.records.header.on_reference_track:
        return _snap(edited, track, pass_index)
    left, weight, nearest, why = bracket(
        edited.phase_s, edited.reasons, track.phase_s(pass_index), max_gap_s, True
    )
    spare = track.spare_columns(pass_index)
    left[spare], why[spare] = -1, _NO_RECORD
    return left, weight, nearest, why


def _carry(
    edited: EditedPass, left: Array, weight: Array, size: int, names: tuple[str, ...]
) -> dict[str, Array]:
    """Interpolate the anomaly, and those of `names` that the records have."""
    fields = edited.records.fields
    sources = {"sla": edited.anomaly_m} | {name: fields[name] for name in names if name in fields}
    block = np.empty((len(sources), size), np.float32)
    for values, out in zip(sources.values(), block, strict=True):
        interpolate(values, left, weight, out)
    return dict(zip(sources, block, strict=True))


def _microdegrees(degrees: Array, left: Array, columns: int) -> Array:
    held, packed = np.flatnonzero(left >= 0), np.full(columns, NO_POSITION, np.int32)
    packed[held] = np.rint(degrees[left[held]] * 1e6)
    return packed


def _scatter(edited: EditedPass) -> Array | None:
    fields = edited.records.fields
    if "wave_height" not in fields or "range_rms" not in fields:
        return None
    sample = np.empty((3, SCATTER_SAMPLES), np.float32)
    measures = fields["wave_height"], fields["range_rms"], fields["altimeter"]
    _sample_scatter(edited.reasons, *measures, sample)
    return sample


@kernel
def _fill_status(why: Array, nearest: Array, altimeter: Array, status: Array) -> None:
    for k in range(len(why)):
        status[k] = why[k] if why[k] else altimeter[nearest[k]] << ALTIMETER_SHIFT
    status[len(why) :] = _NO_RECORD


def _snap(edited: EditedPass, track: Track, pass_index: int) -> tuple[Array, Array, Array, Array]:
    """As `bracket`, for records that sit on a reference track already: each takes a column whole."""
    point_s = track.phase_s(pass_index)
    columns = np.delete(np.arange(len(point_s)), track.spare_columns(pass_index))
    borders_s = (point_s[columns[1:]] + point_s[columns[:-1]]) / 2
    column = columns[np.searchsorted(borders_s, edited.phase_s)]
    why = np.full(len(point_s), REASON["no_record"], np.uint8)
    why[column] = edited.reasons
    kept = np.flatnonzero(edited.reasons == 0)
    first = np.diff(column[kept], prepend=-1) > 0
    edited.reasons[kept[~first]] = REASON["shares_point"]
    left = np.full(len(point_s), -1, np.int32)
    left[column[kept[first]]] = kept[first]
    why[left >= 0] = 0
    return left, np.zeros(len(point_s)), np.maximum(left, 0), why


@kernel
def _sample_scatter(
    reasons: Array, wave_height_m: Array, range_rms_m: Array, altimeter: Array, sample: Array
) -> None:
    """Wave height, range rms and altimeter of an even sample of the records over open water."""
    sample[:] = np.nan
    taken = wait = 0
    for i in range(len(reasons)):
        if reasons[i] == 0 or reasons[i] > _NO_HEIGHT:
            if wait == 0 and taken < SCATTER_SAMPLES:
                sample[0, taken], sample[1, taken] = wave_height_m[i], range_rms_m[i]
                sample[2, taken] = altimeter[i]
                taken, wait = taken + 1, SCATTER_SAMPLES - 8
            wait -= 1
