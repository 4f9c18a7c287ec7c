"""Maps of a mean sea surface: its shaded relief, and its formal error."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from hpcalt.figures.basemap import latitude_text, longitude_text
from hpcalt.figures.colour_maps import colour_map
from hpcalt.geometry.sphere import KM_PER_DEGREE
from hpcalt.records import Array

_NO_VALUE, _EXTRAPOLATED = "0.93", "0.7"
_MOST_COLUMNS = 2900  # half of a global grid


def relief_map(
    latitude: Array, longitude: Array, mss_m: Array, geoid_m: Array, extrapolated: Array
) -> Figure:
    """The surface, and its part above the geoid, lit from the north-west.

    The second shows the short wavelengths, and any stripes along the tracks.
    """
    figure, panels = _figure(latitude, longitude, 2)
    above_m = mss_m - geoid_m
    for axes, height_m, colours, title in (
        (panels[0], mss_m, colour_map("haline"), "Mean sea surface above the T/P ellipsoid"),
        (panels[1], above_m, colour_map("balance"), "Mean sea surface minus EGM96"),
    ):
        low, middle, high = np.nanpercentile(height_m[~extrapolated], [0.5, 50, 99.5])
        if height_m is above_m:
            reach = max(middle - low, high - middle)
            low, high = middle - reach, middle + reach
        scale = ScalarMappable(Normalize(low, high), colours)
        picture = scale.to_rgba(height_m, bytes=True)
        light = _light(latitude, longitude, height_m)[..., None]
        colour = picture[..., :3].astype(np.float32)
        colour *= 0.88 + 0.42 * np.minimum(light, 0)
        picture[..., :3] = colour + (255 - colour) * 0.55 * np.maximum(light, 0)
        picture[extrapolated, 3] = 110
        _show(axes, latitude, longitude, picture, f"{title} (paler where extrapolated)")
        figure.colorbar(scale, ax=axes, label="m", extend="both", shrink=0.85, pad=0.015)
    return figure


def error_map(latitude: Array, longitude: Array, error_m: Array, extrapolated: Array) -> Figure:
    """The formal error, on a logarithmic scale."""
    figure, (axes,) = _figure(latitude, longitude, 1)
    error_cm = np.where(extrapolated, np.nan, np.maximum(100 * error_m, 0.01))
    low, high = np.nanpercentile(error_cm, [0.2, 99.8])
    scale = ScalarMappable(LogNorm(low, max(high, 2 * low)), colour_map("matter"))
    picture = scale.to_rgba(np.ma.masked_invalid(error_cm), bytes=True)
    picture[extrapolated] = (*[round(255 * float(_EXTRAPOLATED))] * 3, 255)
    _show(axes, latitude, longitude, picture, "Formal error of the mean sea surface")
    bar = figure.colorbar(scale, ax=axes, label="cm", extend="both", shrink=0.85, pad=0.015)
    bar.set_ticks(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    bar.ax.yaxis.set_major_formatter("{x:g}")
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    keys = [
        Patch(facecolor=colour, edgecolor="0.4", label=label)
        for colour, label in ((_EXTRAPOLATED, "extrapolated"), (_NO_VALUE, "no value"))
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _light(latitude: Array, longitude: Array, height_m: Array) -> Array:
    """From −1 in shadow to 1 in the light, scaled by the map's own slopes."""
    step_km = KM_PER_DEGREE * float(longitude[1] - longitude[0])
    north, east = np.gradient(height_m, step_km)
    facing = east / np.cos(np.radians(latitude, dtype=np.float32))[:, None] - north
    known = np.isfinite(facing)
    if known.any():  # or a map that slopes one way would all lie in shadow
        facing = np.where(known, facing - np.median(facing[known]), 0)
    facing = np.nan_to_num(facing)
    typical = np.percentile(np.abs(facing[facing != 0]), 90) if facing.any() else 1.0
    return np.tanh(facing / np.float32(typical))


def _stretch(latitude: Array) -> float:
    """How much longer a degree of latitude is drawn, for true shapes at the middle of the map."""
    return 1 / max(float(np.cos(np.radians(latitude.mean()))), 0.2)


def _figure(latitude: Array, longitude: Array, panels: int) -> tuple[Figure, list[Axes]]:
    shape = len(latitude) / len(longitude) * _stretch(latitude)
    width_in = float(np.clip(5.5 / shape, 5.5, 11))
    size_in = (width_in + 1.6, panels * (min(width_in * shape, 7) + 0.7) + 0.3)
    dpi = max(130, min(len(longitude), _MOST_COLUMNS) / width_in)
    figure = Figure(figsize=size_in, dpi=dpi, layout="compressed")
    return figure, list(figure.subplots(panels, 1, squeeze=False).ravel())


def _show(axes: Axes, latitude: Array, longitude: Array, picture: Array, title: str) -> None:
    half = (longitude[1] - longitude[0]) / 2
    extent = (longitude[0] - half, longitude[-1] + half, latitude[0] - half, latitude[-1] + half)
    axes.imshow(picture, origin="lower", extent=extent, aspect=_stretch(latitude))
    axes.set_facecolor(_NO_VALUE)
    axes.set_title(title, loc="left", fontsize=10)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: longitude_text(x)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: latitude_text(y)))
