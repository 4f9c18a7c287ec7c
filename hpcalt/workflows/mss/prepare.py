"""From runs and geodetic files to one stored table of adjusted heights with their noise."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.errors import InputError
from hpcalt.formats.netcdf_output import open_output
from hpcalt.parallel.team import Team
from hpcalt.science.mss.adjust import adjust
from hpcalt.science.mss.datasets import DataSet
from hpcalt.science.mss.layout import Box
from hpcalt.science.mss.noise import Noise, all_white, measure_noise, with_noise
from hpcalt.science.mss.observations import Observations
from hpcalt.store.digests import digest, stamps
from hpcalt.store.finished_run import mission_names, opened
from hpcalt.tables.missions import nearest_name
from hpcalt.workflows.mss import ocean_variability as ocean_maps
from hpcalt.workflows.mss.geodetic import Archive, as_data_set, list_archive, read_geodetic
from hpcalt.workflows.mss.geoid_and_depth import Earth
from hpcalt.workflows.mss.options import Options
from hpcalt.workflows.mss.profiles import read_profile
from hpcalt.workflows.mss.work_files import WorkFolder, save_heights

#: Around the region: the bubbles, and more crossovers for the passes that end there.
MARGIN_KM = 500.0
_LEAST_SHARE_MAPPED = 0.5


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


def prepare(team: Team, work: WorkFolder, inputs: Inputs, options: Options, earth: Earth) -> None:
    """Read on all ranks, then adjust and store on rank 0."""
    box = options.region.widened(MARGIN_KM) if options.region else None
    ocean = None
    if inputs.use_maps:
        reference = next(iter(inputs.runs.values())).parent
        ocean = ocean_maps.OceanMaps(reference, centre=not inputs.reference_has_mean)
    sets = []
    for k, (name, path) in enumerate(inputs.runs.items()):
        data = read_profile(team, path, name, box, earth, ocean if k else None, is_reference=k == 0)
        if not team.on_root(lambda: data is not None):  # noqa: B023 (called at once)
            raise InputError(f"{path}: it has no height in or near the region; check --region")
        sets += [data] if data else []
    records = defaultdict(list)
    skipped: list[dict[str, str]] = []
    for archive in inputs.archives:
        missions, unreadable = read_geodetic(team, archive, box, earth, ocean)
        skipped += map(asdict, unreadable)
        for mission, columns in missions.items():
            records[f"{mission}-geodetic"].append(columns)

    def adjust_and_store() -> None:
        sets.extend(as_data_set(name, np.hstack(records.pop(name))) for name in sorted(records))
        table, rows = _adjust_all(team, sets, options)
        region = options.region or Box.around(table["latitude"], table["longitude"])
        save_heights(work, table, region=region, data_sets=rows, skipped_files=skipped)

    team.on_root(adjust_and_store)


def _adjust_all(
    team: Team, sets: list[DataSet], options: Options
) -> tuple[Observations, list[dict[str, Any]]]:
    names = [data.name for data in sets]
    for name in options.noise_cm.keys() - set(names):
        raise InputError(
            f"--noise-cm {name}: no data set has this name; {nearest_name(name, names)}"
        )
    tables: list[Observations] = []
    rows = []
    for data in sets:
        adjusted = adjust(data, sets[0], fit_passes=options.adjust)
        if data.name in options.noise_cm:
            noise = Noise(*(part / 100 for part in options.noise_cm[data.name]))
            table = with_noise(adjusted.data.table, noise)
        else:
            table = measure_noise(adjusted, tables[0] if tables else data.table, options.scales)
        share = adjusted.row.variability_removed_share
        if tables and options.remove_variability and share < _LEAST_SHARE_MAPPED:
            team.warn(
                f"the maps of {names[0]} cover {share:.0%} of {data.name} in place and time; "
                "the rest keeps its ocean variability, as noise"
            )
        tables.append(table)
        rows.append(asdict(adjusted.row))
    first_pass = 0
    for number, (table, row) in enumerate(zip(tables, rows, strict=True)):
        if not options.along_track_error:
            table[:] = all_white(table)
        table["data_set"] = number
        table["pass_id"] += first_pass
        first_pass = table["pass_id"][-1] + 1
        white, long_wave, variability = (100 * part for part in Noise.of(table))
        row |= {"white_cm": white, "long_wave_cm": long_wave, "variability_cm": variability}
    return np.concatenate(tables), rows
