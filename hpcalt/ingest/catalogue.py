"""The catalogue stage: from paths to one mission, one track and the files of each pass."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from hpcalt.errors import InputError
from hpcalt.formats.source import ReadOptions
from hpcalt.geometry.selection import Selection
from hpcalt.geometry.timescale import to_seconds
from hpcalt.ingest.finding.copies import Offer, best_of_pass, named_products
from hpcalt.ingest.input_file import Entry, InputSettings, LeftOut, Skipped
from hpcalt.ingest.missions import timetables
from hpcalt.ingest.survey import (
    collect,
    identify_files,
    listed,
    named_paths,
    nothing_selected,
    select,
    total,
)
from hpcalt.parallel.team import Team
from hpcalt.store.digests import digest
from hpcalt.store.folder import Folder
from hpcalt.tables.missions import Mission
from hpcalt.text import counted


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
    simulated: bool = False


def owner_of(cycle: int, team: Team) -> int:
    """The rank that keeps a cycle's books and writes its work file."""
    return cycle % team.size


def make_catalogue(
    folder: Folder, settings: InputSettings, options: ReadOptions, remember: bool
) -> Catalogue:
    """Collective. Raises InputError on all ranks if there is nothing sound to work on."""
    team, where = folder.team, named_paths(settings.input)
    found = identify_files(team, settings, options, folder, remember)
    catalogue = Catalogue(files=found.count, left_out=found.left_out)
    if found.database:
        catalogue.database = Path(found.database)
        return catalogue

    selection = settings.input.selection()
    entries = select(team, found.entries, selection, settings)
    catalogue.warnings += found.warnings
    catalogue.mission = _one_mission(total(team, Counter(e.mission for e in entries)), where)
    _choose_track(team, catalogue, entries, settings)
    on_track = [entry for entry in entries if entry.track == catalogue.track_name]
    passes_per_cycle = 2 * settings.tables().tracks[catalogue.track_name].revolutions
    _assign_passes(team, catalogue, on_track, passes_per_cycle, selection)
    _describe_cycles(team, catalogue, passes_per_cycle)
    if not catalogue.cycles:
        raise nothing_selected(team, found.entries, selection, settings)
    return catalogue


