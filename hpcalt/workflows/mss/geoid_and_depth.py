"""The packaged geoid and depths, as the mean sea surface uses them."""

import numpy as np

from hpcalt.formats.ancillary.grid import ELEVATION, GEOID, GridFile
from hpcalt.geometry.ellipsoid import height_to_topex_m
from hpcalt.science.mss.layout import Box
from hpcalt.science.mss.observations import Floats, Mask


class Earth:
    def __init__(self) -> None:
        self._geoid, self._elevation = GridFile(GEOID), GridFile(ELEVATION)

    def geoid_m(self, latitude: Floats, longitude: Floats) -> Floats:
        """EGM96 above the T/P ellipsoid. Cubic, or its 15′ cells would show in the slopes."""
        height_m = self._geoid.sample(latitude, longitude, cubic=True)
        return height_m + height_to_topex_m(latitude, self._geoid.attribute("ellipsoid"))

    def at_sea(self, latitude: Floats, longitude: Floats) -> Mask:
        """False on land, where a lake or a river would be taken for the sea."""
        return self._elevation.sample(latitude, longitude) < 0

    def deeper_than(self, depth_m: float, box: Box) -> Mask:
        """On the grid of `box`."""
        return np.asarray(self._elevation.sample_mesh(box.latitude, box.longitude) < -depth_m)
