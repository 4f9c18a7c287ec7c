"""Crossings of any two ground tracks, or of one track with itself.

A track is a chain of segments, straight in latitude and longitude. Segments are sorted into the
cells of a coarse grid, and only those that share a cell are compared. Positions are rounded to
1e-7 degree (1 cm) so that every test is exact integer arithmetic: a crossing that falls on a
record, or on a record of both tracks, is found exactly once.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcalt.errors import InputError
from hpcalt.jit import kernel

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_PER_DEGREE = 10_000_000  # the finest unit whose cross products fit 64 bits
_TURN = 360 * _PER_DEGREE
_HALF_TURN = _TURN // 2
_SEGMENTS_PER_CELL_SIDE = 5
_WIDEST_CELL_BITS = 29


class Track(NamedTuple):
    """Records in the order they were flown.

    Attributes
    ----------
    latitude, longitude : array, shape (n,)
        Degrees; longitudes in any range. A record with a NaN position joins nothing.
    joined : bool array, shape (n - 1,), optional
        Whether record ``i`` may be joined to record ``i + 1``. By default all may.
    time : array, shape (n,), optional
        In any unit; needed only for ``max_lag``.
    """

    latitude: ArrayLike
    longitude: ArrayLike
    joined: ArrayLike | None = None
    time: ArrayLike | None = None


@dataclass(frozen=True)
class Crossings:
    """Crossings, sorted by `first_segment` and then by `second_segment`.

    Segment ``i`` runs from record ``i`` to record ``i + 1``, and a fraction from 0 to 1 along it.
    `longitude` is in [0, 360). `angle_deg` is the acute angle between the tracks on the ground.
    """

    first_segment: Integers
    first_fraction: Floats
    second_segment: Integers
    second_fraction: Floats
    latitude: Floats
    longitude: Floats
    angle_deg: Floats

    def __len__(self) -> int:
        return len(self.latitude)

    def select(self, keep: NDArray[np.bool_] | Integers) -> "Crossings":
        """The crossings that a mask or an index array picks."""
        return Crossings(**{name: values[keep] for name, values in vars(self).items()})

    def on_first(self, values: ArrayLike) -> Floats:
        """Interpolate the first track's `values`, shape (..., n), linearly to the crossings."""
        return _interpolate(values, self.first_segment, self.first_fraction)

    def on_second(self, values: ArrayLike) -> Floats:
        """Interpolate the second track's `values`, shape (..., n), linearly to the crossings."""
        return _interpolate(values, self.second_segment, self.second_fraction)


def find_crossings(
    first: Track, second: Track | None = None, *, max_lag: float | None = None
) -> Crossings:
    """Find where two tracks cross, or where one crosses itself.

    Parameters
    ----------
    first, second : Track
        Without `second`, each crossing of `first` with itself is given once, the earlier segment
        first. A segment takes the shorter way round in longitude.
    max_lag : float, optional
        Leave out crossings whose two times differ by more, in the unit of the tracks' `time`.

    Notes
    -----
    Two repeats of one ground track weave across each other. Those are crossings too: drop them by
    `Crossings.angle_deg`, or prevent them with `max_lag`.
    """
    tracks = [first] if second is None else [first, second]
    parts = [_checked(track, needs_time=max_lag is not None) for track in tracks]
    latitude, longitude, joined, time = (
        columns[0] if second is None else np.concatenate(columns)
        for columns in zip(*parts, strict=True)
    )
    second_start = 0 if second is None else len(parts[0][0])
    if second is not None and second_start == 0:
        joined = np.zeros_like(joined)  # an empty first track must not mean "with itself"

    y, x, usable = _to_integers(latitude, longitude, joined)
    bits, south, rows, columns = _choose_grid(y, x, usable)
    starts, members = _sort_into_cells(y, x, usable, bits, south, rows, columns)
    lag = np.inf if max_lag is None else float(max_lag)
    pairs = _crossing_pairs(y, x, time, lag, second_start, starts, members, bits, south, columns)
    pairs = pairs[np.lexsort((pairs[:, 1], pairs[:, 0]))]
    along_first, along_second, *where = _locate(y, x, pairs)
    found = Crossings(pairs[:, 0], along_first, pairs[:, 1] - second_start, along_second, *where)
    if max_lag is None:
        return found
    return found.select(np.abs(found.on_first(time) - found.on_second(parts[-1][3])) <= max_lag)


def _interpolate(values: ArrayLike, segment: Integers, fraction: Floats) -> Floats:
    array = np.asarray(values)
    start = array[..., segment].astype(np.float64)
    return start + fraction * (array[..., segment + 1] - start)


