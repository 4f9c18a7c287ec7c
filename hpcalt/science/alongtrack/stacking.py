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


def stack(
    edited: EditedPass, track: Track, pass_index: int, crossing_phase_s: Array, max_gap_s: float
) -> dict[str, Array]:
    """The arrays of one pass: by column, by crossing (`leg_*`), and a few of its own.

    What is interpolated is the anomaly, not the height, so that wander across a sloping mean surface
    does not become signal. `edited.reasons` gains the records that lose their point to another.
    """
    records = edited.records
    targets = []

    def carry(left: Array, weight: Array, size: int, names: tuple[str, ...]) -> dict[str, Array]:
        sources = {"sla": edited.anomaly_m}
        sources |= {name: records.fields[name] for name in names if name in records.fields}
        block = np.empty((len(sources), size), np.float32)
        for values, out in zip(sources.values(), block, strict=True):
            interpolate(values, left, weight, out)
        targets.append((left, weight, block[0]))
        return dict(zip(sources, block, strict=True))

    if records.header.on_reference_track:
        left, weight, nearest, why = _snap(edited, track, pass_index)
    else:
        left, weight, nearest, why = bracket(
            edited.phase_s, edited.reasons, track.phase_s(pass_index), max_gap_s, True
        )
        spare = track.spare_columns(pass_index)
        left[spare], why[spare] = -1, REASON["no_record"]
    row = carry(left, weight, track.columns, TABLE_TERMS)
    altimeter = records.fields["altimeter"]
    row["status"] = np.empty(track.columns, np.uint8)
    _fill_status(why, nearest, altimeter, row["status"])
    if records.header.on_reference_track:
        held = np.flatnonzero(left >= 0)
        for name, degrees in (
            ("latitude", records.latitude_deg),
            ("longitude", records.longitude_deg),
        ):
            row[name] = np.full(track.columns, NO_POSITION, np.int32)
            row[name][held] = np.rint(degrees[left[held]] * 1e6)
    elif np.count_nonzero(why) < len(why):
        station_s = track.pass_start_s[pass_index] + STATIONS * (track.period_s / 2)
        row["cross_track_km"] = np.interp(station_s, edited.phase_s, records.fields["away_km"])

    left, weight, nearest, why = bracket(
        edited.phase_s, edited.reasons, crossing_phase_s, max_gap_s, False
    )
    legs = carry(left, weight, len(left), LEG_QUANTITIES)
    recombine(records, edited.anomaly_m, edited.reasons, max_gap_s, tuple(targets))
    row |= {f"leg_{name}": values for name, values in legs.items()}
    row["leg_altimeter"] = altimeter[nearest] * (why == 0)

    middle = len(records) // 2
    since_equator_s = edited.phase_s[middle] - track.equator_phase_s[pass_index]
    row["time_s"] = np.asarray(records.time_s[middle] - since_equator_s)
    if "wave_height" in records.fields and "range_rms" in records.fields:
        row["scatter"] = np.empty((3, SCATTER_SAMPLES), np.float32)
        measures = records.fields["wave_height"], records.fields["range_rms"], altimeter
        _sample_scatter(edited.reasons, *measures, row["scatter"])
    return row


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
