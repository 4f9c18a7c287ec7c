"""The results of a run, as the report reads them."""

import gc
import re
from contextlib import ExitStack, closing
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.config.sections.joining import PUBLISHED_HANDOVERS
from hpcalt.figures.basemap import Basemap, Extent
from hpcalt.formats.ancillary.grid import ELEVATION, GridFile
from hpcalt.formats.netcdf_output import open_output
from hpcalt.formats.packing import MISSING
from hpcalt.parallel.team import Team
from hpcalt.records import Array
from hpcalt.reporting.map_cubes import Cube
from hpcalt.reporting.settings import ReportSettings
from hpcalt.science.gridding.products import GAUSSIAN, Product
from hpcalt.store.finished_run import MERGED, Run, finished_folder
from hpcalt.store.names import ALONGTRACK
from hpcalt.store.run_record import read_settings, read_summary
from hpcalt.tables.missions import built_in_tables

OF_REPORT = "in the report: "  # begins the lines that a report adds to the run's warnings
_SAMPLED_MAPS = 9
# The first cycle of each mission in NASA's merged series. Sentinel-6A took over on 2022-03-28.
_MERGED_SERIES = {"topex": 0, **PUBLISHED_HANDOVERS, "sentinel6a": 1088}


def _in_merged_series(first_cycle: int, last_cycle: int) -> list[str]:
    first, last = np.searchsorted(list(_MERGED_SERIES.values()), [first_cycle, last_cycle], "right")
    return list(_MERGED_SERIES)[max(first - 1, 0) : last]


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

    def cube(self, product: Product) -> Cube:
        return Cube(product, self.file(f"{product.name}.nc"))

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

    @property
    def simulated(self) -> bool:
        return bool(self.summary.get("simulated"))

    @property
    def other_tracks(self) -> list[str]:
        """The missions of a merge that are in its maps, but not in its main table."""
        members = self.summary.get("merge", [])
        return [member["name"] for member in members if member["table"] != ALONGTRACK]

    @property
    def warnings(self) -> list[str]:
        """The run's own, without those of an earlier report."""
        return [text for text in self.summary.get("warnings", []) if not text.startswith(OF_REPORT)]

    @cached_property
    def mission_title(self) -> str:
        """The name for people of the missions that the run holds."""
        if title := self.summary.get("title"):
            return title
        missions = built_in_tables().missions | self.settings.missions
        # A merge numbers the second run of a mission: topex, topex_2.
        names = [member["name"] for member in self.summary.get("merge", [])] or [
            self.summary["mission"]
        ]
        keys = [name if name in missions else re.sub(r"_\d+$", "", name) for name in names]
        if MERGED in keys:
            at = keys.index(MERGED)
            keys[at : at + 1] = _in_merged_series(
                self.summary["cycles"]["first"], self.summary["cycles"]["last"]
            )
        *others, last = (
            missions[key].title if key in missions else key for key in dict.fromkeys(keys)
        )
        return f"{', '.join(others)} and {last}" if others else last

    @property
    def title(self) -> str:
        return f"Simulated {self.mission_title}" if self.simulated else self.mission_title

    @property
    def altimeters(self) -> tuple[str, str]:
        """The names of the main altimeter and of Poseidon."""
        main = {"topex": "TOPEX", "merged": "Main altimeter"}
        return main.get(self.summary["mission"], self.mission_title), "Poseidon"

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
        cube = self.cube(GAUSSIAN)
        last = len(cube.centre_days) - 1
        return cube.packed_mm(np.unique(np.linspace(0, last, _SAMPLED_MAPS).astype(int)))

    @cached_property
    def basemap(self) -> Basemap:
        extent = Extent.around(
            (self.cube(GAUSSIAN).on_globe(self.sample_mm) != MISSING).any(axis=0)
        )
        latitude, longitude = extent.pixel_centres
        land = GridFile(ELEVATION).sample_mesh(latitude, longitude % 360) >= 0
        gc.collect()  # the grid's cache of tiles, 60 MB for the globe, refers to itself
        return Basemap(extent, land)
