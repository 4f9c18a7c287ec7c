"""The simulator's time scale: seconds since 2000-01-01 UTC, without leap seconds."""

from datetime import datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike

from hpcalt.errors import InputError

EPOCH = datetime(2000, 1, 1)
EPOCH_MJD = 51544
DAY_S = 86400.0
YEAR_S = 365.25 * DAY_S
TREND_EPOCH_S = (datetime(1993, 1, 1) - EPOCH).total_seconds()  # when every trend is zero


def to_seconds(time: ArrayLike | datetime) -> np.ndarray:
    """Seconds for datetime64 values, datetimes or ISO strings; NaT gives NaN."""
    values = np.asarray(time)
    if values.dtype.kind not in "MOU":
        raise InputError("times are plain numbers, whose epoch is unknown; pass numpy.datetime64")
    elapsed = values.astype("datetime64[us]") - np.datetime64(EPOCH, "us")
    return np.asarray(elapsed / np.timedelta64(1, "s"))


def to_datetime(time_s: float) -> datetime:
    """The calendar time, to the microsecond."""
    return EPOCH + timedelta(seconds=float(time_s))


def annual(time_s: np.ndarray, peak_day: float) -> np.ndarray:
    """A cosine of one year that is +1 on the given day of the year."""
    return np.cos((time_s - peak_day * DAY_S) * (2 * np.pi / YEAR_S))
