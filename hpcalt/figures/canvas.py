"""Figures in one style, laid out in pixels: automatic layout would draw each of them twice."""

from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

WIDTH_PX, _DPI = 1164, 100
# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#b8b000")
_STYLE: Any = {
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.edgecolor": "0.3",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-7, 8),
    "grid.color": "0.9",
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "text.hinting": "none",
    "text.parse_math": False,  # users' names may hold a $
}


def new_figure(height_px: float) -> Figure:
    return Figure(figsize=(WIDTH_PX / _DPI, round(height_px) / _DPI), dpi=_DPI)


def place(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Axes at a box given in pixels from the top left."""
    across, up = figure.bbox.size
    return figure.add_axes((left / across, 1 - (top + height) / up, width / across, height / up))


def rendered(draw: Callable[[], Figure]) -> Image.Image:
    """Draw a figure, whatever the user's matplotlibrc says."""
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        canvas = FigureCanvasAgg(draw())
        canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
