"""An estimate's work folder: the adjusted heights, by 1° cell, and a file per finished tile."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.formats.atomic import PARTIAL
from hpcalt.formats.work_file import ArrayFile, write_arrays
from hpcalt.records import Array
from hpcalt.science.mss.covariance import LATTICE_SHAPE, lattice_cell
from hpcalt.science.mss.layout import Box
from hpcalt.science.mss.observations import OBSERVATION, Integers, Observations

_OURS = re.compile(rf"\.?(heights|(fit|solve)[-+0-9._]+)\.work({re.escape(PARTIAL)})?")


class WorkFolder:
    """Files count as done only if they carry `key`, the digest of the inputs and the settings."""

    def __init__(self, folder: Path, key: str) -> None:
        self.folder, self.key = folder, key

    def _path(self, name: str, tile: Box | None) -> Path:
        place = "" if tile is None else f"{tile.south:+g}_{tile.west:+g}"
        return self.folder / f"{name}{place}.work"

    def has(self, name: str, tile: Box | None = None) -> bool:
        file = ArrayFile.if_sound(self._path(name, tile))
        return file is not None and file.about.get("key") == self.key

    def open(self, name: str, tile: Box | None = None) -> ArrayFile:
        return ArrayFile(self._path(name, tile))

    def save(self, name: str, tile: Box | None, arrays: Mapping[str, Array], **about: Any) -> None:
        write_arrays(self._path(name, tile), {"key": self.key, **about}, arrays)

    def clear(self) -> None:
        """Delete the work files, and nothing that is not ours."""
        for path in self.folder.iterdir():
            if _OURS.fullmatch(path.name):
                path.unlink()


def save_heights(work: WorkFolder, table: Observations, **about: Any) -> None:
    """Store the table sorted by cell, so that a tile reads its halo and no more."""
    cell = lattice_cell(table["latitude"], table["longitude"])
    order = np.argsort(cell, kind="stable")
    arrays: dict[str, Array] = {
        "rows": table[order].view(np.uint8).reshape(len(table), -1),
        "serial": order,
        "counts": np.bincount(cell, minlength=np.prod(LATTICE_SHAPE)),
    }
    work.save("heights", None, arrays, **about)


class Heights:
    """What `save_heights` stored."""

    def __init__(self, work: WorkFolder) -> None:
        self._file = work.open("heights")
        self.about = self._file.about
        self.cell_counts: Integers = self._file.read("counts")
        self._starts = np.append(0, np.cumsum(self.cell_counts))

    def around(self, box: Box) -> Observations:
        """All heights in the bubbles of `box`, and some beyond, in their first order."""
        cells = box.halo_cells()
        runs = np.split(cells, np.flatnonzero(np.diff(cells) > 1) + 1)
        spans = [slice(self._starts[run[0]], self._starts[run[-1] + 1]) for run in runs]
        rows, serial = (
            np.concatenate(
                [self._file.read(name, span) for span in spans if span.stop > span.start]
            )
            for name in ("rows", "serial")
        )
        return rows.reshape(-1).view(OBSERVATION)[np.argsort(serial)]
