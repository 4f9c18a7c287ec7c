"""The catalogue stage: from paths to one mission, one track and the files of each pass."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hpcalt.config import Config
from hpcalt.errors import InputError
from hpcalt.formats.source import ReadOptions
from hpcalt.ingest.listing import list_files
from hpcalt.ingest.probing import Entry, Prober, probe_files, timetables
from hpcalt.parallel.team import Team
from hpcalt.store.digests import digest
from hpcalt.store.folder import Folder

_NAMED_IN_LOG = 10


@dataclass
class Catalogue:
    """The same on all ranks, but for `passes` and `notes`."""

    database: Path | None = None  # if the input is a Pathfinder database; then nothing else is set
    mission: str = ""
    track_name: str = ""
    cycles: list[int] = field(default_factory=list)
    files: int = 0
    input_bytes: int = 0
    input_digest: str = ""
    # cycle -> pass index -> its files, only on the rank that owns the cycle
    passes: dict[int, dict[int, list[Entry]]] = field(default_factory=dict)
    # What summary.json says of the files, only on rank 0
    notes: dict[str, Any] = field(default_factory=dict)


def owner_of(cycle: int, team: Team) -> int:
    """The rank that keeps a cycle's books and writes its work file."""
    return cycle % team.size


def make_catalogue(
    folder: Folder, config: Config, options: ReadOptions, remember: bool
) -> Catalogue:
    """Collective. Raises InputError on all ranks if there is nothing sound to work on."""
    team = folder.team
    prober = Prober(config, options)
    settings = folder.digest(
        prober.chosen, config.missions, config.tracks, list(config.products.items()),
        dict(options.variables), sorted(options.skip), options.orbit,
    )  # fmt: skip
    entries = probe_files(folder, list_files(team, config.input.paths), prober, settings, remember)
    data = [entry for entry in entries if entry.kind == "data"]
    kinds = _total(team, Counter(entry.kind for entry in entries))
    skipped = _collect(team, [_named(e, e.reason) for e in entries if e.kind == "unreadable"])
    notes: dict[str, Any] = {"skipped_files": skipped, "rejected": {}}
    notes["ignored_files"] = _collect(team, [e.path for e in entries if e.kind == "ignored"])
    files = kinds["data"] + kinds["database"] + kinds["unreadable"]
    where = ", ".join(map(str, config.input.paths[:3]))
    if not files:
        raise InputError(f"{where}: there are no data files here; check the path")
    team.on_root(lambda: check_unreadable(team, config, skipped, files))
    if kinds["database"]:
        if kinds["database"] + kinds["data"] > 1:
            raise InputError(
                f"{where}: a Pathfinder database cannot be mixed with other data; reprocess each "
                "on its own and join them with `hpcalt merge`"
            )
        found = team.share([entry.path for entry in entries if entry.kind == "database"])
        notes["ignored_files"] = []
        return Catalogue(Path(next(path for part in found for path in part)), files=1, notes=notes)

    mission = _choose_mission(_total(team, Counter(e.mission for e in data)), prober.chosen, where)
    others = [_named(e, f"it is of {e.mission}") for e in data if e.mission != mission]
    notes["other_mission_files"] = _collect(team, others)
    data = [entry for entry in data if entry.mission == mission]
    records: Counter[str] = Counter()
    for entry in data:
        records["no_time_or_position" if entry.timeless else entry.track] += entry.records
    records = _total(team, records)
    tracks = timetables(prober.tables, mission)
    track_name = config.input.track or max(tracks, key=lambda name: records[name])
    if track_name not in tracks or not records[track_name]:
        raise InputError(
            f"{where}: no record lies in a repeat phase of {mission} on the {track_name} track. A "
            "geodetic or drifting phase cannot be stacked; else check input.mission and input.track"
        )
    strays = [entry for entry in data if entry.track != track_name and not entry.timeless]
    notes["off_track"] = _collect(team, [_named(e, _elsewhere(e.track)) for e in strays])
    notes["rejected"] = {"no_time_or_position": records.pop("no_time_or_position", 0)}
    notes["rejected"]["off_track"] = records.total() - records[track_name]

    catalogue = Catalogue(None, mission, track_name, files=files, notes=notes)
    on_track = [entry for entry in data if entry.track == track_name]
    _assign_passes(team, catalogue, on_track, tracks[track_name].track.passes, config.input.cycles)
    if not catalogue.cycles:
        raise InputError(f"{where}: no file lies within input.cycles; widen it")
    return catalogue


