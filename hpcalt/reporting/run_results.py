"""The results of a run, as the report reads them."""

from contextlib import ExitStack, closing
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.figures.basemap import Basemap, Extent
from hpcalt.formats.ancillary.grid import ELEVATION, GridFile
from hpcalt.formats.netcdf_output import open_output
from hpcalt.formats.packing import MISSING
from hpcalt.parallel.team import Team
from hpcalt.records import Array
from hpcalt.reporting.settings import ReportSettings
from hpcalt.science.gridding.products import GAUSSIAN
from hpcalt.store.finished_run import Run, finished_folder
from hpcalt.store.run_record import read_settings, read_summary
from hpcalt.tables.missions import built_in_tables

_SAMPLED_MAPS = 9


class Finished(ExitStack):
    """Opens each file on first use, and closes them all on leaving."""

    def __init__(self, folder: Path, settings: ReportSettings, summary: dict[str, Any]) -> None:
        super().__init__()
        self.folder, self.settings, self.summary = folder, settings, summary
        self._files: dict[str, Any] = {}

    @classmethod
    def open(cls, team: Team, folder: Path, overrides: tuple[str, ...] = ()) -> "Finished":
        """A run that no job is writing, with the settings that it was made with. Collective."""
        team.on_root(lambda: finished_folder(folder))
        summary = team.on_root(lambda: read_summary(folder))
        config = read_settings(folder, overrides)
        return cls(folder, ReportSettings.of(config), summary)

    def file(self, name: str) -> Any:
        if name not in self._files:
            self._files[name] = self.enter_context(open_output(self.folder / name))
        return self._files[name]

    @cached_property
    def table(self) -> Run:
        return self.enter_context(closing(Run(self.folder, finished=False)))

    @cached_property
    def time_offset_s(self) -> Array:
        return self.table["time_offset"][:]

    @cached_property
    def deep(self) -> Array:
        """The points of the table that the maps use."""
        return self.table["depth"][:] >= self.settings.grids.min_depth_m

    @property
    def depth_rule(self) -> str:
        return f"deeper than {self.settings.grids.min_depth_m:g} m (grids.min_depth_m)"

    @cached_property
    def title(self) -> str:
        """The mission's name for people."""
        key = self.summary["mission"]
        mission = (built_in_tables().missions | self.settings.missions).get(key)
        return mission.title if mission else key

    @property
    def altimeters(self) -> tuple[str, str]:
        """The names of the main altimeter and of Poseidon."""
        main = {"topex": "TOPEX", "merged": "Main altimeter"}
        return main.get(self.summary["mission"], self.title), "Poseidon"

    @property
    def pairs(self) -> tuple[str, str, str]:
        """The names of two legs with none, one and both from Poseidon."""
        letter = self.altimeters[0][0]
        return f"{letter}-{letter}", f"{letter}-P", "P-P"

    @cached_property
    def cycle_time_s(self) -> Array:
        """The mean time of the passes of each cycle of the table."""
        known = np.isfinite(self.table.pass_time_s)
        return np.where(known, self.table.pass_time_s, 0).sum(axis=1) / known.sum(axis=1)

    @cached_property
    def sample_mm(self) -> Array:
        """A few 1° maps from all through the record, packed."""
        cube = self.file(f"{GAUSSIAN.name}.nc")["sea_level"]
        return cube[np.unique(np.linspace(0, len(cube) - 1, _SAMPLED_MAPS).astype(int))]

    @property
    def mapped(self) -> Array:
        """The 1° nodes that have a value in those maps."""
        return (self.sample_mm != MISSING).any(axis=0)

    @cached_property
    def basemap(self) -> Basemap:
        extent = Extent.around(self.mapped)
        latitude, longitude = extent.pixel_centres
        return Basemap(extent, GridFile(ELEVATION).sample_mesh(latitude, longitude % 360) >= 0)
