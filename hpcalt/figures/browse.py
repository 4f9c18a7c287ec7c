"""Browse images of the maps, and animations of them."""

from collections.abc import Iterable
from typing import BinaryIO

import numpy as np
from PIL import GifImagePlugin, Image

from hpcalt.figures.basemap import Basemap
from hpcalt.figures.map_images import MapFrame
from hpcalt.records import Array


def browse_name(product: str, centre_day: float) -> str:
    """Such as ssh05d1015.gif, for day 1015 after 1990-01-01."""
    return f"{product}{int(centre_day):04d}.gif"


class BrowseFrame:
    """Draws maps that are packed as int16 millimetres, all on one scale."""

    def __init__(self, basemap: Basemap, limit_cm: float, missing: int) -> None:
        self._frame = MapFrame(basemap, limit_cm, "sea level anomaly (cm)", signed=True)
        every_mm = np.arange(2**16, dtype=np.uint16).view(np.int16)
        self._levels = self._frame.levels(np.where(every_mm == missing, np.nan, every_mm / 10))

    def image(self, sea_level_mm: Array, title: str) -> Image.Image:
        return self._frame.image(self._levels.take(sea_level_mm.view(np.uint16)), title)


def write_animation(file: BinaryIO, images: Iterable[Image.Image], frame_ms: int) -> None:
    """Write images of one frame as a looping GIF. Pillow's `save_all` would hold them all."""
    for k, image in enumerate(images):
        if k == 0:
            file.writelines(GifImagePlugin.getheader(image, info={"loop": 0})[0])
        file.writelines(GifImagePlugin.getdata(image, duration=frame_ms))
    file.write(b";")
