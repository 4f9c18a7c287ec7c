"""From paths to identified files, of any missions on any orbit."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from hpcalt.config.sections.input import Input
from hpcalt.config.selecting import KEYS
from hpcalt.errors import InputError
from hpcalt.formats.passes.text import plain
from hpcalt.formats.source import ReadOptions
from hpcalt.geometry.selection import Selection
from hpcalt.geometry.timescale import to_text
from hpcalt.ingest.finding.copies import best_in_time, named_products
from hpcalt.ingest.finding.listing import list_files
from hpcalt.ingest.finding.probing import Prober, probe_files
from hpcalt.ingest.input_file import Entry, InputSettings, LeftOut, Skipped
from hpcalt.parallel.team import Team
from hpcalt.store.digests import digest
from hpcalt.store.folder import Folder
from hpcalt.text import counted

T = TypeVar("T")
_NAMED_IN_LOG = 10
# Such a table is more likely a result, or a tide gauge's record, than more of the mission.
_STRAY_TABLE = (
    "it names no mission, and lies among products; give it a column `mission` to have it read"
)
_COPY_SUFFIX = re.compile(r"(?i)\.(zip|gz|z|bz2|xz|zst|7z|tar|tgz|part|tmp|crdownload|\d)$")


@dataclass(frozen=True)
class Survey:
    """The same on all ranks, but for `left_out`, which is filled on rank 0 alone."""

    files: list[Entry]  # those to read, by mission and then by time
    count: int  # of data files, with those that are left out
    left_out: LeftOut
    warnings: list[str]
    digest: str  # changes with any file that is read

    @property
    def simulated(self) -> bool:
        return any(entry.simulated for entry in self.files)


@dataclass(frozen=True)
class Identified:
    """One rank's share of the files of the chosen mission, or of all missions."""

    entries: list[Entry]
    count: int  # of data files on all ranks, with those that are left out
    left_out: LeftOut  # on rank 0
    warnings: list[str]
    database: str | None  # the ssh.dat, if the input is a Pathfinder database


def survey_files(
    team: Team,
    settings: InputSettings,
    options: ReadOptions,
    folder: Folder | None = None,
    *,
    selection: Selection | None = None,
    unnamed: bool = False,
) -> Survey:
    """The files under input.paths that are worth reading, with the best copy of each record.

    Collective. What is learnt of each file is kept in `folder` for the next run. `selection` takes
    the place of the one in [input]. With `unnamed`, finished anomalies need be of no known mission.
    """
    found = identify_files(team, settings, options, folder, folder is not None, unnamed)
    if found.database:
        raise InputError(
            f"{found.database}: a Pathfinder database holds no passes; run `hpcalt reprocess` on it, "
            "and name that run instead"
        )
    own = select(team, found.entries, selection or settings.input.selection(), settings)
    files, superseded = best_in_time([e for part in team.share(own) for e in part if e.spans_s])
    files.sort(key=lambda entry: (entry.satellite, entry.span_s, entry.path))
    if team.is_root:
        found.left_out.superseded_files = superseded
    unreadable = team.on_root(lambda: len(found.left_out.skipped_files))
    warnings = [f"{unreadable} unreadable files were skipped"] * bool(unreadable)
    warnings += found.warnings + _mixed_products(files)
    stamps = [(entry.name, entry.stamp, entry.mission, entry.superseded_s) for entry in files]
    return Survey(files, found.count, found.left_out, warnings, digest(stamps))


def _mixed_products(files: list[Entry]) -> list[str]:
    names, products = named_products(files), defaultdict(set)
    for entry in files:
        products[entry.satellite].add(names[entry.title, entry.baseline])
    return [
        f"the processing baseline of {satellite} changes, which can put a step into sea level: "
        + "; ".join(sorted(used)[:6])
        for satellite, used in products.items()
        if len(used) > 1
    ]


