"""The sections of a comparison. Every change is B minus A."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hpcalt.figures.charts import Line, Panel
from hpcalt.figures.map_images import Field
from hpcalt.figures.page import estimate, number
from hpcalt.geometry.timescale import to_datetime64
from hpcalt.records import Array
from hpcalt.reporting.compare.paired_scans import Pair, PairedCrossovers, PairedTracks
from hpcalt.reporting.run_results import Finished
from hpcalt.reporting.scans.crossover_scan import BOXES, DIFFERENCES
from hpcalt.reporting.sections.crossover_statistics import LEAST_CROSSOVERS
from hpcalt.reporting.sections.variability import why_none
from hpcalt.reporting.sheet import Sheet
from hpcalt.science.analysis import sea_level
from hpcalt.science.analysis.boxes import ratio
from hpcalt.science.analysis.crossover_fits import variance_change
from hpcalt.science.analysis.sea_level import MEAN_BOXES
from hpcalt.science.analysis.trend import fit_trend, to_years, trend_map, why_too_short
from hpcalt.science.analysis.uncertainty import BLOCKS, Estimate, block_mean, two_way_mean
from hpcalt.store.run_record import read_settings

NEGLIGIBLE_CM2, _NEGLIGIBLE_MM_PER_YEAR = 0.01, 0.01
_LEAST_BLOCKS_IN_BOX = 4
_STAGES = {
    "before": "before adjustment",
    "after": "after adjustment",
    "left_out": "left out of the fit",
}
_NO_BEARING = ("output", "run", "report")


def _judge(sheet: Sheet, name: str, variance_cm2: float, change: Estimate) -> None:
    significant = change.exceeds(NEGLIGIBLE_CM2)
    word = (
        ("lower" if change.value < 0 else "higher") + " in B"
        if significant
        else "no significant change"
    )
    finding = f"{number(variance_cm2)} cm² changes by {estimate(change)}: {word}"
    sheet.check(name, finding, "lower is better", change.value < 0 if significant else None)


def _row(variance_cm2: float, change: Estimate) -> dict[str, Any]:
    both = {"a_cm2": variance_cm2, "b_cm2": variance_cm2 + change.value}
    return both | {"change_cm2": change, "significant": change.exceeds(NEGLIGIBLE_CM2)}


def _variance_table(sheet: Sheet, name: str, rows: dict[str, dict[str, Any]]) -> None:
    sheet.table(
        "Variance",
        ("", "A (cm²)", "B (cm²)", "B − A (cm²)", "Significant"),
        (
            (label, number(row["a_cm2"]), number(row["b_cm2"]), estimate(row["change_cm2"]),
             "yes" if row["significant"] else "no")
            for label, row in rows.items()
        ),
    )  # fmt: skip
    sheet.records(name, [{"of": label, **row} for label, row in rows.items()])


def _change_map(
    sheet: Sheet, pair: Pair, name: str, title: str, count: Array, total_m2: Array
) -> None:
    """From sums by (box, block of time)."""
    change, width = (x.reshape(BOXES.shape) for x in block_mean(count, 1e4 * total_m2))
    width[(count > 0).sum(axis=1).reshape(BOXES.shape) < _LEAST_BLOCKS_IN_BOX] = np.nan
    sheet.boxes(
        name,
        title,
        BOXES,
        change=(change, "cm2", "B minus A"),
        change_half_width=(width, "cm2", "half-width of its 95% interval"),
    )
    if not (np.abs(change) > NEGLIGIBLE_CM2).any():
        return sheet.skip(f"map of “{title}”", f"no box changes by {NEGLIGIBLE_CM2} cm²")
    dots = (np.abs(change) > width) & (np.abs(change) > NEGLIGIBLE_CM2)
    caption = (
        "In 4° boxes; B is better where it is blue. Dots mark significant changes, as chance alone "
        "would in one box of twenty."
    )
    sheet.map(name, caption, pair.runs[0].basemap, Field(title, change, "cm²", True, dots=dots))


def crossovers(sheet: Sheet, pair: Pair, totals: PairedCrossovers) -> None:
    in_a, in_b, shared = totals.used_in_a, totals.used_in_b, totals.shared
    sheet.results(used_in_a=in_a, used_in_b=in_b, shared=shared)
    if shared < LEAST_CROSSOVERS:
        return sheet.skip(
            "change at crossovers", f"the runs share {shared}, and it takes {LEAST_CROSSOVERS}"
        )
    sheet.text(
        f"At the {shared:,} crossovers that both runs use, of {in_a:,} in A and {in_b:,} in B. Judge a "
        "correction before adjustment, and an adjustment by the crossovers left out of its fit."
    )
    names, rows = dict(zip(_STAGES, DIFFERENCES, strict=True)), {}
    for stage, name in names.items():
        variance_m2, change = variance_change(totals.changes[name].blocks_m2)
        rows[stage] = _row(1e4 * variance_m2, change.times(1e4))
    sheet.results(**rows)
    _variance_table(
        sheet, "crossover_variance", {_STAGES[stage]: row for stage, row in rows.items()}
    )
    judged = ["before"] + ["left_out"] * any(run.settings.orbit_error.apply for run in pair.runs)
    count = totals.changes["difference"].by_cycle[:, 0]
    by_cycle = {
        stage: 1e4 * ratio(totals.changes[name].by_cycle[:, 1], count, LEAST_CROSSOVERS)
        for stage, name in names.items()
    }
    columns = {f"{stage}_cm2": change for stage, change in by_cycle.items()}
    sheet.csv("crossover_change_by_cycle", {"cycle": pair.cycles, **columns})
    if np.isfinite(by_cycle["before"]).sum() > 2:
        lines = [
            Line(_STAGES[stage], pair.cycles, by_cycle[stage], k) for k, stage in enumerate(judged)
        ]
        panel = Panel(
            "Mean square crossover difference, B − A", "cycle", "cm²", lines, zero_line=True
        )
        sheet.lines("crossover_change_by_cycle", "B is better below zero.", [panel])
    for stage in judged:
        _judge(
            sheet, f"Crossovers {_STAGES[stage]}", rows[stage]["a_cm2"], rows[stage]["change_cm2"]
        )
        sums = totals.changes[names[stage]].by_box_and_block.T.reshape(2, BOXES.size, BLOCKS)
        title = f"Mean square crossover difference {_STAGES[stage]}, B − A"
        _change_map(sheet, pair, f"crossover_change_{stage}", title, *sums)


def variability(sheet: Sheet, pair: Pair, totals: PairedTracks | None) -> None:
    if not totals:
        return sheet.skip("change in variability", "the runs share no pass")
    variance = totals.variance_by_blocks
    if why := why_none(pair.runs[0], totals.heights, totals.repeated_heights, variance):
        return sheet.skip("change in variability", why)
    weight, variance_m2, change_m2 = variance.transpose(2, 0, 1)
    row = _row(1e4 * variance_m2.sum() / weight.sum(), two_way_mean(weight, change_m2).times(1e4))
    sheet.text(
        "The variance about each point's mean after the 70 km filter, weighted by area, of the "
        "heights that both runs have. A better correction lowers it, but so does anything that "
        "removes ocean signal."
    )
    sheet.results(**row)
    _variance_table(sheet, "variability", {"sea level": row})
    _judge(sheet, "Variability", row["a_cm2"], row["change_cm2"])
    count, _, change_m2 = totals.variance_by_box.transpose(2, 0, 1)
    _change_map(sheet, pair, "variability_change", "Variance of sea level, B − A", count, change_m2)


def trend(sheet: Sheet, pair: Pair, totals: PairedTracks | None) -> None:
    if not totals or np.isnan(sea_level.box_means(totals.box_sums_a_m)).all():
        return sheet.skip(
            "change in mean sea level", "the runs share too few heights in deep water"
        )
    a_mm, b_mm = (
        1e3 * sea_level.box_means(sums) for sums in (totals.box_sums_a_m, totals.box_sums_b_m)
    )
    whole, years = sea_level.well_covered(a_mm), to_years(pair.time_s)
    series = {
        key: np.where(whole, MEAN_BOXES.area_mean(means_mm), np.nan)
        for key, means_mm in (("a", a_mm), ("b", b_mm), ("change", b_mm - a_mm))
    }
    columns = {f"{key}_mm": level_mm for key, level_mm in series.items()}
    sheet.csv("mean_sea_level", {"cycle": pair.cycles, "year": years, **columns})
    sheet.results(mean_change_mm=(mean_mm := float(np.nanmean(series["change"]))))
    sheet.text(
        f"Over the heights that both runs have, B − A is {number(mean_mm, 1, True)} mm on average."
    )
    if whole.sum() > 2:
        dates = to_datetime64(pair.time_s)
        both = [Line("A", dates, series["a"]), Line("B", dates, series["b"], 1)]
        change = Panel("B − A", "", "mm", [Line("", dates, series["change"], 2)], zero_line=True)
        panels = [Panel("Mean sea level", "", "mm", both), change]
        sheet.lines("mean_sea_level", "From 5° boxes.", panels, height_px=170)
    fits = {key: fit for key, own in series.items() if (fit := fit_trend(years, own))}
    trends = {key: fit.trend_per_year for key, fit in fits.items()}
    if not trends:
        return sheet.skip("change in the trend", "it takes ten shared cycles over a year")
    significant = trends["change"].exceeds(_NEGLIGIBLE_MM_PER_YEAR)
    row = {f"{key}_mm_per_year": found for key, found in trends.items()} | {
        "significant": significant
    }
    sheet.results(**row)
    sheet.records("trend", [row])
    sheet.table(
        "Trend, fitted with annual and semi-annual terms",
        ("A (mm/yr)", "B (mm/yr)", "B − A (mm/yr)", "Significant"),
        [(*map(estimate, trends.values()), "yes" if significant else "no")],
        text_columns=0,
    )
    if short := why_too_short(fits["a"].span_years):
        sheet.text(f"For A and for B, {short}. The ocean itself cancels in B − A.")
    word = "significant" if significant else "no significant change"
    finding = f"{number(trends['a'].value)} mm/yr changes by {estimate(trends['change'])}: {word}"
    sheet.check("Trend", finding, "only an outside reference can say which is right")
    change_mm, width = trend_map(years, b_mm - a_mm)
    sheet.boxes(
        "trend_change",
        "Sea level trend, B − A",
        MEAN_BOXES,
        change=(change_mm, "mm year-1", "B minus A"),
        change_half_width=(width, "mm year-1", "half-width of its 95% interval"),
    )
    dots = (np.abs(change_mm) > width) & (np.abs(change_mm) > _NEGLIGIBLE_MM_PER_YEAR)
    field = Field("Sea level trend, B − A", change_mm, "mm/yr", True, dots=dots)
    sheet.map(
        "trend_change", "In 5° boxes. Dots mark significant changes.", pair.runs[0].basemap, field
    )


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _described(run: Finished) -> dict[str, Any]:
    config = read_settings(run.folder).model_dump(mode="json", exclude=set(_NO_BEARING))
    return dict(_flattened(config)) | {
        "hpcalt version": run.summary["hpcalt_version"],
        "input digest": run.summary["input_digest"],
    }


def settings(sheet: Sheet, pair: Pair) -> None:
    a, b = map(_described, pair.runs)
    changed = {key: (a.get(key), b.get(key)) for key in a | b if a.get(key) != b.get(key)}
    sheet.results(**changed)
    if not changed:
        return sheet.text("The runs have the same input and settings.")
    rows = ((key, *(str(value)[:300] for value in values)) for key, values in changed.items())
    sheet.table("What differs", ("Setting", "A", "B"), rows, text_columns=3)
