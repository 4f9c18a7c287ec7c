"""Global and hemispheric mean sea level, with its trend and seasons, and NASA's series beside it."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.figures.charts import Line, Panel
from hpcalt.figures.map_images import Field
from hpcalt.figures.page import estimate, listed, number
from hpcalt.formats.ancillary import nasa_gmsl
from hpcalt.geometry.timescale import YEAR_DAYS, to_datetime64
from hpcalt.records import Array
from hpcalt.reporting.failures import Failure, attempt
from hpcalt.reporting.run_results import Finished
from hpcalt.reporting.scans.track_scan import TrackSums
from hpcalt.reporting.sheet import Sheet
from hpcalt.science.analysis import sea_level
from hpcalt.science.analysis.sea_level import LEAST_IN_COMMON, MEAN_BOXES
from hpcalt.science.analysis.trend import (
    SHORTEST_TREND_YEARS,
    TrendFit,
    fit_trend,
    outliers,
    to_years,
    trend_map,
    why_too_short,
)

_GLOBAL_SPAN_DEG = 100  # of latitude
_MOST_FROM_REFERENCE_MM = 10


def write(sheet: Sheet, run: Finished, totals: TrackSums) -> None:
    means_mm, time_s = 1e3 * sea_level.box_means(totals.box_sums_m), run.cycle_time_s
    cycles = run.table.cycles
    if np.isnan(means_mm).all():
        return sheet.skip("mean sea level", f"no 5° box holds enough heights {run.depth_rule}")
    whole, years = sea_level.well_covered(means_mm), to_years(time_s)
    levels_mm = sea_level.hemispheric_means(means_mm).T
    extent = run.basemap.extent
    is_global = extent.is_global and extent.north - extent.south >= _GLOBAL_SPAN_DEG
    keys = ("global" if is_global else "regional", "northern", "southern")
    series = dict(zip(keys, np.where(whole, levels_mm, np.nan), strict=True))
    if np.isnan(levels_mm[1:]).all(axis=1).any():
        series = {keys[0]: series[keys[0]]}
    dates = to_datetime64(time_s)
    sheet.csv(
        "mean_sea_level",
        {"cycle": cycles, "time": dates.astype("M8[s]"), "year": years}
        | {"boxes": np.isfinite(means_mm).sum(axis=(1, 2)), "used": whole}
        | {f"{key}_mm": own for key, own in zip(keys, levels_mm, strict=True)},
    )
    sheet.text(
        f"Heights deeper than {run.settings.grids.min_depth_m:g} m are averaged in 5° boxes, and the "
        "boxes by area."
        + f" Left out for covering too little: {listed('cycle', cycles[~whole])}."
        * (not whole.all())
    )
    if whole.sum() < 3:
        found = zip(cycles[whole], levels_mm[0, whole], strict=True)
        means = " and ".join(f"{number(mm, 1, signed=True)} mm in cycle {c}" for c, mm in found)
        sheet.skip("series of mean sea level", f"it takes three cycles. The mean is {means}")
    else:
        fits = {key: fit for key, own in series.items() if (fit := fit_trend(years, own))}
        _draw(sheet, dates, series, fits.get(keys[0]))
        _trends(sheet, run, fits, np.ptp(years[whole]))
        if np.ptp(years[whole]) >= SHORTEST_TREND_YEARS:
            _trend_map(sheet, run, years, means_mm)
    if whole.sum() >= 7:
        odd = cycles[outliers(series[keys[0]], least=15)]
        sheet.check(
            "Mean sea level",
            f"it jumps in {listed('cycle', odd)}" if len(odd) else "no cycle stands out",
            "no cycle is both 15 mm and 5 σ from the running median",
            not len(odd),
        )
    if not (path := run.settings.report.reference_series):
        return sheet.skip("comparison with NASA's series", "report.reference_series names no file")
    compare = partial(_against_nasa, sheet, path, years, dates, series[keys[0]], keys[0])
    if isinstance(failure := attempt(compare), Failure):
        sheet.fail("The comparison with NASA's series", failure)


def _draw(sheet: Sheet, dates: Array, series: dict[str, Array], fit: TrendFit | None) -> None:
    (name, level_mm), *halves = series.items()
    lines = [Line("measured", dates, level_mm)]
    if fit:
        lines.append(Line("line and seasons", dates, fit.fitted, 1, "-"))
    panels = [Panel(f"{name.title()} mean sea level", "", "mm", lines)]
    if halves:
        lines = [Line(key, dates, own, k + 2) for k, (key, own) in enumerate(halves)]
        panels.append(Panel("By hemisphere", "", "mm", lines))
    sheet.lines("mean_sea_level", "Mean sea level from 5° boxes.", panels, height_px=190)


def _terms(fit: TrendFit) -> dict[str, Any]:
    trend = fit.trend_per_year
    unsure = fit.span_years < SHORTEST_TREND_YEARS
    return {
        "trend_mm_per_year": replace(trend, half_width=np.nan) if unsure else trend,
        "acceleration_mm_per_year2": fit.acceleration_per_year2,
        "annual_mm": fit.annual,
        "annual_peak_day": fit.annual_peak_day,
        "semiannual_mm": fit.semiannual,
        "semiannual_peak_day": fit.semiannual_peak_day,
        "residual_rms_mm": fit.residual_rms,
        "residual_correlation": fit.correlation,
        "too_short": fit.too_short,
    }


def _trend_text(fit: TrendFit) -> str:
    if fit.span_years < SHORTEST_TREND_YEARS:
        return "too short"
    return estimate(fit.trend_per_year) + " (short record)" * fit.too_short


def _fit_table(sheet: Sheet, name: str, title: str, fits: dict[str, TrendFit]) -> None:
    sheet.table(
        title,
        ("Series", "Trend (mm/yr)", "Acceleration (mm/yr²)", "Annual (mm)", "Peak (day of year)",
         "Semi-annual (mm)", "Residual (mm rms)"),
        (
            (key, _trend_text(fit), estimate(fit.acceleration_per_year2, 3), estimate(fit.annual, 1, False),
             number(fit.annual_peak_day, 0), estimate(fit.semiannual, 1, False),
             number(fit.residual_rms, 1))
            for key, fit in fits.items()
        ),
    )  # fmt: skip
    sheet.records(name, [{"series": key, **_terms(fit)} for key, fit in fits.items()])


def _trends(sheet: Sheet, run: Finished, fits: dict[str, TrendFit], span_years: float) -> None:
    if not fits:
        why = f"they take ten cycles over a year, and the record spans {span_years * YEAR_DAYS:.0f} days"
        return sheet.skip("trend or seasons", why)
    gia = run.settings.report.gia_mm_per_year
    fits = {
        key: replace(fit, trend_per_year=fit.trend_per_year.plus(gia)) for key, fit in fits.items()
    }
    stated = f"with {number(gia, signed=True)} mm/yr for GIA" if gia else "without GIA"
    _fit_table(
        sheet, "mean_sea_level_fit", f"A line with annual and semi-annual terms, {stated}", fits
    )
    sheet.results(gia_mm_per_year=gia, **{key: _terms(fit) for key, fit in fits.items()})
    sheet.text(
        "The intervals allow for white and long-memory noise, but not for any drift of the instruments "
        "or the orbit. GIA is glacial isostatic adjustment; report.gia_mm_per_year adds it to these trends."
    )
    uncalibrated = [text for text in run.warnings if "uncalibrated" in text]
    short = why_too_short(span_years)
    for caveat in filter(None, [*uncalibrated, short]):
        sheet.caveat(caveat)
    key, fit = next(iter(fits.items()))
    finding = f"{estimate(fit.trend_per_year)} mm/yr over {span_years:.1f} years, {stated}"
    if others := run.other_tracks:
        finding += f"; it leaves out the other tracks ({', '.join(others)})"
    finding += "; the trend is uncalibrated" * bool(uncalibrated)
    finding += "; too short a record to tell a trend from slow swings" * bool(short)
    sheet.check(f"{key.title()} trend", finding if span_years >= SHORTEST_TREND_YEARS else short)


def _trend_map(sheet: Sheet, run: Finished, years: Array, means_mm: Array) -> None:
    trend, half_width = trend_map(years, means_mm)
    sheet.boxes(
        "trend",
        "Sea level trend in 5° boxes",
        MEAN_BOXES,
        trend=(trend, "mm year-1", "trend of sea level"),
        trend_half_width=(half_width, "mm year-1", "half-width of its 95% interval"),
    )
    field = Field("Sea level trend", trend, "mm/yr", signed=True, dots=np.abs(trend) > half_width)
    caption = (
        "In 5° boxes, without glacial isostatic adjustment. Dots mark trends that differ from zero."
    )
    if short := why_too_short(float(np.ptp(years))):
        caption += f" Note that {short}."
    sheet.map("trend", caption, run.basemap, field)


def _against_nasa(
    sheet: Sheet, path: Path, years: Array, dates: Array, ours_mm: Array, key: str
) -> None:
    their_years, level_m = nasa_gmsl.read_series(path)
    theirs_mm = sea_level.at_times(their_years, 1e3 * level_m, years, 35 / YEAR_DAYS)
    found = sea_level.agreement(years, ours_mm, theirs_mm)
    both = np.isfinite(ours_mm + theirs_mm)
    fits = {
        f"NASA, {their_years[0]:.1f} to {their_years[-1]:.1f}": fit_trend(
            their_years, 1e3 * level_m
        ),
        "NASA, in common": fit_trend(years[both], theirs_mm[both]),
        "This run, in common": fit_trend(years[both], ours_mm[both]),
    }
    if made := {name: fit for name, fit in fits.items() if fit}:
        _fit_table(sheet, "reference_series_fit", f"Against {path.name}, without GIA", made)
    if found is None:
        why = f"they share {both.sum()} cycles, and it takes {LEAST_IN_COMMON}"
        return sheet.skip("comparison with NASA's series", why)
    theirs_mm += found.offset
    sheet.csv("reference_series", {"year": years, "run_mm": ours_mm, "reference_mm": theirs_mm})
    lines = [Line("this run", dates, ours_mm), Line("NASA", dates, theirs_mm, 1)]
    sheet.lines(
        "reference_series",
        "NASA's global series (Beckley et al. 2017) at this run's times, moved to the same mean.",
        [
            Panel("Against NASA's mean sea level", "", "mm", lines),
            Panel("This run minus NASA", "", "mm", [Line("", dates, ours_mm - theirs_mm)]),
        ],
        height_px=160,
    )
    drift = found.drift_per_year
    sheet.results(
        reference={"cycles": found.count, "correlation": found.correlation}
        | {"rms_difference_mm": found.rms_difference, "drift_mm_per_year": drift}
    )
    finding = f"{number(found.rms_difference, 1)} mm rms apart over {found.count} cycles"
    finding += f", drifting {estimate(drift)} mm/yr" * bool(np.isfinite(drift.value))
    if key == "global":
        rule = f"at most {_MOST_FROM_REFERENCE_MM} mm"
        sheet.check("Against NASA", finding, rule, found.rms_difference <= _MOST_FROM_REFERENCE_MM)
    else:
        sheet.check("Against NASA", finding, "a region need not follow the globe")
