"""Maps as images: values go through a palette into a frame of coasts, axes and a colour bar.

This is several times as fast as a matplotlib figure, and a run has thousands of maps.
"""

import io
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from hpcalt.figures.basemap import Basemap, latitude_text, longitude_text, round_limit
from hpcalt.figures.colour_maps import colour_map
from hpcalt.records import Array

LEVELS = 61  # odd, so that zero has a colour of its own
NO_DATA, LAND, COAST, _BLACK = range(LEVELS, LEVELS + 4)
_RGB = (160, 160, 160), (222, 211, 180), (45, 45, 45)  # of no data, land and the coast
_GREYS = 16
_LEFT, _RIGHT, _TOP, _BOTTOM, _LEAST_WIDTH = 56, 28, 34, 88, 720
_BAR_WIDTH, _BAR_HEIGHT, _ARROW = 6 * LEVELS, 15, 14
# How many even ticks from zero fall on round numbers, by the limit's leading digits.
_TICKS = {"1.5": 4, "3.0": 4, "6.0": 4, "1.0": 6, "5.0": 6}


@cache
def _font(size: int = 13) -> ImageFont.FreeTypeFont:
    path = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
    return ImageFont.truetype(path, size, layout_engine=ImageFont.Layout.BASIC)


def _greys(picture: Image.Image) -> Array:
    return np.asarray(picture) // (256 // _GREYS) + np.uint8(_BLACK)


class MapFrame:
    """A signed scale diverges from zero to ±`limit`; any other runs from zero to `limit`."""

    def __init__(self, basemap: Basemap, limit: float, units: str, signed: bool) -> None:
        self.basemap, self.low, self.high = basemap, -limit * signed, limit
        colours = colour_map("balance" if signed else "thermal")(
            np.linspace(0.04, 0.96, LEVELS), bytes=True
        )
        greys = np.repeat(np.linspace(0, 255, _GREYS)[:, None], 3, axis=1)
        self._palette = np.vstack([colours[:, :3], _RGB, greys]).astype("u1").tobytes()

        height, width = basemap.land.shape
        size = max(width + _LEFT + _RIGHT, _LEAST_WIDTH), height + _TOP + _BOTTOM
        self._left = _LEFT + (size[0] - width - _LEFT - _RIGHT) // 2
        self.window = np.s_[_TOP : _TOP + height, self._left : self._left + width]
        picture = Image.new("L", size, 255)
        pen = ImageDraw.Draw(picture)
        pen.rectangle((self._left - 1, _TOP - 1, self._left + width, _TOP + height), outline=60)
        self._draw_ticks(pen)
        left, top = (size[0] - _BAR_WIDTH) // 2, size[1] - 56
        for part in np.linspace(0, 1, 5 if signed else _TICKS.get(f"{limit:.1e}"[:3], 5)):
            x, label = left + part * _BAR_WIDTH, f"{self.low + part * (limit - self.low):g}"
            pen.line((x, top, x, top + _BAR_HEIGHT + 2), 60)
            pen.text((x, top + _BAR_HEIGHT + 3), label.replace("-", "−"), 0, _font(), "ma")
        pen.text((size[0] / 2, top + 36), units, 0, _font(), "ma")
        key = left + _BAR_WIDTH + 50
        pen.text((key + 24, top + 7), "no data", 0, _font(), "lm")

        self._frame = _greys(picture)
        bar = self._frame[top : top + _BAR_HEIGHT]
        bar[:, left : left + _BAR_WIDTH] = np.repeat(np.arange(LEVELS), _BAR_WIDTH // LEVELS)
        for row, reach in enumerate(_ARROW - 2 * np.abs(np.arange(_BAR_HEIGHT) - _BAR_HEIGHT // 2)):
            bar[row, left + _BAR_WIDTH : left + _BAR_WIDTH + reach] = LEVELS - 1
            bar[row, left - reach * signed : left] = 0
        bar[:, key : key + 18] = NO_DATA
        self._frame[self.window] = np.where(basemap.coast, COAST, LAND)
        self._sea = ~basemap.land

    def pixel(self, latitude_deg: Array, longitude_deg: Array) -> tuple[Array, Array]:
        """x and y in the image, for longitudes as the extent counts them."""
        extent, (height, width) = self.basemap.extent, self.basemap.land.shape
        return (
            self._left + (longitude_deg - extent.west) / (extent.east - extent.west) * width,
            _TOP + (extent.north - latitude_deg) / (extent.north - extent.south) * height,
        )

    def _draw_ticks(self, pen: ImageDraw.ImageDraw) -> None:
        latitudes, longitudes = self.basemap.extent.ticks()
        (across, down), bottom = self.pixel(latitudes, longitudes), self.window[0].stop
        for latitude, y in zip(latitudes, down, strict=True):
            pen.line((self._left - 5, y, self._left - 1, y), 60)
            pen.text((self._left - 8, y), latitude_text(latitude), 0, _font(), "rm")
        for longitude, x in zip(longitudes, across, strict=True):
            pen.line((x, bottom, x, bottom + 4), 60)
            pen.text((x, bottom + 6), longitude_text(longitude), 0, _font(), "ma")

    def levels(self, values: Array) -> Array:
        """Each value's place in the palette."""
        level = np.floor((values - self.low) / (self.high - self.low) * LEVELS).clip(0, LEVELS - 1)
        return np.where(np.isnan(values), NO_DATA, level).astype(np.uint8)

    def image(self, levels: Array, title: str) -> Image.Image:
        """Of a global grid of `levels` that starts at 90°S and 0°E."""
        pixels = self._frame.copy()
        np.copyto(pixels[self.window], self.basemap.resample(levels), where=self._sea)
        heading = Image.new("L", (pixels.shape[1], _TOP - 8), 255)
        ImageDraw.Draw(heading).text((heading.width / 2, 7), title, 0, _font(14), "ma")
        pixels[: heading.height] = _greys(heading)
        image = Image.fromarray(pixels)
        image.putpalette(self._palette)
        return image


@dataclass(frozen=True)
class Field:
    """A global grid from 90°S and 0°E. A signed one gets a diverging scale centred on zero."""

    title: str
    values: Array
    units: str
    signed: bool = False
    limit: float | None = None
    dots: Array | None = None  # the boxes to mark


def field_image(basemap: Basemap, field: Field) -> Image.Image:
    limit = field.limit or round_limit(field.values, 98 if field.signed else 99.5)
    frame = MapFrame(basemap, limit, field.units, field.signed)
    image = frame.image(frame.levels(field.values), field.title)
    if field.dots is not None:
        (rows, columns), extent = np.nonzero(field.dots), basemap.extent
        north = (rows + 0.5) * 180 / field.dots.shape[0] - 90
        east = ((columns + 0.5) * 360 / field.dots.shape[1] - extent.west) % 360 + extent.west
        shown = (east < extent.east) & (north > extent.south) & (north < extent.north)
        pen = ImageDraw.Draw(image)
        for x, y in zip(*frame.pixel(north[shown], east[shown]), strict=True):
            pen.ellipse((x - 2, y - 2, x + 2, y + 2), _BLACK, _BLACK + _GREYS - 1)
    return image


def encoded(image: Image.Image, kind: str) -> bytes:
    """The bytes of a PNG or GIF file, made for speed."""
    file = io.BytesIO()
    image.save(file, kind, optimize=False, interlace=False, compress_level=1)
    return file.getvalue()
