"""An estimate's work folder: the adjusted heights, by 1° cell, and a file per finished tile."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.formats.atomic import PARTIAL
from hpcalt.formats.work_file import ArrayFile, write_arrays
from hpcalt.records import Array
from hpcalt.science.mss.covariance import LATTICE_SHAPE, lattice_cell
from hpcalt.science.mss.layout import Box
from hpcalt.science.mss.observations import OBSERVATION, Integers, Observations

_OURS = re.compile(
    rf"\.?(heights|(part|crossovers|band|fit|solve)[-+0-9._]+)\.work({re.escape(PARTIAL)})?"
)
Place = Box | int | None  # a tile, or the number of a part or band


class WorkFolder:
    """Files count as done only if they carry `key`, the digest of the inputs and the settings."""

    def __init__(self, folder: Path, key: str) -> None:
        self.folder, self.key = folder, key

    def _path(self, name: str, tile: Place) -> Path:
        if isinstance(tile, Box):
            return self.folder / f"{name}{tile.south:+g}_{tile.west:+g}.work"
        return self.folder / (f"{name}.work" if tile is None else f"{name}-{tile}.work")

    def has(self, name: str, tile: Place = None) -> bool:
        file = ArrayFile.if_sound(self._path(name, tile))
        return file is not None and file.about.get("key") == self.key

    def open(self, name: str, tile: Place = None) -> ArrayFile:
        return ArrayFile(self._path(name, tile))

    def save(self, name: str, tile: Place, arrays: Mapping[str, Array], **about: Any) -> None:
        write_arrays(self._path(name, tile), {"key": self.key, **about}, arrays)

    def clear(self, kinds: str | tuple[str, ...] = "") -> None:
        """Delete the work files, or some kinds of them, and nothing that is not ours."""
        for path in self.folder.iterdir():
            if _OURS.fullmatch(path.name) and path.name.startswith(kinds):
                path.unlink()


def as_bytes(table: Observations) -> Array:
    """A table as a work file can hold it."""
    return table.view(np.uint8).reshape(len(table), table.itemsize)


def save_band(work: WorkFolder, number: int, table: Observations, serial: Integers) -> None:
    """Store adjusted heights sorted by cell, so that a tile reads its halo and no more."""
    cell = lattice_cell(table["latitude"], table["longitude"])
    order = np.argsort(cell, kind="stable")
    cells, counts = np.unique(cell, return_counts=True)
    arrays = {"rows": as_bytes(table[order]), "serial": serial[order]}
    work.save("band", number, arrays | {"cells": cells, "counts": counts})


def save_index(work: WorkFolder, bands: Sequence[range], **about: Any) -> None:
    """Say which band holds which cells. The heights count as stored once this is."""
    counts = np.zeros(np.prod(LATTICE_SHAPE), np.int64)
    for number in range(len(bands)):
        file = work.open("band", number)
        counts[file.read("cells")] = file.read("counts")
    work.save("heights", None, {"counts": counts}, first_rows=[b.start for b in bands], **about)


def has_heights(work: WorkFolder) -> bool:
    """Whether the index and all its bands stand."""
    if not work.has("heights"):
        return False
    return all(work.has("band", k) for k in range(len(work.open("heights").about["first_rows"])))


class Heights:
    """What `save_band` and `save_index` stored."""

    def __init__(self, work: WorkFolder) -> None:
        index = work.open("heights")
        self.about = index.about
        self.cell_counts: Integers = index.read("counts")
        self._starts = np.append(0, np.cumsum(self.cell_counts))
        self._first_cells = np.array(self.about["first_rows"]) * LATTICE_SHAPE[1]
        self._band = cache(lambda number: work.open("band", number))

    def around(self, box: Box) -> Observations:
        """All heights in the bubbles of `box`, and some beyond, in their first order."""
        cells = box.halo_cells()
        ends = (np.diff(cells) > 1) | (cells[1:] % LATTICE_SHAPE[1] == 0)
        rows, serial = [], []
        for run in np.split(cells, np.flatnonzero(ends) + 1):
            if self.cell_counts[run].any():
                number = int(np.searchsorted(self._first_cells, run[0], "right")) - 1
                span = self._starts[[run[0], run[-1] + 1]] - self._starts[self._first_cells[number]]
                rows.append(self._band(number).read("rows", slice(*span)))
                serial.append(self._band(number).read("serial", slice(*span)))
        return (
            np.concatenate(rows).reshape(-1).view(OBSERVATION)[np.argsort(np.concatenate(serial))]
        )
