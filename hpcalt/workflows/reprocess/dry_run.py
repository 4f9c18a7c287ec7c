"""What a run would do and need, found from the catalogue alone. Writes nothing."""

import shutil

import numpy as np

from hpcalt.config import Config
from hpcalt.geometry.timescale import DAY_S
from hpcalt.ingest.catalogue import Catalogue, owner_of
from hpcalt.ingest.sea_floor import SeaFloor
from hpcalt.parallel.team import Team
from hpcalt.science.alongtrack.stacking import LEG_QUANTITIES
from hpcalt.science.crossovers.crossings import track_crossings
from hpcalt.science.gridding.gaussian import BATCH
from hpcalt.science.gridding.products import BINS, GAUSSIAN, Product
from hpcalt.store.folder import Folder
from hpcalt.workflows.reprocess.alongtrack_stage import Source, pending_passes
from hpcalt.workflows.reprocess.grids_stage import RESIDENT_MB, gridding_bytes, maps_bytes
from hpcalt.workflows.reprocess.run import check_settings, open_source, writing_mode
from hpcalt.workflows.setup.early_checks import check_named_files, depth_warning

# Of a global mission's points, and of its crossings, those that have heights.
_POINTS_AT_SEA, _CROSSINGS_AT_SEA = 0.72, 0.6
_FILES_A_CYCLE = 4  # that are offered to the check of the depth


def describe_plan(team: Team, config: Config, force: bool) -> str:
    """Collective. The sizes are for passes that are whole within the selected region."""
    folder, floor = Folder(team, config.output.directory), SeaFloor(config)
    team.on_root(lambda: check_settings(config, floor))
    team.on_root(lambda: check_named_files(config))
    catalogue, source, settings = open_source(folder, config, remember=False)
    own = [cycle for cycle in source.cycles if owner_of(cycle, team) == team.rank]
    indices = [index for cycle in own for index in source.pass_digests(cycle)]
    copies = np.sum(
        team.share(np.bincount(np.array(indices, int), minlength=source.track.passes)), axis=0
    )
    passes, cycles = int(copies.sum()), len(source.cycles)
    pending = sum(team.share(sum(map(len, pending_passes(folder, source, settings).values()))))
    files = _some_files(team, catalogue)
    if shallow := team.on_root(lambda: depth_warning(config, floor, files)):
        team.warn(shallow)

    first_s, last_s = (source.timetable.node_time_s(source.cycles[end]) for end in (0, -1))
    maps = {p: len(p.maps_over(first_s, last_s + source.track.repeat_s)) for p in (BINS, GAUSSIAN)}
    slots = _slots(config, source, copies)
    disk = _disk_bytes(config, source, bool(catalogue.database), slots, passes, maps)
    path = config.output.directory
    free = shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists())).free
    found = f"{catalogue.files:,} files, {_size(catalogue.input_bytes)}"
    selection = config.input.selection()
    lines = [
        f"input    {'a Pathfinder database' if catalogue.database else found}; "
        f"{len(catalogue.left_out.skipped_files)} unreadable",
        *([] if selection.is_everything else [f"select   {selection}"]),
        f"mission  {source.instrument} on the {source.track_name} track, {cycles} cycles from "
        f"{source.cycles[0]} to {source.cycles[-1]}",
        f"to read  {passes if force else pending:,} of {passes:,} passes; later stages are redone "
        "where their input or settings have changed",
        f"maps     about {maps[BINS]} of bins and {maps[GAUSSIAN]} Gaussian, in {path}",
        f"ranks    {team.size}; {writing_mode(team, config)}",
        f"memory   about {_memory_mb(team, config, source, slots):.0f} MB a rank (run.memory_mb is "
        f"{config.run.memory_mb})",
        f"disk     about {_size(sum(disk.values()))} for a whole run, of {_size(free)} free: "
        + ", ".join(f"{name} {_size(size)}" for name, size in disk.items()),
    ]
    return "\n".join(lines)


def _some_files(team: Team, catalogue: Catalogue) -> list[str]:
    """A sample of the files that will be read, for rank 0. It does not depend on the ranks."""
    if catalogue.database:
        return [str(catalogue.database)]
    own = set()
    for cycle, passes in catalogue.passes.items():
        drawn = np.random.default_rng(abs(cycle)).permutation(sorted(passes))
        count = max(_FILES_A_CYCLE, 40 // len(catalogue.cycles))
        own |= {passes[index][0].path for index in drawn[:count].tolist()}
    return sorted({path for part in team.gather(own) for path in part})


def _slots(config: Config, source: Source, copies: np.ndarray) -> float:
    """The points of all cycles, at sea or not, given how many cycles have each pass."""
    track, selection = source.track, config.input.selection()
    if selection.region is None:
        return float(copies.sum() * track.columns)
    phase_s = track.slot_phase_s(np.arange(track.passes * track.columns))
    inside = selection.holds(*track.position_deg(phase_s)).reshape(track.passes, -1)
    return float(copies @ inside.sum(axis=1))


def _disk_bytes(
    config: Config,
    source: Source,
    is_database: bool,
    slots: float,
    passes: int,
    maps: dict[Product, int],
) -> dict[str, float]:
    track, region = source.track, config.input.selection().region
    legs_a_pass, quantities = track_crossings(track).legs, 2 if is_database else len(LEG_QUANTITIES)
    crossed = slots / track.columns * legs_a_pass * _CROSSINGS_AT_SEA
    pairs = crossed * config.crossovers.max_lag_days / track.orbit.repeat_days
    share = region.width_deg * (region.north - region.south) / (360 * 180) if region else 1
    cells = {p: share * n * len(p.latitude_deg) * len(p.longitude_deg) for p, n in maps.items()}
    points = slots * _POINTS_AT_SEA
    return {
        "work files": points * (1.7 if is_database else 9) + passes * legs_a_pass * 4 * quantities,
        "alongtrack.nc": points * (8 + 50 / len(source.cycles)),
        "crossovers.nc": pairs * (63 + 8 * quantities),
        "maps": 4 * (cells[BINS] + cells[GAUSSIAN])
        + config.output.woce_files * (3 * cells[BINS] + 2 * cells[GAUSSIAN]),
    }


def _memory_mb(team: Team, config: Config, source: Source, slots: float) -> float:
    """The grids stage needs the most. Its band is never thinner than one row and its halo."""
    points = slots / len(source.cycles) * _POINTS_AT_SEA * min(1 / team.size + 0.04, 1)
    days = 2 * BATCH * GAUSSIAN.period_days
    held = gridding_bytes(points, source.track.repeat_s / DAY_S, days, config.grids.gaussian)
    held += maps_bytes(days, len(GAUSSIAN.latitude_deg) / team.size)
    return min(RESIDENT_MB + 2 * held / 2**20, config.run.memory_mb)


def _size(count: float) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"