def _checked(track: Track, needs_time: bool) -> tuple[Floats, Floats, NDArray[np.bool_], Floats]:
    """The track's arrays, with `joined` padded to one entry per record."""
    latitude = np.ascontiguousarray(track.latitude, dtype=np.float64)
    longitude = np.ascontiguousarray(track.longitude, dtype=np.float64)
    if latitude.ndim != 1 or latitude.shape != longitude.shape:
        raise InputError(
            "a track needs one latitude and one longitude per record, "
            f"not shapes {latitude.shape} and {longitude.shape}"
        )
    if np.any(np.abs(latitude) > 90):
        raise InputError("a track has latitudes beyond 90°: give degrees, and NaN where missing")
    joined = np.zeros(len(latitude), dtype=np.bool_)
    if track.joined is not None and np.shape(track.joined) != joined[:-1].shape:
        raise InputError(
            f"a track of {len(latitude)} records needs {len(joined[:-1])} values in `joined`, "
            f"not shape {np.shape(track.joined)}"
        )
    joined[:-1] = True if track.joined is None else track.joined
    if not needs_time:
        return latitude, longitude, joined, np.empty(0)
    if track.time is None or np.shape(track.time) != latitude.shape:
        raise InputError("`max_lag` needs a `time` for every record of each track")
    return latitude, longitude, joined, np.ascontiguousarray(track.time, dtype=np.float64)


@kernel
def _east(start: int, end: int) -> int:
    """The shorter way from one longitude to another."""
    step = end - start
    if step >= _HALF_TURN:
        return step - _TURN
    return step + _TURN if step < -_HALF_TURN else step


@kernel
def _to_integers(
    latitude: Floats, longitude: Floats, joined: NDArray[np.bool_]
) -> tuple[Integers, Integers, NDArray[np.bool_]]:
    y = np.zeros(len(latitude), dtype=np.int64)
    x = np.zeros(len(latitude), dtype=np.int64)
    usable = joined.copy()
    for i in range(len(latitude)):
        if np.isfinite(latitude[i]) and np.isfinite(longitude[i]):
            y[i] = int(np.rint(latitude[i] * _PER_DEGREE))
            x[i] = int(np.rint(longitude[i] * _PER_DEGREE)) % _TURN
        else:
            usable[i] = False
            usable[max(i - 1, 0)] = False
    return y, x, usable


@kernel
def _choose_grid(y: Integers, x: Integers, usable: NDArray[np.bool_]) -> tuple[int, int, int, int]:
    """Cells ``2**bits`` wide: a few segments, but never many more cells than segments."""
    count, extent, south, north = 0, 0, _TURN, -_TURN
    for i in range(len(y)):
        if usable[i]:
            count += 1
            extent += max(abs(y[i + 1] - y[i]), abs(_east(x[i], x[i + 1])))
            south, north = min(south, y[i], y[i + 1]), max(north, y[i], y[i + 1])
    if count == 0:
        return _WIDEST_CELL_BITS, 0, 1, 1
    smallest = max(np.sqrt((north - south + 1.0) * _TURN / (2.0 * count)), _TURN / 2**16)
    wanted = max(_SEGMENTS_PER_CELL_SIDE * extent / count, smallest)
    bits = min(int(np.log2(wanted)) + 1, _WIDEST_CELL_BITS)
    return bits, south, ((north - south) >> bits) + 1, (_TURN >> bits) + 1


@kernel
def _sort_into_cells(
    y: Integers,
    x: Integers,
    usable: NDArray[np.bool_],
    bits: int,
    south: int,
    rows: int,
    columns: int,
) -> tuple[Integers, Integers]:
    """Counting sort: cell ``c`` holds ``members[starts[c]:starts[c + 1]]``, in ascending order."""
    starts = np.zeros(rows * columns + 2, dtype=np.int64)
    members = np.empty(0, dtype=np.int64)
    for filling in (False, True):
        for i in range(len(y)):
            if not usable[i]:
                continue
            west, east = x[i] >> bits, x[i + 1] >> bits
            if _east(x[i], x[i + 1]) < 0:
                west, east = east, west
            if east < west:
                east += columns
            low, high = min(y[i], y[i + 1]) - south, max(y[i], y[i + 1]) - south
            for row in range(low >> bits, (high >> bits) + 1):
                for column in range(west, east + 1):
                    index = row * columns + (column if column < columns else column - columns)
                    if filling:
                        members[starts[index + 1]] = i
                        starts[index + 1] += 1
                    else:
                        starts[index + 2] += 1
        if not filling:
            starts = np.cumsum(starts)
            members = np.empty(starts[-1], dtype=np.int64)
    return starts[:-1], members


