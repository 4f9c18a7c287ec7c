"""Rejected data by reason, by cycle and by place, and range rms against wave height."""

from typing import Any

import numpy as np

from hpcalt.figures.charts import Line, Panel, histogram_figure
from hpcalt.figures.map_images import Field
from hpcalt.figures.page import number
from hpcalt.formats.results import editing_file
from hpcalt.formats.results.editing_file import BOX_DEG, RANGE_RMS_EDGES_M, WAVE_HEIGHT_EDGES_M
from hpcalt.records import REASON, REASONS, Array
from hpcalt.reporting.run_results import Finished
from hpcalt.reporting.sheet import Sheet
from hpcalt.science.analysis.boxes import Boxes, ratio

# Records that never were a measurement of open water on the track.
_NOT_AT_SEA = ("no_time_or_position", "duplicate", "off_track", "land", "ice", "no_height")
_MOST_REJECTED_PERCENT = 15
_LEFT_OUT = {
    "skipped_files": "Unreadable files",
    "off_track": "Passes or files off the track",
    "superseded_files": "Superseded files",
    "other_mission_files": "Files of other missions",
}
_MOST_LISTED = 200


def write(sheet: Sheet, run: Finished) -> None:
    _by_reason(sheet, run.summary["records"])
    file = run.file(editing_file.NAME)
    _by_cycle(sheet, file["cycle"][:], file["records"][:])
    _by_place(sheet, run, file["points"][:])
    _scatter(sheet, run, file["scatter"][:])
    for key, title in _LEFT_OUT.items():
        if files := run.summary.get(key):
            rows = [(file["path"], file["reason"]) for file in files[:_MOST_LISTED]]
            title += f", the first of {len(files):,} in summary.json" * (len(files) > len(rows))
            sheet.table(title, ("File", "Why"), rows, text_columns=2, folded=True)


def _by_reason(sheet: Sheet, records: dict[str, Any]) -> None:
    counts = {"kept": records["kept"], **records["rejected"]}
    sheet.table(
        "Records, by the first reason to reject them",
        ("Reason", "Records", "% of those read"),
        (
            (name.replace("_", " "), f"{count:,}", number(100 * count / records["read"], 3))
            for name, count in counts.items()
        ),
    )
    sheet.csv("rejected_by_reason", {"reason": list(counts), "records": list(counts.values())})
    rejected = sum(n for name, n in records["rejected"].items() if name not in _NOT_AT_SEA)
    percent = 100 * rejected / max(rejected + records["kept"], 1)
    sheet.results(records=counts, rejected_at_sea_percent=percent)
    sheet.check(
        "Editing",
        f"{number(percent, 1)}% of the heights over open water were rejected",
        f"at most {_MOST_REJECTED_PERCENT}%",
        percent <= _MOST_REJECTED_PERCENT,
    )


def _by_cycle(sheet: Sheet, cycles: Array, records: Array) -> None:
    present = [
        k for k in np.argsort(-records.sum(axis=0), kind="stable") if k and records[:, k].any()
    ]
    columns = {REASONS[k]: records[:, k] for k in present}
    sheet.csv("rejected_by_cycle", {"cycle": cycles, "kept": records[:, 0], **columns})
    if len(cycles) < 3:
        return sheet.skip("figure by cycle", "it takes three cycles")
    if not present:
        return sheet.skip("figure by cycle", "nothing was rejected")
    percent = 100 * ratio(records, records.sum(axis=1, keepdims=True))
    lines = [
        Line(REASONS[k].replace("_", " "), cycles, percent[:, k], colour)
        for colour, k in enumerate(present[:6])
    ]
    sheet.lines(
        "rejected_by_cycle",
        "The commonest reasons to reject a record.",
        [Panel("Rejected by cycle", "cycle", "% of the records read", lines, from_zero=True)],
    )


def _by_place(sheet: Sheet, run: Finished, points: Array) -> None:
    boxes = Boxes(BOX_DEG, BOX_DEG)
    at_sea = points.sum(axis=0) - points[REASON["land"]]
    percent = 100 * ratio(at_sea - points[0], at_sea, 5)
    reasons = {
        name: (100 * ratio(counts, at_sea, 5), "percent", f"points rejected for {name}")
        for name, counts in zip(REASONS[1:], points[1:], strict=True)
        if counts.any() and name != "land"
    }
    about = "Reference points off land that have records but no height"
    sheet.boxes(
        "rejected", about, boxes, rejected=(percent, "percent", "points rejected"), **reasons
    )
    sheet.map(
        "rejected",
        f"{about}, in 2° boxes. Expect sea ice, coasts and the rain belts.",
        run.basemap,
        Field("Rejected data", percent, "% of the points", limit=40),
    )


def _scatter(sheet: Sheet, run: Finished, scatter: Array) -> None:
    counts = {name: own for name, own in zip(run.altimeters, scatter, strict=True) if own.any()}
    if not counts:
        return sheet.skip("range rms against wave height", "the input lacks one of the two")
    altimeter, waves, rms = np.nonzero(scatter)
    sheet.csv(
        "range_rms",
        {
            "altimeter": np.array(run.altimeters)[altimeter],
            "wave_height_from_m": WAVE_HEIGHT_EDGES_M[waves],
            "range_rms_from_cm": 100 * RANGE_RMS_EDGES_M[rms],
            "records": scatter[altimeter, waves, rms],
        },
    )
    axes = "wave height (m)", "range rms (cm)", WAVE_HEIGHT_EDGES_M, 100 * RANGE_RMS_EDGES_M
    sheet.figure(
        "range_rms",
        "The scatter of the ranges within a second, for a sample of the records before editing. A "
        "limit on it should lie clear above the cloud.",
        lambda: histogram_figure(*axes, counts),
    )
