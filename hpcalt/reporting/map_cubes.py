"""A run's cubes of maps, which cover the globe or a window of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hpcalt.formats.packing import MISSING, unpack_int16
from hpcalt.formats.results.map_files import STEP_M
from hpcalt.records import Array
from hpcalt.science.analysis.boxes import Boxes
from hpcalt.science.gridding.products import Product


@dataclass(frozen=True)
class Cube:
    product: Product
    file: Any

    @cached_property
    def centre_days(self) -> Array:
        return self.file["time"][:]

    @cached_property
    def latitude_deg(self) -> Array:
        return self.file["latitude"][:].astype(np.float64)

    @cached_property
    def longitude_deg(self) -> Array:
        return self.file["longitude"][:].astype(np.float64)

    def packed_mm(self, maps: Any) -> Array:
        """As stored, with MISSING where there is no value."""
        return self.file["sea_level"][maps]

    def window_m(self, maps: slice, rows: slice, columns: slice) -> Array:
        return unpack_int16(self.file["sea_level"][maps, rows, columns], STEP_M)

    def on_globe(self, packed_mm: Array) -> Array:
        """(..., latitude, longitude) maps on the whole grid from 90°S and 0°E, as figures take them."""
        globe = Boxes(self.product.step_deg, self.product.step_deg)
        if packed_mm.shape[-2:] == globe.shape and self.longitude_deg[0] < self.product.step_deg:
            return packed_mm
        whole = np.full((*packed_mm.shape[:-2], globe.size), MISSING, packed_mm.dtype)
        whole[..., globe.index(self.latitude_deg[:, None], self.longitude_deg)] = packed_mm
        return whole.reshape(*packed_mm.shape[:-2], *globe.shape)
