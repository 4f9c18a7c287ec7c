"""The repeat-track analysis: variability, tidal aliases, and the change between two cycles."""

import numpy as np

from hpcalt.errors import InputError
from hpcalt.figures.charts import Line, Panel
from hpcalt.figures.map_images import Field
from hpcalt.figures.page import number
from hpcalt.geometry.timescale import DAY_S, YEAR_DAYS, to_text
from hpcalt.records import Array
from hpcalt.reporting.run_results import Finished
from hpcalt.reporting.scans.track_plan import (
    DIFFERENCE_BOXES,
    FINE_BOXES,
    VARIABILITY_BOXES,
    difference_rows,
    fitted_tides,
)
from hpcalt.reporting.scans.track_scan import TideSums, TrackSums
from hpcalt.reporting.sheet import Sheet
from hpcalt.science.analysis import aliases
from hpcalt.science.analysis.boxes import ratio, smooth_neighbours
from hpcalt.science.analysis.local_fit import fit_map

_SMOOTHING_KM = 100
_LEAST_IN_DIFFERENCE_BOX = 10


def why_none(run: Finished, heights: int, repeated_heights: int, variance: Array | None) -> str:
    """Why the heights have no variability to speak of; empty if they do."""
    if variance is None or repeated_heights <= 0.25 * heights:
        return f"it takes two cycles over the same points, {run.depth_rule}"
    return "" if variance.any() else f"it takes 12 points in a row, {run.depth_rule}"


def write(sheet: Sheet, run: Finished, totals: TrackSums) -> None:
    repeats = totals.repeats
    variance = repeats.variance if repeats else None
    if (why := why_none(run, totals.heights, totals.repeated_heights, variance)) or not repeats:
        return sheet.skip("repeat-track analysis", why)
    _rms(sheet, run, repeats.variance, 100 * totals.spikes / (totals.heights + totals.spikes))
    _smoothed(sheet, run, repeats.spread)
    _tides(sheet, run, repeats.tides)
    _difference(sheet, run, repeats.difference)


def _rms(sheet: Sheet, run: Finished, sums: Array, spikes_percent: float) -> None:
    boxes = VARIABILITY_BOXES
    freedom, squares = sums.T.reshape(2, *boxes.shape)
    variance_cm2 = 1e4 * ratio(squares, freedom)
    rms_cm, mean_cm = np.sqrt(variance_cm2), float(np.sqrt(boxes.area_mean(variance_cm2)))
    quiet_cm = np.nanpercentile(rms_cm, 10)
    sheet.results(rms_cm=mean_cm, quiet_rms_cm=quiet_cm, spikes_percent=spikes_percent)
    sheet.text(
        f"Heights are despiked against a spline (which drops {spikes_percent:.2g}%), resampled "
        "every 7 km by a cubic spline and low-passed by a 70 km Lanczos filter, after "
        "Le Traon et al. (1994)."
    )
    sheet.check(
        "Variability",
        f"{number(mean_cm, 1)} cm rms; the quietest tenth of the sea is under {number(quiet_cm, 1)} cm",
    )
    about = "Rms sea level variability"
    sheet.boxes("variability", about, boxes, rms=(rms_cm, "cm", "rms about the time mean"))
    caption = "About each point's own mean, in boxes of 2° of latitude by 3° of longitude."
    sheet.map("variability", caption, run.basemap, Field(about, rms_cm, "cm"))


def _smoothed(sheet: Sheet, run: Finished, sums: Array) -> None:
    std_cm = 100 * fit_map(FINE_BOXES, sums, _SMOOTHING_KM)
    about = "Standard deviation of sea level, smoothed"
    sheet.boxes("standard_deviation", about, FINE_BOXES, std=(std_cm, "cm", about.lower()))
    sheet.map(
        "standard_deviation",
        "Of the unfiltered heights at each point, mapped by fitting a plane at each node, with "
        f"Gaussian weights of σ = {_SMOOTHING_KM} km.",
        run.basemap,
        Field(about, std_cm, "cm"),
    )


