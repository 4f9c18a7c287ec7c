"""What a section writes with: each call adds to the page, and saves what belongs to it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from hpcalt.figures.basemap import Basemap
from hpcalt.figures.canvas import rendered
from hpcalt.figures.charts import Panel, line_figure
from hpcalt.figures.map_images import Field, encoded, field_image
from hpcalt.figures.page import Check, Section
from hpcalt.formats.atomic import write_bytes
from hpcalt.formats.results.box_file import write_boxes
from hpcalt.formats.results.csv_table import PROVENANCE, write_csv
from hpcalt.records import Array
from hpcalt.reporting.failures import Failure, attempt
from hpcalt.science.analysis.boxes import Boxes
from hpcalt.science.analysis.uncertainty import Estimate


class Sheet:
    """`attributes` are the provenance of every file."""

    def __init__(self, folder: Path, key: str, title: str, attributes: Mapping[str, Any]) -> None:
        self.folder, self.attributes = folder, attributes
        self.section = Section(key, title)

    def _add(self, kind: str, **content: Any) -> None:
        self.section.blocks.append({"kind": kind, **content})

    def text(self, text: str) -> None:
        self._add("text", text=text)

    def caveat(self, text: str) -> None:
        """A warning that must stand beside the numbers that it bears on."""
        self._add("caveat", text=f"Note that {text}.")

    def skip(self, what: str, why: str) -> None:
        """Say in one line why the input cannot support an analysis."""
        self._add("skipped", text=f"No {what}: {why}.")

    def fail(self, what: str, failure: Failure) -> None:
        self._add("failed", text=f"{what} failed: {failure.message}", status=failure.exit_status)

    def check(self, name: str, finding: str, rule: str = "", passed: Any = None) -> None:
        """Add a line to the verdict."""
        judged = None if passed is None else bool(passed)
        self.section.checks.append(Check(name, finding, rule, judged))

    def judge(self, name: str, finding: str, rule: str, *outcomes: bool | None) -> None:
        """Add a check that fails if any outcome is False, and else cannot tell if any is None."""
        passed = False if False in outcomes else None if None in outcomes else True
        self.section.checks.append(Check(name, finding, rule, passed, undecided=passed is None))

    def warn(self, text: str) -> None:
        """Add to the warnings at the top of the page, and to the run's."""
        self.section.warnings.append(text)

    def results(self, **values: Any) -> None:
        """Add numbers to results.json."""
        self.section.results |= _plain(values)

    def table(
        self,
        title: str,
        header: Sequence[str],
        rows: Iterable[Sequence[Any]],
        text_columns: int = 1,
        folded: bool = False,
    ) -> None:
        """A cell is text, or a link as a dict of `text` and `path`."""
        layout = {"text_columns": text_columns, "folded": folded}
        self._add("table", title=title, header=header, rows=list(rows), **layout)

    def player(self, products: list[dict[str, Any]]) -> None:
        self._add("player", products=products)

    def figure(self, name: str, caption: str, draw: Callable[[], Figure]) -> None:
        self._image(name, caption, lambda: rendered(draw))

    def _image(self, name: str, caption: str, draw: Callable[[], Image.Image]) -> None:
        path = f"figures/{name}.png"

        def save() -> tuple[int, int]:
            image = draw()
            write_bytes(self.folder / path, encoded(image, "PNG"))
            return image.size

        size = attempt(save)
        if isinstance(size, Failure):
            return self.fail(f"The figure {name}", size)
        self.section.files.append(path)
        self._add("figure", path=path, size=size, caption=caption)

    def lines(self, name: str, caption: str, panels: Sequence[Panel], **layout: int) -> None:
        self.figure(name, caption, lambda: line_figure(panels, **layout))

    def map(self, name: str, caption: str, basemap: Basemap, field: Field) -> None:
        if np.isnan(field.values).all():
            return self.skip(f"map of “{field.title}”", "no box holds enough data")
        self._image(name, caption, lambda: field_image(basemap, field))

    def csv(self, name: str, columns: Mapping[str, Any]) -> None:
        """Save columns of one length, with six significant digits or four decimals."""
        path = f"data/{name}.csv"
        rows = (map(_rounded, row) for row in zip(*columns.values(), strict=True))
        about = {key: self.attributes[key] for key in PROVENANCE}
        write_csv(self.folder / path, list(columns), map(list, rows), about)
        self.section.files.append(path)

    def records(self, name: str, rows: Sequence[Mapping[str, Any]]) -> None:
        """Save rows that all have the same keys. An Estimate takes two columns."""
        columns = {}
        for key in rows[0]:
            values = [row[key] for row in rows]
            if isinstance(values[0], Estimate):
                columns[key] = [found.value for found in values]
                columns[f"{key}_half_width"] = [found.half_width for found in values]
            else:
                columns[key] = values
        self.csv(name, columns)

    def boxes(self, name: str, title: str, boxes: Boxes, **fields: tuple[Array, str, str]) -> None:
        """Save maps, each given as values, units and a description."""
        path = f"data/{name}.nc"
        write_boxes(self.folder / path, boxes, fields, {**self.attributes, "title": title})
        self.section.files.append(path)


def _rounded(value: Any) -> Any:
    if not isinstance(value, float | np.floating):
        return value
    return round(float(value), 4) if abs(float(value)) >= 100 else float(f"{value:.6g}")


def _plain(value: Any) -> Any:
    """For JSON, which has no NaN."""
    if isinstance(value, Estimate):
        value = vars(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, float | np.floating):
        return _rounded(value) if np.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value