def _one_mission(found: Counter[str], where: str) -> str:
    if len(found) == 1:
        return next(iter(found))
    raise InputError(
        f"{where}: the files are of several missions: {listed(found)}. Choose one with --set "
        "input.mission=NAME and join the runs with `hpcalt merge`, or map them together with "
        "`hpcalt map`"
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
    name = settings.input.track or max(tracks, key=lambda name: records[name], default="")
    mission = settings.tables().missions[catalogue.mission]
    strays = [entry for entry in entries if entry.track != name or not name]
    strays = [entry for entry in strays if not entry.timeless]
    phases = total(team, Counter(_drift(entry, mission) for entry in strays if not entry.track))
    if name not in tracks or not records[name]:
        why = _nothing_to_stack(mission, name, [k for k in tracks if records[k]], sorted(phases))
        raise InputError(f"{named_paths(settings.input)}: {why}")
    if phases:
        catalogue.warnings.append(
            f"{counted(phases.total(), 'file')} of {mission.title} cannot be stacked, being on no "
            "repeat track; `hpcalt map` takes any orbit"
        )
    catalogue.track_name = name
    catalogue.left_out.off_track = collect(team, [Skipped(e.path, _elsewhere(e)) for e in strays])
    catalogue.rejected["no_time_or_position"] = records.pop("no_time_or_position", 0)
    catalogue.rejected["off_track"] = records.total() - records[name]


def _drift(entry: Entry, mission: Mission) -> str:
    """The name of the drifting or geodetic phase in which a file begins, if it is known."""
    time_s = entry.span_s[0]
    met = (d.title for d in mission.drifts if to_seconds(d.start) <= time_s < to_seconds(d.end))
    return next(met, "")


def _nothing_to_stack(mission: Mission, track: str, flown: list[str], phases: list[str]) -> str:
    if flown:
        return (
            f"the files lie on the {' and '.join(flown)} track, not on {track}; check input.track"
        )
    if not mission.phases:
        cause = f"{mission.title} flies no repeat track that hpcalt can stack"
    else:
        cause = f"no record lies in a repeat phase of {mission.title}"
        cause += "".join(f"; the files are of its {phase}" for phase in phases[-1:] if phase)
    return (
        f"{cause}. `hpcalt reprocess` needs a repeat track; for a drifting or geodetic orbit, run "
        "`hpcalt map` on these files. Else check input.mission"
    )


def _elsewhere(entry: Entry) -> str:
    if entry.track:
        return f"it is on the {entry.track} track"
    return "it lies outside the repeat phases; `hpcalt map` can use it"


def _assign_passes(
    team: Team,
    catalogue: Catalogue,
    entries: list[Entry],
    passes_per_cycle: int,
    selection: Selection,
) -> None:
    """Send each file to the owners of its cycles, who choose the best copy of each pass."""
    outgoing: list[list[tuple[int, int, Offer]]] = [[] for _ in range(team.size)]
    numbers = set(selection.passes or range(1, passes_per_cycle + 1))
    for entry in entries:
        for (serial, count), span_s in zip(entry.passes, entry.pass_spans_s, strict=True):
            cycle, index = divmod(serial, passes_per_cycle)
            if (
                selection.takes_cycle(cycle)
                and index + 1 in numbers
                and selection.overlaps(*span_s)
            ):
                outgoing[owner_of(cycle, team)].append((cycle, index, Offer(entry, count, span_s)))
    offers: dict[tuple[int, int], list[Offer]] = defaultdict(list)
    for part in team.exchange(outgoing):
        for cycle, index, offer in part:
            offers[cycle, index].append(offer)

    superseded = []
    for cycle, index in sorted(offers):
        files, losers = best_of_pass(offers[cycle, index])
        catalogue.passes.setdefault(cycle, {})[index] = files
        superseded += losers
    once_each = {file.path: file for file in collect(team, superseded)}
    catalogue.left_out.superseded_files = list(once_each.values())


@dataclass(frozen=True)
class _CycleFiles:
    digest: str
    size_bytes: int
    samples: list[Entry]  # a file of each product and baseline


def _describe_cycles(team: Team, catalogue: Catalogue, per_cycle: int) -> None:
    """Tell all ranks which cycles there are, and what they are made from."""
    own = {}
    for cycle, passes in catalogue.passes.items():
        used = {entry.path: entry for files in passes.values() for entry in files}.values()
        names = sorted((entry.name, *entry.stamp[:2]) for entry in used)
        # A file counts once, with its first cycle.
        size_bytes = sum(e.stamp[0] for e in used if e.passes[0][0] // per_cycle >= cycle)
        kinds = dict.fromkeys((e.title, e.baseline, e.simulated) for e in used)
        samples = [Entry("", title=t, baseline=b, simulated=simulated) for t, b, simulated in kinds]
        own[cycle] = _CycleFiles(digest(names), size_bytes, samples)
    by_cycle = {cycle: files for part in team.share(own) for cycle, files in part.items()}
    catalogue.cycles = sorted(by_cycle)
    catalogue.input_digest = digest([by_cycle[cycle].digest for cycle in catalogue.cycles])
    catalogue.input_bytes = sum(files.size_bytes for files in by_cycle.values())
    everything = [entry for files in by_cycle.values() for entry in files.samples]
    catalogue.simulated = any(entry.simulated for entry in everything)
    products, supplied = named_products(everything), defaultdict(list)
    for cycle in catalogue.cycles:
        for entry in by_cycle[cycle].samples:
            supplied[products[entry.title, entry.baseline]].append(cycle)
    catalogue.baselines = [Baseline(name, cs[0], cs[-1]) for name, cs in supplied.items()]
    if len(supplied) > 1:
        spans = "; ".join(
            f"{b.product} in cycles {b.first_cycle}-{b.last_cycle}" for b in catalogue.baselines[:6]
        )
        catalogue.warnings.append(
            f"the processing baseline changes, which can put a step into sea level: {spans}"
        )
