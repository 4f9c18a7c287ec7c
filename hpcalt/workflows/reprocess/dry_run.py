"""What a run would do and need, found from the catalogue alone. Writes nothing."""

import shutil

from hpcalt.config import Config
from hpcalt.geometry.timescale import DAY_S
from hpcalt.ingest.catalogue import owner_of
from hpcalt.parallel.team import Team
from hpcalt.science.alongtrack.stacking import LEG_QUANTITIES
from hpcalt.science.crossovers.crossings import track_crossings
from hpcalt.science.gridding.gaussian import BATCH
from hpcalt.science.gridding.products import BINS, GAUSSIAN
from hpcalt.store.folder import Folder
from hpcalt.workflows.reprocess.alongtrack_stage import pending_passes
from hpcalt.workflows.reprocess.grids_stage import RESIDENT_MB, gridding_bytes, maps_bytes
from hpcalt.workflows.reprocess.run import open_source, writing_mode

# Of a global mission's points, and of its crossings, those that have heights.
_POINTS_AT_SEA, _CROSSINGS_AT_SEA = 0.72, 0.6


def describe_plan(team: Team, config: Config, force: bool) -> str:
    """Collective. The sizes are for passes that are whole, so a regional set needs less."""
    folder = Folder(team, config.output.directory)
    catalogue, source, settings = open_source(folder, config, remember=False)
    own = [cycle for cycle in source.cycles if owner_of(cycle, team) == team.rank]
    passes = sum(team.share(sum(len(source.pass_digests(cycle)) for cycle in own)))
    pending = sum(team.share(sum(map(len, pending_passes(folder, source, settings).values()))))

    track, cycles = source.track, len(source.cycles)
    slots, legs = passes * track.columns, passes * track_crossings(track).legs
    quantities = 2 if catalogue.database else len(LEG_QUANTITIES)
    pairs = legs * _CROSSINGS_AT_SEA * config.crossovers.max_lag_days / track.orbit.repeat_days
    first_s, last_s = (source.timetable.node_time_s(source.cycles[end]) for end in (0, -1))
    maps = {p: len(p.maps_over(first_s, last_s + track.repeat_s)) for p in (BINS, GAUSSIAN)}
    cells = {p: count * len(p.latitude_deg) * len(p.longitude_deg) for p, count in maps.items()}
    disk = {
        "work files": slots * (7 if catalogue.database else 11) + legs * 4 * quantities,
        "alongtrack.nc": slots * _POINTS_AT_SEA * (8 + 50 / cycles),
        "crossovers.nc": pairs * (63 + 8 * quantities),
        "maps": 4 * (cells[BINS] + cells[GAUSSIAN] / 2)
        + config.output.woce_files * (3 * cells[BINS] + 2 * cells[GAUSSIAN]),
    }
    # A band is never thinner than one row and its halo.
    points = slots / cycles * _POINTS_AT_SEA * min(1 / team.size + 0.04, 1)
    days = 2 * BATCH * GAUSSIAN.period_days
    bytes_held = gridding_bytes(points, track.repeat_s / DAY_S, days, config.grids.gaussian)
    bytes_held += maps_bytes(days, len(GAUSSIAN.latitude_deg) / team.size)
    memory_mb = min(RESIDENT_MB + 2 * bytes_held / 2**20, config.run.memory_mb)

    path = config.output.directory
    free = shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists())).free
    title = config.tables().missions[source.mission].title
    found = f"{catalogue.files:,} files, {_size(catalogue.input_bytes)}"
    lines = [
        f"input    {'a Pathfinder database' if catalogue.database else found}; "
        f"{len(catalogue.left_out.skipped_files)} unreadable",
        f"mission  {title} on the {source.track_name} track, {cycles} cycles from "
        f"{source.cycles[0]} to {source.cycles[-1]}",
        f"to read  {passes if force else pending:,} of {passes:,} passes; later stages are redone "
        "where their input or settings have changed",
        f"maps     about {maps[BINS]} of bins and {maps[GAUSSIAN]} Gaussian, in {path}",
        f"ranks    {team.size}; {writing_mode(team, config)}",
        f"memory   about {memory_mb:.0f} MB a rank (run.memory_mb is {config.run.memory_mb})",
        f"disk     about {_size(sum(disk.values()))} for a whole run, of {_size(free)} free: "
        + ", ".join(f"{name} {_size(size)}" for name, size in disk.items()),
    ]
    return "\n".join(lines)


def _size(count: float) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"
