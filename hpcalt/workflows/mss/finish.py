"""From solved tiles to the file: extrapolate toward land, put the geoid back, write by bands."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.formats.atomic import partial_name, publish
from hpcalt.formats.results import mss_file
from hpcalt.parallel.partition import even_share
from hpcalt.parallel.slabs import SlabWriter, can_write_in_parallel
from hpcalt.parallel.team import Team
from hpcalt.records import Array
from hpcalt.science.mss.covariance import SignalField
from hpcalt.science.mss.extrapolate import Coast, coasts
from hpcalt.science.mss.layout import Box
from hpcalt.workflows.mss.geoid_and_depth import Earth
from hpcalt.workflows.mss.tiles import Arrays, Tiles


def assemble(region: Box, tiles: Tiles, solved: list[Arrays]) -> Array:
    """Heights above the geoid and their errors, shape (2, latitude, longitude)."""
    grids = np.full((2, len(region.latitude), len(region.longitude)), np.nan, np.float32)
    for (tile, _), arrays in zip(tiles, solved, strict=True):
        grids[:, *region.window(tile)] = arrays["height_m"], arrays["error_m"]
    return grids


def extrapolate(team: Team, region: Box, grids: Array, land: Array) -> None:
    """Fill the coasts of rank 0's `grids`. Each coast is solved whole, by one rank."""
    strips: list[Coast] = []
    if team.is_root:
        strips = coasts(grids[0], land, region.latitude, region.periodic)
        strips.sort(key=lambda strip: -len(strip.cells))
    dealt = {rank: strips[rank :: team.size] for rank in range(team.size) if team.is_root}
    mine = team.exchange_with(dealt, [0])[0]
    for part in team.gather([(strip.cells, strip.solve()) for strip in mine]):
        for cells, values in part:
            grids[0].flat[cells] = values
            grids[1].flat[cells] = mss_file.EXTRAPOLATED


def write(
    team: Team,
    path: Path,
    region: Box,
    grids: Array,
    signal: SignalField,
    earth: Earth,
    about: Mapping[str, Any],
) -> None:
    """Rank 0 deals out `grids` by rows; each rank adds the geoid to its band and writes it."""
    latitude, longitude = region.latitude, region.longitude
    temporary = partial_name(path)
    team.on_root(lambda: mss_file.create(temporary, latitude, longitude, about))
    bands = [even_share(range(len(latitude)), team.size, rank) for rank in range(team.size)]
    dealt = {rank: grids[:, rows] for rank, rows in enumerate(bands) if team.is_root}
    height_m, error_m = team.exchange_with(dealt, [0])[0]

    geoid_m, std_m, scale_km = np.full((3, *height_m.shape), np.nan)
    for k, row in enumerate(bands[team.rank]):
        where = np.full(len(longitude), latitude[row]), longitude
        geoid_m[k] = earth.geoid_m(*where)
        estimated = error_m[k] < mss_file.EXTRAPOLATED
        std_m[k, estimated], scale_km[k, estimated] = signal.at(*(x[estimated] for x in where))
    fields = {
        "mss": height_m + geoid_m,
        "mss_error": error_m,
        "geoid": geoid_m,
        "signal_std": std_m,
        "signal_scale": scale_km,
    }
    writer = SlabWriter(team, temporary, can_write_in_parallel(team))
    for name, values in fields.items():
        writer.write(name, (bands[team.rank].start, 0), values.astype(np.float32))
    writer.close()
    team.on_root(lambda: publish(temporary, path))
