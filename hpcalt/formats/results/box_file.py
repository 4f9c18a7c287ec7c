"""Maps in boxes of latitude and longitude, as CF netCDF."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.formats.atomic import replacing
from hpcalt.formats.netcdf_output import LATITUDE, LONGITUDE, Variable, cell_axis, define
from hpcalt.records import Array
from hpcalt.science.analysis.boxes import Boxes


def write_boxes(
    path: Path,
    boxes: Boxes,
    fields: Mapping[str, tuple[Array, str, str]],
    attributes: Mapping[str, Any],
) -> None:
    """Replace a file by fields, each given as values, units and a long name. NaN is missing."""
    dimensions = {"bounds": 2, "latitude": boxes.shape[0], "longitude": boxes.shape[1]}
    variables = cell_axis("latitude", "Y", LATITUDE, boxes.latitude_deg, boxes.height_deg)
    variables |= cell_axis("longitude", "X", LONGITUDE, boxes.longitude_deg, boxes.width_deg)
    for name, (values, units, long_name) in fields.items():
        about = {"long_name": long_name, "units": units}
        grid = values.reshape(boxes.shape)
        variables[name] = Variable("f4", ("latitude", "longitude"), about, np.nan, grid)
    with replacing(path) as temporary:
        define(temporary, dimensions, variables, attributes)
