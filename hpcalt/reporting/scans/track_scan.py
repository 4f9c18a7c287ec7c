"""Go through alongtrack.nc pass by pass, for mean sea level, variability and spectra."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hpcalt.parallel.team import Team
from hpcalt.records import POSEIDON, Array
from hpcalt.reporting.failures import Failure, attempt
from hpcalt.reporting.run_results import Finished
from hpcalt.reporting.scans import track_plan
from hpcalt.reporting.scans.ordered_sums import Rows, Sums, Totals, scan
from hpcalt.reporting.scans.pass_profiles import PassLayout, pass_points
from hpcalt.reporting.scans.track_plan import DIFFERENCE_BOXES, FINE_BOXES, VARIABILITY_BOXES
from hpcalt.science.analysis import aliases, repeat_track, spectra
from hpcalt.science.analysis.boxes import Boxes


@dataclass(frozen=True)
class _Plan:
    points: dict[int, slice]
    segment_length: int
    difference_rows: tuple[int, int] | None
    tides: list[str]
    cycle_places: Array


def scan_track(team: Team, run: Finished) -> Totals | Failure:
    """Collective."""

    def make_plan() -> _Plan:
        places = aliases.cycle_places(run.table.node_time_s, run.table.track.orbit.repeat_days)
        length, rows = track_plan.segment_length(run), track_plan.difference_rows(run)
        return _Plan(pass_points(run), length, rows, track_plan.fitted_tides(run), places)

    plan = team.on_root(lambda: attempt(make_plan))
    if isinstance(plan, Failure):
        return plan
    return scan(team, "repeat-track analysis", list(plan.points), partial(_of_pass, run, plan))


def _of_pass(run: Finished, plan: _Plan, index: int) -> Sums:
    points = plan.points[index]
    layout = PassLayout.of(run, index, points)
    heights_m = layout.heights_m(run, points)
    sums: Sums = {"box_sums": layout.box_sums(heights_m)}

    spikes = repeat_track.despike(heights_m)
    count, _, squares = repeat_track.moments(heights_m)
    repeated = count >= 2
    sums["spikes"] = np.array([count.sum() + spikes, spikes])
    sums["repeated"] = np.array([count.sum(), count[repeated].sum()])
    altimeter = layout.spread(run, points, run.table["altimeter"][:, points], 0)
    sums |= _spectra(layout, heights_m, altimeter, count > 0, plan.segment_length)
    if not repeated.any():
        return sums

    spread_m = np.sqrt(squares[repeated] / (count[repeated] - 1))
    sums["spread"] = _in_boxes(FINE_BOXES, layout.box(FINE_BOXES)[repeated], spread_m)
    places, smooth_m = repeat_track.filtered(heights_m, layout.distance_km)
    count, _, squares = repeat_track.moments(smooth_m)
    box = layout.box(VARIABILITY_BOXES, places)
    freedom = np.column_stack([np.maximum(count - 1, 0), squares])
    sums["variance"] = Rows.summed(VARIABILITY_BOXES.size, box, freedom)
    if plan.difference_rows:
        change_m = smooth_m[plan.difference_rows[1]] - smooth_m[plan.difference_rows[0]]
        sums["difference"] = _in_boxes(
            DIFFERENCE_BOXES, layout.box(DIFFERENCE_BOXES, places), change_m
        )
    if plan.tides:
        fit = aliases.fit_tides(run.table.pass_time_s[:, index], smooth_m, plan.tides)
        if np.isfinite(fit[0]).any():
            sums["tides"] = _in_boxes(VARIABILITY_BOXES, box, *fit)
            sums["periodogram"] = np.r_[aliases.periodogram(plan.cycle_places, smooth_m)]
    return sums


def _in_boxes(boxes: Boxes, box: Array, *columns: Array) -> Rows:
    """The count, then the sum of each column, where the first is known."""
    known = np.isfinite(columns[0])
    return Rows.summed(boxes.size, box[known], np.column_stack([known, *columns])[known])


def _spectra(
    layout: PassLayout, heights_m: Array, altimeter: Array, usable: Array, length: int
) -> Sums:
    sums: dict[str, Array] = {}
    latitude_deg, distance_km = layout.position_deg[0], layout.distance_km
    for band, spans in spectra.BANDS.items():
        for south, north in spans:
            within = np.flatnonzero((latitude_deg >= south) & (latitude_deg < north))
            for start in within[spectra.segment_starts(usable[within], length)]:
                coefficients, full = spectra.transforms(heights_m[:, start : start + length])
                segment = spectra.SegmentSums(2, length)
                poseidon = (altimeter[full, start : start + length] == POSEIDON).any(axis=1)
                segment.add(coefficients, poseidon.astype(np.int64))
                step_km = (distance_km[start + length - 1] - distance_km[start]) / (length - 1)
                sums[f"spectra/{band}"] = sums.get(f"spectra/{band}", 0) + segment.table(step_km)
    return dict(sums)
