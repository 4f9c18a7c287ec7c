"""The 1° maps against monthly means of tide gauges."""

from typing import Any

import numpy as np

from hpcalt.figures.charts import Line, Panel
from hpcalt.figures.page import estimate, number
from hpcalt.records import Array
from hpcalt.reporting.gauge_matching import Gauge
from hpcalt.reporting.run_results import Finished
from hpcalt.reporting.scans.map_scan import MapSums, centre_days
from hpcalt.reporting.sheet import Sheet
from hpcalt.science.analysis.sea_level import LEAST_IN_COMMON, agreement, monthly_means
from hpcalt.science.gridding.products import GAUSSIAN
from hpcalt.text import counted

_MOST_DRAWN, _MOST_UNFOLDED = 4, 20


def write(sheet: Sheet, run: Finished, gauges: list[Gauge], totals: MapSums) -> None:
    if not gauges or totals.at_gauges_m is None:
        return sheet.skip("comparison with tide gauges", "report.tide_gauges names none")
    days, at_nodes = centre_days(run, GAUSSIAN), iter(totals.at_gauges_m.T)
    rows: list[dict[str, Any]] = []
    series, left_out = [], []
    for gauge in gauges:
        station = gauge.station
        if gauge.node < 0:
            why = f"no map node with data lies within {run.settings.report.gauge_radius_km:g} km"
            left_out.append((station.name, why))
            continue
        months, ours_cm = monthly_means(days, 100 * next(at_nodes), GAUSSIAN.period_days)
        theirs_cm = np.full(len(months), np.nan)
        _, here, there = np.intersect1d(months, gauge.months, return_indices=True)
        theirs_cm[here] = 100 * gauge.level_m[there]
        found = agreement((months + 0.5) / 12, ours_cm, theirs_cm)
        if found is None:
            left_out.append(
                (station.name, f"it shares under {LEAST_IN_COMMON} months with the run")
            )
            continue
        series.append(((months - 1970 * 12).astype("M8[M]"), ours_cm, theirs_cm + found.offset))
        rows.append(
            {
                "gauge": station.name,
                "latitude": station.latitude_deg,
                "longitude": station.longitude_deg,
                "distance_km": gauge.distance_km,
                "months": found.count,
                "correlation": found.correlation,
                "rms_difference_cm": found.rms_difference,
                "drift_mm_per_year": found.drift_per_year.times(10),
            }
        )
    sheet.results(compared=rows, left_out=[{"gauge": name, "why": why} for name, why in left_out])
    if rows:
        _show(sheet, rows, series)
    if left_out:
        folded = len(left_out) > _MOST_UNFOLDED
        sheet.table("Gauges left out", ("Gauge", "Why"), left_out, text_columns=2, folded=folded)


def _show(
    sheet: Sheet, rows: list[dict[str, Any]], series: list[tuple[Array, Array, Array]]
) -> None:
    sheet.text(
        "Monthly means at the nearest node of the 1° maps, minus the gauge. A gauge also records "
        "the motion of the land, and the inverse barometer that is removed from the maps."
    )
    sheet.table(
        "Maps against gauges",
        ("Gauge", "Node is (km)", "Months", "Correlation", "Rms difference (cm)", "Drift (mm/yr)"),
        (
            (row["gauge"], number(row["distance_km"], 0), row["months"], number(row["correlation"]),
             number(row["rms_difference_cm"]), estimate(row["drift_mm_per_year"]))
            for row in rows
        ),
        folded=len(rows) > _MOST_UNFOLDED,
    )  # fmt: skip
    sheet.records("tide_gauges", rows)
    sheet.records(
        "tide_gauge_series",
        [
            {"gauge": row["gauge"], "month": month, "maps_cm": ours, "gauge_cm": theirs}
            for row, own in zip(rows, series, strict=True)
            for month, ours, theirs in zip(*own, strict=True)
        ],
    )
    panels = []
    for k in sorted(range(len(rows)), key=lambda k: -rows[k]["months"])[:_MOST_DRAWN]:
        months, ours_cm, theirs_cm = series[k]
        dates = months.astype("M8[D]") + 14
        lines = [Line("maps", dates, ours_cm), Line("gauge", dates, theirs_cm, 1)]
        panels.append(Panel(rows[k]["gauge"][:70], "", "cm", lines))
    caption = "The gauges with the most months in common, each moved to the mean of the maps."
    sheet.lines("tide_gauges", caption, panels, height_px=130)
    correlation, rms_cm = (
        np.median([row[k] for row in rows]) for k in ("correlation", "rms_difference_cm")
    )
    sheet.check(
        "Tide gauges",
        f"{counted(len(rows), 'gauge')}: median correlation {number(correlation)}, and rms "
        f"difference {number(rms_cm)} cm",
    )
