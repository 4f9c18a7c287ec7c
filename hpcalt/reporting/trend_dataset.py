"""`hpcalt.trend`: the report's fit of a trend, for a user's own series."""

import warnings
from collections.abc import Callable, Hashable
from operator import attrgetter

import numpy as np
import xarray as xr

from hpcalt.errors import InputError
from hpcalt.geometry.timescale import EPOCH, YEAR_DAYS
from hpcalt.records import Array
from hpcalt.science.analysis import trend
from hpcalt.science.analysis.trend import TrendFit

_MM_PER_UNIT = {"m": 1e3, "meter": 1e3, "cm": 10, "centimeter": 10, "mm": 1, "millimeter": 1}
_HALF_WIDTH = "half-width of the 95% interval of the "
# The name, the field of TrendFit, the units and the description of each result.
_RESULTS = (
    ("trend_mm_per_year", "trend_per_year.value", "mm year-1", "trend"),
    ("interval95_mm_per_year", "trend_per_year.half_width", "mm year-1", _HALF_WIDTH + "trend"),
    ("acceleration_mm_per_year2", "acceleration_per_year2.value", "mm year-2", "acceleration"),
    (
        "acceleration_interval95_mm_per_year2",
        "acceleration_per_year2.half_width",
        "mm year-2",
        _HALF_WIDTH + "acceleration",
    ),
    ("annual_amplitude_mm", "annual.value", "mm", "annual amplitude"),
    ("annual_interval95_mm", "annual.half_width", "mm", _HALF_WIDTH + "annual amplitude"),
    ("annual_peak_day", "annual_peak_day", "1", "days from 1 January to the annual peak"),
    ("semiannual_amplitude_mm", "semiannual.value", "mm", "semi-annual amplitude"),
    (
        "semiannual_interval95_mm",
        "semiannual.half_width",
        "mm",
        _HALF_WIDTH + "semi-annual amplitude",
    ),
    ("semiannual_peak_day", "semiannual_peak_day", "1", "days from 1 January to its first peak"),
    ("residual_rms_mm", "residual_rms", "mm", "rms about the line and the seasons"),
    ("span_years", "span_years", "year", "time from the first value to the last"),
)


def trend_dataset(series: xr.DataArray, gia_mm_per_year: float = 0.0) -> xr.Dataset:
    """See `hpcalt.trend`."""
    along = _time_dimension(series)
    if not abs(gia_mm_per_year) <= 20:
        raise InputError(f"gia_mm_per_year is {gia_mm_per_year}; give it in mm/yr, such as 0.3")
    series = series.transpose(..., along)
    years = _years(series["time"])
    values_mm = _mm_per_unit(series) * np.asarray(series, np.float64)
    fits = trend.fit_trends(years, values_mm.reshape(-1, len(years))) if values_mm.size else []
    if not any(fits):
        raise InputError(
            f"the series is too short for a trend, which takes {trend.FEWEST_VALUES} values over a "
            "year or more"
        )

    def collected(of_fit: Callable[[TrendFit], float]) -> Array:
        return np.reshape([of_fit(fit) if fit else np.nan for fit in fits], series.shape[:-1])

    coordinates = {name: own for name, own in series.coords.items() if along not in own.dims}
    result = xr.Dataset(coords=coordinates)
    for name, field, units, about in _RESULTS:
        result[name] = (
            series.dims[:-1],
            collected(attrgetter(field)),
            {"long_name": about, "units": units},
        )
    result["trend_mm_per_year"].values += gia_mm_per_year
    _mark_short_records(result)
    result.attrs |= {
        "method": "least squares; the intervals allow for white and long-memory noise",
        "gia_mm_per_year": gia_mm_per_year,
        "gia": f"{gia_mm_per_year:+g} mm/yr is added to the trend"
        if gia_mm_per_year
        else "not applied",
    }
    return result


def trend_text(fit: xr.Dataset) -> str:
    """The result for one series, as `hpcalt trend` prints it."""

    def stated(name: str, interval: str) -> str:
        value, half_width = float(fit[name]), float(fit[interval])
        return f"{value:.2f}" + f" ± {half_width:.2f}" * bool(np.isfinite(half_width))

    lines = [
        f"trend: {stated('trend_mm_per_year', 'interval95_mm_per_year')} mm/yr over "
        f"{float(fit.span_years):.1f} years (± is a 95% interval; GIA: {fit.gia})"
    ]
    if np.isfinite(fit.annual_amplitude_mm):
        lines.append(
            f"annual amplitude: {stated('annual_amplitude_mm', 'annual_interval95_mm')} mm, highest "
            f"on day {float(fit.annual_peak_day):.0f} of the year"
        )
    if "warning" in fit.attrs:
        lines.append(f"warning: {fit.warning}")
    return "\n".join(lines)


def _mark_short_records(result: xr.Dataset) -> None:
    span_years = result["span_years"]
    result["too_short"] = ~(span_years >= trend.SHORTEST_SURE_YEARS)
    result["too_short"].attrs = {
        "long_name": "the record is too short for the intervals to be sure"
    }
    interval = result["interval95_mm_per_year"]
    interval.values = np.where(span_years >= trend.SHORTEST_TREND_YEARS, interval, np.nan)
    if why := trend.why_too_short(float(span_years.max())):
        result.attrs["warning"] = why
        warnings.warn(why, stacklevel=4)


def _time_dimension(series: xr.DataArray) -> Hashable:
    if not isinstance(series, xr.DataArray):
        raise InputError(
            f"hpcalt.trend takes a DataArray, not a {type(series).__name__}; choose one variable, as "
            'in dataset["sla"]'
        )
    if "time" not in series.coords or series["time"].ndim != 1:
        raise InputError(
            "the series needs a coordinate `time` along one of its dimensions, which are "
            f"{', '.join(map(str, series.dims)) or 'none'}"
        )
    return series["time"].dims[0]


def _years(time: xr.DataArray) -> Array:
    """From dates of any calendar, or decimal years."""
    values = time.to_numpy()
    if values.dtype.kind == "M":
        return trend.to_years(
            (values.astype("M8[s]") - np.datetime64(EPOCH, "s")) / np.timedelta64(1, "s")
        )
    if values.dtype.kind == "O" and isinstance(index := time.to_index(), xr.CFTimeIndex):
        days = np.asarray(index.dayofyear - 1 + (index.hour + index.minute / 60) / 24)
        return np.asarray(index.year) + days / (360 if index.calendar == "360_day" else YEAR_DAYS)
    undecoded = " since " in str(time.attrs.get("units", ""))
    if values.dtype.kind in "fi" and not undecoded and not (np.abs(values - 2000) > 400).any():
        return values.astype(np.float64)
    raise InputError(
        "the series' `time` holds neither dates nor decimal years; decode it with xarray"
    )


def _mm_per_unit(series: xr.DataArray) -> float:
    units = str(series.attrs.get("units") or "m")
    name = units.strip().lower().replace("metre", "meter").replace("meters", "meter")
    if name not in _MM_PER_UNIT:
        raise InputError(f"the series is in '{units}'; give it in metres")
    return _MM_PER_UNIT[name]
