"""Write the two cubes of maps from the ranks' tiles."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from hpcalt.formats.netcdf_output import define
from hpcalt.formats.packing import MISSING, pack_counts, pack_int16
from hpcalt.formats.results.map_files import STEP_M, cube_layout, pack_weights
from hpcalt.ingest.sea_floor import SeaFloor
from hpcalt.parallel.partition import even_share
from hpcalt.records import Array
from hpcalt.science.gridding.bins import BinSums
from hpcalt.science.gridding.products import BINS, GAUSSIAN, Product
from hpcalt.science.gridding.tiles import COLUMNS, Tile
from hpcalt.store import names
from hpcalt.store.folder import Folder
from hpcalt.store.shared_files import SharedFiles
from hpcalt.workflows.reprocess.grids_feed import Crew

FILES = {BINS: names.BINS, GAUSSIAN: names.GAUSSIAN_MAPS}
_KINDS = {BINS: "ten-day bins of 0.5 degrees", GAUSSIAN: "five-day Gaussian averages at 1 degree"}


def open_cubes(
    folder: Folder,
    digest: str,
    maps: Mapping[Product, range],
    window: Tile,
    attributes: dict[str, Any],
    parallel_hdf5: bool,
) -> SharedFiles:
    """Define both files, or take them up where a stopped job left them. Collective."""
    definers = {}
    for product, name in FILES.items():
        dimensions, variables = cube_layout(product, maps[product], window)
        about = attributes | {"title": f"Sea level anomaly in {_KINDS[product]}"}
        definers[name] = partial(
            define, dimensions=dimensions, variables=variables, attributes=about
        )
    return SharedFiles(folder, digest, definers, parallel_hdf5)


class CubeWriter:
    """The tiles of a map are first joined on one rank, so that each write is one stretch of the file.

    All methods are collective.
    """

    def __init__(
        self,
        shared: SharedFiles,
        maps: Mapping[Product, range],
        window: Tile,
        crew: Crew,
        floor: SeaFloor,
    ) -> None:
        self.shared, self.maps, self.window, self.crew = shared, maps, window, crew
        self.team, tile = shared.team, crew.tiles[shared.team.rank]
        self.cells = {product: tile.finer(product.cells_per_degree) for product in FILES}
        fraction = floor.land_fraction(self.cells[BINS].rows)
        coarse = fraction.reshape(len(tile.rows), 2, COLUMNS, 2).mean(axis=(1, 3))
        self.land = {
            product: self.cells[product].cut_columns(share) > 0.5
            for product, share in ((BINS, fraction), (GAUSSIAN, coarse))
        }
        for product, name in FILES.items():
            _, whole = self._join(product, self.land[product][None].astype(np.int8))
            mask = whole[0] if len(whole) and crew.number == 0 else np.zeros((0, 0), np.int8)
            shared.write(name, "land", (0, 0), mask)

    def write_gaussian(self, maps: range, mean_m: Array, weight: Array) -> None:
        mean_m, weight = map(self.cells[GAUSSIAN].cut_columns, (mean_m, weight))
        self._write_heights(GAUSSIAN, maps, mean_m)
        packed = pack_weights(weight)
        np.copyto(packed, np.int16(0), where=self.land[GAUSSIAN])
        self._write(GAUSSIAN, "weight", maps, packed)

    def write_bins(self, sums: BinSums) -> int:
        """Returns how many heights the bins of this rank's tile hold."""
        mean_m, count = map(self.cells[BINS].cut_columns, (sums.mean_m(), sums.count))
        self._write_heights(BINS, sums.maps, mean_m)
        self._write(BINS, "bin_count", sums.maps, pack_counts(count, "i2", "bin_count"))
        return int(count.sum())

    def _write_heights(self, product: Product, maps: range, mean_m: Array) -> None:
        packed = pack_int16(mean_m, STEP_M, f"{FILES[product]}: sea_level")
        np.copyto(packed, np.int16(MISSING), where=self.land[product])
        self._write(product, "sea_level", maps, packed)

    def _write(self, product: Product, variable: str, maps: range, values: Array) -> None:
        own, whole = self._join(product, values)
        first = maps.start - self.maps[product].start + own.start
        self.shared.write(FILES[product], variable, (first, 0, 0), whole)

    def _join(self, product: Product, values: Array) -> tuple[range, Array]:
        """From a tile of all (map, row, column) values to whole maps: which, and their values."""
        ranks, count = self.crew.ranks, len(values)
        if len(ranks) == 1:
            return range(count), values
        shares = {to: even_share(range(count), len(ranks), k) for k, to in enumerate(ranks)}
        own, factor = shares[self.team.rank], product.cells_per_degree
        outgoing = {to: values[s.start : s.stop] for to, s in shares.items() if s and values.size}
        senders = [rank for rank, tile in self.crew.tiles.items() if tile and own]
        window = self.window.finer(factor)
        whole = np.empty((len(own), *window.shape), values.dtype)
        for sender, piece in self.team.exchange_with(outgoing, senders).items():
            whole[:, *self.crew.tiles[sender].finer(factor).within(window)] = piece
        return own, whole
