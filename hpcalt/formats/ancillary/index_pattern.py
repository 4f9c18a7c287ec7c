"""NASA-SSH's patterns of climate indices: NAME_pattern on a grid, and NAME_index by month."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcalt.errors import InputError
from hpcalt.formats.ancillary.grid import GridFile
from hpcalt.records import Array

_PATTERN, _INDEX = "_pattern", "_index"
_FORM = "name a file such as NASA-SSH's enso_pattern_and_index.nc in report.index_patterns"


@dataclass(frozen=True)
class IndexPattern:
    name: str  # such as ENSO
    pattern_m: Array  # at the latitudes and longitudes asked for; NaN outside it
    months: Array  # since year 0, of the file's own index; empty if it has none
    index: Array


def find_patterns(path: Path) -> list[Path]:
    """A pattern file, or those of a folder."""
    found = [path] if path.is_file() else sorted(path.glob("[!.]*pattern*.nc"))
    if not found:
        raise InputError(f"{path}: this is no file, and no folder of *pattern*.nc files; {_FORM}")
    return found


def read_pattern(path: Path, latitude_deg: Array, longitude_deg: Array) -> IndexPattern:
    """The pattern at the nodes of a grid. One without units is in millimetres, as NASA's are."""
    import xarray

    try:
        file = xarray.open_dataset(path, engine="netcdf4")
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: it cannot be read as netCDF ({error}); {_FORM}") from error
    with file:
        names = [str(key).removesuffix(_PATTERN) for key in file if str(key).endswith(_PATTERN)]
        if len(names) != 1:
            raise InputError(
                f"{path}: it needs one variable named *{_PATTERN}, and has {len(names)}; {_FORM}"
            )
        months, index = np.empty(0, np.int64), np.empty(0)
        own = file.get(names[0] + _INDEX)
        if own is not None and own.ndim == 1 and (time := own[own.dims[0]]).dtype.kind == "M":
            months, index = (
                time.to_numpy().astype("M8[M]").astype(np.int64) + 1970 * 12,
                own.to_numpy(),
            )
    grid = GridFile(path, names[0] + _PATTERN)
    pattern_m = grid.sample_mesh(latitude_deg, longitude_deg).astype(np.float64)
    if not np.nan_to_num(pattern_m).any():
        raise InputError(f"{path}: its pattern is empty; {_FORM}")
    scale = 1 if grid.attribute("units") else 1e-3
    return IndexPattern(names[0].upper(), scale * pattern_m, months, index)
