"""The 20 and 40 Hz samples of a netCDF product, arranged by record."""

import numpy as np

from hpcalt.errors import UnreadableFileError
from hpcalt.formats.netcdf_variables import NetcdfFile
from hpcalt.records import Array, HighRate
from hpcalt.tables.products import HighRateNames

_MOST_PER_RECORD = 200


def read_high_rate(
    file: NetcdfFile, names: HighRateNames, time_s: Array, height_m: Array
) -> HighRate | None:
    """The samples behind records of these times and heights; None if the file has none."""
    if not all(map(file.has, (names.time, names.altitude, names.range))):
        return None
    sample_s = file.time_s(names.time)
    parts = [file.values(names.altitude), file.values(names.range)]
    if names.unused and file.has(names.unused):
        parts.append(file.raw(names.unused))
    by_record = sample_s.ndim == 2 and len(sample_s) == len(time_s)
    if not (by_record or sample_s.ndim == 1) or any(p.shape != sample_s.shape for p in parts):
        raise UnreadableFileError(
            file.path, "its high-rate variables differ in shape; set alongtrack.high_rate = false"
        )
    sample_m = parts[0] - parts[1]
    sample_m[np.isnan(sample_s) | (parts[2] != 0 if len(parts) > 2 else False)] = np.nan
    if not by_record:
        nearest = _by_record(sample_s, time_s)
        if nearest is None:
            return None
        sample_s, sample_m = (
            np.where(nearest < 0, np.nan, a[nearest]) for a in (sample_s, sample_m)
        )
    return HighRate(
        (sample_s - time_s[:, None]).astype(np.float32),
        (sample_m - height_m[:, None]).astype(np.float32),
    )


def _by_record(sample_s: Array, time_s: Array) -> Array | None:
    """Which sample lies at each even step around each record, or -1.

    Times decide, not the products' index variables, which go stale when a file is cut or sorted.
    """
    known_s, position = np.unique(sample_s, return_index=True)
    known_s, position = known_s[np.isfinite(known_s)], position[np.isfinite(known_s)]
    step_s = np.median(np.diff(known_s)) if len(known_s) > 1 else np.inf
    if not 1 / _MOST_PER_RECORD <= step_s <= 0.25:
        return None
    rate = round(1 / step_s)
    wanted_s = time_s[:, None] + (np.arange(rate) - (rate - 1) / 2) * step_s
    nearest = np.searchsorted((known_s[1:] + known_s[:-1]) / 2, wanted_s)
    return np.where(np.abs(known_s[nearest] - wanted_s) <= step_s / 2, position[nearest], -1)
