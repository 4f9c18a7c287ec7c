"""Unpack the binary records of an MGDR file.

Records are taken a tile at a time, so that they stay in the processor's nearest cache. Each field is
first copied into a row of 32-bit words, which lets its arithmetic run over records and vectorise.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from hpcalt.formats.source import terms_of
from hpcalt.jit import kernel
from hpcalt.records import MAIN_ALTIMETER, POSEIDON, TOPEX_SIDE_B, Array, HighRate

RECORD_BYTES = 228
_TILE = 128
SECONDS_1958_TO_1990 = 11688 * 86400.0
_MM = 1e-3

# Offset, type and unit of the fields that a recipe may name. A type's largest value is its fill.
FIELDS = {
    "Tim_Moy_1": (0, "i2", 86400.0),
    "Tim_Moy_2": (2, "i4", 1e-3),
    "Tim_Moy_3": (6, "i2", 1e-6),
    "Dtim_Pac": (16, "i4", 1e-6),
    "Lat_Tra": (20, "i4", 1e-6),
    "Lon_Tra": (24, "i4", 1e-6),
    "Sat_Alt": (28, "i4", _MM),
    "HP_Sat": (32, "i4", _MM),
    "Att_Wvf": (76, "u1", 0.01),
    "H_Alt": (78, "i4", _MM),
    "Nval_H_Alt": (102, "i1", 1.0),
    "RMS_H_Alt": (103, "i2", _MM),
    "CG_Range_Corr": (109, "i1", _MM),
    "Range_Deriv": (110, "i2", 0.01),
    "Dry_Corr": (114, "i2", _MM),
    "Dry1_Corr": (116, "i2", _MM),
    "Dry2_Corr": (118, "i2", _MM),
    "Inv_Bar": (120, "i2", _MM),
    "Wet_Corr": (122, "i2", _MM),
    "Wet1_Corr": (124, "i2", _MM),
    "Wet2_Corr": (126, "i2", _MM),
    "Wet_H_Rad": (128, "i2", _MM),
    "Iono_Cor": (130, "i2", _MM),
    "Iono_Dor": (132, "i2", _MM),
    "Iono_Ben": (134, "i2", _MM),
    "SWH_K": (136, "u2", 0.01),
    "SSB_Corr_K1": (149, "i2", _MM),
    "SSB_Corr_K2": (151, "i2", _MM),
    "Sigma0_K": (153, "u2", 0.01),
    "H_MSS": (172, "i4", _MM),
    "H_Geo": (176, "i4", _MM),
    "H_Eot_CSR": (180, "i2", _MM),
    "H_Eot_FES": (182, "i2", _MM),
    "H_Lt_CSR": (184, "i2", _MM),
    "H_Set": (186, "i2", _MM),
    "H_Pol": (188, "i1", _MM),
    "Wind_Sp": (189, "u1", 0.1),
}
_ALTON, _INSTR_STATE, _RANG_SME, _ALT_BAD_1, _GEO_BAD_1, _GEO_BAD_2 = 198, 199, 210, 212, 223, 224
_RANGE_HIGH_RATE = 82
_ORBIT_HIGH_RATE = {"Sat_Alt": 36, "HP_Sat": 56}
_PACKET_TIME = FIELDS["Dtim_Pac"][0]
# The byte, and TOPEX's and Poseidon's bits, of: land, radiometer land, ice, rain, range, ionosphere.
_FLAG_BITS = np.array(
    [
        *((_GEO_BAD_1, bit, bit) for bit in (2, 4, 8)),
        (_GEO_BAD_2, 1, 1),
        (_ALT_BAD_1, 159, 2),
        (_ALT_BAD_1, 64, 64),
    ]
)


@dataclass(frozen=True)
class Unpacked:
    """Arrays that run along the records."""

    sums: Array  # one row for each sum, with NaN where a term is missing
    altimeter: Array
    flags: Array  # land, radiometer land, ice, rain, range quality, ionosphere quality
    high_rate: HighRate | None


def unpack(data: bytes, start: int, sums: tuple[str, ...], orbit: str | None = None) -> Unpacked:
    """Evaluate sums of FIELDS, such as "a + b - c". With an `orbit`, also the 10 Hz heights.

    Tim_Moy_1 counts from 1990.
    """
    count = (len(data) - start) // RECORD_BYTES
    # [i, k] is the word that begins at byte k of record i.
    records = np.ndarray((count, RECORD_BYTES - 3), "<i4", data, start, (RECORD_BYTES, 1))
    values = np.empty((len(sums), count))
    altimeter, flags = np.empty(count, np.uint8), np.empty((len(_FLAG_BITS), count), bool)
    samples = np.empty((2, 10, count if orbit else 0), np.float32)
    orbit_at = _ORBIT_HIGH_RATE[orbit] if orbit else 0
    if count:
        rows, step_s = np.empty((3, _TILE), np.int32), np.empty(_TILE, np.float32)
        _unpack(records, *_plan(sums), orbit_at, values, altimeter, flags, samples, rows, step_s)
    return Unpacked(
        values, altimeter, flags, HighRate(samples[0].T, samples[1].T) if orbit else None
    )


@cache
def _plan(sums: tuple[str, ...]) -> tuple[Array, Array]:
    """For each term: its row, whether it is the first there, its bytes; and its scale and origin."""
    places, scales = [], []
    for row, expression in enumerate(sums):
        for k, (sign, name) in enumerate(terms_of(expression)):
            offset, kind, unit = FIELDS[name]
            places.append((row, k == 0, offset, int(kind[1]), kind[0] == "i"))
            origin = -SECONDS_1958_TO_1990 if name == "Tim_Moy_1" else 0.0
            scales.append((unit, origin) if sign == "+" else (-unit, -origin))
    return np.array(places, np.int64), np.array(scales)


@kernel
def _unpack(
    records: Array,
    places: Array,
    scales: Array,
    orbit_at: int,
    values: Array,
    altimeter: Array,
    flags: Array,
    samples: Array,
    rows: Array,
    step_s: Array,
) -> None:
    """`rows` and `step_s` are room for a tile. Indices are unsigned, which spares a test of each."""
    for first in range(0, len(altimeter), _TILE):
        at, count = np.uint64(first), np.uint64(min(_TILE, len(altimeter) - first))
        for term in range(len(places)):
            row, is_first, offset = places[term, 0], places[term, 1], np.uint64(places[term, 2])
            unit, origin = scales[term, 0], scales[term, 1]
            bits, signed = 8 * places[term, 3], places[term, 4]
            mask, sign = np.int32((1 << bits) - 1), np.int32(signed << bits - 1)
            fill = np.int32(mask ^ sign)
            for i in range(count):
                rows[0, i] = records[at + i, offset]
            for i in range(count):
                word = np.int32((rows[0, i] & mask ^ sign) - sign)  # shifts would be slower
                value = np.nan if word == fill else word * unit + origin
                values[row, at + i] = value if is_first else values[row, at + i] + value

        for i in range(count):
            poseidon, state = (
                records[at + i, _ALTON] & 255 == 0,
                records[at + i, _INSTR_STATE] & 255,
            )
            side_b = (state != 255) & (state & 8 != 0)
            altimeter[at + i] = POSEIDON if poseidon else TOPEX_SIDE_B if side_b else MAIN_ALTIMETER
        for k in range(len(_FLAG_BITS)):
            offset = np.uint64(_FLAG_BITS[k, 0])
            topex_bits, poseidon_bits = _FLAG_BITS[k, 1], _FLAG_BITS[k, 2]
            for i in range(count):
                bits = poseidon_bits if altimeter[at + i] == POSEIDON else topex_bits
                flags[k, at + i] = records[at + i, offset] & bits != 0
        if not orbit_at:
            continue

        for i in range(count):
            # Readers disagree on whether Dtim_Pac is a 20 Hz or a 10 Hz step; its size tells.
            packet_s = records[at + i, _PACKET_TIME] * 1e-6
            stated_s = 2 * packet_s if packet_s < 0.075 else packet_s
            usual_s = 0.100104 if altimeter[at + i] == POSEIDON else 0.107858
            step_s[i] = stated_s if (stated_s > 0.09) & (stated_s < 0.12) else usual_s
            rows[2, i] = records[at + i, _RANG_SME]
        for j in range(10):
            if j % 2 == 0:  # a word holds two samples
                for i in range(count):
                    rows[0, i] = records[at + i, np.uint64(orbit_at + 2 * j)]
                    rows[1, i] = records[at + i, np.uint64(_RANGE_HIGH_RATE + 2 * j)]
            bad_bit = np.int32(1 << j)
            for i in range(count):
                samples[0, j, at + i] = np.float32(j - 4.5) * step_s[i]
            for i in range(count):
                orbit, distance = np.int16(rows[0, i]), np.int16(rows[1, i])
                rows[0, i], rows[1, i] = rows[0, i] >> 16, rows[1, i] >> 16
                good = (orbit != 32767) & (distance != 32767) & (rows[2, i] & bad_bit == 0)
                samples[1, j, at + i] = np.int32(orbit - distance) * _MM if good else np.nan
