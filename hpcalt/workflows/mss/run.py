"""The stages of `hpcalt mss`, in order."""

import json
import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.errors import InputError
from hpcalt.formats.netcdf_output import provenance
from hpcalt.formats.results import mss_file
from hpcalt.parallel.job import job
from hpcalt.parallel.team import Team
from hpcalt.science.mss.layout import Box, tiles_by_cost
from hpcalt.store.digests import code_digest, digest
from hpcalt.store.lock import locked
from hpcalt.store.names import file_lock
from hpcalt.text import counted
from hpcalt.version import VERSION
from hpcalt.workflows.mss import finish
from hpcalt.workflows.mss.crossover_table import crossover_table
from hpcalt.workflows.mss.geoid_and_depth import Earth
from hpcalt.workflows.mss.options import Options
from hpcalt.workflows.mss.prepare import Inputs, find_inputs, prepare
from hpcalt.workflows.mss.tiles import Tiles, fit_signal, solve_tiles
from hpcalt.workflows.mss.work_files import Heights, WorkFolder, has_heights
from hpcalt.workflows.stopwatch import Stopwatch

PathLike = str | os.PathLike[str]


def estimate_mss(
    runs: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    geodetic: PathLike | Sequence[PathLike] = (),
    region: str | tuple[float, float, float, float] | None = None,
    maps: bool = True,
    force: bool = False,
    memory_mb: int = 2000,
    **settings: Any,
) -> dict[str, Any]:
    """Estimate a mean sea surface, or go on from where the same call stopped.

    The arguments are those of `hpcalt mss`, and `settings` are fields of `Options`.

    Returns
    -------
    dict
        `region`, `data_sets` (the crossover table and the noise), `skipped_files`, the counts of
        `estimated` and `extrapolated` points, `median_error_cm` and `seconds` by stage.
    """
    with job() as team, ExitStack() as held:
        options = Options(None if region is None else Box.of(region), **settings)
        path = Path(output)
        team.on_root(lambda: mss_file.check_replaceable(path))
        inputs = find_inputs(team, _paths(runs), _paths(geodetic), options)
        folder = held.enter_context(locked(team, file_lock(path), output_kind="file"))
        work = WorkFolder(folder, team.on_root(lambda: _key(inputs, options)))
        if force:
            team.on_root(work.clear)
        team.info(f"hpcalt {VERSION} on {counted(team.size, 'rank')}")
        summary = _run_stages(team, work, inputs, options, path, memory_mb)
        if maps:
            team.on_root(lambda: _draw(path))
        team.on_root(work.clear)
        team.info(f"the mean sea surface is in {path}")
        return summary


def _paths(given: PathLike | Sequence[PathLike]) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else list(map(Path, given))


def _key(inputs: Inputs, options: Options) -> str:
    """Work is reused only with the same inputs, settings and code."""
    return digest(code_digest(), inputs.digest, options.as_toml())


def _run_stages(
    team: Team, work: WorkFolder, inputs: Inputs, options: Options, path: Path, memory_mb: int
) -> dict[str, Any]:
    watch = Stopwatch()
    earth = Earth()
    if not team.on_root(lambda: has_heights(work)):
        prepare(team, work, inputs, options, earth, memory_mb)
    about = team.on_root(lambda: Heights(work).about)
    team.info(crossover_table(about["data_sets"]))
    region = Box(*about["region"])
    sea = earth.deeper_than(options.min_depth_m, region) if team.is_root else np.zeros(0, bool)

    def plan() -> Tiles:
        boxes = tiles_by_cost(region, sea, Heights(work).cell_counts)
        if not boxes:
            raise InputError(
                f"the region has no sea deeper than {options.min_depth_m:g} m with heights nearby; "
                "check --region (west/east/south/north) and --min-depth-m"
            )
        return [(box, sea[region.window(box)]) for box in boxes]

    tiles = team.on_root(plan)
    watch.lap("prepare")
    signal = fit_signal(team, work, tiles, options)
    watch.lap("fit")
    solved = solve_tiles(team, work, tiles, signal, options)
    watch.lap("solve")

    grids = finish.assemble(region, tiles, solved) if team.is_root else np.zeros((2, 0, 0))
    if not team.on_root(lambda: bool(np.isfinite(grids).any())):
        raise InputError("no node of the region has ten heights within 200 km; check --region")
    finish.extrapolate(team, region, grids, ~sea)
    attributes = provenance(mss_file.TITLE, options.as_toml(), inputs.digest)
    attributes |= {
        "reference": next(iter(inputs.runs)),
        "data_sets": json.dumps(about["data_sets"]),
    }
    finish.write(team, path, region, grids, signal, earth, attributes)
    watch.lap("finish")

    def summarise() -> dict[str, Any]:
        errors_m = grids[1][grids[1] < mss_file.EXTRAPOLATED]
        return {name: about[name] for name in ("region", "data_sets", "skipped_files")} | {
            "estimated": len(errors_m),
            "extrapolated": int(np.sum(grids[1] == mss_file.EXTRAPOLATED)),
            "median_error_cm": 100 * float(np.median(errors_m)),
            "seconds": watch.seconds,
        }

    summary = team.on_root(summarise)
    team.info(
        f"{summary['estimated']:,} points estimated, with a median error of "
        f"{summary['median_error_cm']:.1f} cm, and {summary['extrapolated']:,} extrapolated; "
        + ", ".join(f"{stage} {seconds:.1f} s" for stage, seconds in summary["seconds"].items())
    )
    return summary


def _draw(path: Path) -> None:
    from hpcalt.figures.mean_surface_maps import error_map, relief_map
    from hpcalt.formats.atomic import replacing

    grid = mss_file.read(path)
    axes, extrapolated = (
        (grid["latitude"], grid["longitude"]),
        grid["mss_error"] == mss_file.EXTRAPOLATED,
    )
    for name, figure in (
        ("relief", relief_map(*axes, grid["mss"], grid["geoid"], extrapolated)),
        ("error", error_map(*axes, grid["mss_error"], extrapolated)),
    ):
        with replacing(path.with_name(f"{path.stem}_{name}.png")) as temporary:
            figure.savefig(temporary, format="png")
