"""From runs and geodetic files to one stored table of adjusted heights with their noise."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.errors import InputError
from hpcalt.formats.netcdf_output import open_output
from hpcalt.geometry.selection import Selection
from hpcalt.geometry.timescale import DAY_S
from hpcalt.parallel.team import Team
from hpcalt.science.mss.layout import Box
from hpcalt.store.digests import digest, stamps
from hpcalt.store.finished_run import Run, mission_names, opened
from hpcalt.tables.missions import nearest_name
from hpcalt.workflows.mss import ocean_variability as ocean_maps
from hpcalt.workflows.mss.adjustment import adjust_and_store
from hpcalt.workflows.mss.geodetic import Archive, GeodeticReader, list_archive, nothing_selected
from hpcalt.workflows.mss.geoid_and_depth import Earth
from hpcalt.workflows.mss.options import Options
from hpcalt.workflows.mss.parts import COLUMNS, store_parts
from hpcalt.workflows.mss.profiles import ProfileReader
from hpcalt.workflows.mss.work_files import WorkFolder, save_index

#: Around the region: the bubbles, and more crossovers for the passes that end there.
MARGIN_KM = 500.0


@dataclass(frozen=True)
class Inputs:
    """What an estimate reads; the first run is the reference."""

    runs: dict[str, Path]  # tables, by the name of the data set
    archives: list[Archive]
    reference_has_mean: bool
    use_maps: bool
    digest: str


def find_inputs(
    team: Team, runs: Sequence[Path], geodetic: Sequence[Path], options: Options
) -> Inputs:
    """Check and name the inputs. Collective."""
    use_maps = options.remove_variability and len(runs) + len(geodetic) > 1

    def check_runs() -> tuple[dict[str, Path], bool, Any]:
        if not runs:
            raise InputError("name at least one run; the first is the reference")
        with opened(runs) as tables:
            for run in tables:
                if not run.has_surface:
                    raise InputError(
                        f"{run.path}: its input had no mean sea surface, so its heights above the "
                        "ellipsoid are unknown. Reprocess a product that has one, or leave it out"
                    )
            named = dict(zip(mission_names(tables), (run.path for run in tables), strict=True))
            has_mean = bool(tables[0].attribute("mean_removed"))
            maps = [tables[0].folder / ocean_maps.NAME] if use_maps else []
        for path in maps:
            open_output(path).close()
        return named, has_mean, stamps([*named.values(), *maps])

    named, has_mean, run_stamps = team.on_root(check_runs)
    archives = [list_archive(team, path) for path in geodetic]
    return Inputs(
        named, archives, has_mean, use_maps, digest(run_stamps, [a.digest for a in archives])
    )


def prepare(
    team: Team, work: WorkFolder, inputs: Inputs, options: Options, earth: Earth, memory_mb: int
) -> None:
    """Read, adjust and store the heights. Collective."""
    box = options.region.widened(MARGIN_KM) if options.region else None
    selection = options.selection
    own_period = inputs.reference_has_mean and not (selection.has_period or selection.cycles)
    with opened(inputs.runs.values()) as runs:
        ocean = None
        if inputs.use_maps:
            period = None if own_period else _selected_days(runs[0], selection)
            ocean = ocean_maps.OceanMaps(runs[0].folder, centre_on=period)
        readers = []
        for run, name in zip(runs, inputs.runs, strict=True):
            other = run is not runs[0]
            profile = ProfileReader(
                run, name, box, selection, earth, ocean if other else None, own_period and not other
            )
            readers += profile.parts()
        geodetic = GeodeticReader(inputs.archives, box, selection, earth, ocean)
        sets, censuses = store_parts(team, work, [*readers, *geodetic.parts()])
    for name, path in inputs.runs.items():
        if name not in sets.parts:
            raise nothing_selected(path)
    skipped = geodetic.check(team)
    for name in sorted(options.noise_cm.keys() - sets.parts.keys()):
        advice = nearest_name(name, list(sets.parts))
        raise InputError(f"--noise-cm {name}: no data set has this name; {advice}")

    bands, table = adjust_and_store(team, work, sets, censuses, options, memory_mb)
    row, column = np.divmod(sets.cells, COLUMNS)
    region = options.region or Box.around(row - 89.5, column + 0.5)
    about = {"region": region, "data_sets": table, "skipped_files": list(map(asdict, skipped))}
    team.on_root(lambda: save_index(work, bands, **about))
    team.on_root(lambda: work.clear(("part", "crossovers")))


def _selected_days(run: Run, selection: Selection) -> tuple[float, float]:
    """The first and last day of a run's selected passes."""
    time_s = run.pass_time_s[selection.takes_cycle(run.cycles)]
    days = time_s[selection.during(time_s)] / DAY_S
    if not len(days):
        raise nothing_selected(run.path)
    return days.min(), days.max()
