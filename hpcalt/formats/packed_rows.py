"""Pack the rows of the collinear table without loss. Each row becomes a byte string.

A row is a list of 16-bit words. It starts with the number of its runs of present values, and the
first and the last-plus-one column of each. The values follow:

- 32-bit values as they are;
- 16-bit values as differences from the one before, in groups of 16 that take 4, 8 or 16 bits each,
  after a word for their common factor. Each eight groups share a word that gives their widths.

A row of one-byte codes is instead a list of (end column, code). An empty string has no values.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from hpcalt.formats.packing import MISSING
from hpcalt.jit import kernel
from hpcalt.records import Array

_GROUP = 16
_EIGHT_ONES = 0x0101010101010101
_LARGEST, _INFINITY_BITS = 0x7FFFFFFF, 0x7F800000


def pack_rows(values: Array) -> Array:
    """The byte strings for the rows along the last axis, shaped as the other axes.

    Absent values are NaN in float32, and the largest value in int32 and int16.
    """
    rows = np.ascontiguousarray(values).reshape(-1, values.shape[-1])
    words = np.empty(len(rows) * (3 * rows.shape[1] + 4 * _GROUP), np.uint16)
    ends = np.empty(len(rows), np.int64)
    marks = np.zeros(rows.shape[1] // 8 + 2, np.uint64)  # a byte a column, read eight at a time
    scratch = marks.view(np.uint8), marks
    if rows.dtype == np.uint8:
        _pack_codes(rows, *scratch, words, ends)
    elif rows.dtype == np.int16:
        present, steps = np.zeros((2, rows.shape[1] + _GROUP), np.int16)
        _pack_differences(rows, *scratch, present, steps, words, ends)
    else:
        absent = (_LARGEST, _INFINITY_BITS) if rows.dtype == np.float32 else (-1, _LARGEST - 1)
        _pack_wide(rows.view(np.int32), rows.view(np.uint16), *absent, *scratch, words, ends)
    return split_rows(words.view(np.uint8), 2 * ends).reshape(values.shape[:-1])


def unpack_rows(packed: Sequence[bytes] | Array, out: Array, absent: float) -> None:
    """Fill `out`, shaped (row, column), from rows that were packed in its type."""
    words, edges = _as_words(packed)
    out[...] = absent
    if out.dtype == np.uint8:
        _unpack_codes(words, edges, out)
    elif out.dtype == np.int16:
        _unpack_differences(words, edges, 1.0, np.empty(out.shape[1] + _GROUP, np.int16), out)
    else:
        _unpack_wide(words, edges, out.view(np.uint16))


def unpack_steps(packed: Sequence[bytes] | Array, step: float, out: Array) -> None:
    """Fill float32 `out` from rows of int16 steps, with NaN where they have none."""
    out[...] = np.nan
    _unpack_differences(*_as_words(packed), step, np.empty(out.shape[1] + _GROUP, np.int16), out)


def _as_words(packed: Sequence[bytes] | Array) -> tuple[Array, Array]:
    content, ends = join_rows(packed)
    return content.view(np.uint16), np.concatenate([[0], ends // 2])


def join_rows(packed: Sequence[bytes] | Array) -> tuple[Array, Array]:
    """The bytes of all rows, and where each row ends."""
    ends = np.cumsum(np.fromiter(map(len, packed), np.int64, len(packed)))
    return np.frombuffer(b"".join(packed), np.uint8), ends


def split_rows(content: Array, ends: Array) -> Array:
    """The inverse of `join_rows`."""
    edges = [0, *ends.tolist()]
    data = content[: edges[-1]].tobytes()
    packed = np.empty(len(ends), object)
    packed[:] = [data[first:stop] for first, stop in pairwise(edges)]
    return packed


@kernel
def _list_runs(marks: Array, eights: Array, words: Array) -> int:
    """Start a row with the runs of its marks, which end in zeros. Returns the words used."""
    used, inside = 1, 0
    for eight in range(len(eights)):
        if np.int64(eights[eight]) != inside * _EIGHT_ONES:
            for k in range(8 * eight, 8 * eight + 8):
                words[used] = k
                used += marks[k] != inside
                inside = np.int64(marks[k])
    words[0] = used // 2
    return used


@kernel
def _pack_wide(
    rows: Array,
    halves: Array,
    mask: int,
    highest: int,
    marks: Array,
    eights: Array,
    words: Array,
    ends: Array,
) -> None:
    at = 0
    for row in range(len(rows)):
        line, out = rows[row], words[at:]
        for k in range(len(line)):
            marks[k] = line[k] & np.int32(mask) <= np.int32(highest)
        at += _list_runs(marks, eights, out)
        for run in range(out[0]):
            source, target = halves[row, 2 * out[1 + 2 * run] : 2 * out[2 + 2 * run]], words[at:]
            for k in range(len(source)):
                target[k] = source[k]
            at += len(source)
        ends[row] = at


@kernel
def _unpack_wide(words: Array, edges: Array, halves: Array) -> None:
    for row in range(len(halves)):
        start = edges[row]
        runs = np.int64(words[start]) if edges[row + 1] > start else 0
        at = start + 1 + 2 * runs
        for run in range(start + 1, start + 1 + 2 * runs, 2):
            source, target = words[at:], halves[row, 2 * words[run] : 2 * words[run + 1]]
            for k in range(len(target)):
                target[k] = source[k]
            at += len(target)


@kernel
def _pack_differences(
    rows: Array,
    marks: Array,
    eights: Array,
    present: Array,
    steps: Array,
    words: Array,
    ends: Array,
) -> None:
    """`present` takes a row's values from its second place on. Its first stays zero."""
    at, values = 0, present[1:]
    for row in range(len(rows)):
        line, out, count = rows[row], words[at:], 0
        for k in range(len(line)):
            marks[k] = line[k] != MISSING
        at += _list_runs(marks, eights, out)
        for run in range(out[0]):
            source, target = line[out[1 + 2 * run] : out[2 + 2 * run]], values[count:]
            for k in range(len(source)):
                target[k] = source[k]
            count += len(source)
        words[at] = _take_out_ten(values[:count])
        for k in range(count):
            steps[k] = values[k] - present[k]
        for k in range(count, count + _GROUP):
            steps[k] = 0
        at += 1 + _write_groups(steps, -(-count // _GROUP), words[at + 1 :])
        ends[row] = at


@kernel
def _take_out_ten(values: Array) -> int:
    """Divide by ten if all values allow it, as whole millimetres do. Returns the divisor."""
    misfits = np.int16(0)
    for k in range(len(values)):
        misfits |= np.int16(values[k] - 10 * ((values[k] * 26214 + 2**17) >> 18))
    if misfits:
        return 1
    for k in range(len(values)):
        values[k] = (values[k] * 26214 + 2**17) >> 18  # a tenth, rounded
    return 10


@kernel
def _write_groups(steps: Array, groups: int, words: Array) -> int:
    used = widths_at = 0
    for group in range(groups):
        if group % 8 == 0:
            widths_at, words[used] = used, 0
            used += 1
        part, out, largest = steps[group * _GROUP :], words[used:], np.int16(0)
        for k in range(_GROUP):
            largest |= part[k] ^ (part[k] >> 15)
        width = 0 if largest < 8 else 1 if largest < 128 else 2
        if width == 0:
            for k in range(4):
                low = (part[k] & 15) | (part[k + 4] & 15) << 4
                out[k] = low | (part[k + 8] & 15) << 8 | (part[k + 12] & 15) << 12
        elif width == 1:
            for k in range(8):
                out[k] = (part[k] & 255) | (part[k + 8] & 255) << 8
        else:
            for k in range(_GROUP):
                out[k] = part[k]
        words[widths_at] |= width << 2 * (group % 8)
        used += 4 << width
    return used


@kernel
def _read_groups(words: Array, groups: int, values: Array) -> None:
    """Also adds the differences up."""
    used = widths = total = 0
    for group in range(groups):
        if group % 8 == 0:
            widths = np.int64(words[used])
            used += 1
        part, source, width = values[group * _GROUP :], words[used:], widths & 3
        if width == 0:
            for k in range(_GROUP):
                total += np.int16(source[k & 3] << (12 - (k & 12))) >> 12
                part[k] = total
        elif width == 1:
            for k in range(_GROUP):
                total += np.int8(source[k & 7] >> (k & 8))
                part[k] = total
        else:
            for k in range(_GROUP):
                total += np.int16(source[k])
                part[k] = total
        used += 4 << width
        widths >>= 2


@kernel
def _unpack_differences(words: Array, edges: Array, step: float, values: Array, out: Array) -> None:
    for row in range(len(out)):
        first = edges[row] + 1
        if edges[row + 1] < first:
            continue
        stop, count, done = first + 2 * words[first - 1], 0, 0
        for run in range(first, stop, 2):
            count += np.int64(words[run + 1]) - np.int64(words[run])
        _read_groups(words[stop + 1 :], -(-count // _GROUP), values)
        factor = np.int32(words[stop])
        for run in range(first, stop, 2):
            source, target = values[done:], out[row, words[run] : words[run + 1]]
            for k in range(len(target)):
                target[k] = np.int32(source[k] * factor) * step
            done += len(target)


@kernel
def _pack_codes(rows: Array, marks: Array, eights: Array, words: Array, ends: Array) -> None:
    at = 0
    for row in range(len(rows)):
        line, later = rows[row], rows[row, 1:]
        for k in range(len(later)):
            marks[k] = line[k] != later[k]
        marks[len(later)] = 1
        for eight in range(len(eights)):
            for k in range(8 * eight, 8 * eight + 8 if eights[eight] else 0):
                if marks[k]:
                    words[at], words[at + 1] = k + 1, line[k]
                    at += 2
        ends[row] = at


@kernel
def _unpack_codes(words: Array, edges: Array, out: Array) -> None:
    for row in range(len(out)):
        first = 0
        for run in range(edges[row], edges[row + 1], 2):
            target, code = out[row, first : words[run]], np.uint8(words[run + 1])
            for k in range(len(target)):
                target[k] = code
            first += len(target)
