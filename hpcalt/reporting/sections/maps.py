"""The map player, and the statistics of each map (Zlotnicki and Beckley's tables and figure)."""

from typing import Any

import numpy as np

from hpcalt.figures.browse import browse_name
from hpcalt.figures.charts import Line, Panel
from hpcalt.figures.page import number
from hpcalt.formats.results.map_files import woce_name
from hpcalt.geometry.timescale import DAY_S, to_datetime64
from hpcalt.records import Array
from hpcalt.reporting.run_results import Finished
from hpcalt.reporting.scans.map_scan import TITLES, MapSums, map_dates
from hpcalt.reporting.sheet import Sheet
from hpcalt.science.gridding.products import BINS, Product
from hpcalt.text import counted

_SHORT_SHARE, _MOST_UNFOLDED = 0.5, 4


def write(sheet: Sheet, run: Finished, totals: MapSums) -> None:
    rows = {product: _rows(run, product, totals.statistics[product]) for product in TITLES}
    if run.settings.report.browse_images:
        frames = {
            product: [(str(row["centre_day"]), f"browse/{row['image']}") for row in own]
            for product, own in rows.items()
        }
        sheet.section.files += [path for own in frames.values() for _, path in own]
        sheet.player([{"title": TITLES[p], "frames": own} for p, own in frames.items()])
    else:
        sheet.skip("map player", "report.browse_images is false")
    if len(rows[BINS]) >= 3:
        _figure(sheet, run, totals)
    for product, own in rows.items():
        sheet.records(f"{product.name}_statistics", own)
        _table(sheet, product, own)
    sheet.results(**{product.name: len(own) for product, own in rows.items()})

    mapped, measured = run.summary["grids"]["heights"], run.summary["alongtrack"]["heights"]
    if mapped < _SHORT_SHARE * measured:
        finding = f"the maps hold only {mapped:,} of {measured:,} heights: those {run.depth_rule}"
        finding += f" and within {run.settings.grids.max_abs_anomaly_m:g} m"
        sheet.check("Gridding", finding, "half of the heights", False)
    heights = totals.statistics[BINS][1:-1, 0]
    if len(heights) >= 3:
        short = np.flatnonzero(heights < _SHORT_SHARE * np.median(heights)) + 1
        named = ", ".join(str(rows[BINS][k]["centre_day"]) for k in short[:4])
        finding = f"{counted(len(short), 'ten-day map')} short of data: {named}"
        sheet.check(
            "Coverage",
            finding + ", ..." * (len(short) > 4)
            if len(short)
            else "no ten-day map is short of data",
            "each map but the first and last has half the usual heights",
            not len(short),
        )


def _rows(run: Finished, product: Product, statistics: Array) -> list[dict[str, Any]]:
    days = ("first_day", "centre_day", "last_day")
    return [
        dict(zip(days, map_dates(product, day), strict=True))
        | ({"file": woce_name(product, day)} if run.settings.output.woce_files else {})
        | ({"image": browse_name(product.name, day)} if run.settings.report.browse_images else {})
        | ({"heights": int(heights)} if product == BINS else {})
        | {"cells": int(cells), "mean_cm": 100 * mean_m, "std_cm": 100 * std_m}
        for day, (heights, cells, mean_m, std_m) in zip(
            run.cube(product).centre_days, statistics, strict=True
        )
    ]


def _table(sheet: Sheet, product: Product, rows: list[dict[str, Any]]) -> None:
    def names(row: dict[str, Any]) -> dict[str, Any]:
        cells = {"From": row["first_day"], "To": row["last_day"]}
        if "file" in row:
            cells["WOCE file"] = row["file"]
        if "image" in row:
            cells["Image"] = {"text": row["image"], "path": f"browse/{row['image']}"}
        return cells

    count = "heights" if product == BINS else "cells"
    sheet.table(
        f"Statistics of the {TITLES[product]}",
        (*names(rows[0]), count.title(), "Mean (cm)", "Std. dev. (cm)"),
        (
            (*names(row).values(), f"{row[count]:,}", number(row["mean_cm"]), number(row["std_cm"]))
            for row in rows
        ),
        text_columns=len(names(rows[0])),
        folded=len(rows) > _MOST_UNFOLDED,
    )


def _figure(sheet: Sheet, run: Finished, totals: MapSums) -> None:
    def lines(column: int, scale: float, products: Any = TITLES) -> list[Line]:
        return [
            Line(
                TITLES[product],
                to_datetime64(run.cube(product).centre_days * DAY_S),
                totals.statistics[product][:, column] * scale,
                int(product != BINS),
            )
            for product in products
        ]

    sheet.lines(
        "map_statistics",
        "Each map's standard deviation and mean, weighted by the cosine of latitude, and the "
        "heights in it. A step where the altimeter or the product changes is a fault. The first "
        "and last maps may cover only part of their period.",
        [
            Panel("Standard deviation", "", "cm", lines(3, 100), from_zero=True),
            Panel("Mean", "", "cm", lines(2, 100)),
            Panel("Heights in the map", "", "count", lines(0, 1, [BINS]), from_zero=True),
        ],
        height_px=140,
    )
