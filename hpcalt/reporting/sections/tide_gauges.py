"""The 1° maps against monthly means of tide gauges, and one drift against them all."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcalt.figures.charts import Line, Panel
from hpcalt.figures.page import estimate, listed, number
from hpcalt.records import Array
from hpcalt.reporting.gauge_matching import Gauge, Gauges
from hpcalt.reporting.run_results import Finished
from hpcalt.reporting.scans.map_scan import MapSums
from hpcalt.reporting.sheet import Sheet
from hpcalt.science.analysis.gauge_drift import (
    LEAST_LAND_MOTION_MM_PER_YEAR,
    Difference,
    Drift,
    common_drift,
)
from hpcalt.science.analysis.sea_level import LEAST_IN_COMMON, Agreement, agreement, monthly_means
from hpcalt.science.analysis.trend import why_too_short
from hpcalt.science.gridding.products import GAUSSIAN
from hpcalt.text import counted

_MOST_DRAWN, _MOST_UNFOLDED, _MOST_FAILURES = 4, 20, 5
_MOST_DRIFT_MM_PER_YEAR = 1


@dataclass(frozen=True)
class _Compared:
    """On the months of the run. The gauge is moved to the mean of the maps."""

    gauge: Gauge
    maps_mm: Array
    gauge_mm: Array
    found: Agreement


def write(sheet: Sheet, run: Finished, gauges: Gauges, totals: MapSums) -> None:
    if not run.settings.report.tide_gauges or (at_gauges_m := totals.at_gauges_m) is None:
        return sheet.skip("comparison with tide gauges", "report.tide_gauges names none")
    days = run.cube(GAUSSIAN).centre_days
    months, maps_m = monthly_means(days, GAUSSIAN.period_days, at_gauges_m.__getitem__)
    compared, left_out = [], []
    for gauge, own_m in zip(gauges.matched, maps_m.T, strict=True):
        if own := _compare(gauge, months, 1e3 * own_m.astype(np.float64)):
            compared.append(own)
        else:
            why = f"it shares under {LEAST_IN_COMMON} usable months with the run"
            left_out.append((gauge.station.name, why))
    left_out += gauges.left_out
    sheet.results(compared=[], left_out=[{"gauge": name, "why": why} for name, why in left_out])
    if compared:
        _show(sheet, months, compared)
    elif left_out:
        sheet.warn(
            f"no tide gauge could be compared with the maps ({left_out[0][0]}: {left_out[0][1]}); see "
            "the gauges left out, and report.gauge_radius_km"
        )
    if left_out:
        folded = len(left_out) > _MOST_UNFOLDED
        sheet.table("Gauges left out", ("Gauge", "Why"), left_out, text_columns=2, folded=folded)
    for failure in gauges.failures[:_MOST_FAILURES]:
        sheet.fail("A tide gauge", failure)
    if (more := len(gauges.failures) - _MOST_FAILURES) > 0:
        sheet.warn(f"{counted(more, 'more record')} of tide gauges could not be read")


def _compare(gauge: Gauge, months: Array, maps_mm: Array) -> _Compared | None:
    gauge_mm = np.full(len(months), np.nan)
    gauge_mm[np.searchsorted(months, gauge.months)] = 1e3 * gauge.level_m
    found = agreement((months + 0.5) / 12, maps_mm, gauge_mm)
    return _Compared(gauge, maps_mm, gauge_mm + found.offset, found) if found else None


def _show(sheet: Sheet, months: Array, compared: list[_Compared]) -> None:
    sheet.text(
        "Monthly means of the 1° maps near each gauge, minus the gauge. A gauge also records the "
        "motion of the land, and the inverse barometer that is removed from the maps."
    )
    _warn_of_records(sheet, [own.gauge for own in compared])
    correlation = np.median([own.found.correlation for own in compared])
    rms_cm = np.median([own.found.rms_difference for own in compared]) / 10
    sheet.check(
        "Tide gauges",
        f"{counted(len(compared), 'gauge')}: median correlation {number(correlation)}, and rms "
        f"difference {number(rms_cm)} cm",
    )
    calendar = (months - 1970 * 12).astype("M8[M]")
    dates = calendar.astype("M8[D]") + 14
    _table(sheet, compared, _drift(sheet, (months + 0.5) / 12, dates, compared))
    sheet.csv(
        "tide_gauge_series",
        {
            "gauge": [own.gauge.station.name for own in compared for _ in months],
            "month": np.tile(calendar, len(compared)),
            "maps_cm": np.concatenate([own.maps_mm for own in compared]) / 10,
            "gauge_cm": np.concatenate([own.gauge_mm for own in compared]) / 10,
        },
    )
    panels = []
    for own in sorted(compared, key=lambda own: -own.found.count)[:_MOST_DRAWN]:
        lines = [Line("maps", dates, own.maps_mm / 10), Line("gauge", dates, own.gauge_mm / 10, 1)]
        panels.append(Panel(own.gauge.station.name[:70], "", "cm", lines))
    caption = "The gauges with the most months in common, each moved to the mean of the maps."
    sheet.lines("tide_gauges", caption, panels, height_px=130)


def _warn_of_records(sheet: Sheet, gauges: list[Gauge]) -> None:
    if metric := [gauge.station.name for gauge in gauges if gauge.metric]:
        sheet.warn(
            f"the .metdata records of {listed('gauge', metric, 3)} are not tied to one datum and can "
            "hold steps, so they take no part in the drift; use PSMSL's .rlrdata records"
        )
    if flagged := [gauge.station.name for gauge in gauges if gauge.station.flagged]:
        sheet.warn(
            f"PSMSL flags {listed('gauge', flagged, 3)} for attention; read its documentation"
        )


def _drift(sheet: Sheet, years: Array, dates: Array, compared: list[_Compared]) -> Array:
    """Show the common drift, and return each gauge's share in it."""
    differences = {
        k: Difference(
            own.gauge.station.latitude_deg,
            own.gauge.station.longitude_deg,
            own.maps_mm - own.gauge_mm,
            own.found.fit,
        )
        for k, own in enumerate(compared)
        if own.found.fit and not own.gauge.metric
    }
    shares = np.zeros(len(compared))
    if not differences:
        sheet.skip(
            "drift against the gauges", "it takes an .rlrdata record with two years in common"
        )
        return shares
    drift = common_drift(years, list(differences.values()))
    shares[list(differences)] = drift.weights
    _state_drift(sheet, drift, float(np.ptp(years[np.isfinite(drift.level_mm)])))
    sheet.csv("tide_gauge_drift", {"year": years, "maps_minus_gauges_mm": drift.level_mm})
    sheet.lines(
        "tide_gauge_drift",
        "The weighted mean of the differences, without their seasons.",
        [Panel("Maps minus gauges", "", "mm", [Line("", dates, drift.level_mm)], zero_line=True)],
        height_px=160,
    )
    return shares


