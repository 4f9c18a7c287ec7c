"""Move heights between a cycle's rows, a database's records and the points of the table."""

import numpy as np

from hpcalt.jit import kernel
from hpcalt.records import MAIN_ALTIMETER, POSEIDON, REASON, TOPEX_SIDE_B, Array
from hpcalt.science.alongtrack.stacking import ALTIMETER_SHIFT, REASON_MASK

MISSING, LAND = 32767, 32766
_POSEIDON_BIT, _SIDE_B_BIT = 1 << 14, 1 << 13
_NO_RECORD, _BAD_PASS, _NO_MEAN = (REASON[name] for name in ("no_record", "bad_pass", "no_mean"))


@kernel
def spread_words(
    height_mm: Array,
    no_barometer_mm: Array,
    flag_words: Array,
    used: Array,
    place: Array,
    poseidon_bias_m: float,
    sla_m: Array,
    status: Array,
    barometer: Array,
) -> int:
    """Turn (record, column) words into (cycle, slot) rows; `used` pairs cycles with columns."""
    misfits = 0
    for k in range(len(used)):
        to, column = used[k, 0], used[k, 1]
        heights, codes, barometers = sla_m[to], status[to], barometer[to]
        for i in range(len(place)):
            height, at = height_mm[i, column], np.uint64(place[i])
            if height == MISSING:
                continue
            word = flag_words[i, column] if len(flag_words) else 0
            poseidon = word & _POSEIDON_BIT != 0
            code = POSEIDON if poseidon else TOPEX_SIDE_B if word & _SIDE_B_BIT else MAIN_ALTIMETER
            heights[at] = height * 1e-3 - poseidon_bias_m * poseidon
            codes[at] = code << ALTIMETER_SHIFT
            if len(no_barometer_mm) and no_barometer_mm[i, column] != MISSING:
                steps = 10 * (np.int64(no_barometer_mm[i, column]) - height)
                misfits += abs(steps) >= LAND
                barometers[at] = steps
    return misfits


@kernel
def count_heights(sla_m: Array, rows: Array, heights: Array) -> None:
    for row in range(len(sla_m)):
        line, count = sla_m[row], heights[rows[row]]
        for k in range(len(line)):
            count[k] += not np.isnan(line[k])


@kernel
def gather_points(
    sla_m: Array,
    status: Array,
    barometer: Array,
    row_of: Array,
    bad: Array,
    starts: Array,
    columns: Array,
    mean_m: Array,
    anomaly_m: Array,
    flags: Array,
    altimeter: Array,
    barometer_out: Array,
) -> None:
    """One cycle of the file, from the rows of its work file."""
    for p in range(len(row_of)):
        a, b, row = starts[p], starts[p + 1], row_of[p]
        heights, why, who, where, means = (
            anomaly_m[a:b],
            flags[a:b],
            altimeter[a:b],
            columns[a:b],
            mean_m[a:b],
        )
        if row < 0:
            heights[:], why[:], who[:], barometer_out[a:b] = np.nan, _NO_RECORD, 0, MISSING
            continue
        line, codes, dropped = sla_m[row], status[row], bad[p]
        for i in range(len(where)):
            heights[i] = line[where[i]]
            why[i] = codes[where[i]]
        for i in range(len(where)):
            code = np.uint8(why[i])
            reason = code & REASON_MASK
            own = _BAD_PASS if dropped else _NO_MEAN if np.isnan(means[i]) else 0
            why[i], who[i] = reason if reason else own, code >> ALTIMETER_SHIFT
            heights[i] = np.float32(np.nan) if dropped else heights[i] - means[i]
        target = barometer_out[a:b]
        if len(barometer):
            source = barometer[row]
            for i in range(len(where)):
                target[i] = source[where[i]]
        else:
            target[:] = MISSING


@kernel
def count_in_boxes(status: Array, rows: Array, box: Array, points: Array) -> None:
    for row in range(len(status)):
        codes, boxes, start = status[row], box[rows[row]], 0
        for k in range(1, len(codes) + 1):
            if k == len(codes) or codes[k] != codes[k - 1] or boxes[k] != boxes[k - 1]:
                points[boxes[start], codes[start] & REASON_MASK] += k - start
                start = k
