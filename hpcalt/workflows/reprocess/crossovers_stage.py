"""The crossovers stage: solve each window for orbit error, then write the two result files."""

from dataclasses import dataclass, fields
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.config import Config, settings_text
from hpcalt.formats.netcdf_output import define, provenance
from hpcalt.formats.results.alongtrack_file import track_attributes
from hpcalt.formats.results.crossover_files import (
    CROSSOVERS,
    ORBIT_ERROR,
    crossover_variables,
    write_orbit_error,
)
from hpcalt.formats.work_file import ArrayFile, write_arrays
from hpcalt.ingest.sea_floor import SeaFloor
from hpcalt.parallel.progress import steps
from hpcalt.records import POSEIDON, Array
from hpcalt.science.alongtrack.stacking import LEG_QUANTITIES
from hpcalt.science.crossovers.crossings import track_crossings
from hpcalt.science.crossovers.orbit_error import residuals_m
from hpcalt.science.crossovers.statistics import ByPass, CrossoverSums
from hpcalt.science.crossovers.ties import tie_statistics
from hpcalt.store.folder import Folder
from hpcalt.store.shared_files import SharedFiles
from hpcalt.workflows.reprocess.alongtrack_stage import Table
from hpcalt.workflows.reprocess.orbit_windows import Span, Window, spans
from hpcalt.workflows.reprocess.reference_mission import CrossoverSettings, describe_reference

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
_OTHERS = ("used", "left_out_m", "tie_sums")


@dataclass(frozen=True)
class OrbitErrors:
    """What the later stages need, by (cycle, pass) of the table. The same on all ranks."""

    coefficients_m: Array
    bad: Array
    digest: str
    statistics: dict[str, Any]


def adjust_crossovers(folder: Folder, config: Config, table: Table, floor: SeaFloor) -> OrbitErrors:
    """`fit_orbit_error` for a whole config."""
    attributes = provenance("", settings_text(config, SECTIONS), table.input_digest)
    settings, parallel_hdf5 = CrossoverSettings.of(config), config.output.parallel_hdf5
    return fit_orbit_error(
        folder, settings, table, attributes, floor, memory_mb=0, parallel_hdf5=parallel_hdf5
    )


