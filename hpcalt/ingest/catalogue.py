"""The catalogue stage: from paths to one mission, one track and the files of each pass."""

from collections import Counter, defaultdict
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from hpcalt.config import Config
from hpcalt.errors import InputError
from hpcalt.formats.source import ReadOptions
from hpcalt.ingest import survey
from hpcalt.ingest.copies import best_of_pass
from hpcalt.ingest.input_file import Entry, InputSettings, LeftOut, Skipped
from hpcalt.ingest.missions import timetables
from hpcalt.ingest.survey import collect, identify_files, listed, named_paths, total
from hpcalt.parallel.team import Team
from hpcalt.store.digests import digest
from hpcalt.store.folder import Folder


@dataclass(frozen=True)
class Baseline:
    """A product and its processing version, and the cycles that it supplies."""

    product: str
    first_cycle: int
    last_cycle: int


@dataclass
class Catalogue:
    """The same on all ranks, but for `passes` and `left_out`."""

    database: Path | None = None  # if the input is a Pathfinder database; then nothing else is set
    mission: str = ""
    track_name: str = ""
    cycles: list[int] = field(default_factory=list)
    files: int = 0
    input_bytes: int = 0
    input_digest: str = ""
    # cycle -> pass index -> its files, only on the rank that owns the cycle
    passes: dict[int, dict[int, list[Entry]]] = field(default_factory=dict)
    left_out: LeftOut = field(default_factory=LeftOut)  # only on rank 0
    rejected: dict[str, int] = field(default_factory=dict)  # their records, by reason
    baselines: list[Baseline] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def notes(self) -> dict[str, Any]:
        baselines = [asdict(baseline) for baseline in self.baselines]
        return asdict(self.left_out) | {"rejected": self.rejected, "baselines": baselines}


def owner_of(cycle: int, team: Team) -> int:
    """The rank that keeps a cycle's books and writes its work file."""
    return cycle % team.size


def make_catalogue(
    folder: Folder, settings: InputSettings, options: ReadOptions, remember: bool
) -> Catalogue:
    """Collective. Raises InputError on all ranks if there is nothing sound to work on."""
    team, where = folder.team, named_paths(settings.input)
    settings = InputSettings.of(settings)  # type: ignore[arg-type]
    found = identify_files(team, settings, options, folder, remember)
    catalogue = Catalogue(files=found.count, left_out=found.left_out)
    if found.database:
        catalogue.database = Path(found.database)
        return catalogue

    catalogue.mission = _one_mission(total(team, Counter(e.mission for e in found.entries)), where)
    _choose_track(team, catalogue, found.entries, settings)
    on_track = [entry for entry in found.entries if entry.track == catalogue.track_name]
    passes_per_cycle = 2 * settings.tables().tracks[catalogue.track_name].revolutions
    _assign_passes(team, catalogue, on_track, passes_per_cycle, settings.input.cycles)
    _describe_cycles(team, catalogue)
    if not catalogue.cycles:
        raise InputError(f"{where}: no file lies within input.cycles; widen it")
    return catalogue


def check_unreadable(team: Team, config: Config, skipped: list[dict[str, str]], files: int) -> None:
    """On rank 0: stop if too many files are unreadable."""
    survey.check_unreadable(config.input, [Skipped(**file) for file in skipped], files)


def _one_mission(found: Counter[str], where: str) -> str:
    if len(found) == 1:
        return next(iter(found))
    raise InputError(
        f"{where}: the files are of several missions: {listed(found)}. Choose one with --set "
        "input.mission=NAME, and join the runs with `hpcalt merge`"
    )


def _choose_track(
    team: Team, catalogue: Catalogue, entries: list[Entry], settings: InputSettings
) -> None:
    """Take the track with the most records, and account for the files that lie elsewhere."""
    records: Counter[str] = Counter()
    for entry in entries:
        records["no_time_or_position" if entry.timeless else entry.track] += entry.records
    records = total(team, records)
    tracks = timetables(settings.tables(), catalogue.mission)
    name = settings.input.track or max(tracks, key=lambda name: records[name])
    if name not in tracks or not records[name]:
        raise InputError(
            f"{named_paths(settings.input)}: no record lies in a repeat phase of "
            f"{catalogue.mission} on the {name} track. A geodetic or drifting phase cannot be "
            "stacked; else check input.mission and input.track"
        )
    strays = [entry for entry in entries if entry.track != name and not entry.timeless]
    catalogue.track_name = name
    catalogue.left_out.off_track = collect(team, [Skipped(e.path, _elsewhere(e)) for e in strays])
    catalogue.rejected["no_time_or_position"] = records.pop("no_time_or_position", 0)
    catalogue.rejected["off_track"] = records.total() - records[name]


def _elsewhere(entry: Entry) -> str:
    if entry.track:
        return f"it is on the {entry.track} track"
    return "it lies outside the repeat phases"


def _assign_passes(
    team: Team,
    catalogue: Catalogue,
    entries: list[Entry],
    passes_per_cycle: int,
    cycles: tuple[int, int] | None,
) -> None:
    """Send each file to the owners of its cycles, who choose the best copy of each pass."""
    outgoing: list[list[tuple[int, int, int, Entry]]] = [[] for _ in range(team.size)]
    for entry in entries:
        for serial, count in entry.passes:
            cycle, index = divmod(serial, passes_per_cycle)
            if cycles is None or cycles[0] <= cycle <= cycles[1]:
                outgoing[owner_of(cycle, team)].append((cycle, index, count, entry))
    offers: dict[tuple[int, int], list[tuple[int, Entry]]] = defaultdict(list)
    for part in team.exchange(outgoing):
        for cycle, index, count, entry in part:
            offers[cycle, index].append((count, entry))

    superseded = {}
    for cycle, index in sorted(offers):
        files, losers = best_of_pass(offers[cycle, index])
        catalogue.passes.setdefault(cycle, {})[index] = files
        superseded |= {file.path: file for file in losers}
    catalogue.left_out.superseded_files = collect(team, list(superseded.values()))


@dataclass(frozen=True)
class _CycleFiles:
    digest: str
    size_bytes: int
    products: list[str]


def _describe_cycles(team: Team, catalogue: Catalogue) -> None:
    """Tell all ranks which cycles there are, and what they are made from."""
    own = {}
    for cycle, passes in catalogue.passes.items():
        used = {entry.path: entry for files in passes.values() for entry in files}.values()
        names = sorted((entry.name, *entry.stamp[:2]) for entry in used)
        products = list(dict.fromkeys(entry.product for entry in used))
        own[cycle] = _CycleFiles(digest(names), sum(entry.stamp[0] for entry in used), products)
    by_cycle = {cycle: files for part in team.share(own) for cycle, files in part.items()}
    catalogue.cycles = sorted(by_cycle)
    catalogue.input_digest = digest([by_cycle[cycle].digest for cycle in catalogue.cycles])
    catalogue.input_bytes = sum(files.size_bytes for files in by_cycle.values())
    supplied = defaultdict(list)
    for cycle in catalogue.cycles:
        for product in by_cycle[cycle].products:
            supplied[product].append(cycle)
    catalogue.baselines = [Baseline(name, cs[0], cs[-1]) for name, cs in supplied.items()]
    if len(supplied) > 1:
        spans = "; ".join(
            f"{b.product} in cycles {b.first_cycle}-{b.last_cycle}" for b in catalogue.baselines[:6]
        )
        catalogue.warnings.append(
            f"the processing baseline changes, which can put a step into sea level: {spans}"
        )
