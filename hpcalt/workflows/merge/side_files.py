"""The members' crossovers, orbit errors and editing as the files of one run."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hpcalt.formats.atomic import replacing
from hpcalt.formats.netcdf_output import Variable, define, open_output, variables_of
from hpcalt.formats.results import editing_file
from hpcalt.formats.results.crossover_files import CROSSOVERS, ORBIT_ERROR
from hpcalt.records import Array
from hpcalt.store.folder import Folder
from hpcalt.store.shared_files import SharedFiles
from hpcalt.workflows.merge.plan import Member

FILES = (CROSSOVERS, ORBIT_ERROR, editing_file.NAME)
_ROWS_AT_ONCE = 2**19
_CYCLE_OF = {"cycle": "cycle", "group": "first_cycle"}  # by dimension


def write_crossovers(
    folder: Folder,
    parallel_hdf5: bool,
    chain: list[Member],
    biases_m: list[float],
    stage: str,
    attributes: dict[str, Any],
) -> None:
    """Each mission's own crossovers that ascend in the cycles taken from it. Collective."""
    team = folder.team
    with ExitStack() as stack:
        files = [stack.enter_context(open_output(m.run.folder / CROSSOVERS)) for m in chain]

        def taken(k: int, part: slice) -> Array:
            return chain[k].takes(files[k]["cycle_ascending"][part])

        def survey() -> tuple[list[tuple[int, slice]], list[int], dict[str, Variable]]:
            parts = [
                (k, slice(first, first + _ROWS_AT_ONCE))
                for k, file in enumerate(files)
                for first in range(0, len(file["used"]), _ROWS_AT_ONCE)
            ]
            starts = np.cumsum([0, *(taken(*part).sum() for part in parts)]).tolist()
            layouts = (variables_of(member.run.folder / CROSSOVERS) for member in chain)
            return parts, starts, {name: v for layout in layouts for name, v in layout.items()}

        def column(name: str, k: int, part: slice, keep: Array) -> Array:
            if name not in files[k]:
                return np.full(np.count_nonzero(keep), _absent(variables[name]))
            values = files[k][name][part][keep]
            if name.startswith("cycle_"):
                return chain[k].renumbered(values)
            return values - biases_m[k] if name.startswith("sla_") else values

        parts, starts, variables = team.on_root(survey)
        sizes = {"crossover": starts[-1]}
        about = attributes | {"title": "Crossovers"}
        definer = partial(define, dimensions=sizes, variables=variables, attributes=about)
        shared = SharedFiles(folder, stage, {CROSSOVERS: definer}, parallel_hdf5)
        ends = [*range(shared.position + team.size, len(parts), team.size), len(parts)]
        for block in shared.blocks("crossovers", ends):
            mine = block[team.rank : team.rank + 1]
            part = (*parts[mine[0]], taken(*parts[mine[0]])) if mine else None
            for name, variable in variables.items():
                values = (column(name, *part) if part else np.empty(0)).astype(variable.dtype)
                shared.write(CROSSOVERS, name, (starts[mine[0]] if mine else 0,), values)
        shared.finish()


def write_by_cycle(
    folder: Folder, name: str, chain: list[Member], attributes: dict[str, Any]
) -> dict[str, Array]:
    """Join orbit_error.nc or editing.nc, and return its values. Counts not by cycle are added up."""
    layouts = [variables_of(member.run.folder / name, with_values=True) for member in chain]
    # A run of an earlier format may lack variables, and the last of the reasons to reject.
    fullest = {key: variable for layout in layouts for key, variable in layout.items()}
    if "reason" in fullest:
        fullest |= max(layouts, key=lambda layout: len(layout["reason"].attributes["flag_values"]))
    joined = {key: _joined(key, variable, chain, layouts) for key, variable in fullest.items()}
    variables = {key: replace(v, values=joined[key]) for key, v in fullest.items()}
    sizes = {
        d: n
        for k, v in variables.items()
        for d, n in zip(v.dimensions, joined[k].shape, strict=True)
    }
    with replacing(folder.path / name) as temporary:
        define(temporary, sizes, variables, attributes)
    return joined


def _joined(
    key: str, variable: Variable, chain: list[Member], layouts: list[dict[str, Variable]]
) -> Array:
    like: Any = variable.values
    cycle_key = _CYCLE_OF.get(variable.dimensions[0])
    if not cycle_key and variable.dimensions == (key,):
        return like
    parts = []
    for member, layout in zip(chain, layouts, strict=True):
        cycles: Any = layout[cycle_key].values if cycle_key else like
        values = np.zeros((len(cycles), *like.shape[1:]), like.dtype)
        if key in layout:
            own: Any = layout[key].values
            values[tuple(map(slice, own.shape))] = own
        elif key != "poseidon_bias":  # of which such a run has removed none
            values[:] = _absent(variable)
        if cycle_key:
            values = values[member.takes(cycles)]
        parts.append(member.renumbered(values) if key == cycle_key else values)
    return np.concatenate(parts) if cycle_key else np.sum(parts, axis=0)


def _absent(variable: Variable) -> float:
    return 0 if variable.fill is None else variable.fill
