"""The heavy stages, tile by tile over the ranks: fit the covariance, then solve the bubbles."""

from collections.abc import Callable, Sequence

import numpy as np

from hpcalt.parallel.progress import steps
from hpcalt.parallel.team import Team
from hpcalt.records import Array
from hpcalt.science.mss import fit
from hpcalt.science.mss.bubbles import estimate_block
from hpcalt.science.mss.covariance import LATTICE_SHAPE, SignalField, lattice_cell
from hpcalt.science.mss.layout import Box
from hpcalt.science.mss.observations import Mask
from hpcalt.workflows.mss.options import Options
from hpcalt.workflows.mss.work_files import Heights, WorkFolder

Tiles = Sequence[tuple[Box, Mask]]  # each with where it is sea, the costliest first
Arrays = dict[str, Array]


def fit_signal(team: Team, work: WorkFolder, tiles: Tiles, options: Options) -> SignalField:
    """The signal's covariance, on every rank."""
    if options.signal_std_m is not None and options.signal_scale_km is not None:
        return SignalField.uniform(options.signal_std_m, options.signal_scale_km)
    heights = Heights(work)
    tried = fit.candidates(options.signal_std_m, options.signal_scale_km)

    def fit_tile(tile: Box, sea: Mask) -> Arrays:
        table = heights.around(tile)
        wet = [cell for cell in tile.cut(1, 1) if sea[tile.window(cell)].any()]
        centres = np.floor([(cell.south, cell.west) for cell in wet]) + 0.5
        found = [fit.cell_likelihood(table, y, x, *tried, options.scales) for y, x in centres]
        likelihoods = np.array([one - one.max() for one in found], np.float32)
        return {"cells": lattice_cell(*centres.T), "likelihoods": likelihoods}

    results = _each_tile(team, work, "fit", "fitting the covariance", tiles, fit_tile)

    def pool() -> SignalField:
        cells, likelihoods = (np.concatenate([r[name] for r in results]) for name in results[0])
        return fit.pooled_field(*np.divmod(cells, LATTICE_SHAPE[1]), likelihoods, *tried)

    return team.on_root(pool)


def solve_tiles(
    team: Team, work: WorkFolder, tiles: Tiles, signal: SignalField, options: Options
) -> list[Arrays]:
    """On rank 0, each tile's `height_m` above the geoid and its `error_m`."""
    heights = Heights(work)

    def solve_tile(tile: Box, sea: Mask) -> Arrays:
        table = heights.around(tile)
        height_m, error_m = np.full((2, *sea.shape), np.nan, np.float32)
        for block in tile.blocks():
            window = tile.window(block)
            rows, columns = np.nonzero(sea[window])
            if len(rows):
                points = block.latitude[rows], block.longitude[columns]
                height_m[window][rows, columns], error_m[window][rows, columns] = estimate_block(
                    table, *points, signal, options.scales, compressed=options.compress
                )
        return {"height_m": height_m, "error_m": error_m}

    return _each_tile(team, work, "solve", "solving the bubbles", tiles, solve_tile)


def _each_tile(
    team: Team,
    work: WorkFolder,
    name: str,
    label: str,
    tiles: Tiles,
    compute: Callable[[Box, Mask], Arrays],
) -> list[Arrays]:
    """Compute and store the tiles that are not stored yet. Rank 0 gets all, in order."""
    share = range(team.rank, len(tiles), team.size)
    lacking = team.share([k for k in share if not work.has(name, tiles[k][0])])
    left = sorted(k for theirs in lacking for k in theirs)
    done = f", of which {len(tiles) - len(left)} are done" if len(left) < len(tiles) else ""
    team.info(f"{label}: {len(tiles)} tiles{done}")
    for first in steps(team, label, range(0, len(left), team.size)):
        if first + team.rank < len(left):
            tile, sea = tiles[left[first + team.rank]]
            work.save(name, tile, compute(tile, sea))
    team.check_stop()

    # Each rank reads what it wrote itself, since a shared disk may be slow to show another's files.
    mine = sorted({*share} - {*left} | {*left[team.rank :: team.size]})
    files = {k: work.open(name, tiles[k][0]) for k in mine}
    parts = team.gather({k: {n: file.read(n) for n in file.names} for k, file in files.items()})
    merged = {k: arrays for part in parts for k, arrays in part.items()}
    return [merged[k] for k in sorted(merged)]