def identify_files(
    team: Team,
    settings: InputSettings,
    options: ReadOptions,
    folder: Folder | None,
    remember: bool,
    unnamed: bool = False,
) -> Identified:
    """Collective. Raises InputError on all ranks if there is nothing sound to work on."""
    prober, where = Prober(settings, options), named_paths(settings.input)
    entries = probe_files(team, list_files(team, settings.input.paths), prober, folder, remember)
    any_product = any(
        team.share(any(e.kind == "data" and e.format != plain.FORMAT for e in entries))
    )
    by_kind: dict[str, list[Entry]] = defaultdict(list)
    for entry in _forgiving_spare_copies(team, entries):
        if (
            any_product
            and not unnamed
            and entry.format == plain.FORMAT
            and not entry.stated_mission
        ):
            by_kind["doubtful"].append(replace(entry, reason=_STRAY_TABLE))
        else:
            by_kind[_verdict(entry, prober.chosen, unnamed)].append(entry)
    counts = total(team, Counter({kind: len(some) for kind, some in by_kind.items()}))
    count = counts["data"] + counts["database"] + counts["unreadable"]
    if not count and counts["other_mission"]:
        missions = total(team, Counter(entry.satellite for entry in by_kind["other_mission"]))
        raise InputError(
            f"{where}: input.mission is {prober.chosen}, but the files are of {listed(missions)}; "
            "choose another, or add their name to its aliases under [missions] in the config"
        )
    doubtful = _skipped(team, by_kind["doubtful"])
    if not count:
        passed_over = doubtful + _skipped(team, by_kind["ignored"])
        raise InputError(team.on_root(lambda: _no_data(where, passed_over)))
    left_out = LeftOut(skipped_files=_skipped(team, by_kind["unreadable"]))
    team.on_root(lambda: check_unreadable(settings.input, left_out.skipped_files, count))
    if counts["database"]:
        if counts["database"] + counts["data"] > 1:
            raise InputError(
                f"{where}: a Pathfinder database cannot be mixed with other data; reprocess each "
                "on its own and join them with `hpcalt merge`"
            )
        found = team.share([entry.path for entry in by_kind["database"]])
        return Identified([], 1, left_out, [], next(path for part in found for path in part))

    ignored = by_kind["ignored"] + by_kind["doubtful"]
    left_out.ignored_files = collect(team, [entry.path for entry in ignored])
    others = by_kind["other_mission"]
    left_out.other_mission_files = collect(
        team, [Skipped(entry.path, f"it is of {entry.satellite}") for entry in others]
    )
    strangers = total(team, Counter(e.stated_mission for e in others if not e.mission))
    warnings = team.on_root(lambda: _passed_over(doubtful, strangers))
    return Identified(by_kind["data"], count + counts["other_mission"], left_out, warnings, None)


def _verdict(entry: Entry, chosen: str | None, unnamed: bool) -> str:
    """An entry's kind, now that the missions wanted are known; or "other_mission"."""
    if chosen and (entry.mission or entry.stated_mission) and entry.mission != chosen:
        return "other_mission"
    known = entry.mission or (unnamed and entry.corrected)
    return entry.kind if entry.kind != "data" or known else "unreadable"


def _forgiving_spare_copies(team: Team, entries: list[Entry]) -> list[Entry]:
    """An unreadable file does no harm beside a sound one that holds the same: it is ignored."""
    twins = {e.path: _twin(e) for e in entries if e.kind == "unreadable"}
    wanted = {twin for part in team.share(set(twins.values())) for twin in part} - {""}
    if not wanted:
        return entries
    sound = {p for e in entries if e.kind == "data" for p in (e.path, e.package) if p in wanted}
    sound = {path for part in team.share(sound) for path in part}
    return [replace(e, kind="ignored") if twins.get(e.path) in sound else e for e in entries]


def _twin(entry: Entry) -> str:
    """The file or package of which this is a packed, half-fetched or lesser copy."""
    if entry.package and re.search(r"reduced_|enhanced_|_RED_", entry.name):
        return entry.package
    suffix = _COPY_SUFFIX.search(entry.path)
    return entry.path[: suffix.start()] if suffix else ""


def _skipped(team: Team, entries: list[Entry]) -> list[Skipped]:
    return collect(team, [Skipped(entry.path, entry.reason) for entry in entries if entry.reason])


def _no_data(where: str, passed_over: list[Skipped]) -> str:
    lines = [f"{file.path}: {file.reason}" for file in passed_over[:_NAMED_IN_LOG]]
    return "\n  ".join([f"{where}: there are no data files here; check the path", *lines])


