"""The grid and the days of the maps: those asked for, or else those of the heights."""

import math

import numpy as np

from hpcalt.config.sections.map import Map
from hpcalt.errors import InputError
from hpcalt.geometry.region import GLOBE, Region
from hpcalt.geometry.timescale import DAY_S, to_text
from hpcalt.records import Array
from hpcalt.science.mapping.layout import Grid
from hpcalt.science.mapping.variability import CELLS

_WIDEST_GAP_DEG = 45.0  # heights with no wider gap in longitude go round the globe
_GLOBAL_HEIGHT_DEG = 90.0


def region_of(occupied: Array) -> Region:
    """The box round the true ones of CELLS."""
    rows, columns = (np.flatnonzero(occupied.any(axis=axis)) for axis in (1, 0))
    step = CELLS.step_deg
    south, north = float(rows[0] * step - 90), float((rows[-1] + 1) * step - 90)
    gaps = np.diff(columns, append=columns[0] + CELLS.around)
    if gaps.max() * step < _WIDEST_GAP_DEG:
        return Region(0.0, 360.0, south, north)
    west = float(columns[(gaps.argmax() + 1) % len(columns)] * step)
    return Region(west, west + 360 - float(gaps.max() - 1) * step, south, north)


def grid_of(settings: Map, heights: Region) -> Grid:
    region = settings.selection().region
    if region is None:
        is_global = heights.periodic and heights.north - heights.south > _GLOBAL_HEIGHT_DEG
        region = GLOBE if is_global else heights
    grid = Grid.over(settings.step_deg, region.west, region.width_deg, region.south, region.north)
    if not all(grid.shape):
        raise InputError(
            f"the region {region} holds no centre of a cell of {settings.step_deg:g}°; widen "
            "--region, or lower map.step_deg"
        )
    return grid


def latitudes_of(heights: Region) -> tuple[float, float]:
    """Poleward of the satellites' orbits, or of the ice edge, nothing is mapped."""
    return (heights.south - 0.5 if heights.south < -60 else -90), (
        heights.north + 0.5 if heights.north > 60 else 90
    )


def days_of(settings: Map, heights: tuple[int, int]) -> Array:
    """Days since 1990, each at 00:00."""
    wanted = settings.selection()
    first = math.ceil(wanted.start_s / DAY_S) if settings.start else heights[0]
    last = math.ceil(wanted.stop_s / DAY_S) - 1 if settings.end else heights[1]
    if last < first:
        held = " to ".join(to_text(day * DAY_S)[:10] for day in heights)
        raise InputError(
            f"no midnight lies within the days of the maps ({wanted}) and those of the heights "
            f"({held}); change --start or --end"
        )
    return np.arange(first, last + 1, settings.step_days, dtype=float)
