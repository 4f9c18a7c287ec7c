"""Go through two runs together. Only the crossovers and heights that both have take part."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from functools import partial

import numpy as np

from hpcalt.errors import InputError
from hpcalt.formats.results.crossover_files import CROSSOVERS
from hpcalt.parallel.team import Team
from hpcalt.records import Array
from hpcalt.reporting.failures import Failure
from hpcalt.reporting.run_results import Finished
from hpcalt.reporting.scans.crossover_scan import BOXES, DIFFERENCES, Piece
from hpcalt.reporting.scans.ordered_sums import scan, some_rows, summed_rows
from hpcalt.reporting.scans.pass_profiles import PassLayout, pass_points
from hpcalt.science.analysis import repeat_track
from hpcalt.science.analysis.boxes import sums_by
from hpcalt.science.analysis.crossover_fits import variance_change_sums
from hpcalt.science.analysis.spline_spikes import despike
from hpcalt.science.analysis.uncertainty import BLOCKS
from hpcalt.science.crossovers.offsets import area_weights

_CYCLES_IN_PIECE = 8
_MOST_APART = 0.25  # of a repeat, between two cycles that count as the same


@dataclass(frozen=True)
class Pair:
    """Two runs, and the rows of their tables that were flown at the same times."""

    runs: tuple[Finished, Finished]
    rows: tuple[Array, Array]

    @classmethod
    def of(cls, a: Finished, b: Finished) -> "Pair":
        """Times match the cycles, since missions in tandem number them differently."""
        if a.table.track.orbit != b.table.track.orbit:
            raise InputError(
                f"{b.folder}: it is on the {b.table.track_name} track and {a.folder} on the "
                f"{a.table.track_name} track, so they share no points; compare runs of one track, or "
                "use `hpcalt offsets`"
            )
        apart_s = np.abs(np.subtract.outer(a.table.node_time_s, b.table.node_time_s))
        in_a, in_b = np.nonzero(apart_s < _MOST_APART * a.table.track.repeat_s)
        if not len(in_a):
            raise InputError(
                f"{b.folder}: it shares no cycle with {a.folder}; compare runs of the same period"
            )
        return cls((a, b), (in_a, in_b))

    @property
    def cycles(self) -> Array:
        """By the first run's count."""
        return self.runs[0].table.cycles[self.rows[0]]

    @property
    def time_s(self) -> Array:
        return self.runs[0].cycle_time_s[self.rows[0]]

    @property
    def span_s(self) -> tuple[float, float]:
        pass_time_s = self.runs[0].table.pass_time_s[self.rows[0]]
        return np.nanmin(pass_time_s), np.nanmax(pass_time_s)


@dataclass(frozen=True)
class ChangeSums:
    """Of B's squared crossover difference minus A's."""

    blocks_m2: Array  # for `variance_change`
    by_cycle: Array  # the count and the sum (m²)
    by_box_and_block: Array  # the same


@dataclass(frozen=True)
class PairedCrossovers:
    used_in_a: int
    used_in_b: int
    shared: int
    changes: dict[str, ChangeSums]  # by each of DIFFERENCES


@dataclass(frozen=True)
class PairedTracks:
    """The last axis of `variance_*` is that of `repeat_track.variance_changes`."""

    box_sums_a_m: Array  # for `sea_level.box_means`
    box_sums_b_m: Array
    heights: int
    repeated_heights: int
    variance_by_box: Array  # and by block of cycles
    variance_by_blocks: Array  # of passes and of cycles, weighted by area


def scan_crossovers(team: Team, pair: Pair) -> PairedCrossovers | Failure | None:
    """Collective."""
    pieces = range(0, len(pair.cycles), _CYCLES_IN_PIECE)
    return scan(team, "crossovers", pieces, partial(_of_crossovers, pair))


def _keyed(run: Finished, rows: Array, first: int) -> tuple[Piece, Array, Array]:
    """The used crossovers of some shared cycles, a key for each, and the cycle's place."""
    file, cycles = run.file(CROSSOVERS), run.table.cycles[rows]
    own, stored = cycles[first : first + _CYCLES_IN_PIECE], file["cycle_ascending"]
    piece = Piece(
        file, slice(bisect_left(stored, own[0]), bisect_right(stored, own[-1])), slice(None)
    )
    piece = piece.where((piece["used"] != 0) & np.isin(piece.legs("cycle"), cycles).all(axis=0))
    up, down = np.searchsorted(cycles, piece.legs("cycle"))
    # Two passes can cross more than once, but never twice at one latitude.
    latitude = np.rint((piece["latitude"] + 90) * 1000).astype(np.int64)
    passes = run.table.track.passes + 1
    sizes = len(cycles), len(cycles), passes, passes, 180_001
    return piece, np.ravel_multi_index((up, down, *piece.legs("pass"), latitude), sizes), up


def _of_crossovers(pair: Pair, first: int) -> PairedCrossovers:
    (a, keys_a, place), (b, keys_b, _) = map(_keyed, pair.runs, pair.rows, (first, first))
    _, in_a, in_b = np.intersect1d(keys_a, keys_b, return_indices=True)
    up, down = (block[in_a] for block in a.blocks(pair.span_s))
    cell = BOXES.index(a["latitude"], a["longitude"])[in_a] * BLOCKS + up
    changes = {}
    for name in DIFFERENCES:
        one, other = a[name][in_a].astype(np.float64), b[name][in_b].astype(np.float64)
        change = other**2 - one**2
        counted = np.column_stack([np.ones(len(change)), change])
        changes[name] = ChangeSums(
            variance_change_sums(up, down, one, other),
            sums_by(place[in_a], len(pair.cycles), change),
            summed_rows(BOXES.size * BLOCKS, cell, counted),
        )
    return PairedCrossovers(len(keys_a), len(keys_b), len(in_a), changes)


def scan_tracks(team: Team, pair: Pair) -> PairedTracks | Failure | None:
    """Collective."""
    in_a, in_b = team.on_root(lambda: [pass_points(run) for run in pair.runs])
    pieces = [(index, in_a[index], in_b[index]) for index in in_a if index in in_b]
    return scan(team, "repeat-track analysis", pieces, partial(_of_pass, pair))


def _of_pass(pair: Pair, piece: tuple[int, slice, slice]) -> PairedTracks:
    index, *points = piece
    layout = PassLayout.of(pair.runs[0], index, points[0])
    both_m = np.array(list(map(layout.heights_m, pair.runs, points, pair.rows)))
    both_m[:, np.isnan(both_m).any(axis=0)] = np.nan
    box_sums_m = layout.box_sums(both_m[0]), layout.box_sums(both_m[1])
    cycles = both_m.shape[1]
    despike(both_m.reshape(2 * cycles, -1))
    both_m[:, np.isnan(both_m).any(axis=0)] = np.nan
    count = np.isfinite(both_m[0]).sum(axis=0)
    places, smooth_m = repeat_track.filtered(both_m.reshape(2 * cycles, -1), layout.distance_km)
    terms = repeat_track.variance_changes(smooth_m[:cycles], smooth_m[cycles:], BLOCKS)
    track = pair.runs[0].table.track
    latitude_deg = layout.position_deg[0][np.rint(places).astype(np.int64)]
    by_area = np.tensordot(area_weights(latitude_deg, track.orbit.inclination_deg), terms, 1)
    return PairedTracks(
        *box_sums_m,
        int(count.sum()),
        int(count[count >= 2].sum()),
        summed_rows(BOXES.size, layout.box(BOXES, places), terms),
        some_rows(BLOCKS, np.array([index * BLOCKS // track.passes]), by_area[None]),
    )