def fit_orbit_error(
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
    team, windows = folder.team, spans(table, settings)
    crossings = track_crossings(table.track)
    depth_m = cache(lambda: floor.depth_m(crossings.latitude_deg, crossings.longitude_deg))
    reference: dict[str, Any] = {}
    if settings.orbit_error.reference:
        reference = team.on_root(lambda: describe_reference(settings, table))
    method = folder.digest(settings, reference.pop("stamp", None), floor.digest)
    stage = folder.digest(method, table.digest)

    own = {}
    for first in steps(team, "orbit error", range(0, len(windows), team.size)):
        for span in windows[first + team.rank : first + team.rank + 1]:
            inputs = [(table.cycles[row].number, table.cycles[row].digest) for row in span.read]
            about = {"digest": folder.digest(method, inputs)}
            file = ArrayFile.if_sound(_path(folder, span))
            if file is None or file.about != about:
                solved = Window(folder, settings, table, span).solve(depth_m(), floor)
                arrays = vars(solved.by_pass) | {name: getattr(solved, name) for name in _OTHERS}
                write_arrays(_path(folder, span), about, arrays)
                file = ArrayFile(_path(folder, span))
            by_pass = ByPass(*(file.read(field.name) for field in fields(ByPass)))
            own[span.number] = by_pass, len(file.read("used")), file.read("tie_sums")
    shared_windows = {number: item for part in team.share(own) for number, item in part.items()}
    parts, counts, ties = zip(*(shared_windows[span.number] for span in windows), strict=True)
    by_pass, starts = ByPass.joined(parts), np.cumsum([0, *counts]).tolist()
    if team.is_root:
        current = {_path(folder, span).name for span in windows}
        folder.clear_work(keep=lambda name: not name.startswith("window-") or name in current)

    def write() -> dict[str, Any]:
        quantities = [name for name in LEG_QUANTITIES if table.has(f"leg_{name}")]
        variables = crossover_variables(quantities)
        about = attributes | track_attributes(table.mission, table.track_name, table.track)
        definer = partial(
            define,
            dimensions={"crossover": starts[-1]},
            variables=variables,
            attributes=about | {"title": "Crossovers"},
        )
        shared = SharedFiles(folder, stage, {CROSSOVERS: definer}, parallel_hdf5)
        ends = [*range(shared.position + team.size, len(windows), team.size), len(windows)]
        for block in shared.blocks("crossovers", ends):
            columns, sums, at = {}, [], 0
            for position in block[team.rank : team.rank + 1]:
                window = Window(folder, settings, table, windows[position])
                stored = ArrayFile(_path(folder, windows[position]))
                columns = _columns(window, stored, by_pass.coefficients_m, depth_m(), quantities)
                sums, at = _sums(columns, window.cycles[window.core], settings), starts[position]
            for name, variable in variables.items():
                values = columns.get(name, np.empty(0)).astype(variable.dtype, copy=False)
                shared.write(CROSSOVERS, name, (at,), values)
            shared.notes += [row for part in team.gather(sums) for row in part]
        shared.finish()
        if not team.is_root:
            return {}
        by_cycle = CrossoverSums(*np.array(shared.notes).T)
        write_orbit_error(
            folder.path / ORBIT_ERROR,
            about | {"title": "Orbit error"},
            table.numbers,
            table.pass_time_s,
            by_pass,
            by_cycle,
        )
        return by_cycle.summary()

    statistics = folder.once("crossovers", stage, (CROSSOVERS, ORBIT_ERROR), write)
    if reference:
        statistics["reference"] = reference | tie_statistics(np.sum(ties, axis=0))
    return OrbitErrors(by_pass.coefficients_m, by_pass.bad, stage, statistics)


def _path(folder: Folder, span: Span) -> Path:
    return folder.work / f"window-{span.number}.work"


def _columns(
    window: Window, stored: ArrayFile, coefficients_m: Array, depth_m: Array, quantities: list[str]
) -> dict[str, Array]:
    """The variables of crossovers.nc for a window's core."""
    pairs, crossings, read = window.pairs(window.core), window.crossings, window.span.read
    data = window.differences(pairs)
    applied_m = coefficients_m[read.start : read.stop].reshape(-1, coefficients_m.shape[-1])
    adjusted_m = residuals_m(data, applied_m)
    columns = {
        "latitude": crossings.latitude_deg[pairs.crossing],
        "longitude": crossings.longitude_deg[pairs.crossing],
        "depth": depth_m[pairs.crossing],
        "difference": data.difference_m,
        "difference_adjusted": adjusted_m,
        "difference_left_out": adjusted_m + stored.read("left_out_m"),
        "used": stored.read("used"),
    }
    legs = {"ascending": pairs.ascending, "descending": pairs.descending}
    for way, at in legs.items():
        row, index = np.divmod(at // crossings.legs, window.track.passes)
        columns |= {f"cycle_{way}": window.cycles[row], f"pass_{way}": index + 1}
        columns |= {f"time_{way}": window.time_s[at], f"sla_{way}": window.sla_m[at]}
    for quantity in ("altimeter", *quantities):
        values = window.legs(quantity)
        columns |= {f"{quantity}_{way}": values[at] for way, at in legs.items()}
    return columns


def _sums(columns: dict[str, Array], cycles: Array, config: CrossoverSettings) -> list[list[float]]:
    """One row of CrossoverSums for each cycle."""
    row, used = np.searchsorted(cycles, columns["cycle_ascending"]), columns["used"]
    # +1 where Poseidon ascends across TOPEX, -1 where it descends.
    sign = (columns["altimeter_ascending"] == POSEIDON) * 1.0 - (
        columns["altimeter_descending"] == POSEIDON
    )
    sign *= columns["depth"] >= config.crossovers.min_depth_m
    # Twice the edit, so that a bias as large as it is not clipped.
    sign *= np.abs(columns["difference"]) < 2 * config.crossovers.max_abs_difference_m
    squares = (used * columns[f"difference{kind}"] ** 2 for kind in ("", "_adjusted", "_left_out"))
    difference_m = columns["difference"]
    terms = (None, used, *squares, used * difference_m, np.abs(sign), sign * difference_m)
    return np.column_stack([np.bincount(row, term, len(cycles)) for term in terms]).tolist()
