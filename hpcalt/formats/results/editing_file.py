"""editing.nc: what was rejected, by cycle and by place. docs/outputs.md describes it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.formats.atomic import replacing
from hpcalt.formats.netcdf_output import LATITUDE, LONGITUDE, Variable, codes, counter, define
from hpcalt.records import REASONS, Array

NAME = "editing.nc"
BOX_DEG = 2
WAVE_HEIGHT_EDGES_M = np.linspace(0, 12, 49)
RANGE_RMS_EDGES_M = np.linspace(0, 0.4, 41)


def write(
    path: Path,
    attributes: Mapping[str, Any],
    records: Mapping[int, Array],
    points: Array,
    scatter: Array,
) -> None:
    """`records` are by cycle and reason; `points` by reason, latitude and longitude."""

    def axis(name: str, about: Mapping[str, str], edges: Array) -> Variable:
        return Variable("f8", (name,), about, None, (edges[1:] + edges[:-1]) / 2)

    axes = {
        "cycle": counter("i4", ("cycle",), "repeat cycle", np.array(list(records))),
        "reason": codes(("reason",), "first reason to reject", REASONS, np.arange(len(REASONS))),
        "latitude": axis("latitude", LATITUDE, np.arange(-90, 91, BOX_DEG)),
        "longitude": axis("longitude", LONGITUDE, np.arange(0, 361, BOX_DEG)),
        "altimeter": codes(("altimeter",), "altimeter", ("main", "poseidon"), np.arange(2)),
        "wave_height": axis(
            "wave_height", {"long_name": "wave height", "units": "m"}, WAVE_HEIGHT_EDGES_M
        ),
        "range_rms": axis("range_rms", {"long_name": "range rms", "units": "m"}, RANGE_RMS_EDGES_M),
    }
    counts = {
        "records": counter(
            "i4", ("cycle", "reason"), "records read", np.array(list(records.values()))
        ),
        "points": counter(
            "i4", ("reason", "latitude", "longitude"), "reference points of all cycles", points
        ),
        "scatter": counter(
            "i4", ("altimeter", "wave_height", "range_rms"), "sample of records over water", scatter
        ),
    }
    dimensions = {name: np.size(variable.values) for name, variable in axes.items()}  # type: ignore[arg-type]
    with replacing(path) as temporary:
        define(temporary, dimensions, axes | counts, attributes)
