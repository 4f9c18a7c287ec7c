"""The crossovers stage: solve each window for orbit error, then write the two result files."""

from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from hpcalt.config import Config, settings_text
from hpcalt.formats.netcdf_output import define, provenance
from hpcalt.formats.results import crossover_files as files
from hpcalt.formats.results.alongtrack_file import track_attributes
from hpcalt.formats.work_file import ArrayFile, write_arrays
from hpcalt.ingest.sea_floor import SeaFloor
from hpcalt.parallel.progress import steps
from hpcalt.records import POSEIDON, Array
from hpcalt.science.alongtrack.stacking import LEG_QUANTITIES
from hpcalt.science.crossovers.crossings import track_crossings
from hpcalt.science.crossovers.orbit_error import residuals_m
from hpcalt.store.folder import Folder
from hpcalt.store.shared_files import SharedFiles
from hpcalt.workflows.reprocess.alongtrack_stage import Table
from hpcalt.workflows.reprocess.orbit_windows import Span, Window, spans
from hpcalt.workflows.reprocess.reference_mission import describe_reference, tie_statistics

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
_BY_PASS = ("coefficients", "errors", "prior", "bad", "group", "crossovers")
_SUMS = ("count", "used", "before", "after", "left_out", "mean", "mixed", "mixed_mean")


@dataclass(frozen=True)
class OrbitErrors:
    """What the later stages need, by (cycle, pass) of the table. The same on all ranks."""

    coefficients_m: Array
    bad: Array
    digest: str
    statistics: dict[str, Any]


def adjust_crossovers(folder: Folder, config: Config, table: Table, floor: SeaFloor) -> OrbitErrors:
    """Collective."""
    team, windows = folder.team, spans(table, config)
    crossings = track_crossings(table.track)
    depth_m = cache(lambda: floor.depth_m(crossings.latitude_deg, crossings.longitude_deg))
    reference: dict[str, Any] = {}
    if config.orbit_error.reference:
        reference = team.on_root(lambda: describe_reference(config, table))
    stamp = reference.pop("stamp", None)
    settings = folder.digest(
        config.crossovers, config.orbit_error, config.offsets, stamp, floor.digest
    )

    own, ties = {}, {}
    for first in steps(team, "orbit error", range(0, len(windows), team.size)):
        for span in windows[first + team.rank : first + team.rank + 1]:
            inputs = [(table.cycles[row].number, table.cycles[row].digest) for row in span.read]
            about = {"digest": folder.digest(settings, inputs)}
            file = ArrayFile.if_sound(_path(folder, span))
            if file is None or file.about != about:
                solved = Window(folder, config, table, span).solve(depth_m(), floor)
                write_arrays(_path(folder, span), about, solved)
                file = ArrayFile(_path(folder, span))
            own[span.number] = {name: file.read(name) for name in _BY_PASS}, len(file.read("used"))
            if reference:
                ties[span.number] = file.read("ties")
    solved_windows = {number: item for part in team.share(own) for number, item in part.items()}
    ordered = [solved_windows[span.number] for span in windows]
    by_pass = {name: np.concatenate([item[0][name] for item in ordered]) for name in _BY_PASS}
    starts = np.cumsum([0, *(item[1] for item in ordered)]).tolist()
    if team.is_root:
        current = {_path(folder, span).name for span in windows}
        folder.clear_work(keep=lambda name: not name.startswith("window-") or name in current)

    stage = folder.digest(settings, table.digest)

    def write() -> dict[str, Any]:
        quantities = [name for name in LEG_QUANTITIES if table.has(f"leg_{name}")]
        variables = files.crossover_variables(quantities)
        attributes = provenance("Crossovers", settings_text(config, SECTIONS), table.input_digest)
        attributes |= track_attributes(table.mission, table.track_name, table.track)
        definer = partial(
            define, dimensions={"crossover": starts[-1]}, variables=variables, attributes=attributes
        )
        shared = SharedFiles(
            folder, stage, {files.CROSSOVERS: definer}, config.output.parallel_hdf5
        )
        ends = [*range(shared.position + team.size, len(windows), team.size), len(windows)]
        for block in shared.blocks("crossovers", ends):
            columns, sums, at = {}, [], 0
            for position in block[team.rank : team.rank + 1]:
                window = Window(folder, config, table, windows[position])
                stored = ArrayFile(_path(folder, windows[position]))
                columns = _columns(window, stored, by_pass["coefficients"], depth_m(), quantities)
                sums, at = _sums(columns, window.cycles[window.core], config), starts[position]
            for name, variable in variables.items():
                values = columns.get(name, np.empty(0)).astype(variable.dtype, copy=False)
                shared.write(files.CROSSOVERS, name, (at,), values)
            shared.notes += [row for part in team.gather(sums) for row in part]
        shared.finish()
        if not team.is_root:
            return {}
        by_cycle = dict(zip(_SUMS, np.array(shared.notes).T, strict=True))
        files.write_orbit_error(
            folder.path / files.ORBIT_ERROR,
            attributes | {"title": "Orbit error"},
            table.numbers,
            table.pass_time_s,
            by_pass,
            _statistics(by_cycle),
        )
        return _overall({name: np.sum(values) for name, values in by_cycle.items()})

    statistics = folder.once("crossovers", stage, (files.CROSSOVERS, files.ORBIT_ERROR), write)
    if reference:
        ties = {number: sums for part in team.share(ties) for number, sums in part.items()}
        sums = np.sum([ties[span.number] for span in windows], axis=0)
        statistics["reference"] = reference | tie_statistics(sums)
    return OrbitErrors(by_pass["coefficients"], by_pass["bad"], stage, statistics)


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
        "difference_left_out": adjusted_m + stored.read("left_out"),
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


def _sums(columns: dict[str, Array], cycles: Array, config: Config) -> list[list[float]]:
    """One row of _SUMS for each cycle."""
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


def _statistics(sums: dict[str, Any]) -> dict[str, Any]:
    """Counts, and the mean and rms in metres of the crossovers used."""
    with np.errstate(invalid="ignore", divide="ignore"):
        rms = {f"rms_{k}": np.sqrt(sums[k] / sums["used"]) for k in ("before", "after", "left_out")}
        mean = sums["mean"] / sums["used"]
    return {"count": sums["count"], "used": sums["used"], "mean_before": mean, **rms}


def _overall(sums: dict[str, Any]) -> dict[str, Any]:
    figures = _statistics(sums)
    overall: dict[str, Any] = {name: int(figures.pop(name)) for name in ("count", "used")}
    overall |= {
        f"{k}_cm": round(100 * float(m), 4) if sums["used"] else None for k, m in figures.items()
    }
    if sums["mixed"] >= 100:
        overall["poseidon_minus_topex_cm"] = round(
            100 * float(sums["mixed_mean"] / sums["mixed"]), 2
        )
    return overall
