"""TOPEX/Poseidon merged GDR pass files: PO.DAAC's MGDR-B and AVISO's GDR-M (Benada 1997).

A file is 33 text records and then one binary record a second, all of 228 bytes, little-endian.
"""

import re
import struct
from datetime import datetime
from functools import cache
from pathlib import Path

import numpy as np

from hpcalt.errors import UnreadableFileError
from hpcalt.formats.passes.leftovers import NotDataError
from hpcalt.formats.passes.mgdr_records import FIELDS, RECORD_BYTES, SECONDS_1958_TO_1990, unpack
from hpcalt.formats.passes.packages import Content
from hpcalt.formats.source import (
    EARLIEST_S,
    LATEST_S,
    Probe,
    ReadOptions,
    check_count,
    terms_of,
    tidy_positions,
)
from hpcalt.geometry.timescale import DAY_S, to_seconds
from hpcalt.jit import kernel
from hpcalt.records import POSEIDON, Array, Header, Records

MAGIC = b"CCSD3ZF"
FORMAT, _TITLE = "mgdr", "TOPEX/Poseidon MGDR-B"
HEADER_BYTES = 33 * RECORD_BYTES
_STATED_COUNT = re.compile(rb"Pass_Data_Count *= *(\d+)")
_STATED_COUNT_IN_ANY_CASE = re.compile(_STATED_COUNT.pattern, re.IGNORECASE)  # far slower
_COUNT_AT = 24 * RECORD_BYTES
_POSITIONS = ("Tim_Moy_1 + Tim_Moy_2 + Tim_Moy_3", "Lat_Tra", "Lon_Tra")
_PLACE = struct.Struct("<hih12xii")  # the same fields, at the start of a record
_FLAGS = ("land", "radiometer_land", "ice", "rain", "range_quality")
_ORBITS = {"nasa": ("Sat_Alt", "HP_Sat"), "cnes": ("HP_Sat", "Sat_Alt")}
_DUAL_FREQUENCY = "Iono_Cor (TOPEX), Iono_Dor (Poseidon)"

RECIPE = {
    "range": "H_Alt",
    "dry_troposphere": "Dry_Corr",
    "wet_troposphere": "Wet_H_Rad",
    "ionosphere": _DUAL_FREQUENCY,
    "sea_state_bias": "SSB_Corr_K1",
    "ocean_tide": "H_Eot_CSR",
    "solid_earth_tide": "H_Set",
    "pole_tide": "H_Pol",
    "inverse_barometer": "Inv_Bar",
    "mean_sea_surface": "H_MSS",
    "wet_troposphere_alternative": "Wet_Corr",
    "ionosphere_alternative": "Iono_Dor",
    "sea_state_bias_alternative": "SSB_Corr_K2",
    "ocean_tide_alternative": "H_Eot_FES",
    # Sources differ on whether H_Alt holds this term. The report lets the crossovers decide.
    "range_alternative": "CG_Range_Corr",
    "ionosphere_second_alternative": "Iono_Ben",
    "wave_height": "SWH_K",
    "wind_speed": "Wind_Sp",
    "backscatter": "Sigma0_K",
    "range_rms": "RMS_H_Alt",
    "range_count": "Nval_H_Alt",
    "attitude_squared": "Att_Wvf",
    "altitude_rate": "Range_Deriv",
    "load_tide": "H_Lt_CSR",
}


