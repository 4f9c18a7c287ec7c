"""alongtrack.nc, the collinear table: cycles by fixed points. docs/outputs.md describes it."""

import json
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.errors import InputError
from hpcalt.formats.netcdf_output import (
    LATITUDE,
    LONGITUDE,
    Variable,
    attribute,
    codes,
    counter,
    metres,
    open_output,
    times,
)
from hpcalt.formats.packing import MISSING
from hpcalt.geometry.track import Track, reference_track
from hpcalt.records import ALTIMETERS, REASONS, Array
from hpcalt.tables.missions import RepeatOrbit

NAME = "alongtrack.nc"
BAROMETER_STEP_M = 1e-4
_POINT, _TABLE, _PASSES = ("point",), ("cycle", "point"), ("cycle", "pass")


def table_variables(
    cycles: Array, pass_time_s: Array, orbit_error_m: Array, with_barometer: bool
) -> dict[str, Variable]:
    """The variables of the file. Those along `point` are left for the ranks to write."""

    def placed(variable: Variable, **more: Any) -> Variable:
        about = {**variable.attributes, "coordinates": "latitude longitude", **more}
        return Variable(variable.dtype, variable.dimensions, about, variable.fill)

    passes = np.arange(1, pass_time_s.shape[1] + 1)
    offset = {"long_name": "time of the point less pass_time of its pass", "units": "s"}
    terms = "orbit error removed from the pass: a0, a1, b1, a2, b2"
    variables = {
        "cycle": counter("i4", ("cycle",), "repeat cycle, from the southern turning point", cycles),
        "pass": counter("i2", ("pass",), "pass; odd ones ascend", passes),
        "pass_time": times(_PASSES, "time at which the pass crosses the equator", pass_time_s),
        "orbit_error_coefficients": metres((*_PASSES, "coefficient"), terms, orbit_error_m),
        "latitude": Variable("f8", _POINT, LATITUDE),
        "longitude": Variable("f8", _POINT, LONGITUDE),
        "revolution": counter("i2", _POINT, "revolution, from the ascending equator crossing"),
        "index": counter("i2", _POINT, "place in the revolution, one a second"),
        "pass_number": counter("i2", _POINT, "pass that holds the point"),
        "time_offset": Variable("f8", _POINT, offset),
        "depth": placed(metres(_POINT, "depth of the sea, negative on land")),
        "mean_sea_surface": placed(metres(_POINT, "mean sea surface above the T/P ellipsoid")),
        "cross_track": placed(
            metres(_POINT, "mean distance of the passes to the right of the point"), units="km"
        ),
        "mean": placed(metres(_POINT, "time mean removed from sla, above mean_sea_surface")),
        "mean_count": placed(counter("i4", _POINT, "heights in the period of the mean")),
        "mean_std": placed(metres(_POINT, "standard deviation in the period of the mean")),
        "sla": placed(
            metres(_TABLE, "sea level anomaly"), standard_name="sea_surface_height_above_sea_level"
        ),
        "flags": placed(codes(_TABLE, "why sla is missing", REASONS)),
        "altimeter": placed(codes(_TABLE, "altimeter that measured", ALTIMETERS)),
    }
    if with_barometer:
        about = {"long_name": "inverse barometer correction, subtracted from sla", "units": "m"}
        barometer = Variable("i2", _TABLE, about, MISSING)
        variables["inverse_barometer"] = placed(barometer, scale_factor=BAROMETER_STEP_M)
    return variables


def merged_variables(
    missions: tuple[str, ...], mission: Array, mission_cycle: Array, bias_m: Array
) -> dict[str, Variable]:
    """What the table of a merged run holds besides: where each cycle comes from."""
    return {
        "mission": codes(("cycle",), "mission that the cycle is taken from", missions, mission),
        "mission_cycle": counter("i4", ("cycle",), "cycle by that mission's count", mission_cycle),
        "bias": metres(("cycle",), "bias of that mission, removed from sla", bias_m),
    }


def track_attributes(mission: str, track_name: str, track: Track) -> dict[str, str]:
    """The global attributes from which a reader rebuilds the reference track."""
    return {"mission": mission, "track": track_name, "orbit": track.orbit.model_dump_json()}


class AlongTrackFile:
    """The table of a finished run. Index it by a variable's name for the raw h5py dataset."""

    def __init__(self, run: Path) -> None:
        self.path = run if run.is_file() else run / NAME
        self.file = open_output(self.path)
        if "sla" not in self.file or "pass_time" not in self.file:
            self.close()
            raise InputError(f"{run}: this is not a collinear table; name the folder of a run")
        self.mission: str = self.attribute("mission")
        self.track_name: str = self.attribute("track")
        self.track = reference_track(RepeatOrbit(**json.loads(self.attribute("orbit"))))
        self.cycles: Array = self.file["cycle"][:]
        self.points: int = len(self.file["latitude"])

    def __getitem__(self, name: str) -> Any:
        return self.file[name]

    def __contains__(self, name: str) -> bool:
        return name in self.file

    def attribute(self, name: str) -> Any:
        return attribute(self.file, name)

    @cached_property
    def pass_time_s(self) -> Array:
        """Shaped (cycle, pass), with NaN for a pass without heights."""
        return self.file["pass_time"][:]

    def time_s(self, cycles: Any = slice(None), points: Any = slice(None)) -> Array:
        """The times of some (cycle, point) cells."""
        pass_index = self.file["pass_number"][points] - 1
        return self.pass_time_s[cycles][..., pass_index] + self.file["time_offset"][points]

    def description(self) -> Mapping[str, Any]:
        """The global attributes."""
        return {name: self.attribute(name) for name in self.file.attrs if name[0] != "_"}

    def close(self) -> None:
        self.file.close()
