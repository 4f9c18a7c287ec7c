"""Solve the tiles on all ranks, blend them, and write the maps with their currents.

The maps are made in steps of some days. In a step each rank solves a run of tiles that costs as
much as the others', from the heights of its latitudes and their halo. Then each map goes to one
rank, which adds up the ranks' bands, takes the currents and writes it.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np
from scipy import ndimage

from hpcalt.formats.results import gridded_maps
from hpcalt.parallel.partition import balanced_ranges
from hpcalt.parallel.progress import shown
from hpcalt.parallel.stopping import stop_requested
from hpcalt.records import Array
from hpcalt.science.mapping.currents import geostrophic_m_per_s
from hpcalt.science.mapping.layout import Grid, Span, Tile, overlap, spans_of
from hpcalt.science.mapping.patches import Mapper, add_patch, blended_m
from hpcalt.science.mapping.variability import CELLS
from hpcalt.store.shared_files import SharedFiles
from hpcalt.workflows.map.work_files import Bins

_BYTES_PER_NODE = 24
_SOLVES_PER_STEP = 600  # on a rank: about half a minute, after which progress can be saved
_MOST_SPANS_PER_STEP = 12
_PATIENCE_S = 10.0  # after a stop signal, a step that has run longer is given up
Band = tuple[int, Array]  # its first row, and the sums of `add_patch`


@dataclass(frozen=True)
class Job:
    """`mapper` works on a grid that is wider than `grid`, by what the currents need."""

    mapper: Mapper
    grid: Grid
    days: Array
    tiles: list[Tile]
    topography_m: Array | None  # on the mapper's grid
    most_bytes: float  # for the sums, and again for the heights


def first_costs(job: Job, bins: Bins, count_by_cell: Array) -> Array:
    """A guess at each tile's time, from the heights about it. Later steps go by the clock."""
    blocks = max(sum(count > 0 for count in bins.counts.values()), 2)
    about = ndimage.uniform_filter(count_by_cell, 13, mode=("constant", "wrap")) * 13**2
    latitude_deg, longitude_deg = np.array([(t.latitude_deg, t.longitude_deg) for t in job.tiles]).T
    stretch = 1 / np.maximum(np.cos(np.radians(latitude_deg)), 0.1)
    heights = CELLS.sample(about, latitude_deg, longitude_deg) * stretch * 3 / blocks
    size = np.minimum(heights / job.mapper.reach.heights, 1)
    return 0.15 + size * (0.3 + 0.2 * stretch) + size**3


