"""Pack the rows of the collinear table without loss. Each row becomes a byte string.

A row is a list of 16-bit words. It starts with the number of its runs of present values, and the
first and the last-plus-one column of each. The values follow:

- 32-bit values as they are;
- 16-bit values as differences from the one before, in groups of 16 that take 4, 8 or 16 bits each.
  Each eight groups share a word that gives their widths.

A row of one-byte codes is instead a list of (end column, code). An empty string has no values.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from hpcalt.formats.packing import MISSING
from hpcalt.jit import Integer, kernel
from hpcalt.records import Array

_GROUP = 16
_U = np.uint64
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
    if out.dtype == np.int16:
        unpack_steps(packed, 1, out, absent)
        return
    out[...] = absent
    if out.dtype == np.uint8:
        _unpack_codes(*_as_words(packed), out)
    else:
        _unpack_wide(*_as_words(packed), out.view(np.uint16))


def unpack_steps(packed: Sequence[bytes] | Array, step: float, out: Array, absent: float) -> None:
    """The same from rows of int16, whose values are multiplied by `step`."""
    out[...] = absent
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
    used = 1
    inside: Integer = 0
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
        line, out = rows[row], words[at:]
        count: Integer = 0
        for k in range(len(line)):
            marks[k] = line[k] != MISSING
        at += _list_runs(marks, eights, out)
        for run in range(out[0]):
            start, size = _U(out[1 + 2 * run]), _U(out[2 + 2 * run] - out[1 + 2 * run])
            for k in range(size):
                values[_U(count) + k] = line[start + k]
            count += np.int64(size)
        for k in range(count):
            steps[k] = values[k] - present[k]
        for k in range(count, count + _GROUP):
            steps[k] = 0
        at += _write_groups(steps, -(-count // _GROUP), words[at:])
        ends[row] = at


@kernel
def _write_groups(steps: Array, groups: int, words: Array) -> Integer:
    """Unsigned indices and whole groups let the compiler use vector instructions."""
    used = widths_at = _U(0)
    for group in range(groups):
        if group % 8 == 0:
            widths_at, words[used] = used, 0
            used += _U(1)
        at, largest = _U(group * _GROUP), np.int16(0)
        for k in range(_GROUP):
            largest |= np.int16(steps[at + _U(k)] ^ (steps[at + _U(k)] >> 15))
        width = 0 if largest < 8 else 1 if largest < 128 else 2
        if width == 0:
            for k in range(_GROUP // 4):
                a, b = steps[at + _U(k)], steps[at + _U(k + _GROUP // 4)]
                c, d = steps[at + _U(k + _GROUP // 2)], steps[at + _U(k + 3 * _GROUP // 4)]
                words[used + _U(k)] = a & 15 | (b & 15) << 4 | (c & 15) << 8 | d << 12
        elif width == 1:
            for k in range(_GROUP // 2):
                words[used + _U(k)] = steps[at + _U(k)] & 255 | steps[at + _U(k + _GROUP // 2)] << 8
        else:
            for k in range(_GROUP):
                words[used + _U(k)] = steps[at + _U(k)]
        words[widths_at] |= width << 2 * (group % 8)
        used += _U(_GROUP // 4 << width)
    return np.int64(used)


@kernel
def _read_groups(words: Array, groups: int, values: Array) -> None:
    """Also adds the differences up."""
    used = _U(0)
    widths: Integer = 0
    total: Integer = 0
    for group in range(groups):
        if group % 8 == 0:
            widths = np.int64(words[used])
            used += _U(1)
        at, width = _U(group * _GROUP), widths & 3
        if width == 0:
            for part in range(4):
                for k in range(_GROUP // 4):
                    total += np.int16(words[used + _U(k)] << 12 - 4 * part) >> 12
                    values[at + _U(part * _GROUP // 4 + k)] = total
        elif width == 1:
            for part in range(2):
                for k in range(_GROUP // 2):
                    total += np.int8(words[used + _U(k)] >> 8 * part)
                    values[at + _U(part * _GROUP // 2 + k)] = total
        else:
            for k in range(_GROUP):
                total += np.int16(words[used + _U(k)])
                values[at + _U(k)] = total
        used += _U(_GROUP // 4 << width)
        widths >>= 2


@kernel
def _unpack_differences(words: Array, edges: Array, step: float, values: Array, out: Array) -> None:
    for row in range(len(out)):
        first = edges[row] + 1
        if edges[row + 1] < first:
            continue
        stop, done = first + 2 * words[first - 1], _U(0)
        count: Integer = 0
        for run in range(first, stop, 2):
            count += np.int64(words[run + 1]) - np.int64(words[run])
        _read_groups(words[stop:], -(-count // _GROUP), values)
        line = out[row]
        for run in range(first, stop, 2):
            start, size = _U(words[run]), _U(words[run + 1] - words[run])
            for k in range(size):
                line[start + k] = values[done + k] * step
            done += size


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
