"""The variance that each correction explains at crossovers: Table 1 of Le Traon et al. (1994)."""

from typing import Any

import numpy as np

from hpcalt.figures.charts import bar_figure
from hpcalt.figures.page import estimate, number
from hpcalt.records import Array
from hpcalt.reporting.run_results import Finished
from hpcalt.reporting.scans.crossover_scan import CORRECTIONS, PRESSURE, CrossoverSums
from hpcalt.reporting.sections.crossover_statistics import LEAST_CROSSOVERS, why_none
from hpcalt.reporting.sheet import Sheet
from hpcalt.science.analysis.crossover_fits import variance_change
from hpcalt.science.analysis.uncertainty import Estimate

_NOTABLE_CM2 = 0.5
_UNKNOWN = Estimate(np.nan, np.nan)


def write(sheet: Sheet, run: Finished, totals: CrossoverSums | None) -> None:
    if (why := why_none(run, totals)) or not totals:
        return sheet.skip("variance explained", why)
    counts = totals.by_cycle_and_pair.sum(axis=0)[:, 0]
    altimeter = int(counts[0] < LEAST_CROSSOVERS and counts[2] > counts[0])
    if counts[2 * altimeter] < LEAST_CROSSOVERS:
        return sheet.skip("variance explained", f"it takes {LEAST_CROSSOVERS} crossovers")
    rows = _rows(run, totals.by_altimeter[altimeter].variance_changes_m2)
    if not rows:
        return sheet.skip("variance explained", "the input has no separate corrections")
    sheet.text(
        "The crossover variance without a correction, minus that with all of them, before "
        f"adjustment, at {counts[2 * altimeter]:,.0f} crossovers of {run.altimeters[altimeter]} with "
        "itself. A good correction explains more than zero. Where the product has a second choice, "
        "the last column is negative if that one is better."
    )
    sheet.table(
        "Variance explained",
        ("Correction", "Applied", "Alternative", "Explains (cm²)", "Alternative explains (cm²)",
         "Change if swapped (cm²)"),
        (
            (_label(name), row["source"], row["alternative"], estimate(row["explained_cm2"], 2, False),
             number(row["alternative_explained_cm2"]), estimate(row["alternative_change_cm2"]))
            for name, row in rows.items()
        ),
        text_columns=3,
    )  # fmt: skip
    sheet.records("variance_explained", [{"correction": name, **row} for name, row in rows.items()])
    sheet.results(**rows)

    drawn = {_label(name): row for name, row in rows.items() if name != "orbit"}
    series = {"applied": np.array([row["explained_cm2"].value for row in drawn.values()])}
    others = np.array([row["alternative_explained_cm2"] for row in drawn.values()])
    if np.isfinite(others).any():
        series["alternative"] = others
    if len(drawn) > 1:
        sheet.figure(
            "variance_explained",
            "The axis is linear within ±1 cm² and logarithmic beyond.",
            lambda: bar_figure("Variance explained at crossovers", "cm²", list(drawn), series),
        )
    _check(sheet, rows)


def _label(name: str) -> str:
    return "dry troposphere + inverse barometer" if name == "pressure" else name.replace("_", " ")


def _rows(run: Finished, changes_m2: dict[str, Array]) -> dict[str, dict[str, Any]]:
    def change_cm2(name: str) -> Estimate:
        sums = changes_m2.get(name)
        # A term that is the same on both legs, such as one that is all zeros, says nothing.
        return (
            variance_change(sums)[1].times(1e4) if sums is not None and sums[1].any() else _UNKNOWN
        )

    def source(name: str) -> str:
        recipes = run.summary.get("recipes", [])
        return "; ".join(dict.fromkeys(recipe[name] for recipe in recipes if name in recipe))

    rows: dict[str, dict[str, Any]] = {}
    for name in (*CORRECTIONS, "pressure", "orbit"):
        explained, swapped = change_cm2(name), change_cm2(f"{name}_alternative")
        if np.isfinite(explained.value) or np.isfinite(swapped.value):
            applied = np.nan if name == "orbit" else np.nan_to_num(explained.value)
            rows[name] = {
                "source": source("altitude" if name == "orbit" else name),
                "explained_cm2": explained,
                "alternative": source(f"{name}_alternative") * bool(np.isfinite(swapped.value)),
                "alternative_explained_cm2": applied - swapped.value,
                "alternative_change_cm2": swapped,
            }
    if not all(name in rows for name in PRESSURE):
        rows.pop("pressure", None)
    return dict(sorted(rows.items(), key=lambda row: -np.nan_to_num(row[1]["explained_cm2"].value)))


def _check(sheet: Sheet, rows: dict[str, dict[str, Any]]) -> None:
    doubts = [
        f"{text.format(_label(name))} by {number(-found.value, 1)} cm²"
        for name, row in rows.items()
        for text, found in (
            ("the {} raises the variance", row["explained_cm2"]),
            ("the alternative {} is better", row["alternative_change_cm2"]),
        )
        if found.value < 0 and found.exceeds(_NOTABLE_CM2)
    ]
    sheet.check(
        "Corrections",
        "; ".join(doubts) or "none raises the variance, and no alternative is better",
        f"no significant gain of {_NOTABLE_CM2} cm² from dropping or swapping one",
        not doubts,
    )
