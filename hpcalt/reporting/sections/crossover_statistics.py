"""Crossover statistics by pair of altimeters, by cycle, by region and as a map."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcalt.figures.charts import Line, Panel
from hpcalt.figures.map_images import Field
from hpcalt.figures.page import estimate, listed, number
from hpcalt.records import Array
from hpcalt.reporting.run_results import Finished
from hpcalt.reporting.scans.crossover_scan import BOXES, CrossoverSums, regions
from hpcalt.reporting.sheet import Sheet
from hpcalt.science.analysis.boxes import ratio
from hpcalt.science.analysis.trend import outliers
from hpcalt.science.analysis.uncertainty import two_way_mean
from hpcalt.text import counted

LEAST_CROSSOVERS = 30
_LEAST_IN_REGION = 10
_MOST_RMS_CM, _MOST_MEAN_CM, _MOST_EDITED_PERCENT = 11, 1, 10
_HEADINGS = {
    "mean_cm": "Mean (cm)",
    "rms_before_cm": "Rms before (cm)",
    "rms_after_cm": "Rms after (cm)",
    "rms_left_out_cm": "Rms left out (cm)",
}


def why_none(run: Finished, totals: CrossoverSums | None) -> str:
    """Why crossovers cannot be analysed; empty if they can."""
    if not totals:
        return "no two passes of the run cross within crossovers.max_lag_days"
    if not totals.deep:
        return f"no crossover is deeper than {run.settings.crossovers.min_depth_m:g} m"
    return "" if totals.used else "no crossover passed the edits"


def _statistics(sums: Array, least: int = 0) -> dict[str, Array]:
    count, total, *squares = np.moveaxis(sums, -1, 0)
    values = ratio(total, count, least), *(np.sqrt(ratio(s, count, least)) for s in squares)
    in_cm = {name: 100 * metres for name, metres in zip(_HEADINGS, values, strict=True)}
    return {"count": np.asarray(count).astype(np.int64), **in_cm}


def write(sheet: Sheet, run: Finished, totals: CrossoverSums | None) -> None:
    if (why := why_none(run, totals)) or not totals:
        return sheet.skip("crossover statistics", why)
    rules = run.settings.crossovers
    sheet.text(
        f"Ascending minus descending heights at most {rules.max_lag_days:g} days apart, in water "
        f"deeper than {rules.min_depth_m:g} m and within {100 * rules.max_abs_difference_m:g} cm. "
        + (
            "A fit always lowers the rms of its own data, so judge the adjustment by “left out”, "
            "where each crossover is predicted from the others."
            if run.settings.orbit_error.apply
            else "No orbit error was removed."
        )
    )
    pairs, whole = totals.by_cycle_and_pair.sum(axis=0), totals.by_cycle_and_pair.sum(axis=(0, 1))
    named = dict(zip(run.pairs, pairs, strict=True)) if pairs[1:, 0].any() else {}
    _table(sheet, run, "pair", ["All", *named], np.array([whole, *named.values()]))
    _table(sheet, run, "region", list(regions(run)), totals.by_region)
    _by_cycle(sheet, run, totals.by_cycle_and_pair)
    _maps(sheet, run, totals.by_box)
    if whole[0] >= LEAST_CROSSOVERS:
        _check(sheet, run, totals, _statistics(whole))


def _table(sheet: Sheet, run: Finished, kind: str, names: Sequence[str], sums: Array) -> None:
    rows: dict[str, dict[str, Any]] = {
        name: {key: value.item() for key, value in _statistics(own).items()}
        for name, own in zip(names, sums, strict=True)
        if own[0]
    }
    shown = list(_HEADINGS)[: 4 if run.settings.orbit_error.apply else 2]
    sheet.table(
        "By pair of altimeters" if kind == "pair" else "By region",
        (kind.title(), "Crossovers", *(_HEADINGS[key] for key in shown)),
        (
            (name, f"{row['count']:,}", *(number(row[key]) for key in shown))
            for name, row in rows.items()
            if row["count"] >= _LEAST_IN_REGION or kind == "pair"
        ),
    )
    sheet.records(f"crossovers_by_{kind}", [{kind: name, **row} for name, row in rows.items()])
    sheet.results(**{f"{kind}s": rows})


def _by_cycle(sheet: Sheet, run: Finished, sums: Array) -> None:
    cycles = run.table.cycles
    row, pair = np.nonzero(sums[..., 0])
    keys = {"cycle": cycles[row], "pair": np.array(run.pairs)[pair]}
    sheet.csv("crossovers_by_cycle", keys | _statistics(sums[row, pair]))
    whole, by_pair = (_statistics(s, LEAST_CROSSOVERS) for s in (sums.sum(axis=1), sums))
    if np.isfinite(whole["mean_cm"]).sum() < 3:
        return sheet.skip(
            "figure by cycle", f"it takes three cycles of {LEAST_CROSSOVERS} crossovers"
        )
    stages = {"before adjustment": "rms_before_cm"}
    if run.settings.orbit_error.apply:
        stages |= {"after": "rms_after_cm", "left out": "rms_left_out_cm"}
    lines = [Line(name, cycles, whole[key], k) for k, (name, key) in enumerate(stages.items())]
    panels = [Panel("Rms difference", "cycle", "cm", lines, from_zero=True)]
    if sums[:, 1:, 0].any():
        lines = [
            Line(name, cycles, by_pair["rms_before_cm"][:, k], k + 3, "o")
            for k, name in enumerate(run.pairs)
        ]
        panels.append(Panel("Rms before adjustment, by pair", "cycle", "cm", lines, from_zero=True))
    panels.append(
        Panel(
            "Mean difference", "cycle", "cm", [Line("", cycles, whole["mean_cm"])], zero_line=True
        )
    )
    caption = "A crossover counts in the cycle of its ascending leg."
    sheet.lines("crossovers_by_cycle", caption, panels, height_px=150)
    if np.isfinite(whole["mean_cm"]).sum() >= 7:
        odd = cycles[outliers(whole["rms_before_cm"], least=2.0)]
        sheet.check(
            "Crossovers by cycle",
            f"the rms stands out in {listed('cycle', odd)}" if len(odd) else "no cycle stands out",
            "within 2 cm, or 5 σ, of the running median",
            not len(odd),
        )


def _maps(sheet: Sheet, run: Finished, sums: Array) -> None:
    usual = int(np.median(sums[sums[:, 0] > 0, 0]))
    found = _statistics(sums.reshape(*BOXES.shape, -1), usual // 10)
    fields = {
        key.removesuffix("_cm"): (found[key], "cm", f"crossovers: {heading[:-5].lower()}")
        for key, heading in _HEADINGS.items()
    }
    count = found["count"], "1", "crossovers used"
    sheet.boxes("crossovers", "Crossover differences in 4° boxes", BOXES, count=count, **fields)
    sheet.map(
        "crossovers_rms",
        f"In 4° boxes, with typically {counted(usual, 'crossover')} each. Currents and eddies raise "
        "it; in quiet seas it is mostly error.",
        run.basemap,
        Field("Rms crossover difference before adjustment", found["rms_before_cm"], "cm"),
    )
    sheet.map(
        "crossovers_mean",
        "A large pattern here is an error that repeats every cycle, as of the gravity field or "
        "the time tag.",
        run.basemap,
        Field("Mean crossover difference before adjustment", found["mean_cm"], "cm", signed=True),
    )


def _check(sheet: Sheet, run: Finished, totals: CrossoverSums, whole: dict[str, Any]) -> None:
    before, left_out = whole["rms_before_cm"], whole["rms_left_out_cm"]
    edited = 100 * (1 - totals.used / totals.deep)
    sheet.check(
        "Crossover rms",
        f"{number(before)} cm at {whole['count']:,} crossovers; {number(edited, 1)}% of the deep "
        "ones were edited out",
        f"at most {_MOST_RMS_CM} cm and {_MOST_EDITED_PERCENT}%",
        before <= _MOST_RMS_CM and edited <= _MOST_EDITED_PERCENT,
    )
    mean = two_way_mean(*totals.blocks_m[:2]).times(100)
    sheet.results(mean_cm=mean, edited_percent=edited)
    rule = f"within {_MOST_MEAN_CM} cm of zero"
    sheet.judge("Crossover mean", f"{estimate(mean)} cm", rule, mean.is_within(_MOST_MEAN_CM))
    if run.settings.orbit_error.apply:
        worse = two_way_mean(*totals.blocks_m[[0, 2]]).significant
        sheet.judge(
            "Orbit adjustment",
            f"{number(before)} cm becomes {number(left_out)} cm at crossovers left out of the fit",
            "no worse than before",
            True
            if round(float(left_out), 2) <= round(float(before), 2)
            else False
            if worse
            else None,
        )
