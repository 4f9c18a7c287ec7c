"""Move heights between a database's records, a cycle's rows and the points of the table."""

import numpy as np

from hpcalt.jit import Integer, kernel
from hpcalt.records import POSEIDON, REASON, REASONS, Array
from hpcalt.science.alongtrack.stacking import ALTIMETER_SHIFT, REASON_MASK

_MISSING = 32767
_LARGEST_BAROMETER_MM = 3276
_NO_RECORD, _BAD_PASS, _NO_MEAN = (REASON[name] for name in ("no_record", "bad_pass", "no_mean"))


@kernel
def transpose_words(words: Array, swap: bool, rows: Array, place: Array, out: Array) -> None:
    """Put each (record, column) word at (`rows[column]`, `place[record]`); row -1 is nowhere.

    The words are uint16, and `swap` turns their two bytes round.
    """
    for first in range(0, len(place), 256):  # so many records stay in the processor's cache
        for column in range(len(rows)):
            if rows[column] >= 0:
                row = np.uint64(rows[column])
                for i in range(np.uint64(first), np.uint64(min(first + 256, len(place)))):
                    word = words[i, column]
                    out[row, place[i]] = np.uint16(word << 8) | word >> 8 if swap else word


@kernel
def apply_flag_words(
    height_mm: Array, flag_words: Array, status: Array, meaning: Array, seen: Array
) -> None:
    """Give (row, column) heights the status that `meaning` has for their flag word.

    Rejected heights are removed. `seen` gets the bits that each row's kept heights have set.
    """
    for row in range(len(height_mm)):
        heights, words, codes, bits = height_mm[row], flag_words[row], status[row], np.uint16(0)
        for k in range(len(heights)):
            codes[k] = meaning[np.uint16(words[k])]
        for k in range(len(heights)):
            code, height = codes[k], heights[k]
            rejected = code & REASON_MASK != 0
            kept = (height != _MISSING) & ~rejected
            codes[k] = code if kept | rejected else _NO_RECORD
            heights[k] = height if kept else _MISSING
            bits |= np.uint16(words[k] if kept & (words[k] != _MISSING) else 0)
        seen[row] = bits


@kernel
def to_barometer(height_mm: Array, no_barometer_mm: Array) -> int:
    """Turn the latter into the inverse barometer; returns how many are beyond 3 m. Flat."""
    misfits = 0
    for k in range(len(height_mm)):
        known = (height_mm[k] != _MISSING) & (no_barometer_mm[k] != _MISSING)
        difference_mm = np.int32(no_barometer_mm[k] - height_mm[k])
        misfits += known & (abs(difference_mm) > _LARGEST_BAROMETER_MM)
        no_barometer_mm[k] = difference_mm if known else _MISSING
    return misfits


def survey_rows(status: Array) -> tuple[Array, Array, Array]:
    """For each row: its points by reason, the columns (first, stop) that span its heights, and
    whether any is Poseidon's."""
    counts = np.zeros((len(status), len(REASONS)), np.int32)
    ends, poseidon = np.zeros((len(status), 2), np.int32), np.zeros(len(status), np.bool_)
    _survey_rows(status, counts, ends, poseidon)
    return counts, ends, poseidon


@kernel
def _survey_rows(status: Array, counts: Array, ends: Array, poseidon: Array) -> None:
    for row in range(len(status)):
        codes, first = status[row], np.int64(0)
        while first < len(codes):
            stop = _end_of_run(codes, first)
            counts[row, codes[first] & REASON_MASK] += stop - first
            if codes[first] & REASON_MASK == 0:
                ends[row, 0] = ends[row, 0] if ends[row, 1] else first
                ends[row, 1] = stop
                poseidon[row] |= codes[first] >> ALTIMETER_SHIFT == POSEIDON
            first = stop


@kernel
def _end_of_run(codes: Array, first: Integer) -> Integer:
    """Where the codes stop being equal to the one at `first`. It looks at 32 at a time."""
    code, stop = codes[first], np.uint64(first)
    while stop + np.uint64(32) <= np.uint64(len(codes)):
        differs = np.uint8(0)
        for k in range(32):
            differs |= codes[stop + np.uint64(k)] ^ code
        if differs:
            break
        stop += np.uint64(32)
    while stop < np.uint64(len(codes)) and codes[stop] == code:
        stop += np.uint64(1)
    return np.int64(stop)


@kernel
def count_in_boxes(status: Array, box: Array, box_ends: Array, points: Array) -> None:
    """Add flat slots to (box, reason) counts. The slots up to `box_ends[k]` lie in `box[k]`."""
    first, k = np.int64(0), 0
    while first < len(status):
        stop, reason = _end_of_run(status, first), status[first] & REASON_MASK
        while first < stop:
            end = min(stop, box_ends[k])
            points[box[k], reason] += end - first
            k += end == box_ends[k]
            first = end


@kernel
def remove_poseidon_bias(sla_m: Array, status: Array, bias_m: float) -> None:
    """In place, on flat slots."""
    for k in range(len(sla_m)):
        sla_m[k] -= np.float32(bias_m if status[k] >> ALTIMETER_SHIFT == POSEIDON else 0.0)


@kernel
def remove_poseidon_bias_mm(height_mm: Array, status: Array, bias_mm: int) -> None:
    """The same for a database's words. A height that is near their limit of 32 m stays within it."""
    for k in range(len(height_mm)):
        shifted = min(max(height_mm[k] - bias_mm, -_MISSING), _MISSING - 1)
        height_mm[k] = shifted if status[k] == POSEIDON << ALTIMETER_SHIFT else height_mm[k]


@kernel
def gather_points(
    sla_m: Array,
    status: Array,
    runs: Array,
    mean_m: Array,
    anomaly_m: Array,
    flags: Array,
    altimeter: Array,
) -> None:
    """One cycle of the table from its flat slots, of which `runs` (first, stop) are points.

    A slot that has no height although nothing rejected it lies on a pass that was dropped.
    """
    at = 0
    for run in range(len(runs)):
        heights, codes = sla_m[runs[run, 0] : runs[run, 1]], status[runs[run, 0] : runs[run, 1]]
        means, anomalies, why, who = mean_m[at:], anomaly_m[at:], flags[at:], altimeter[at:]
        for k in range(len(heights)):
            anomalies[k] = heights[k] - means[k]
        for k in range(len(heights)):
            reason = np.int8(codes[k] & REASON_MASK)
            late = _BAD_PASS if np.isnan(heights[k]) else _NO_MEAN if np.isnan(means[k]) else 0
            why[k] = reason if reason else np.int8(late)
        for k in range(len(heights)):
            who[k] = codes[k] >> ALTIMETER_SHIFT
        at += len(heights)


@kernel
def gather_runs(values: Array, runs: Array, out: Array) -> None:
    """The same for values that need no change."""
    at = 0
    for run in range(len(runs)):
        source, target = values[runs[run, 0] : runs[run, 1]], out[at:]
        for k in range(len(source)):
            target[k] = source[k]
        at += len(source)


def runs_of(chosen: Array) -> Array:
    """The (first, stop) of each run of true values."""
    return np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
