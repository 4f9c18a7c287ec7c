"""ENSO, PDO and IOD indices from the 1° maps, beside those that their pattern files hold."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from hpcalt.figures.charts import Line, Panel
from hpcalt.figures.page import number
from hpcalt.formats.ancillary.index_pattern import find_patterns, read_pattern
from hpcalt.records import Array
from hpcalt.reporting.failures import Failure, attempt
from hpcalt.reporting.map_cubes import Cube
from hpcalt.reporting.run_results import Finished
from hpcalt.reporting.sheet import Sheet
from hpcalt.science.analysis.boxes import Boxes
from hpcalt.science.analysis.indices import FEWEST_MONTHS, LEAST_SHARE, anomalies, pattern_index
from hpcalt.science.analysis.sea_level import Agreement, agreement, monthly_means
from hpcalt.science.analysis.trend import SHORTEST_SURE_YEARS
from hpcalt.science.gridding.products import GAUSSIAN


@dataclass(frozen=True)
class Index:
    name: str
    months: Array  # since year 0
    own: Array
    published: Array  # the pattern file's, in the same months
    share: Array  # of the pattern that the maps cover


def write(sheet: Sheet, run: Finished) -> None:
    paths = [path for named in run.settings.report.index_patterns for path in find_patterns(named)]
    if not paths:
        return sheet.skip("climate indices", "report.index_patterns names no file")
    found = []
    for path in paths:
        index = attempt(partial(index_of, run.cube(GAUSSIAN), path))
        if isinstance(index, Failure):
            sheet.fail("An index", index)
        elif np.isfinite(index.own).any():
            found.append(index)
        else:
            why = f"it takes {FEWEST_MONTHS} months of maps over {LEAST_SHARE:.0%} of its pattern"
            sheet.skip(f"{index.name} index", why)
    if found:
        _show(sheet, found)


def index_of(cube: Cube, path: Path) -> Index:
    """The index of one pattern file, from a cube of maps."""
    globe = Boxes(cube.product.step_deg, cube.product.step_deg)
    file = read_pattern(path, globe.latitude_deg, globe.longitude_deg)
    whole_m = file.pattern_m.ravel()
    pattern_m = whole_m[globe.index(cube.latitude_deg[:, None], cube.longitude_deg)]
    rows, columns = np.nonzero(np.isfinite(pattern_m))
    window = [slice(k.min(), k.max() + 1) if len(k) else slice(0, 1) for k in (rows, columns)]

    def read(maps: slice) -> Array:
        return cube.window_m(maps, *window)[:, rows - window[0].start, columns - window[1].start]

    months, level_m = monthly_means(cube.centre_days, cube.product.period_days, read)
    own, share = pattern_index(months, level_m, pattern_m[rows, columns], np.nansum(whole_m**2))
    published = np.full(len(months), np.nan)
    _, here, there = np.intersect1d(months, file.months, return_indices=True)
    published[here] = file.index[there]
    return Index(file.name, months, own, published, share)


def _agreement(index: Index) -> Agreement | None:
    """The file's index has the trend and seasons of another period taken out, so both lose this one's."""
    shared = np.isfinite(index.own + index.published)
    both = anomalies(index.months, np.where(shared, [index.own, index.published], np.nan).T)
    return agreement((index.months + 0.5) / 12, *both.T)


def _show(sheet: Sheet, found: list[Index]) -> None:
    months = found[0].months
    calendar = (months - 1970 * 12).astype("M8[M]")
    short = len(months) < 12 * SHORTEST_SURE_YEARS
    sheet.text(
        "Monthly means of the 1° maps, less each cell's trend and the mean of its calendar month, "
        "projected on the pattern, as NASA-SSH does."
        + " In so short a record, that trend and those means take up part of each event."
        * short
    )
    rows, panels = {}, []
    columns: dict[str, Array] = {}
    for index in found:
        both = _agreement(index)
        rows[index.name] = {
            "months": int(np.isfinite(index.own).sum()),
            "pattern_covered_percent": 100 * np.median(index.share[np.isfinite(index.own)]),
            "correlation": both.correlation if both else np.nan,
            "rms_difference": both.rms_difference if both else np.nan,
        }
        columns |= {
            index.name.lower(): index.own,
            f"{index.name.lower()}_published": index.published,
        }
        dates = calendar.astype("M8[D]") + 14
        lines = [Line("this run", dates, index.own)]
        if np.isfinite(index.published).any():
            lines.append(Line("the pattern file's", dates, index.published, 1))
        panels.append(Panel(index.name[:70], "", "index", lines, zero_line=True))
    sheet.table(
        "Against the pattern files' indices, less the trend and seasons of the shared months",
        ("Index", "Months", "Pattern covered (%)", "Correlation", "Rms difference"),
        (
            (name, row["months"], number(row["pattern_covered_percent"], 0),
             number(row["correlation"], 3), number(row["rms_difference"]))
            for name, row in rows.items()
        ),
    )  # fmt: skip
    sheet.results(**rows)
    sheet.csv("climate_indices", {"month": calendar, **columns})
    sheet.lines(
        "climate_indices", "An index of one is the pattern at its own size.", panels, height_px=130
    )
