"""When the cycles start, and how long the two legs of a crossover are apart."""

import numpy as np

from hpcalt.figures.charts import Line, Panel
from hpcalt.figures.page import number
from hpcalt.geometry.timescale import DAY_S, to_text
from hpcalt.reporting.run_results import Finished
from hpcalt.reporting.sheet import Sheet
from hpcalt.science.crossovers.crossings import track_crossings


def write(sheet: Sheet, run: Finished) -> None:
    table, track = run.table, run.table.track
    starts = {
        "cycle": table.cycles,
        "start": list(map(to_text, table.node_time_s + track.pass_start_s[0])),
        "equator_of_pass_1": list(map(to_text, table.node_time_s)),
        "passes": np.isfinite(table.pass_time_s).sum(axis=1),
    }
    sheet.csv("cycle_starts", starts)
    sheet.text(
        "A cycle starts at the southern turning point. Times are UTC, judged from its passes."
    )
    header = "Cycle", "Start", "Pass 1 at the equator", "Passes with heights"
    sheet.table("Cycle start times", header, zip(*starts.values(), strict=True), 3, folded=True)

    # Every ascending pass meets the same latitudes after the same times, so one stands for all.
    crossings = track_crossings(track)
    phase_s, first = crossings.leg_phase_s.ravel(), slice(crossings.legs)
    lag_s = phase_s[crossings.descending_leg[first]] - phase_s[crossings.ascending_leg[first]]
    after_days = lag_s % track.repeat_s / DAY_S
    lags = {
        "latitude": crossings.latitude_deg[first],
        "descending_after_days": after_days,
        "descending_before_days": track.orbit.repeat_days - after_days,
    }
    sheet.csv("crossover_time_differences", lags)
    sheet.table(
        "Crossover time differences by latitude",
        ("Latitude (°N)", "Next descending pass (days)", "Last descending pass (days)"),
        ([number(value, 3) for value in row] for row in zip(*lags.values(), strict=True)),
        text_columns=0,
        folded=True,
    )
    line = Line(
        "", lags["latitude"], np.minimum(after_days, lags["descending_before_days"]), style="o"
    )
    sheet.lines(
        "crossover_time_differences",
        "From an ascending pass to the nearest descending one, which the orbit fixes by latitude.",
        [
            Panel(
                "Time between the legs of a crossover",
                "latitude (°N)",
                "days",
                [line],
                from_zero=True,
            )
        ],
        height_px=170,
    )
