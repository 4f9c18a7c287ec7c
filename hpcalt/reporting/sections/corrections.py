"""The variance that each correction explains at crossovers: Table 1 of Le Traon et al. (1994)."""

from typing import Any

import numpy as np

from hpcalt.figures.charts import bar_figure
from hpcalt.figures.page import estimate, number
from hpcalt.records import ALTERNATIVES, Array
from hpcalt.reporting.run_results import Finished
from hpcalt.reporting.scans.crossover_scan import CORRECTIONS, PRESSURE, CrossoverSums, swapped_term
from hpcalt.reporting.sections.crossover_statistics import LEAST_CROSSOVERS, why_none
from hpcalt.reporting.sheet import Sheet
from hpcalt.science.analysis.crossover_fits import variance_change
from hpcalt.science.analysis.uncertainty import UNKNOWN, Estimate

_NOTABLE_CM2 = 0.5
# Without any of these, heights are wrong by decimetres.
_MAIN = (
    *("dry_troposphere", "wet_troposphere", "ionosphere", "sea_state_bias"),
    *("ocean_tide", "solid_earth_tide", "inverse_barometer"),
)
_MEASURED = {"orbit": "altitude", "range": "range"}  # with their names in a recipe


def write(sheet: Sheet, run: Finished, totals: CrossoverSums | None) -> None:
    _check_applied(sheet, run)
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

    drawn = {_label(name): row for name, row in rows.items() if name not in _MEASURED}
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


def _check_applied(sheet: Sheet, run: Finished) -> None:
    recipes = run.summary.get("recipes", [])
    off = {name for recipe in recipes for name, source in recipe.items() if source == "off"}
    off |= {*run.settings.corrections.off, *run.summary.get("corrections_not_applied", {})}
    if missing := [_label(name) for name in _MAIN if name in off]:
        sheet.check(
            "Main corrections", f"not applied: {', '.join(missing)}", "all are applied", False
        )


def _label(name: str) -> str:
    name = name.replace("_second", " (second alternative)")
    return "dry troposphere + inverse barometer" if name == "pressure" else name.replace("_", " ")


def _rows(run: Finished, changes_m2: dict[str, Array]) -> dict[str, dict[str, Any]]:
    def change_cm2(name: str) -> Estimate:
        sums = changes_m2.get(name)
        # A term that is all zeros says nothing, but an alternative that changes nothing is shown.
        if sums is None or not sums[0 if name in ALTERNATIVES else 1].any():
            return UNKNOWN
        return variance_change(sums)[1].times(1e4)

    def source(name: str) -> str:
        recipes = run.summary.get("recipes", [])
        return "; ".join(dict.fromkeys(recipe[name] for recipe in recipes if name in recipe))

    rows: dict[str, dict[str, Any]] = {}
    seconds = [name.removesuffix("_alternative") for name in ALTERNATIVES if "_second" in name]
    for name in (*CORRECTIONS, *seconds, "pressure", *_MEASURED):
        term = swapped_term(name)
        explained, swapped = change_cm2(term), change_cm2(f"{name}_alternative")
        has_alternative = bool(np.isfinite(swapped.value))
        if has_alternative or (np.isfinite(explained.value) and name == term):
            applied = np.nan if name in _MEASURED else np.nan_to_num(explained.value)
            rows[name] = {
                "source": source(_MEASURED.get(name, term)),
                "explained_cm2": explained,
                "alternative": source(f"{name}_alternative") if has_alternative else "",
                "alternative_explained_cm2": applied - swapped.value,
                "alternative_change_cm2": swapped,
            }
    if not all(name in rows for name in PRESSURE):
        rows.pop("pressure", None)
    return dict(sorted(rows.items(), key=lambda row: -np.nan_to_num(row[1]["explained_cm2"].value)))


def _check(sheet: Sheet, rows: dict[str, dict[str, Any]]) -> None:
    """Each change is that of the variance if a correction were dropped or swapped."""
    changes = {}
    for name, row in rows.items():
        changes[f"dropping the {_label(swapped_term(name))}"] = row["explained_cm2"]
        changes[f"swapping the {_label(name)}"] = row["alternative_change_cm2"]
    changes = {act: found for act, found in changes.items() if np.isfinite(found.value)}
    gains = [
        f"{act} lowers the variance by {number(-found.value, 1)} cm²"
        for act, found in changes.items()
        if found.value < 0 and found.exceeds(_NOTABLE_CM2)
    ]
    unsure = [
        act
        for act, found in changes.items()
        if not (found.value - found.half_width >= -_NOTABLE_CM2 or found.is_within(_NOTABLE_CM2))
    ]
    finding = "none raises the variance, and no alternative is better"
    if unsure:
        finding = f"too few crossovers to judge {', '.join(unsure[:3])}" + ", ..." * (
            len(unsure) > 3
        )
    sheet.judge(
        "Corrections",
        "; ".join(gains) or finding,
        f"no gain of {_NOTABLE_CM2} cm² from dropping or swapping one",
        False if gains else None if unsure else True,
    )