def _state_drift(sheet: Sheet, drift: Drift, span_years: float) -> None:
    found, used = drift.drift_mm_per_year, int(np.count_nonzero(drift.weights))
    short, odd = why_too_short(span_years), len(drift.weights) - used
    sheet.results(
        drift={
            "drift_mm_per_year": found,
            "gauges": used,
            "sites": drift.sites,
            "too_short": bool(short),
        }
        | {"noise_mm_per_year": drift.noise_mm_per_year, "land_mm_per_year": drift.land_mm_per_year}
    )
    sheet.text(
        f"Altimetry minus gauges drifts by {estimate(found)} mm/yr. Of the interval, "
        f"{number(drift.noise_mm_per_year)} mm/yr is noise, and {number(drift.land_mm_per_year)} is for "
        f"land motion of at least {LEAST_LAND_MOTION_MM_PER_YEAR:g} mm/yr (1 σ) at each site. The gauges "
        "of one 5° box count as one site. Land motion that all the sites share counts as drift."
        + (f" Left out for a drift far from the others': {counted(odd, 'gauge')}." if odd else "")
        + (f" Note that {short}." if short else "")
    )
    sheet.judge(
        "Drift against gauges",
        f"{estimate(found)} mm/yr, from {counted(used, 'gauge')} at {counted(drift.sites, 'site')}",
        f"within {_MOST_DRIFT_MM_PER_YEAR} mm/yr",
        found.is_within(_MOST_DRIFT_MM_PER_YEAR),
    )


def _table(sheet: Sheet, compared: list[_Compared], shares: Array) -> None:
    rows: list[dict[str, Any]] = [
        {
            "gauge": own.gauge.station.name,
            "latitude": own.gauge.station.latitude_deg,
            "longitude": own.gauge.station.longitude_deg,
            "distance_km": own.gauge.match.heights_km,
            "months": own.found.count,
            "correlation": own.found.correlation,
            "rms_difference_cm": own.found.rms_difference / 10,
            "drift_mm_per_year": own.found.drift_per_year,
            "node_distance_km": own.gauge.match.node_km,
            "share_in_drift_percent": 100 * share,
        }
        for own, share in zip(compared, shares, strict=True)
    ]
    sheet.table(
        "Maps against gauges",
        ("Gauge", "To the heights (km)", "To the node (km)", "Months", "Correlation",
         "Rms difference (cm)", "Drift (mm/yr)", "Share in the drift (%)"),
        (
            (row["gauge"], number(row["distance_km"], 0), number(row["node_distance_km"], 0),
             row["months"], number(row["correlation"]), number(row["rms_difference_cm"]),
             estimate(row["drift_mm_per_year"]), number(row["share_in_drift_percent"], 1))
            for row in rows
        ),
        folded=len(rows) > _MOST_UNFOLDED,
    )  # fmt: skip
    sheet.records("tide_gauges", rows)
    sheet.results(compared=rows)
