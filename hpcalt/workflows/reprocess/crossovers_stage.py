"""The crossovers stage: the Poseidon bias, the orbit error of each window, and two result files."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from hpcalt.formats.results.alongtrack_file import track_attributes
from hpcalt.formats.results.crossover_files import CROSSOVERS, ORBIT_ERROR, write_orbit_error
from hpcalt.ingest.sea_floor import SeaFloor
from hpcalt.records import Array
from hpcalt.science.crossovers.crossings import track_crossings
from hpcalt.science.crossovers.ties import tie_statistics
from hpcalt.store.folder import Folder
from hpcalt.workflows.reprocess.adjustment.crossover_rows import CrossoverRows
from hpcalt.workflows.reprocess.adjustment.poseidon_bias import PoseidonBias, find_poseidon_bias
from hpcalt.workflows.reprocess.adjustment.reference_mission import describe_reference
from hpcalt.workflows.reprocess.adjustment.settings import CrossoverSettings
from hpcalt.workflows.reprocess.adjustment.solving import solve_windows
from hpcalt.workflows.reprocess.alongtrack_stage import Table

# The sections of the config that the result files record.
SECTIONS = (
    "input",
    "editing",
    "corrections",
    "alongtrack",
    "crossovers",
    "orbit_error",
    "offsets",
    "ancillary",
)


@dataclass(frozen=True)
class OrbitErrors:
    """What the later stages need, by (cycle, pass) of the table. The same on all ranks."""

    coefficients_m: Array
    bad: Array
    poseidon: PoseidonBias
    digest: str
    statistics: dict[str, Any]  # the entry `crossovers` of summary.json

    @property
    def poseidon_bias_m(self) -> float:
        """To be taken off Poseidon's heights."""
        return self.poseidon.removed_m


def adjust_crossovers(
    folder: Folder,
    settings: CrossoverSettings,
    table: Table,
    attributes: dict[str, Any],
    floor: SeaFloor,
    *,
    memory_mb: int,
    parallel_hdf5: bool,
) -> OrbitErrors:
    """Write crossovers.nc and orbit_error.nc, with `attributes` for provenance. Collective."""
    crossings = track_crossings(table.track)
    depth_m = cache(lambda: floor.depth_m(crossings.latitude_deg, crossings.longitude_deg))
    reference: dict[str, Any] = {}
    if settings.orbit_error.reference:
        reference = folder.team.on_root(lambda: describe_reference(settings, table))
    method = folder.digest(settings, reference.pop("stamp", None), floor.digest)
    stage = folder.digest(method, table.digest)

    poseidon = find_poseidon_bias(folder, settings, table, depth_m)
    solution = solve_windows(folder, settings, table, method, poseidon, depth_m, floor, memory_mb)
    by_pass = solution.by_pass

    def write() -> dict[str, Any]:
        about = attributes | track_attributes(table.mission, table.track_name, table.track)
        rows = CrossoverRows(folder, settings, table, solution, poseidon.removed_m, depth_m)
        by_cycle = rows.write(stage, about | {"title": "Crossovers"}, memory_mb, parallel_hdf5)
        if by_cycle is None:
            return {}
        write_orbit_error(
            folder.path / ORBIT_ERROR,
            about | {"title": "Orbit error"},
            table.numbers,
            table.pass_time_s,
            by_pass.averaged_over_groups() if settings.smooth else by_pass,
            by_cycle,
            np.array([poseidon.removed_m * cycle.has_poseidon for cycle in table.cycles]),
        )
        return by_cycle.summary()

    statistics = folder.once("crossovers", stage, (CROSSOVERS, ORBIT_ERROR), write)
    if reference:
        statistics["reference"] = reference | tie_statistics(solution.tie_sums)
    return OrbitErrors(by_pass.coefficients_m, by_pass.bad, poseidon, stage, statistics)