def check_unreadable(team: Team, config: Config, skipped: list[dict[str, str]], files: int) -> None:
    """On rank 0: stop if too many files are unreadable."""
    if not skipped:
        return
    lines = "\n  ".join(f"{s['path']}: {s['reason']}" for s in skipped[:_NAMED_IN_LOG])
    if config.input.strict:
        raise InputError(f"stopping at an unreadable file, as --strict asks:\n  {lines}")
    if len(skipped) == files or len(skipped) > config.input.max_unreadable_fraction * files:
        raise InputError(
            f"{len(skipped)} of {files} files are unreadable, over the share that "
            f"input.max_unreadable_fraction allows ({config.input.max_unreadable_fraction:.0%}):"
            f"\n  {lines}"
        )


def _choose_mission(found: Counter[str], chosen: str | None, where: str) -> str:
    if chosen in found or (chosen is None and len(found) == 1):
        return chosen or next(iter(found))
    held = ", ".join(f"{name} ({count} files)" for name, count in sorted(found.items()))
    if chosen:
        raise InputError(f"{where}: input.mission is {chosen}, but the files are of {held}")
    raise InputError(
        f"{where}: the files are of several missions: {held}. Choose one with --set "
        "input.mission=NAME, and join the runs with `hpcalt merge`"
    )


def _elsewhere(track: str) -> str:
    return f"it is on the {track} track" if track else "it lies outside the repeat phases"


def _assign_passes(
    team: Team,
    catalogue: Catalogue,
    entries: list[Entry],
    passes_per_cycle: int,
    cycles: tuple[int, int] | None,
) -> None:
    outgoing: list[list[tuple[int, int, int, Entry]]] = [[] for _ in range(team.size)]
    for entry in entries:
        for serial, count in entry.passes:
            cycle, index = divmod(serial, passes_per_cycle)
            if cycles is None or cycles[0] <= cycle <= cycles[1]:
                outgoing[owner_of(cycle, team)].append((cycle, index, count, entry))
    candidates: dict[tuple[int, int], list[tuple[int, Entry]]] = defaultdict(list)
    for part in team.exchange(outgoing):
        for cycle, index, count, entry in part:
            candidates[cycle, index].append((count, entry))

    superseded = {}
    for (cycle, index), offers in sorted(candidates.items()):
        # A file that only brushes the pass cannot displace one that covers it.
        most = max(count for count, _ in offers)
        best = max(tuple(entry.preference) for count, entry in offers if 10 * count >= most)
        files = [entry for _, entry in offers if tuple(entry.preference) == best]
        files.sort(key=lambda entry: (entry.name, entry.path), reverse=True)
        catalogue.passes.setdefault(cycle, {})[index] = files
        for _, entry in offers:
            if tuple(entry.preference) != best:
                superseded[entry.path] = _named(entry, f"{files[0].path} is a later version")
    catalogue.notes["superseded_files"] = _collect(team, list(superseded.values()))

    own = {}
    for cycle, passes in catalogue.passes.items():
        used = {entry.path: entry for files in passes.values() for entry in files}.values()
        names = sorted((entry.name, *entry.stamp[:2]) for entry in used)
        products = list(dict.fromkeys(entry.product for entry in used))
        own[cycle] = (digest(names), sum(entry.stamp[0] for entry in used), products)
    by_cycle = sorted(item for part in team.share(own) for item in part.items())
    catalogue.cycles = [cycle for cycle, _ in by_cycle]
    catalogue.input_digest = digest([about[0] for _, about in by_cycle])
    catalogue.input_bytes = sum(about[1] for _, about in by_cycle)
    baselines: dict[str, dict[str, Any]] = {}
    for cycle, (_, _, products) in by_cycle:
        for product in products:
            span = baselines.setdefault(product, {"product": product, "first_cycle": cycle})
            span["last_cycle"] = cycle
    catalogue.notes["baselines"] = list(baselines.values())


def _named(entry: Entry, reason: str) -> dict[str, str]:
    return {"path": entry.path, "reason": reason}


def _total(team: Team, counts: Counter[str]) -> Counter[str]:
    return sum(team.share(counts), Counter())


def _collect(team: Team, items: list[Any]) -> list[Any]:
    """Every rank's items on rank 0, in an order that does not depend on the ranks."""
    return sorted((item for part in team.gather(items) for item in part), key=str)
