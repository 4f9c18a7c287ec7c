"""One point of a Pathfinder database, without reading the rest of it."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from hpcalt.errors import InputError
from hpcalt.formats.netcdf_output import LATITUDE, LONGITUDE, provenance
from hpcalt.formats.packing import MISSING
from hpcalt.formats.passes import pathfinder
from hpcalt.geometry.timescale import to_datetime64
from hpcalt.records import REASONS, Array
from hpcalt.store.digests import digest, stamps
from hpcalt.workflows.extract.nearest import find_nearest
from hpcalt.workflows.extract.request import Request

_HEIGHTS = {
    pathfinder.SSH: ("ssh", "height above the mean sea surface"),
    pathfinder.NO_BAROMETER: ("ssh_noib", "the same without the inverse barometer correction"),
}
_FLAG_WORD = (
    "as hpcalt exports it: 8192 is added for TOPEX side B and 16384 for Poseidon; 32767=no_record "
    + " ".join(f"{code}={reason}" for code, reason in enumerate(REASONS))
)


def from_database(path: Path, request: Request) -> xr.Dataset:
    """The series along `time`, or along `column` if the database has no times."""
    later = "run `hpcalt reprocess` on it first"
    request.refuse("a database", passes=later, mission="it holds one", min_weight="it is for maps")
    database, selection = pathfinder.Database(path), request.selection
    folder, columns, times_s = database.folder, range(database.columns), database.times_s()
    if not request.is_series:
        raise InputError(
            f"{folder}: a database gives one point at a time; name it with near or point, or "
            "run `hpcalt reprocess` on it first"
        )
    if times_s is None and selection.has_period:
        raise InputError(f"{folder}: it has no {pathfinder.TIMES}, so drop start and end")
    if selection.cycles and "cycles" not in database.description:
        raise InputError(f"{folder}: it does not name its cycles; {later}")
    cycles = np.array(database.description.get("cycles", columns), "i4")
    in_cycles = selection.takes_cycle(cycles)
    if not in_cycles.any():
        raise request.empty(folder, f"its cycles are {cycles[0]} to {cycles[-1]}")

    def words(name: str, record: int) -> Array:
        return database.words(name, range(record, record + 1), columns)[0]

    def place(record: int) -> tuple[int, int, Array | None, Array]:
        """A record's revolution, index, times, and which of its columns are in the period."""
        revolution, index = database.name_of(record)
        if times_s is None:
            return revolution, index, None, in_cycles
        if revolution > len(times_s):
            raise InputError(f"{folder}: its {pathfinder.TIMES} is cut short; fetch it again")
        time_s = times_s[revolution - 1] + index - 1
        return revolution, index, time_s, in_cycles & selection.during(time_s)

    def count_heights(record: int) -> int:
        return int((words(pathfinder.SSH, record) != MISSING)[place(record)[3]].sum())

    notes: dict[str, float] = {}
    if request.point:
        record = database.find(*request.point)
    elif positions := database.positions_deg():
        nearest = find_nearest(request, folder, *positions, count_heights, len(columns))
        nearest.tell()
        record, notes = nearest.place, {"distance_km": nearest.distance_km}
    else:
        raise InputError(f"{folder}: it has no {pathfinder.POSITIONS}; use point instead of near")
    if record is None:
        raise request.empty(folder, "choose a revolution and an index at sea")
    revolution, index, time_s, taken = place(record)
    if times_s is not None and not taken.any():
        raise request.outside(folder, times_s)

    axis, own = "column" if time_s is None else "time", range(record, record + 1)
    variables: dict[str, Any] = {}
    for file, (name, meaning) in _HEIGHTS.items():
        if file in database.files:
            height_mm = words(file, record)[taken]
            height_m = np.where(height_mm == MISSING, np.nan, height_mm / 1000)
            variables[name] = (axis, height_m, {"long_name": meaning, "units": "m"})
    if pathfinder.FLAG_WORDS in database.files:
        flags = words(pathfinder.FLAG_WORDS, record)[taken]
        variables["flagword"] = (axis, flags, _number("flag word") | {"comment": _FLAG_WORD})
    if (surface_m := database.surface_m(own)) is not None:
        about = {"long_name": "mean sea surface above the T/P ellipsoid", "units": "m"}
        variables["mean_sea_surface"] = ((), surface_m[0], about)

    coordinates: dict[str, Any] = {
        "column": (axis, np.flatnonzero(taken).astype("i4") + 1, _number("column, from 1")),
        "revolution": ((), np.int16(revolution), _number("revolution")),
        "index": ((), np.int16(index), _number("place in the revolution")),
    }
    if time_s is not None:
        coordinates["time"] = (axis, to_datetime64(time_s[taken]), {"standard_name": "time"})
    if "cycles" in database.description:
        coordinates["cycle"] = (axis, cycles[taken], _number("repeat cycle, from the equator"))
    if positions := database.positions_deg(own):
        coordinates["latitude"] = ((), positions[0][0], LATITUDE)
        coordinates["longitude"] = ((), request.unwrapped(positions[1])[0], LONGITUDE)
    input_digest = digest([stamp[:2] for stamp in stamps(database.files.values())])
    about = provenance("One point of a Pathfinder collinear database", "", input_digest)
    return xr.Dataset(variables, coordinates, about | notes)


def _number(long_name: str) -> dict[str, str]:
    return {"long_name": long_name, "units": "1"}
