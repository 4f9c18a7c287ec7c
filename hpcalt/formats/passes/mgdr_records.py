"""Unpack the binary records of an MGDR file.

A few hundred records at a time are turned on their side, a row for each 32-bit word. That keeps them
in the processor's cache, and lets every loop run over records and vectorise.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from hpcalt.formats.source import terms_of
from hpcalt.jit import kernel
from hpcalt.records import MAIN_ALTIMETER, POSEIDON, TOPEX_SIDE_B, Array, HighRate

RECORD_BYTES = 228
_WORDS = RECORD_BYTES // 4
_TILE = 208
_SECONDS_1958_TO_1990 = 11688 * 86400.0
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
_FLAG_BITS = (
    *((_GEO_BAD_1, bit, bit) for bit in (2, 4, 8)),
    (_GEO_BAD_2, 1, 1),
    (_ALT_BAD_1, 159, 2),
    (_ALT_BAD_1, 64, 64),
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
    records = np.frombuffer(data, "<u4", offset=start)
    count = len(records) // _WORDS
    values = np.empty((len(sums), count))
    altimeter, flags = np.empty(count, np.uint8), np.empty((len(_FLAG_BITS), count), bool)
    samples = np.empty((2, 10, count if orbit else 0), np.float32)
    orbit_at = _ORBIT_HIGH_RATE[orbit] if orbit else 0
    _unpack(records, *_plan(sums), orbit_at, values, altimeter, flags, samples)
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
            origin = -_SECONDS_1958_TO_1990 if name == "Tim_Moy_1" else 0.0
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
) -> None:
    words, step_s = np.empty((_WORDS, _TILE), np.uint32), np.empty(_TILE, np.float32)
    for first in range(0, len(altimeter), _TILE):
        stop = min(first + _TILE, len(altimeter))
        tile, codes = records[first * _WORDS : stop * _WORDS], altimeter[first:stop]
        for i in range(len(codes)):
            for word in range(_WORDS):
                words[word, i] = tile[np.uint64(i * _WORDS + word)]
        for term in range(len(places)):
            _add_field(words, places[term], scales[term], values[places[term, 0], first:stop])
        for i in range(len(codes)):
            poseidon = _bytes_at(words, _ALTON, i) & 255 == 0
            state = _bytes_at(words, _INSTR_STATE, i) & 255
            side_b = (state != 255) & (state & 8 != 0)
            codes[i] = POSEIDON if poseidon else TOPEX_SIDE_B if side_b else MAIN_ALTIMETER
        for k, (offset, topex_bits, poseidon_bits) in enumerate(_FLAG_BITS):
            flag = flags[k, first:stop]
            for i in range(len(flag)):
                bits = poseidon_bits if codes[i] == POSEIDON else topex_bits
                flag[i] = _bytes_at(words, offset, i) & bits != 0
        if orbit_at:
            _sample_steps(words, codes, step_s)
            for j in range(10):
                time_s, height_m = samples[0, j, first:stop], samples[1, j, first:stop]
                _sample(words, orbit_at, j, step_s, time_s, height_m)


@kernel
def _bytes_at(words: Array, offset: int, i: int) -> int:
    """Record i's bytes from `offset` to the end of their word, in the low bits."""
    return words[offset // 4, i] >> 8 * (offset % 4)


@kernel
def _add_field(words: Array, place: Array, scale: Array, values: Array) -> None:
    first, offset, size, signed = place[1], place[2], place[3], place[4]
    low, high, unit, origin = (
        words[offset // 4],
        words[(offset + size - 1) // 4],
        scale[0],
        scale[1],
    )
    fill = (1 << (8 * size - signed)) - 1
    up, down = 64 - 8 * (size + offset % 4), 64 - 8 * size
    mask = -1 if signed else (1 << 8 * size) - 1
    if first:
        values[:] = 0.0
    for i in range(len(values)):
        word = ((np.int64(low[i]) | np.int64(high[i]) << 32) << up >> down) & mask
        values[i] += np.nan if word == fill else np.int32(word) * unit + origin


@kernel
def _sample_steps(words: Array, altimeter: Array, step_s: Array) -> None:
    for i in range(len(altimeter)):
        # Readers disagree on whether Dtim_Pac is a 20 Hz or a 10 Hz step; its size tells.
        packet_s = np.int32(_bytes_at(words, _PACKET_TIME, i)) * 1e-6
        stated_s = 2 * packet_s if packet_s < 0.075 else packet_s
        usual_s = 0.100104 if altimeter[i] == POSEIDON else 0.107858
        step_s[i] = stated_s if (stated_s > 0.09) & (stated_s < 0.12) else usual_s


@kernel
def _sample(
    words: Array, orbit_at: int, j: int, step_s: Array, time_s: Array, height_m: Array
) -> None:
    for i in range(len(time_s)):
        time_s[i] = np.float32(j - 4.5) * step_s[i]
    for i in range(len(height_m)):
        orbit = np.int16(_bytes_at(words, orbit_at + 2 * j, i))
        distance = np.int16(_bytes_at(words, _RANGE_HIGH_RATE + 2 * j, i))
        good = (orbit != 32767) & (distance != 32767)
        good &= _bytes_at(words, _RANG_SME, i) >> j & 1 == 0
        height_m[i] = np.int32(orbit - distance) * _MM if good else np.nan