@kernel
def _cross(y: Integers, x: Integers, i: int, j: int) -> bool:
    """Whether segments cross. Ties are broken as if `j` lay an instant east and less north."""
    ax, ay = _east(x[i], x[i + 1]), y[i + 1] - y[i]
    bx, by = _east(x[j], x[j + 1]), y[j + 1] - y[j]
    dx, dy = _east(x[i], x[j]), y[j] - y[i]
    turn = ax * by - ay * bx
    side = ax * dy - ay * dx
    tie = ay < 0 if ay != 0 else ax > 0
    if (side > 0 or (side == 0 and tie)) == (side > -turn or (side == -turn and tie)):
        return False
    side = by * dx - bx * dy
    tie = by > 0 if by != 0 else bx < 0
    return (side > 0 or (side == 0 and tie)) != (side > turn or (side == turn and tie))


@kernel
def _first_shared_cell(
    y: Integers, x: Integers, i: int, j: int, bits: int, south: int, columns: int
) -> int:
    """The south-western cell of those that two overlapping segments share."""
    row = (max(min(y[i], y[i + 1]), min(y[j], y[j + 1])) - south) >> bits
    west_i = min(0, _east(x[i], x[i + 1]))
    west_j = _east(x[i], x[j]) + min(0, _east(x[j], x[j + 1]))
    return row * columns + ((x[i] + max(west_i, west_j)) % _TURN >> bits)


@kernel
def _consecutive(y: Integers, x: Integers, i: int, j: int) -> bool:
    """Whether only repeats of one position lie between two segments of a track."""
    k = i + 1
    while k < j and x[k] == x[k + 1] and y[k] == y[k + 1]:
        k += 1
    return k == j


@kernel
def _crossing_pairs(
    y: Integers,
    x: Integers,
    time: Floats,
    max_lag: float,
    second_start: int,
    starts: Integers,
    members: Integers,
    bits: int,
    south: int,
    columns: int,
) -> Integers:
    """Pairs of crossing segments, shape (m, 2). `second_start` is 0 for a track with itself."""
    found = [0 for _ in range(0)]
    for index in range(len(starts) - 1):
        begin, end = starts[index], starts[index + 1]
        split = begin
        while split < end and members[split] < second_start:
            split += 1
        for a in range(begin, split if second_start else end):
            i = members[a]
            low, high = min(y[i], y[i + 1]), max(y[i], y[i + 1])
            for b in range(max(split, a + 1), end):
                j = members[b]
                if min(y[j], y[j + 1]) > high or max(y[j], y[j + 1]) < low or j == i + 1:
                    continue
                if len(time):
                    reach = max_lag + abs(time[i + 1] - time[i]) + abs(time[j + 1] - time[j])
                    if abs(time[j] - time[i]) > reach:
                        continue
                if (
                    _cross(y, x, i, j)
                    and _first_shared_cell(y, x, i, j, bits, south, columns) == index
                    and (second_start > 0 or not _consecutive(y, x, i, j))
                ):
                    found.append(i)
                    found.append(j)
    return np.array(found, dtype=np.int64).reshape(-1, 2)


@kernel
def _locate(
    y: Integers, x: Integers, pairs: Integers
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Both fractions, the latitude, the longitude and the angle of each crossing."""
    out = np.empty((5, len(pairs)))
    for k in range(len(pairs)):
        i, j = pairs[k, 0], pairs[k, 1]
        ax, ay = _east(x[i], x[i + 1]), y[i + 1] - y[i]
        bx, by = _east(x[j], x[j + 1]), y[j + 1] - y[j]
        dx, dy = _east(x[i], x[j]), y[j] - y[i]
        turn = ax * by - ay * bx
        out[0, k] = (dx * by - dy * bx) / turn
        out[1, k] = (dx * ay - dy * ax) / turn
        out[2, k] = (y[i] + out[0, k] * ay) / _PER_DEGREE
        longitude = (x[i] + out[0, k] * ax) / _PER_DEGREE % 360.0
        out[3, k] = longitude if longitude < 360.0 else 0.0
        shrink = np.cos(np.radians(out[2, k]))
        dot = shrink**2 * ax * bx + float(ay) * by
        out[4, k] = np.degrees(np.arctan2(abs(turn) * shrink, abs(dot)))
    return out[0], out[1], out[2], out[3], out[4]
