"""Line charts, bar charts and two-dimensional histograms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from hpcalt.figures.canvas import COLOURS, WIDTH_PX, new_figure, place
from hpcalt.figures.colour_maps import colour_map
from hpcalt.records import Array

_MOST_MARKERS = 80


@dataclass(frozen=True)
class Line:
    label: str
    x: Array
    y: Array
    colour: int = 0
    style: str = "o-"  # markers are left out of a long line
    band: tuple[Array, Array] | None = None


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    lines: Sequence[Line]
    log_x: bool = False
    log_y: bool = False
    from_zero: bool = False
    marks: Sequence[tuple[float, str]] = ()  # labelled places on the x axis
    reversed_x: bool = False
    zero_line: bool = False


def with_gaps(x: Array, y: Array) -> tuple[Array, Array]:
    """A series with a NaN in each gap, so that no line is drawn across it."""
    steps = np.diff(x).astype(float)
    after = np.flatnonzero(steps > 3.5 * np.median(steps)) + 1 if len(steps) else np.array([], int)
    return np.insert(x, after, x[after]), np.insert(y.astype(float), after, np.nan)


def _plain(value: float, _position: float) -> str:
    return f"{value:,.10g}"


def _draw(axes: Axes, panel: Panel) -> None:
    for line in panel.lines:
        colour, style = COLOURS[line.colour % len(COLOURS)], line.style
        x, y = with_gaps(line.x, line.y) if style == "o-" else (line.x, line.y)
        few = np.isfinite(y).sum() <= _MOST_MARKERS
        size = 4 if few or style == "o" else 1.5
        axes.plot(
            x, y, style, color=colour, label=line.label or None, ms=size, lw=1.4 if few else 1.1
        )
        if line.band:
            axes.fill_between(line.x, *line.band, color=colour, alpha=0.2, lw=0)
    first = panel.lines[0].x
    if first.dtype.kind == "M":
        # Ticks tied to the month would crowd at its end.
        months = np.ptp(first) > np.timedelta64(120, "D") or np.ptp(first) < np.timedelta64(3, "D")
        locator = dates.AutoDateLocator(minticks=4, maxticks=9, interval_multiples=bool(months))
        formatter = dates.AutoDateFormatter(locator)
        formatter.scaled |= {1 / 24: "%b %d, %H:%M", 1 / 1440: "%H:%M"}
        axes.xaxis.set(major_locator=locator, major_formatter=formatter)
    elif first.dtype.kind == "i":
        axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    for log, scale, axis, subs in (
        (
            panel.log_x,
            axes.set_xscale,
            axes.xaxis,
            (1, 2, 5) if axes.bbox.width > WIDTH_PX / 2 else (1, 3),
        ),
        (panel.log_y, axes.set_yscale, axes.yaxis, (1,)),
    ):
        if log:
            scale("log", nonpositive="mask")
            axis.set_major_locator(ticker.LogLocator(subs=subs))
            axis.set_major_formatter(_plain)
            axis.set_minor_locator(ticker.NullLocator())
    if panel.from_zero:
        axes.set_ylim(0, max(axes.dataLim.y1 * 1.12, 0.01) if np.isfinite(axes.dataLim.y1) else 1)
    if panel.zero_line:
        axes.axhline(0, color="0.3", lw=0.8)
    if panel.reversed_x:
        axes.invert_xaxis()
    for k, (x_mark, label) in enumerate(sorted(panel.marks)):
        axes.axvline(x_mark, color="0.45", lw=0.8, ls=":")
        side = "right" if k == 0 and len(panel.marks) > 1 else "left"
        axes.text(
            x_mark, 0.97, f" {label} ", transform=axes.get_xaxis_transform(), va="top", ha=side
        )
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    axes.grid(True)


def line_figure(panels: Sequence[Panel], columns: int = 1, height_px: int = 220) -> Figure:
    """Panels in rows. Legends stand above wide panels, and below narrow ones."""
    rows, width = -(-len(panels) // columns), (WIDTH_PX - 34) / columns
    entries = max(sum(bool(line.label) for line in panel.lines) for panel in panels)
    below = 20 * -(-entries // 2) + 6 if columns > 1 and entries else 0
    step = height_px + 62 + 18 * any(panel.x_label for panel in panels) + below
    figure = new_figure(rows * step + 8)
    for k, panel in enumerate(panels):
        row, column = divmod(k, columns)
        axes = place(figure, 88 + column * width, 32 + row * step, width - 104, height_px)
        _draw(axes, panel)
        if count := sum(bool(line.label) for line in panel.lines):
            if below:
                axes.legend(loc="upper center", bbox_to_anchor=(0.5, -44 / height_px), ncols=2)
            else:
                tight = {"borderaxespad": 0, "columnspacing": 1.1, "handlelength": 1.6}
                axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=count, **tight)
    # Panels above each other share their x axis, and those side by side their y axis.
    name = "xlim" if columns == 1 else "ylim"
    if columns > 1 or len({panel.x_label for panel in panels}) == 1:
        limits = np.array([getattr(axes, f"get_{name}")() for axes in figure.axes])
        for axes in figure.axes:
            axes.set(**{name: (limits.min(), limits.max())})
    return figure


def bar_figure(title: str, x_label: str, names: Sequence[str], series: dict[str, Array]) -> Figure:
    """Horizontal bars side by side, with their values. The axis is logarithmic beyond ±1."""
    height = len(names) * (8 + 15 * len(series)) + 10
    figure = new_figure(height + 88)
    axes = place(figure, 290, 32, WIDTH_PX - 320, height)
    thickness = 0.8 / len(series)
    for k, (label, values) in enumerate(series.items()):
        known = np.flatnonzero(np.isfinite(values))
        middle = known + (k - (len(series) - 1) / 2) * thickness
        bars = axes.barh(middle, values[known], thickness, color=COLOURS[k], label=label)
        texts = [f"{v:,.{0 if abs(v) >= 100 else 1 if abs(v) >= 1 else 2}f}" for v in values[known]]
        axes.bar_label(bars, [text.replace("-", "−") for text in texts], padding=3, fontsize=9)
    axes.set_xscale("symlog", linthresh=1, linscale=0.5)
    axes.xaxis.set_major_formatter(lambda value, k: _plain(value, k).replace("-", "−"))
    axes.use_sticky_edges = bool(
        min(np.nanmin(values, initial=0) for values in series.values()) >= 0
    )
    axes.margins(x=0.08)
    axes.axvline(0, color="0.3", lw=0.8)
    axes.set_yticks(range(len(names)), [name[:36] for name in names])
    axes.set(title=title, xlabel=x_label, ylim=(len(names) - 0.4, -0.6))
    axes.grid(True, axis="x")
    if len(series) > 1:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=len(series), borderaxespad=0)
    return figure


def histogram_figure(
    x_label: str, y_label: str, x_edges: Array, y_edges: Array, counts: dict[str, Array]
) -> Figure:
    """Shares of (x, y) counts side by side, each with the median of y."""
    figure, width = new_figure(390), 520
    scale = LogNorm(0.001, 10)
    start = (WIDTH_PX - 90 - width * len(counts)) / 2 + 70
    for k, (title, count) in enumerate(counts.items()):
        axes = place(figure, start + k * width, 32, width - 80, 300)
        share = np.ma.masked_equal(100 * count / count.sum(), 0)
        mesh = axes.pcolormesh(x_edges, y_edges, share.T, norm=scale, cmap=colour_map("dense"))
        full = count.sum(axis=1) >= 20
        below = np.cumsum(np.pad(count[full], ((0, 0), (1, 0))), axis=1)
        median = [np.interp(row[-1] / 2, row, y_edges) for row in below]
        axes.plot(
            ((x_edges[1:] + x_edges[:-1]) / 2)[full], median, color=COLOURS[1], label="median"
        )
        axes.set(title=title, xlabel=x_label, ylabel=y_label)
        axes.legend(loc="upper right")
    bar_axes = place(figure, start + len(counts) * width - 60, 32, 13, 300)
    figure.colorbar(mesh, cax=bar_axes, label="% of the records", format=_plain).minorticks_off()
    return figure
