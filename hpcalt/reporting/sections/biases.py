"""Biases that crossovers reveal: between the altimeters, of the sea state, and of the time tag."""

from typing import Any

import numpy as np

from hpcalt.figures.charts import Line, Panel
from hpcalt.figures.page import estimate, number
from hpcalt.records import Array
from hpcalt.reporting.run_results import Finished
from hpcalt.reporting.scans.crossover_scan import BiasSums, CrossoverSums
from hpcalt.reporting.sections.crossover_statistics import LEAST_CROSSOVERS, why_none
from hpcalt.reporting.sheet import Sheet
from hpcalt.science.analysis import crossover_fits as fits
from hpcalt.science.analysis.crossover_fits import BM4_TERMS, LEAST_TO_FIT, Regression, bm4_basis
from hpcalt.science.analysis.uncertainty import Estimate, two_way_mean

_MOST_BIAS_CM, _MOST_TIME_TAG_MS = 1.5, 0.5
_TYPICAL_WAVES_M, _TYPICAL_WIND_M_S = 2.5, 7.5


def write(sheet: Sheet, run: Finished, totals: CrossoverSums | None) -> None:
    if (why := why_none(run, totals)) or not totals:
        return sheet.skip("fits of biases", why)
    _relative_bias(sheet, run, totals.bias)
    for what, key, needs, analyse in (
        ("time-tag bias", "time_tag", "the altitude rate", _time_tag),
        ("sea state bias", "sea_state", "wave height or wind", _sea_state),
    ):
        sums = {
            run.altimeters[k]: getattr(own, key) for k, own in sorted(totals.by_altimeter.items())
        }
        present = {name: own for name, own in sums.items() if own is not None and own.any()}
        if not present:
            sheet.skip(f"fit of the {what}", f"the input lacks {needs}")
        elif not analyse(sheet, present):
            why = f"it takes {LEAST_TO_FIT} crossovers of one altimeter, in varied conditions"
            sheet.skip(f"fit of the {what}", why)


def _relative_bias(sheet: Sheet, run: Finished, sums: BiasSums | None) -> None:
    count = int(sums.histogram.sum()) if sums else 0
    if not sums or count < LEAST_CROSSOVERS:
        why = (
            f"only {count} crossovers join the two"
            if count
            else "no crossover joins two altimeters"
        )
        return sheet.skip("relative bias", why)
    reach_m = run.settings.crossovers.max_abs_difference_m
    left = Estimate(
        fits.central_bias_m(sums.histogram, reach_m),
        two_way_mean(*sums.blocks_m).half_width,
    ).times(100)
    estimated_cm = run.summary["crossovers"].get("poseidon_bias_removed_cm") or 0
    removed_cm = 100 * run.settings.corrections.poseidon_bias_m + estimated_cm
    whole, names = Estimate(left.value + removed_cm, left.half_width), run.altimeters
    sheet.table(
        f"{names[1]} minus {names[0]}",
        ("Crossovers", "In the input (cm)", "Removed (cm)", "Left (cm)"),
        [(f"{count:,}", estimate(whole), number(removed_cm, signed=True), estimate(left))],
        text_columns=0,
    )
    found = {"crossovers": count, "input_cm": whole, "left_cm": left}
    sheet.records("relative_bias", [found])
    sheet.results(relative_bias=found)
    passed = left.is_within(_MOST_BIAS_CM)
    advice = f"; set corrections.poseidon_bias_m = {whole.value / 100:.3f}"
    advice *= passed is False and "merge" not in run.summary
    sheet.judge(
        "Relative bias",
        f"{names[1]} is left {estimate(left)} cm from {names[0]}{advice}",
        f"within {_MOST_BIAS_CM} cm",
        passed,
    )


def _time_tag(sheet: Sheet, sums: dict[str, Array]) -> bool:
    rows: dict[str, dict[str, Any]] = {
        name: {"crossovers": fit.count, "bias_ms": fit.term(0).times(1e3)}
        for name, own in sums.items()
        if (fit := fits.fit_time_tag(own))
    }
    if not rows:
        return False
    sheet.table(
        "Time-tag bias: stored minus true time, from the altitude rate",
        ("Altimeter", "Crossovers", "Bias (ms)"),
        ((name, f"{row['crossovers']:,}", estimate(row["bias_ms"])) for name, row in rows.items()),
    )
    sheet.records("time_tag_bias", [{"altimeter": name, **row} for name, row in rows.items()])
    sheet.results(time_tag=rows)
    sheet.judge(
        "Time-tag bias",
        "; ".join(f"{name} {estimate(row['bias_ms'])} ms" for name, row in rows.items()),
        f"within {_MOST_TIME_TAG_MS} ms",
        *_time_tag_outcomes(rows),
    )
    return True


def _time_tag_outcomes(rows: dict[str, dict[str, Any]]) -> list[bool | None]:
    """The first altimeter must be seen to pass. Poseidon flew so little that it need only not fail."""
    first, *others = (row["bias_ms"].is_within(_MOST_TIME_TAG_MS) for row in rows.values())
    return [first, *(outcome for outcome in others if outcome is not None)]


def _sea_state(sheet: Sheet, sums: dict[str, Array]) -> bool:
    models = {name: both for name, own in sums.items() if (both := fits.fit_sea_state(own))}
    if not models:
        return False
    rows: dict[str, dict[str, Any]] = {
        name: {"crossovers": fit.count} | {term: fit.term(k) for k, term in enumerate(BM4_TERMS)}
        for name, (fit, _) in models.items()
    }
    sheet.table(
        "Sea state bias: SWH (a + b U + c U² + d SWH), with SWH in m and U in m/s",
        ("Altimeter", "Crossovers", *BM4_TERMS),
        (
            (
                name,
                f"{row['crossovers']:,}",
                *map(estimate, (row[t] for t in BM4_TERMS), (4, 5, 6, 5)),
            )
            for name, row in rows.items()
        ),
    )
    sheet.records("sea_state_bias", [{"altimeter": name, **row} for name, row in rows.items()])
    sheet.results(sea_state=rows)
    waves_m, wind_m_s = np.linspace(0, 8, 33), np.linspace(0, 16, 33)
    by_waves = _curves(models, waves_m, bm4_basis(waves_m, np.array(_TYPICAL_WIND_M_S)))
    by_wind = _curves(models, wind_m_s, bm4_basis(np.array(_TYPICAL_WAVES_M), wind_m_s))
    sheet.lines(
        "sea_state_bias",
        "The BM4 model (Gaspar et al. 1994) fitted to the crossovers, with its 95% band, and the "
        "same model fitted to the correction that was applied. Crossovers see only differences, "
        "so the level rests on the bias being zero in a flat sea.",
        [
            Panel(
                f"At a wind of {_TYPICAL_WIND_M_S} m/s", "wave height (m)", "bias (cm)", by_waves
            ),
            Panel(f"At waves of {_TYPICAL_WAVES_M} m", "wind speed (m/s)", "bias (cm)", by_wind),
        ],
        columns=2,
        height_px=260,
    )
    return True


def _curves(models: dict[str, tuple[Regression, Regression]], x: Array, basis: Array) -> list[Line]:
    lines = []
    for colour, (name, (fit, applied)) in enumerate(models.items()):
        bias_cm, width_cm = fit.combination(100 * basis)
        band = bias_cm - width_cm, bias_cm + width_cm
        lines.append(Line(f"{name}, fitted", x, bias_cm, colour, "-", band))
        lines.append(Line(f"{name}, applied", x, applied.combination(100 * basis)[0], colour, "--"))
    return lines
