"""Which of a merged run's tables answers a request."""

import logging
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import xarray as xr

from hpcalt.errors import InputError
from hpcalt.formats.netcdf_output import codes
from hpcalt.records import Array
from hpcalt.store.finished_run import Run, finished_folder, table_paths
from hpcalt.tables.missions import built_in_tables, nearest_name
from hpcalt.workflows.extract.files import blocks, rows_of
from hpcalt.workflows.extract.nearest import DETOUR_KM
from hpcalt.workflows.extract.request import NoHeightsError, Request
from hpcalt.workflows.extract.track import Cut

log = logging.getLogger("hpcalt")
EVERY_MISSION = "all"


def from_tables(path: Path, request: Request) -> xr.Dataset:
    """From the main table if it has heights for the request, and else from another track's."""
    request.refuse("the track", min_weight="it is for maps")
    with ExitStack() as stack:
        paths = [path] if path.is_file() else table_paths(finished_folder(path))
        runs = [stack.enter_context(closing(Run(table))) for table in paths]
        cuts = _cuts(runs, request)
        if request.mission == EVERY_MISSION:
            return _together(cuts)
        cut = cuts[0]
        if cut.nearest:
            closest_km = min(other.distance_km for other in cuts)
            cut = next(other for other in cuts if other.distance_km <= closest_km + DETOUR_KM)
            cut.tell()
        _tell_of_others(cut, cuts, runs[0])
        dataset = cut.dataset()
        if not request.is_series:
            dataset.set_close(stack.pop_all().close)
        return dataset


def _cuts(runs: list[Run], request: Request) -> list[Cut]:
    """Of every table that has something for the request."""
    cuts, reasons = [], []
    for run in runs:
        if (rows := _rows_of_mission(run, request.mission)).any():
            try:
                cuts.append(Cut(run, request, rows))
            except NoHeightsError as error:
                reasons.append(str(error))
    if cuts:
        return cuts
    if reasons:
        raise NoHeightsError("\n  ".join(reasons))
    names = [*(name for run in runs for name in run.member_names), EVERY_MISSION]
    advice = nearest_name(str(request.mission), names)
    raise InputError(f"{runs[0].folder}: it holds no mission '{request.mission}'; {advice}")


def _rows_of_mission(run: Run, mission: str | None) -> Array:
    if mission in (None, EVERY_MISSION):
        return np.ones(len(run.cycles), bool)
    wanted = {mission, built_in_tables().find_mission(str(mission))}
    # A mission's later runs are named like jason3_2.
    named = [name in wanted or name.rpartition("_")[0] in wanted for name in run.member_names]
    return np.array(named)[run.member_of_row]


def _tell_of_others(cut: Cut, cuts: list[Cut], main: Run) -> None:
    if cut.run is not main:
        log.info("these heights are of %s", cut.run.mission)
    for other in (other for other in cuts if other is not cut):
        name = other.run.member_names[0]
        where = f"{other.distance_km:.1f} km away" if other.nearest else "here"
        log.warning(
            "%s also has heights %s, on a track of its own; take them with --mission %s, or "
            "every mission's with --mission all",
            *(name, where, name),
        )


def _together(cuts: list[Cut]) -> xr.Dataset:
    """One row for each height of every table, in order of time. All of them are held in memory."""
    missions: list[str] = []
    parts, datasets = [], [cut.dataset() for cut in cuts]
    for cut, dataset in zip(cuts, datasets, strict=True):
        cut.tell()
        for _, block in blocks(dataset):
            part = rows_of(block, empty_too=False)
            part["mission"] = part.get("mission", np.zeros(len(part["sla"]), "i1")) + len(missions)
            parts.append(part)
        missions += cut.run.member_names
    first, order = datasets[0], np.argsort(np.concatenate([part["time"] for part in parts]))
    about = {str(name): variable.attrs for name, variable in first.variables.items()}
    about["mission"] = dict(codes((), "mission that measured", tuple(missions)).attributes)
    variables = {
        name: ("record", np.concatenate([part[name] for part in parts])[order], about[name])
        for name in parts[0]
        if all(name in part for part in parts)
    }
    described = {k: v for k, v in first.attrs.items() if k not in ("track", "orbit")}
    described["mission"] = ", ".join(missions)
    if cuts[0].nearest:
        described["distance_km"] = max(cut.distance_km for cut in cuts)
        described["distance_to"] = "the furthest of the missions' points"
    return xr.Dataset(variables, attrs=described).set_coords(["time", "latitude", "longitude"])
