"""Simulate a mission into a folder: its data, its truth and a config that reprocesses it."""

import os
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from hpcalt.errors import InputError
from hpcalt.simulate.instrument import has_poseidon
from hpcalt.simulate.passes import World, fly, measure
from hpcalt.simulate.scenario import Scenario
from hpcalt.simulate.schedule import Cycle, find_cycle, requested_cycles, resolve
from hpcalt.simulate.truth import SCENARIO_FILE, Truth
from hpcalt.simulate.writers.folder import Folder
from hpcalt.simulate.writers.gdr import write_gdr
from hpcalt.simulate.writers.mgdr import write_mgdr
from hpcalt.simulate.writers.pathfinder import no_data_error, write_pathfinder
from hpcalt.simulate.writers.truth_file import TRUTH_FILE, write_truth_file
from hpcalt.version import FORMAT_VERSION

_CONFIG_FILE = "hpcalt.toml"
# The launcher's own variable comes first: under mpirun, Slurm's may count nodes, not ranks.
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")


def is_first_rank() -> bool:
    """Whether this is rank 0 or no launcher's process at all; MPI is not started to find out."""
    return next((os.environ[name] for name in _RANK_VARIABLES if os.environ.get(name)), "0") == "0"


def simulate_mission(
    directory: str | os.PathLike[str],
    scenario: Scenario | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Truth:
    """Write a simulated mission: ``data/``, ``truth/`` and ``hpcalt.toml``.

    A folder that already holds the same scenario gains the new cycles. Under an MPI launcher only
    rank 0 writes, and the others return at once.

    Parameters
    ----------
    directory
        The folder to write; it is made if need be.
    scenario
        What to simulate; by default, four cycles of TOPEX/Poseidon as MGDR-B.
    progress
        Called with the number of steps done and their total.

    Returns
    -------
    Truth
        The true fields, as `Truth.load` gives them later.
    """
    scenario = resolve(scenario or Scenario())
    requested = requested_cycles(scenario)
    if not is_first_rank():
        return Truth(scenario)
    folder = Folder(Path(directory))
    for name in (_CONFIG_FILE, SCENARIO_FILE, TRUTH_FILE):
        folder.check(name)
    earlier = _earlier_cycles(folder, scenario)
    truth = Truth(scenario, earlier + [cycle.number for cycle in requested])
    cycles = [find_cycle(scenario, number) for number in truth.cycles]
    world = World(scenario)
    progress = progress or (lambda done, total: None)
    if scenario.format == "pathfinder":
        write_pathfinder(folder, world, cycles, progress)
    else:
        _write_passes(folder, world, requested, earlier, progress)
    folder.write_text(SCENARIO_FILE, truth.to_json())
    write_truth_file(folder, world, cycles)
    _write_config(folder, scenario, len(cycles))
    return truth


def _earlier_cycles(folder: Folder, scenario: Scenario) -> list[int]:
    """The cycles already in the folder, which must be of the same scenario."""
    if not folder.owns(SCENARIO_FILE):
        return []
    earlier = Truth.load(folder.root)
    old, new = asdict(earlier.scenario), asdict(scenario)
    changed = [
        f"{name} was {old[name]}, now {new[name]}"
        for name in old
        if old[name] != new[name] and name not in ("cycles", "first_cycle")
    ]
    if changed:
        raise InputError(
            f"{folder.root} holds a different simulation ({'; '.join(changed)}), and the two "
            "would not share one truth; simulate into another folder, or remove this one"
        )
    return earlier.cycles


def _write_passes(
    folder: Folder,
    world: World,
    cycles: list[Cycle],
    earlier: list[int],
    progress: Callable[[int, int], None],
) -> None:
    write = write_mgdr if world.scenario.format == "mgdr" else write_gdr
    passes = [(cycle, number) for cycle in cycles for number in range(1, cycle.passes + 1)]
    started = False
    for done, (cycle, number) in enumerate(passes, start=1):
        if (flight := fly(world, cycle, number)) is not None:
            write(folder, world, measure(world, flight))
            if not started:
                # Recorded early, so that another scenario cannot mix with an interrupted one.
                folder.write_text(SCENARIO_FILE, Truth(world.scenario, earlier).to_json())
                started = True
        progress(done, len(passes))
    if not started:
        raise no_data_error(folder)


def _write_config(folder: Folder, scenario: Scenario, cycles: int) -> None:
    """Write hpcalt.toml, unless the user has edited the one from an earlier run."""
    many = (
        f"# Simulated data (format version {FORMAT_VERSION}). Run `hpcalt reprocess` here.\n\n"
        f'[input]\npaths = ["data"]\nmission = "{scenario.mission}"\n\n'
        '[output]\ndirectory = "out"\n'
    )
    if has_poseidon(scenario):
        many += f"\n[corrections]\nposeidon_bias_m = {scenario.poseidon_bias_m!r}\n"
    one = many + "\n[mean]\nremove = false  # no point is seen twice, so there is no time mean\n"
    path = folder.root / _CONFIG_FILE
    if not path.exists() or path.read_text(encoding="utf-8", errors="replace") in (one, many):
        folder.write_text(_CONFIG_FILE, one if cycles == 1 or scenario.geodetic_days else many)