def _tides(sheet: Sheet, run: Finished, totals: TideSums | None) -> None:
    tides, repeat_days = fitted_tides(run), run.table.track.orbit.repeat_days
    periods = {tide: aliases.alias_days(tide, repeat_days) for tide in aliases.TIDE_HOURS}
    if not tides or not totals:
        days = aliases.LEAST_PERIODS * min(periods.values())
        return sheet.skip("tidal alias", f"it takes {days:.0f} days of fairly complete cycles")
    boxes = VARIABILITY_BOXES
    nodes, *sums = totals.by_box.T.reshape(4, *boxes.shape)
    variance, explained, chance = (ratio(1e4 * own, nodes) for own in sums)
    share = 100 * ratio(explained, variance)
    means = [float(boxes.area_mean(own)) for own in (variance, explained, chance)]
    rms_cm, percent = np.sqrt(means[1]), 100 * np.divide(means[1:], means[0])
    named = " and ".join(f"{tide} ({periods[tide]:.1f} days)" for tide in tides)
    found = {"tides": tides, "rms_cm": rms_cm, "percent": percent[0], "chance_percent": percent[1]}
    sheet.text(
        f"The alias of {named} holds {number(percent[0], 1)}% of the variance; of white noise it "
        f"would hold {number(percent[1], 1)}%. That is {number(rms_cm)} cm rms, an upper limit on the "
        "error of the tide left in the heights, since the ocean varies at that period too."
    )
    sheet.boxes(
        "tidal_alias",
        f"Variance at the alias of {named}",
        boxes,
        share=(share, "percent", "share of the variance at the alias"),
        explained=(explained, "cm2", "variance at the alias"),
        chance=(chance, "cm2", "the part that white noise would give"),
    )
    field = Field(f"Share of the variance at the alias of {named}", share, "%")
    sheet.map(
        "tidal_alias",
        "Patches in quiet seas point to errors of the tide model.",
        run.basemap,
        field,
    )

    place = aliases.cycle_places(run.table.node_time_s, repeat_days)
    frequency = aliases.frequencies_per_day(place[-1] + 1, repeat_days)
    kept = frequency >= 1 / (place[-1] + 1) / repeat_days
    period_days = 1 / frequency[kept]
    amplitude_cm = 100 * np.sqrt(totals.periodogram_m2[kept] / totals.periodogram_nodes)
    sheet.csv("period_spectrum", {"period_days": period_days, "amplitude_cm": amplitude_cm})
    near = np.abs(period_days / periods[tides[0]] - 1) < 0.15
    peak_days = period_days[np.argmax(amplitude_cm * near)]
    sheet.results(tidal_alias=found | {"peak_near_alias_days": peak_days})
    marks = [
        (days, name)
        for name, days in (periods | {"year": YEAR_DAYS}).items()
        if days <= period_days[0]
    ]
    lines = [Line("", period_days, amplitude_cm, style="-")]
    sheet.lines(
        "period_spectrum",
        "The rms, over all points, of the amplitude at each period.",
        [
            Panel(
                "Spectrum in time", "period (days)", "cm", lines, True, from_zero=True, marks=marks
            )
        ],
        height_px=190,
    )


def _difference(sheet: Sheet, run: Finished, sums: Array | None) -> None:
    rows, boxes = difference_rows(run), DIFFERENCE_BOXES
    if rows is None or sums is None:
        cycles = run.table.cycles
        raise InputError(
            f"report.difference_cycles: name two cycles that the run has, from {cycles[0]} to "
            f"{cycles[-1]}"
        )
    count, total = sums.T.reshape(2, *boxes.shape)
    change_cm = smooth_neighbours(100 * ratio(total, count, _LEAST_IN_DIFFERENCE_BOX))
    cycles, time_s = run.table.cycles[list(rows)], run.cycle_time_s[list(rows)]
    first, second = (f"cycle {c} ({to_text(t)[:10]})" for c, t in zip(cycles, time_s, strict=True))
    about = f"Sea level of {second} minus {first}"
    sheet.results(
        difference={"cycles": cycles, "rms_cm": np.sqrt(boxes.area_mean(change_cm**2))[()]}
    )
    sheet.boxes("cycle_difference", about, boxes, difference=(change_cm, "cm", about))
    sheet.map(
        "cycle_difference",
        f"The cycles are {np.ptp(time_s) / DAY_S:.0f} days apart. In 4° boxes, smoothed with their "
        "neighbours.",
        run.basemap,
        Field(about, change_cm, "cm", signed=True),
    )