def _passed_over(doubtful: list[Skipped], strangers: Counter[str]) -> list[str]:
    warnings = [
        f"{counted(len(doubtful), 'file')} that may be meant as data could not be used, such as "
        f"{file.path}: {file.reason}"
        for file in doubtful[:1]
    ]
    if strangers:
        warnings.append(f"files of missions that are not known were left out: {listed(strangers)}")
    return warnings


def select(
    team: Team, entries: list[Entry], selection: Selection, settings: InputSettings
) -> list[Entry]:
    """The files that may hold selected records. Collective; it is an error if no rank has any."""
    if selection.is_everything:
        return entries
    tracks = settings.tables().tracks

    def has_selected_pass(entry: Entry) -> bool:
        if not (entry.passes and (selection.cycles or selection.passes)):
            return True
        cycle, index = np.divmod(np.array(entry.passes)[:, 0], 2 * tracks[entry.track].revolutions)
        return bool(np.any(selection.takes_cycle(cycle) & selection.takes_pass(index + 1)))

    chosen = [entry for entry in entries if entry.lies_in(selection) and has_selected_pass(entry)]
    if not any(team.share(any(entry.spans_s for entry in chosen))):
        raise nothing_selected(team, entries, selection, settings)
    return chosen


def nothing_selected(
    team: Team, entries: list[Entry], selection: Selection, settings: InputSettings
) -> InputError:
    """Collective. An error that says what the files do cover."""
    tracks = settings.tables().tracks
    own: dict[str, list[float]] = {
        "time": [time_s for e in entries if e.spans_s for time_s in e.span_s],
        "north": [north for e in entries if e.bounds for north in e.bounds[2:]],
        "east": [east for e in entries if e.bounds for east in e.bounds[:2]],
        "cycle": [s // (2 * tracks[e.track].revolutions) for e in entries for s, _ in e.passes],
    }
    parts = team.share({key: [min(v), max(v)] if v else [] for key, v in own.items()})
    ends = {key: sorted(value for part in parts for value in part[key]) for key in own}
    words: dict[str, Callable[[float, float], str]] = {
        "time": lambda first, last: f"{to_text(first)[:10]} to {to_text(last)[:10]}",
        "cycle": "cycles {} to {}".format,
        "east": lambda west, east: f"longitudes {west:.1f} to {min(east, west + 360):.1f}",
        "north": "latitudes {:.1f} to {:.1f}".format,
    }
    held = ", ".join(say(ends[key][0], ends[key][-1]) for key, say in words.items() if ends[key])
    names = ", ".join(f"input.{key}" for key in KEYS if getattr(settings.input, key) is not None)
    return InputError(
        f"{named_paths(settings.input)}: no file lies within {names or 'the selection'} "
        f"({selection}); widen it. The files cover {held or 'nothing'}"
    )


def check_unreadable(settings: Input, skipped: list[Skipped], files: int) -> None:
    """Stop if too many of the files are unreadable."""
    if not skipped:
        return
    lines = "\n  ".join(f"{file.path}: {file.reason}" for file in skipped[:_NAMED_IN_LOG])
    if settings.strict:
        raise InputError(f"stopping at an unreadable file, as --strict asks:\n  {lines}")
    if len(skipped) == files or len(skipped) > settings.max_unreadable_fraction * files:
        raise InputError(
            f"{len(skipped)} of {files} files are unreadable, over the share that "
            f"input.max_unreadable_fraction allows ({settings.max_unreadable_fraction:.0%}):"
            f"\n  {lines}"
        )


def named_paths(settings: Input) -> str:
    """The input, for the start of a message."""
    return ", ".join(map(str, settings.paths[:3]))


def listed(missions: Counter[str]) -> str:
    """Missions with their counts of files, for a message."""
    return ", ".join(
        f"{name} ({counted(count, 'file')})" for name, count in sorted(missions.items())
    )


def total(team: Team, counts: Counter[T]) -> Counter[T]:
    """The sum of all ranks' counts."""
    return sum(team.share(counts), Counter())


def collect(team: Team, items: list[T]) -> list[T]:
    """Every rank's items on rank 0, each once, in an order that does not depend on the ranks."""
    return sorted({item for part in team.gather(items) for item in part}, key=str)
