"""A map, a series or a longitude-time section as a figure of its own, for a PNG or PDF file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcalt.figures.basemap import latitude_text, longitude_text, round_limit
from hpcalt.figures.canvas import COLOURS
from hpcalt.figures.colour_maps import colour_map
from hpcalt.records import Array

_WIDTH_IN, _DPI = 9.0, 150
_LAND, _NO_VALUE = "#d9d2c3", "#b5b5b5"
_STYLE: Any = {
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "pdf.fonttype": 42,  # journals refuse the default type 3
    "text.parse_math": False,
}


@dataclass(frozen=True)
class Quantity:
    """What the colours or the vertical axis show."""

    label: str  # with its unit
    signed: bool
    limit: float | None = None  # of the scale; by default it holds 98% of the values


@dataclass(frozen=True)
class Line:
    label: str
    time: Array  # datetime64
    values: Array
    errors: Array | None = None


def save(draw: Callable[[], Figure], path: Path, kind: str) -> None:
    """Draw a figure as "png" or "pdf", whatever the user's matplotlibrc says."""
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        metadata = {"CreationDate": None} if kind == "pdf" else None
        draw().savefig(path, format=kind, dpi=_DPI, bbox_inches="tight", metadata=metadata)


def map_figure(
    title: str,
    quantity: Quantity,
    latitude_edges_deg: Array,
    longitude_edges_deg: Array,
    values: Array,
    elevation_m: Callable[[Array, Array], Array],
) -> Figure:
    """`values` by latitude and longitude. `elevation_m` gives the land on a mesh of those."""
    (south, north), (west, east) = latitude_edges_deg[[0, -1]], longitude_edges_deg[[0, -1]]
    stretch = 1 / max(np.cos(np.radians(north + south) / 2), 0.2)
    shape = float(np.clip(stretch * (north - south) / (east - west), 0.2, 0.9))
    figure, axes = _figure(title, 0.8 * _WIDTH_IN * shape + 1.0)
    _shade(axes, quantity, longitude_edges_deg, latitude_edges_deg, values)
    latitude, longitude = np.linspace(south, north, 400), np.linspace(west, east, 900)
    ground_m = elevation_m(latitude, longitude % 360)
    if (ground_m > 0).any():
        axes.contourf(longitude, latitude, ground_m, [0, 1e5], colors=[_LAND])
        axes.contour(longitude, latitude, ground_m, [0], colors="0.25", linewidths=0.5)
    axes.set_aspect(stretch)
    _degrees(axes.xaxis, longitude_text, east - west)
    _degrees(axes.yaxis, latitude_text, north - south)
    return figure


def section_figure(
    title: str, quantity: Quantity, time_edges: Array, longitude_edges_deg: Array, values: Array
) -> Figure:
    """`values` by time and longitude. Time runs upward, so westward waves lean to the left."""
    figure, axes = _figure(title, 7.0)
    _shade(axes, quantity, longitude_edges_deg, time_edges, values)
    _degrees(axes.xaxis, longitude_text, np.ptp(longitude_edges_deg))
    _dates(axes.yaxis)
    return figure


def series_figure(title: str, quantity: Quantity, lines: Sequence[Line]) -> Figure:
    figure, axes = _figure(title, 3.8)
    for k, line in enumerate(lines):
        steps, colour = np.diff(line.time), COLOURS[k % len(COLOURS)]
        gaps = np.flatnonzero(steps > 1.5 * np.median(steps) if len(steps) else ()) + 1
        time = np.insert(line.time, gaps, line.time[gaps])
        values = np.insert(line.values, gaps, np.nan)  # so that no line is drawn across a gap
        axes.plot(time, values, ".-", color=colour, linewidth=0.9, markersize=4, label=line.label)
        if line.errors is not None:
            band = line.values - line.errors, line.values + line.errors
            meaning = "± one standard error"
            axes.fill_between(line.time, *band, color=colour, alpha=0.2, linewidth=0, label=meaning)
    if quantity.limit:
        axes.set_ylim(-quantity.limit * quantity.signed, quantity.limit)
    axes.set_ylabel(quantity.label)
    axes.grid(color="0.9")
    figure.legend(loc="outside lower left", frameon=False, ncols=1 if len(lines) == 1 else 2)
    _dates(axes.xaxis)
    return figure


def _figure(title: str, height_in: float) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(_WIDTH_IN, height_in), layout="compressed")
    axes = figure.add_subplot()
    axes.set_title(title)
    return figure, axes


def _shade(axes: Axes, quantity: Quantity, x_edges: Array, y_edges: Array, values: Array) -> None:
    limit = quantity.limit or round_limit(values)
    colours = colour_map("balance" if quantity.signed else "amp")
    scale = {"vmin": -limit if quantity.signed else 0, "vmax": limit}
    mesh = axes.pcolormesh(x_edges, y_edges, values, cmap=colours, rasterized=True, **scale)  # type: ignore[arg-type]
    axes.set_facecolor(_NO_VALUE)
    ends = "both" if quantity.signed else "max"
    axes.figure.colorbar(mesh, ax=axes, label=quantity.label, extend=ends)


def _degrees(axis: Any, text: Callable[[float], str], span_deg: float) -> None:
    steps = (0.1, 0.25, 0.5, 1, 2, 5, 10, 20, 30, 60)
    axis.set_major_locator(ticker.MultipleLocator(next(s for s in steps if span_deg / s <= 7)))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: text(round(value, 6))))


def _dates(axis: Any) -> None:
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    axis.set_major_locator(locator)
    axis.set_major_formatter(dates.AutoDateFormatter(locator))
