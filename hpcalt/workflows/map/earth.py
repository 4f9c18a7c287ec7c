"""The grids that mapping looks up: the land, and the user's mean dynamic topography."""

import numpy as np

from hpcalt.config.sections.grids import Ancillary
from hpcalt.config.sections.map import Map
from hpcalt.formats.ancillary.grid import ELEVATION, GridFile
from hpcalt.science.mapping.coast import SeaMask

_STEP_DEG = 1 / 12  # that of ETOPO5


def sea_mask(settings: Ancillary) -> SeaMask:
    """From the user's grid of elevations where there is one, and elsewhere from the packaged one."""
    import netCDF4

    with netCDF4.Dataset(ELEVATION) as file:
        file.set_auto_mask(False)
        at_sea = file["elevation"][:] < 0
    if settings.elevation:
        own = GridFile(settings.elevation, settings.elevation_variable)
        latitude_deg, longitude_deg = (np.arange(size) * _STEP_DEG for size in at_sea.shape)
        values = own.sample_mesh(latitude_deg - 90, longitude_deg)
        below = values > 0 if own.attribute("positive") == "down" else values < 0
        np.copyto(at_sea, below, where=np.isfinite(values))
    return SeaMask(at_sea, _STEP_DEG)


def mean_topography(settings: Map) -> GridFile | None:
    path = settings.mean_topography
    return GridFile(path, settings.mean_topography_variable) if path else None