def probe(content: Content, options: ReadOptions, whole: bool) -> Probe:
    """The header, and three records if they are sound: an archive should not be read twice."""
    header, count = _header(content, options), (content.size - HEADER_BYTES) // RECORD_BYTES
    if count > 3 and not whole and content.whole is None:
        offsets = (HEADER_BYTES + k * RECORD_BYTES for k in (count // 2, count - 1))
        sample = content.start[HEADER_BYTES : HEADER_BYTES + _PLACE.size]
        sample += content.read([(offset, _PLACE.size) for offset in offsets])
        places = [_place(*fields) for fields in _PLACE.iter_unpack(sample)]
        if all(map(_is_sound, places)) and places[0][0] < places[1][0] < places[2][0]:
            return Probe(header, count, *np.array(list(zip(*places, strict=True))))
    records = content.read([(HEADER_BYTES, count * RECORD_BYTES)])
    return Probe(header, count, *_positions(content.path, records))


def _place(day: int, ms: int, us: int, north: int, east: int) -> tuple[float, float, float]:
    return day * DAY_S - SECONDS_1958_TO_1990 + ms * 1e-3 + us * 1e-6, north * 1e-6, east * 1e-6


def _is_sound(place: tuple[float, float, float]) -> bool:
    return EARLIEST_S < place[0] < LATEST_S and abs(place[1]) <= 90 and 0 <= place[2] < 360


def _positions(path: Path, records: bytes) -> tuple[Array, Array, Array]:
    return tidy_positions(path, *unpack(records, 0, _POSITIONS).sums)


def read(content: Content, options: ReadOptions) -> Records:
    """All records of a file."""
    path, header = content.path, _header(content, options)
    sums = dict(header.recipe)
    sums["height"] = _difference(sums.pop("altitude"), sums.pop("range"))
    if header.raw_ionosphere:
        sums |= {"ionosphere": "Iono_Cor", "doris": "Iono_Dor"}
    orbit = _ORBITS[options.orbit or "nasa"][0] if options.high_rate else None
    records = content.read([(HEADER_BYTES, content.size - HEADER_BYTES)])
    file = unpack(records, 0, (*_POSITIONS, *sums.values()), orbit)
    fields = dict(zip((*sums, *_FLAGS), (*file.sums[3:], *file.flags[:5]), strict=True))
    fields["altimeter"] = file.altimeter
    if header.raw_ionosphere:
        _choose_ionosphere(fields["ionosphere"], file.flags[5], fields.pop("doris"), file.altimeter)
    if "attitude_squared" in fields:
        fields["attitude_squared"] **= 2
    return Records(header, *tidy_positions(path, *file.sums[:3]), fields, file.high_rate)


@cache
def _difference(altitude: str, distance: str) -> str:
    opposite = (f" {'-' if sign == '+' else '+'} {name}" for sign, name in terms_of(distance))
    return altitude + "".join(opposite)


@kernel
def _choose_ionosphere(dual_m: Array, flagged: Array, doris_m: Array, altimeter: Array) -> None:
    for i in range(len(dual_m)):
        topex_m = np.nan if flagged[i] & (dual_m[i] == 0) else dual_m[i]  # that zero is no value
        dual_m[i] = doris_m[i] if altimeter[i] == POSEIDON else topex_m


def _header(content: Content, options: ReadOptions) -> Header:
    path, start, size = content.path, content.start, content.size
    if b"PASSFILE" not in start[: 2 * RECORD_BYTES] and size >= 2 * RECORD_BYTES:
        if re.search(rb"CYCLEHDR|XINGFILE", start[: 2 * RECORD_BYTES]):
            raise NotDataError(path, "it is the header or the crossover file of a cycle")
        raise UnreadableFileError(path, "it has a CCSDS label but is no T/P pass file")
    count, rest = divmod(size - HEADER_BYTES, RECORD_BYTES)
    if count < 0 or rest:
        raise UnreadableFileError(path, "it is cut short within a record; fetch it again")
    check_count(path, count)
    stated = _STATED_COUNT.match(start, _COUNT_AT)
    stated = stated or _STATED_COUNT_IN_ANY_CASE.search(start, 0, HEADER_BYTES)
    if stated and int(stated[1]) > count and not _ends_on_time(content):
        raise UnreadableFileError(
            path, f"it is cut short, with {count} of {int(stated[1])} records; fetch it again"
        )
    for term, expression in options.variables.items():
        names = {name for _, name in terms_of(expression)}
        if not names or names - set(FIELDS):
            raise UnreadableFileError(
                path, f"MGDR has no '{expression}' for {term}; choose from {', '.join(FIELDS)}"
            )
    simulated = b"hpcalt simulate" in start[9 * RECORD_BYTES : 10 * RECORD_BYTES]
    variables = tuple(options.variables.items())
    return _usual_header(
        options.orbit or "nasa", variables, options.skip - options.spare, simulated
    )


@cache
def _usual_header(
    choice: str, variables: tuple[tuple[str, str], ...], unwanted: frozenset[str], simulated: bool
) -> Header:
    orbit, other = _ORBITS[choice]
    recipe = {"altitude": orbit, **RECIPE, "orbit_alternative": f"{other} - {orbit}"}
    if "altitude" in dict(variables):
        del recipe["orbit_alternative"]
    if other_range := dict(variables).get("range"):
        del recipe["range_alternative"]
        if terms_of(other_range) == terms_of("H_Alt + CG_Range_Corr"):
            recipe["range_alternative"] = "-CG_Range_Corr"
    recipe = {k: v for k, v in (recipe | dict(variables)).items() if k not in unwanted}
    raw = recipe.get("ionosphere") == _DUAL_FREQUENCY
    return Header(
        FORMAT, _TITLE, "topex", "B", (202, "b"), recipe, raw_ionosphere=raw, simulated=simulated
    )


def _ends_on_time(content: Content) -> bool:
    """Whether the last record is the one that the header names: then only its count is wrong."""
    path, start, size = content.path, content.start, content.size
    stated = re.search(rb"(?i)Time_Last_Pt *= *(\d{4}-\d{3}T[\d:]{8})", start[:HEADER_BYTES])
    if not stated or size == HEADER_BYTES:
        return False
    last = content.read([(size - RECORD_BYTES, RECORD_BYTES)])
    stated_s = to_seconds(datetime.strptime(stated[1].decode(), "%Y-%jT%H:%M:%S"))
    return bool(0 <= _positions(path, last)[0][0] - stated_s < 1)
