"""The orbit error that was removed, as a series, a map and a spectrum."""

import numpy as np

from hpcalt.figures.charts import Line, Panel
from hpcalt.figures.map_images import Field
from hpcalt.figures.page import number
from hpcalt.formats.results.crossover_files import ORBIT_ERROR
from hpcalt.geometry.timescale import DAY_S, to_datetime64
from hpcalt.records import Array
from hpcalt.reporting.run_results import Finished
from hpcalt.reporting.scans.crossover_scan import BOXES
from hpcalt.reporting.sheet import Sheet
from hpcalt.science.analysis.boxes import ratio, sums_by
from hpcalt.science.analysis.orbit_series import SAMPLES_PER_PASS, mean_spectrum, series_m
from hpcalt.science.crossovers import orbit_error

_SAMPLED_POINTS = 20_000


def write(sheet: Sheet, run: Finished) -> None:
    coefficients_m = run.table["orbit_error_coefficients"][:]
    measured = np.isfinite(run.table.pass_time_s)
    if not np.nan_to_num(coefficients_m[measured]).any():
        return sheet.skip("orbit error", _why_none(run))
    by_box, by_cycle = _at_the_points(run, coefficients_m, measured)
    rms_cm = 100 * np.sqrt(by_cycle[:, 2].sum() / by_cycle[:, 0].sum())
    sheet.results(rms_cm=rms_cm)
    sheet.text(
        f"The estimate is {number(rms_cm)} cm rms over the sea. It also takes up other errors and "
        f"ocean signals that are long in space and short in time.{_prior(sheet, run)}"
    )
    _series(sheet, run, coefficients_m, measured, by_cycle)
    count, total, squares = by_box.T.reshape(3, *BOXES.shape)
    mean_cm, box_rms_cm = 100 * ratio(total, count), 100 * np.sqrt(ratio(squares, count))
    sheet.boxes(
        "orbit_error",
        "Orbit error in 4° boxes",
        BOXES,
        mean=(mean_cm, "cm", "mean orbit error removed"),
        rms=(box_rms_cm, "cm", "rms orbit error removed"),
    )
    sheet.map(
        "orbit_error_map",
        "In 4° boxes, over all cycles.",
        run.basemap,
        Field("Rms of the orbit error removed", box_rms_cm, "cm"),
    )
    _spectrum(sheet, run, coefficients_m, measured)


def _why_none(run: Finished) -> str:
    if not run.settings.orbit_error.apply:
        return "orbit_error.apply is false"
    if run.summary["crossovers"]["used"] and "merge" not in run.summary:
        return "the crossovers show none beyond their noise"
    return "none was removed"


def _at_the_points(run: Finished, coefficients_m: Array, measured: Array) -> tuple[Array, Array]:
    """The count, sum and sum of squares by box and by cycle, at a sample of the table's points."""
    table, track = run.table, run.table.track
    some = slice(None, None, max(table.points // _SAMPLED_POINTS, 1))
    slot = table.slot[some]
    passes = slot // track.columns
    waves = orbit_error.basis(2 * np.pi * track.slot_phase_s(slot) / track.period_s)
    by_point, by_cycle = np.zeros((3, len(slot))), []
    for own_m, present in zip(coefficients_m, measured, strict=True):
        error_m = np.where(present[passes], orbit_error.evaluate(own_m[passes], waves), 0)
        terms = np.array([present[passes], error_m, error_m**2])
        by_point += terms
        by_cycle.append(terms.sum(axis=1))
    box = BOXES.index(table["latitude"][:][some], table["longitude"][:][some])
    return sums_by(box, BOXES.size, *by_point)[:, 1:], np.array(by_cycle)


def _prior(sheet: Sheet, run: Finished) -> str:
    prior_cm2 = 1e4 * run.file(ORBIT_ERROR)["prior_variance"][:]
    if np.isnan(prior_cm2).all():
        return ""
    sheet.results(prior_variance_cm2=(median := np.nanmedian(prior_cm2)))
    if "merge" in run.summary:  # each of its runs had its own settings
        return ""
    settings = run.settings.orbit_error
    if settings.method != "cls1994" or settings.prior_variance_cm2 == "estimate":
        return f" Its prior variance, found from the data, is {median:.2g} cm² (the median)."
    return (
        f" Its prior variance was set to {median:.3g} cm²; orbit_error.prior_variance_cm2 = "
        '"estimate" finds one from the data.'
    )


def _series(
    sheet: Sheet, run: Finished, coefficients_m: Array, measured: Array, by_cycle: Array
) -> None:
    table, track = run.table, run.table.track
    count, total, squares = by_cycle.T
    mean_cm, rms_cm = 100 * ratio(total, count), 100 * np.sqrt(ratio(squares, count))
    sheet.csv("orbit_error_by_cycle", {"cycle": table.cycles, "mean_cm": mean_cm, "rms_cm": rms_cm})

    row, day = int(measured.sum(axis=1).argmax()), round(2 * DAY_S / track.period_s)
    passes = np.convolve(measured[row], np.ones(day), "valid")
    fullest = np.flatnonzero(passes == passes.max())
    first = fullest[len(fullest) // 2]
    shown = np.s_[first * SAMPLES_PER_PASS : (first + day) * SAMPLES_PER_PASS]
    phase_s, error_m = (x[shown] for x in series_m(track, coefficients_m[row], measured[row]))
    dates = to_datetime64(table.node_time_s[row] + phase_s)
    sheet.csv("orbit_error_day", {"time": dates.astype("M8[s]"), "orbit_error_cm": 100 * error_m})
    title = f"One day of cycle {table.cycles[row]}"
    panels = [Panel(title, "", "cm", [Line("", dates, 100 * error_m, style="-")])]
    if len(table.cycles) > 2:
        lines = [Line("rms", table.cycles, rms_cm), Line("mean", table.cycles, mean_cm, 1)]
        panels.append(Panel("By cycle", "cycle", "cm", lines))
    caption = "The estimate at even times, over land too."
    if run.settings.orbit_error.method == "cls1994" and "merge" not in run.summary:
        caption += " It has one set of coefficients for every two revolutions, hence the steps."
    sheet.lines("orbit_error_series", caption, panels, height_px=170)


def _spectrum(sheet: Sheet, run: Finished, coefficients_m: Array, measured: Array) -> None:
    track = run.table.track
    found = mean_spectrum(track, coefficients_m, measured)
    if found is None:
        return sheet.skip("spectrum of the orbit error", "it takes 16 passes nearly in a row")
    frequency, density = found[0], 1e4 * found[1]
    sheet.csv(
        "orbit_error_spectrum",
        {"cycles_per_revolution": frequency, "density_cm2_per_cycle_per_revolution": density},
    )
    sheet.results(peak_cycles_per_revolution=frequency[density.argmax()])
    lines, daily = [Line("", frequency, density, style="-")], [(track.period_s / DAY_S, "daily")]
    axes = "cycles per revolution", "cm² / (cycle per revolution)"
    sheet.lines(
        "orbit_error_spectrum",
        "The mean of the spectra of the cycles. True orbit error is strongest near one cycle "
        "per revolution.",
        [Panel("Spectrum of the orbit error", *axes, lines, log_y=True, marks=daily)],
    )
