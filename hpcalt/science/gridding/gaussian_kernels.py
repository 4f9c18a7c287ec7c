"""The compiled loops of `gaussian`, which gives the formula.

Nodes are handled in *patches* of 4 rows by 8 columns, whose sums stay in vector registers.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from hpcalt.jit import kernel
from hpcalt.records import Array

PATCH_ROWS, PATCH_COLUMNS = 4, 8
_PATCH = PATCH_ROWS * PATCH_COLUMNS
Place = tuple[int, int]
_CHUNK = 256  # points whose exponentials are taken at once


@kernel
def _exponentials(values: Array) -> None:
    """exp, in place and to 1e-11 within ±100. Unlike the library's, it runs in vector registers."""
    for i in range(len(values)):
        x = max(values[i], -700.0) * (1 / 1024)
        y = 1 / 720 + x * (1 / 5040 + x * (1 / 40320))
        y = x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * y)))))
        for _ in range(10):  # squares 1 + y, without losing the digits of a small y
            y *= 2 + y
        values[i] = 1 + y


@kernel
def spatial_weights(
    weights: Array,
    north_deg: Array,
    east_deg: Array,
    first_row: Array,
    latitude_rate: float,
    longitude_rates: Array,
    radius_latitude_deg: float,
    radius_longitude_deg: float,
) -> None:
    """Fill the (point, row, column) weights of one patch, whose first node is given from each point.

    From node to node, a Gaussian changes by a ratio that itself changes by a constant. So a row
    needs two exponentials: its first weight and its first ratio.
    """
    ratio_steps, last_row = np.exp(-2 * longitude_rates), len(longitude_rates) - 1
    firsts = np.zeros((_CHUNK, PATCH_ROWS, 2))
    for start in range(0, len(weights), _CHUNK):
        stop = min(start + _CHUNK, len(weights))
        for i in range(np.uint64(start), np.uint64(stop)):
            for r in range(PATCH_ROWS):
                rate = longitude_rates[np.uint64(min(max(first_row[i] + r, 0), last_row))]
                north, east = north_deg[i] + r, east_deg[i]
                firsts[i % _CHUNK, r, 0] = -latitude_rate * north * north - rate * east * east
                firsts[i % _CHUNK, r, 1] = -rate * (2 * east + 1)
        _exponentials(firsts.reshape(-1))
        for i in range(np.uint64(start), np.uint64(stop)):
            for r in range(PATCH_ROWS):
                row = first_row[i] + r
                inside = 0 <= row <= last_row and abs(north_deg[i] + r) < radius_latitude_deg
                weight, ratio = firsts[i % _CHUNK, r, 0] * inside, firsts[i % _CHUNK, r, 1]
                ratio_step = ratio_steps[np.uint64(row * inside)]
                for c in range(PATCH_COLUMNS):
                    weights[i, r, c] = weight
                    weight *= ratio
                    ratio *= ratio_step
            if east_deg[i] + PATCH_COLUMNS - 1 >= radius_longitude_deg:
                for c in range(PATCH_COLUMNS):
                    if east_deg[i] + c >= radius_longitude_deg:
                        weights[i, :, c] = 0.0


@kernel
def _weigh_in_time(
    totals: Array, weights: Array, sla_m: Array, offset_s: Array, lag_s: float, rate: float
) -> None:
    """Add one cycle of one pass to one map. `lag_s` leads from the map to the pass's time."""
    scale = np.float32(math.exp(-rate * lag_s * lag_s))
    linear, square = np.float32(-2 * rate * lag_s), np.float32(-rate)
    for i in range(len(sla_m)):
        # The rest of the exponent is under 0.2, where five terms are exact in float32.
        x = offset_s[i] * (linear + square * offset_s[i])
        series = np.float32(1 / 24) + x * np.float32(1 / 120)
        series = np.float32(1 / 2) + x * (np.float32(1 / 6) + x * series)
        weight = scale + scale * x * (np.float32(1) + x * series)
        known = not np.isnan(sla_m[i])
        totals[i] += weight * sla_m[i] if known else np.float32(0)
        weights[i] += weight if known else np.float32(0)


def _spread(
    totals: Array, place: Place, coming: Place, weights: Array, in_time: Array, run: Place
) -> None:
    """Add the points from `run[0]` up to `run[1]` to the patch at a (row, column) `place`.

    This is the plain form of `_spread_in_registers`, which also has the processor fetch the patch
    at `coming`. The shapes are (row, map, 2, column) for `totals`, (point, row, column) for
    `weights` and (map, 2, point) for `in_time`.
    """
    patch = totals[place[0] : place[0] + PATCH_ROWS, :, :, place[1] : place[1] + PATCH_COLUMNS]
    patch += np.einsum("prc,msp->rmsc", weights[slice(*run)], in_time[:, :, slice(*run)])


@overload(_spread, inline="always")
def _compiled_spread(totals, place, coming, weights, in_time, run):  # type: ignore
    return lambda totals, place, coming, weights, in_time, run: _spread_in_registers(
        totals, place, coming, weights, in_time, run
    )


@intrinsic
def _spread_in_registers(_typing, totals, place, coming, weights, in_time, run):  # type: ignore
    """Numba keeps no array in registers, so this loop is written in LLVM's portable vectors."""
    return types.void(totals, place, coming, weights, in_time, run), _emit_spread