def step_ends(job: Job, ranks: int) -> tuple[list[int], bool]:
    """Where the steps end, and whether there is room to keep a span's sums for the next step."""
    spans, rows, columns = spans_of(job.days), *job.mapper.grid.shape
    band_rows = min(rows, 3 * rows // ranks + round(9 / job.grid.step_deg))
    room = max(int(job.most_bytes // (_BYTES_PER_NODE * band_rows * columns)), 1)
    longest = max(len(span.maps) for span in spans)
    if room < longest:
        return [*range(room, len(job.days), room), len(job.days)], False
    wanted = max(_SOLVES_PER_STEP * ranks // len(job.tiles), 1)
    together = min(wanted, room // longest, _MOST_SPANS_PER_STEP)
    return [*(span.maps.start for span in spans[together::together]), len(job.days)], True


def write_maps(
    bins: Bins,
    job: Job,
    costs: Array,
    digest: str,
    define: Callable[[Path], None],
    parallel_hdf5: bool,
) -> dict[str, float]:
    """Collective. Gives the count of mapped values, and how well the work was balanced."""
    team = bins.folder.team
    files = SharedFiles(bins.folder, digest, {gridded_maps.NAME: define}, parallel_hdf5)
    ends, carries = step_ends(job, team.size)
    solver, spans = _Solver(bins, job, costs, len(ends) == 1), spans_of(job.days)
    waiting = [span for span in spans if span.maps.stop > files.position]
    for maps in files.blocks("mapping", ends):
        due = [
            span for span in waiting if span.maps.start < maps.stop and span.maps.stop > maps.start
        ]
        solver.solve(due, range(maps.start, len(job.days) if carries else maps.stop))
        waiting = waiting[len(due) :] if carries else waiting
        mapped = sum(
            _write_round(files, job, solver, maps[k : k + team.size])
            for k in range(0, len(maps), team.size)
        )
        files.notes.append(sum(team.share(mapped)))
    files.finish()
    busy_s = np.array(team.share(solver.busy_s))
    return {"values": sum(files.notes), "balance": float(busy_s.max() / max(busy_s.mean(), 1e-9))}


class _Solver:
    """Solves this rank's tiles, and keeps their sums until the maps are written."""

    def __init__(self, bins: Bins, job: Job, costs: Array, shows_progress: bool) -> None:
        self.bins, self.job, self.team = bins, job, bins.folder.team
        self.costs, self.shows_progress = costs, shows_progress
        self.bands: dict[int, list[Band]] = {}  # by map
        self.busy_s = 0.0

    def solve(self, spans: Sequence[Span], kept: range) -> None:
        """Collective. Only the maps in `kept` get the sums."""
        if not spans:
            return
        job, team, began = self.job, self.team, time.monotonic()
        share = balanced_ranges(np.repeat(self.costs, len(spans)), team.size)[team.rank]
        work = [
            (k, [spans[item % len(spans)] for item in own])
            for k, own in groupby(share, lambda i: i // len(spans))
        ]
        rows = [
            row
            for k, _ in work
            for row in overlap(job.tiles[k].cells(job.grid.step_deg), job.mapper.grid)[2][[0, -1]]
        ]
        first_row, band_rows = min(rows, default=0), max(rows, default=0) + 1 - min(rows, default=0)
        sums: dict[int, Array] = {}
        spent_s, given_up = {}, False
        listed = shown(team, "mapping", work) if self.shows_progress else work
        for (k, own), near in zip(listed, self._heights(work), strict=True):
            started_s = time.process_time()
            for patch in job.mapper.patches(job.tiles[k], near, own):
                for index, number in enumerate(patch.maps):
                    if number in kept:
                        if number not in sums:
                            sums[number] = np.zeros(
                                (3, band_rows, job.mapper.grid.shape[1]), np.int64
                            )
                        add_patch(sums[number], patch, index, first_row)
            spent_s[k] = time.process_time() - started_s
            if given_up := stop_requested() and time.monotonic() - began > _PATIENCE_S:
                break
        if any(team.share(given_up)):
            team.check_stop()
        for number, band in sums.items():
            self.bands.setdefault(number, []).append((first_row, band))
        self.busy_s += sum(spent_s.values())
        self.costs = np.full(len(job.tiles), 1e-4)
        for part in team.share(spent_s):
            self.costs[list(part)] += list(part.values())

    def _heights(self, work: Sequence[tuple[int, list[Span]]]) -> Iterator[Array]:
        if work:
            reach, days = (
                self.job.mapper.reach,
                [day for _, own in work for span in own for day in span.days[[0, -1]]],
            )
            period = min(days) - reach.days, max(days) + reach.days
            tiles = [self.job.tiles[k] for k, _ in work]
            yield from self.bins.by_tile(tiles, period, reach.km, self.job.most_bytes)


def _write_round(files: SharedFiles, job: Job, solver: _Solver, maps: range) -> int:
    """Each rank finishes and writes one of the maps. Gives the count of its values."""
    team = files.team
    outgoing = [solver.bands.pop(number, []) for number in maps]
    received = team.exchange(outgoing + [[]] * (team.size - len(maps)))
    del outgoing
    fields: dict[str, Array] = {}
    if team.rank < len(maps):
        sums = np.zeros((3, *job.mapper.grid.shape), np.int64)
        for first_row, band in (band for bands in received for band in bands):
            sums[:, first_row : first_row + band.shape[1]] += band
        fields = _fields(job, *blended_m(sums))
    for name in gridded_maps.names(job.topography_m is not None):
        if fields:
            files.write(
                gridded_maps.NAME,
                name,
                (maps[team.rank], 0, 0),
                gridded_maps.packed(fields[name])[None],
            )
        else:
            files.write(gridded_maps.NAME, name, (0, 0, 0), np.zeros((0, 0, 0), np.int32))
    return int(np.isfinite(fields["sla"]).sum()) if fields else 0


def _fields(job: Job, sla_m: Array, error_m: Array) -> dict[str, Array]:
    wide = job.mapper.grid
    fields = {"sla": sla_m, "err_sla": error_m}
    fields["ugosa"], fields["vgosa"] = geostrophic_m_per_s(sla_m, wide)
    if job.topography_m is not None:
        fields["adt"] = sla_m + job.topography_m
        fields["ugos"], fields["vgos"] = geostrophic_m_per_s(fields["adt"], wide)
    return {name: wide.cut(values, job.grid) for name, values in fields.items()}
