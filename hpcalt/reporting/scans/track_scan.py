"""Go through alongtrack.nc pass by pass, for mean sea level, variability and spectra."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hpcalt.parallel.team import Team
from hpcalt.records import Array
from hpcalt.reporting.failures import Failure, attempt
from hpcalt.reporting.run_results import Finished
from hpcalt.reporting.scans import track_plan
from hpcalt.reporting.scans.ordered_sums import scan, summed_rows
from hpcalt.reporting.scans.pass_profiles import PassLayout, pass_points
from hpcalt.reporting.scans.track_plan import DIFFERENCE_BOXES, FINE_BOXES, VARIABILITY_BOXES
from hpcalt.science.analysis import aliases, local_fit, repeat_track, spectra
from hpcalt.science.analysis.boxes import Boxes
from hpcalt.science.analysis.spline_spikes import despike


@dataclass(frozen=True)
class TideSums:
    by_box: Array  # nodes, then the three variances of `aliases.fit_tides`
    periodogram_nodes: int
    periodogram_m2: Array


@dataclass(frozen=True)
class RepeatSums:
    """Of the points that have two cycles or more. Each array has a row for each box."""

    spread: Array  # of each point's standard deviation (m), for `local_fit.fit_map`
    variance: Array  # degrees of freedom, and the sum of squares after filtering (m²)
    difference: Array | None  # nodes, and the sum of the change between two cycles (m)
    tides: TideSums | None


@dataclass(frozen=True)
class TrackSums:
    box_sums_m: Array  # for `sea_level.box_means`
    spikes: int
    heights: int  # without the spikes
    repeated_heights: int
    spectra: dict[str, Array]  # by band, for `spectra.spectra_by_altimeter`
    repeats: RepeatSums | None


@dataclass(frozen=True)
class _Plan:
    points: dict[int, slice]
    segment_length: int
    difference_rows: tuple[int, int] | None
    tides: list[str]
    cycle_places: Array


def scan_track(team: Team, run: Finished) -> TrackSums | Failure | None:
    """Collective."""

    def make_plan() -> _Plan:
        places = aliases.cycle_places(run.table.node_time_s, run.table.track.orbit.repeat_days)
        length, rows = track_plan.segment_length(run), track_plan.difference_rows(run)
        return _Plan(pass_points(run), length, rows, track_plan.fitted_tides(run), places)

    plan = team.on_root(lambda: attempt(make_plan))
    if isinstance(plan, Failure):
        return plan
    return scan(team, "repeat-track analysis", list(plan.points), partial(_of_pass, run, plan))


def _of_pass(run: Finished, plan: _Plan, index: int) -> TrackSums:
    points = plan.points[index]
    layout = PassLayout.of(run, index, points)
    rows = np.arange(len(run.table.cycles))
    heights_m = layout.heights_m(run, points, rows)
    box_sums_m = layout.box_sums(heights_m)
    spikes = despike(heights_m)
    count, _, squares = repeat_track.moments(heights_m)
    poseidon = layout.by_poseidon(run, points, rows)
    place = layout.position_deg[0], layout.distance_km
    by_band = spectra.sums_by_band(*place, heights_m, poseidon, plan.segment_length)
    repeats = _repeats(plan, layout, heights_m, count, squares) if (count >= 2).any() else None
    counts = spikes, int(count.sum()), int(count[count >= 2].sum())
    return TrackSums(box_sums_m, *counts, by_band, repeats)


def _repeats(
    plan: _Plan, layout: PassLayout, heights_m: Array, count: Array, squares: Array
) -> RepeatSums:
    repeated = count >= 2
    spread_m = np.sqrt(squares[repeated] / (count[repeated] - 1))
    latitude_deg, longitude_deg = (axis[repeated] for axis in layout.position_deg)
    terms = local_fit.box_terms(FINE_BOXES, latitude_deg, longitude_deg, spread_m)
    spread = summed_rows(FINE_BOXES.size, layout.box(FINE_BOXES)[repeated], terms)
    places, smooth_m = repeat_track.filtered(heights_m, layout.distance_km)
    count, _, squares = repeat_track.moments(smooth_m)
    box = layout.box(VARIABILITY_BOXES, places)
    freedom = np.column_stack([np.maximum(count - 1, 0), squares])
    variance = summed_rows(VARIABILITY_BOXES.size, box, freedom)
    difference = tides = None
    if plan.difference_rows:
        change_m = smooth_m[plan.difference_rows[1]] - smooth_m[plan.difference_rows[0]]
        difference = _in_boxes(DIFFERENCE_BOXES, layout.box(DIFFERENCE_BOXES, places), change_m)
    if plan.tides:
        time_s = layout.run.table.pass_time_s[:, layout.index]
        fit = aliases.fit_tides(time_s, smooth_m, plan.tides)
        if np.isfinite(fit[0]).any():
            periodogram = aliases.periodogram(plan.cycle_places, smooth_m)
            tides = TideSums(_in_boxes(VARIABILITY_BOXES, box, *fit), *periodogram)
    return RepeatSums(spread, variance, difference, tides)


def _in_boxes(boxes: Boxes, box: Array, *columns: Array) -> Array:
    """The count, then the sum of each column, where the first is known."""
    known = np.isfinite(columns[0])
    return summed_rows(boxes.size, box[known], np.column_stack([known, *columns])[known])