def _emit_spread(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    totals, place, coming, weights, in_time, (first, stop) = (
        context.make_array(kind)(context, builder, value)
        if isinstance(kind, types.Array)
        else cgutils.unpack_tuple(builder, value)
        for kind, value in zip(signature.args, arguments, strict=True)
    )
    patch, line = (ir.VectorType(ir.FloatType(), size) for size in (_PATCH, PATCH_COLUMNS))
    multiply_add = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(patch, [patch] * 3), f"llvm.fmuladd.v{_PATCH}f32"
    )

    word, pointer = ir.IntType(32), cgutils.voidptr_t
    prefetch = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(ir.VoidType(), [pointer, *[word] * 3]), "llvm.prefetch.p0"
    )

    def address(array: Any, kind: Any, *place: Any) -> Any:
        indices = [first.type(i) if isinstance(i, int) else i for i in place]
        shape, strides = (cgutils.unpack_tuple(builder, t) for t in (array.shape, array.strides))
        found = cgutils.get_item_pointer2(
            context, builder, array.data, shape, strides, "C", indices
        )
        return builder.bitcast(found, kind.as_pointer())

    def lanes(vector: Any, chosen: list[int]) -> Any:
        mask = ir.VectorType(word, len(chosen))(chosen)
        return builder.shuffle_vector(vector, vector, mask)

    sums = [cgutils.alloca_once(builder, patch) for _ in range(2)]
    with cgutils.for_range(builder, builder.extract_value(in_time.shape, 0)) as maps:
        for total in sums:
            builder.store(patch(None), total)
        with cgutils.for_range(builder, stop, start=first) as points:
            weight = builder.load(address(weights, patch, points.index, 0, 0), align=4)
            for s, total in enumerate(sums):
                value = builder.load(address(in_time, ir.FloatType(), maps.index, s, points.index))
                each = lanes(
                    builder.insert_element(patch(None), value, first.type(0)), [0] * _PATCH
                )
                builder.store(
                    builder.call(multiply_add, [weight, each, builder.load(total)]), total
                )
        for r, s in np.ndindex(PATCH_ROWS, 2):
            target, later = (
                address(totals, line, builder.add(row, row.type(r)), maps.index, s, column)
                for row, column in (place, coming)
            )
            builder.call(prefetch, [builder.bitcast(later, pointer), word(0), word(3), word(1)])
            part = lanes(
                builder.load(sums[s]), [r * PATCH_COLUMNS + c for c in range(PATCH_COLUMNS)]
            )
            builder.store(builder.fadd(builder.load(target, align=4), part), target, align=4)


@kernel
def _pass_in_time(
    in_time: Array,
    map_time_s: Array,
    rate: float,
    radius_s: float,
    sla_m: Array,
    start: int,
    pass_time_s: Array,
    exact_offset_s: Array,
) -> None:
    """Fill the (map, 2, point) sums in time of one pass, whose points begin at `start`."""
    offset_s, points = exact_offset_s.astype(np.float32), len(exact_offset_s)
    for m in range(len(map_time_s)):
        total, weight = in_time[m, 0], in_time[m, 1]
        for i in range(points):
            total[i] = weight[i] = 0
        for cycle in range(len(sla_m)):
            lag_s = pass_time_s[cycle] - map_time_s[m]
            if lag_s + exact_offset_s[0] < radius_s and lag_s + exact_offset_s[-1] > -radius_s:
                a, b = 0, points
                while lag_s + exact_offset_s[a] <= -radius_s:
                    a += 1
                while lag_s + exact_offset_s[b - 1] >= radius_s:
                    b -= 1
                heights_m = sla_m[cycle, start + a : start + b]
                _weigh_in_time(total[a:b], weight[a:b], heights_m, offset_s[a:b], lag_s, rate)


@kernel
def add_batch(
    totals: Array,
    map_time_s: Array,
    rate: float,
    radius_s: float,
    sla_m: Array,
    pass_time_s: Array,
    pass_index: Array,
    time_offset_s: Array,
    pass_runs: Array,
    run_starts: Array,
    run_rows: Array,
    run_columns: Array,
    weights: Array,
) -> None:
    """Add (cycle, point) heights to the (row, map, 2, column) sums of a batch of maps.

    `weights` is (patch row, patch column, point, row, column). `run_rows` and `run_columns` place
    the first patch of each run in `totals`, which must hold all of them.
    """
    for p in range(len(pass_runs) - 1):
        start, stop = run_starts[pass_runs[p]], run_starts[pass_runs[p + 1]]
        in_time = np.empty((len(map_time_s), 2, stop - start), np.float32)
        times_s, offset_s = pass_time_s[:, pass_index[start]], time_offset_s[start:stop]
        _pass_in_time(in_time, map_time_s, rate, radius_s, sla_m, start, times_s, offset_s)
        for up in range(weights.shape[0]):
            for along in range(weights.shape[1]):
                own = weights[up, along, start:stop]
                north, east = up * PATCH_ROWS, along * PATCH_COLUMNS
                for run in range(pass_runs[p], pass_runs[p + 1]):
                    place = run_rows[run] + north, run_columns[run] + east
                    later = min(run + 1, len(run_rows) - 1)
                    coming = run_rows[later] + north, run_columns[later] + east + PATCH_COLUMNS - 1
                    points = run_starts[run] - start, run_starts[run + 1] - start
                    _spread(totals, place, coming, own, in_time, points)


@kernel
def fold_and_divide(totals: Array, mean_m: Array, weight: Array) -> None:
    """From (row, map, 2, column) sums to (map, row, column) maps. Columns past 360° wrap round."""
    columns = mean_m.shape[2]
    for row in range(len(totals)):
        for m in range(totals.shape[1]):
            above, below = totals[row, m, 0], totals[row, m, 1]
            means_m, weights = mean_m[m, row], weight[m, row]
            for c in range(columns):
                means_m[c], weights[c] = above[c] / below[c], below[c]
            for c in range(len(above) - columns):
                weights[c] = below[c] + below[columns + c]
                means_m[c] = (above[c] + above[columns + c]) / weights[c]
