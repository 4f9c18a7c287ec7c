"""From paths to identified files, of any missions on any orbit."""

from collections import Counter
from dataclasses import dataclass
from typing import TypeVar

from hpcalt.config.input import Input
from hpcalt.errors import InputError
from hpcalt.formats.source import ReadOptions
from hpcalt.ingest.copies import best_in_time
from hpcalt.ingest.input_file import Entry, InputSettings, LeftOut, Skipped
from hpcalt.ingest.listing import list_files
from hpcalt.ingest.probing import Prober, probe_files
from hpcalt.parallel.team import Team
from hpcalt.store.digests import digest
from hpcalt.store.folder import Folder

T = TypeVar("T")
_NAMED_IN_LOG = 10


@dataclass(frozen=True)
class Survey:
    """The same on all ranks, but for `left_out`, which is filled on rank 0 alone."""

    files: list[Entry]  # those to read, by mission and then by time
    count: int  # of data files, with those that are left out
    left_out: LeftOut
    warnings: list[str]
    digest: str  # changes with any file that is read


@dataclass(frozen=True)
class Identified:
    """One rank's share of the files of the chosen mission, or of all missions."""

    entries: list[Entry]
    count: int  # of data files on all ranks, with those that are left out
    left_out: LeftOut  # on rank 0
    database: str | None  # the ssh.dat, if the input is a Pathfinder database


def survey_files(
    team: Team, settings: InputSettings, options: ReadOptions, folder: Folder | None = None
) -> Survey:
    """The files under input.paths that are worth reading, with the best copy of each record.

    Collective. What is learnt of each file is kept in `folder` for the next run.
    """
    found = identify_files(team, settings, options, folder, remember=folder is not None)
    if found.database:
        raise InputError(
            f"{found.database}: a Pathfinder database holds no passes; run `hpcalt reprocess` on it, "
            "and name that run instead"
        )
    everything = [entry for part in team.share(found.entries) for entry in part if entry.spans_s]
    files, superseded = best_in_time(everything)
    files.sort(key=lambda entry: (entry.mission, entry.span_s, entry.path))
    if team.is_root:
        found.left_out.superseded_files = superseded
    unreadable = team.on_root(lambda: len(found.left_out.skipped_files))
    warnings = [f"{unreadable} unreadable files were skipped"] * bool(unreadable)
    stamps = [(entry.name, entry.stamp, entry.mission, entry.superseded_s) for entry in files]
    return Survey(files, found.count, found.left_out, warnings, digest(stamps))


def identify_files(
    team: Team, settings: InputSettings, options: ReadOptions, folder: Folder | None, remember: bool
) -> Identified:
    """Collective. Raises InputError on all ranks if there is nothing sound to work on."""
    prober, where = Prober(settings, options), named_paths(settings.input)
    entries = probe_files(team, list_files(team, settings.input.paths), prober, folder, remember)
    kinds = total(team, Counter(entry.kind for entry in entries))
    count = kinds["data"] + kinds["database"] + kinds["unreadable"]
    if not count:
        raise InputError(f"{where}: there are no data files here; check the path")
    unreadable = [Skipped(e.path, e.reason) for e in entries if e.kind == "unreadable"]
    left_out = LeftOut(skipped_files=collect(team, unreadable))
    team.on_root(lambda: check_unreadable(settings.input, left_out.skipped_files, count))
    if kinds["database"]:
        if kinds["database"] + kinds["data"] > 1:
            raise InputError(
                f"{where}: a Pathfinder database cannot be mixed with other data; reprocess each "
                "on its own and join them with `hpcalt merge`"
            )
        found = team.share([entry.path for entry in entries if entry.kind == "database"])
        return Identified([], 1, left_out, next(path for part in found for path in part))

    left_out.ignored_files = collect(team, [e.path for e in entries if e.kind == "ignored"])
    data = [entry for entry in entries if entry.kind == "data"]
    if chosen := prober.chosen:
        missions = total(team, Counter(entry.mission for entry in data))
        if chosen not in missions:
            raise InputError(
                f"{where}: input.mission is {chosen}, but the files are of {listed(missions)}"
            )
        others = [Skipped(e.path, f"it is of {e.mission}") for e in data if e.mission != chosen]
        left_out.other_mission_files = collect(team, others)
        data = [entry for entry in data if entry.mission == chosen]
    return Identified(data, count, left_out, None)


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
    return ", ".join(f"{name} ({count} files)" for name, count in sorted(missions.items()))


def total(team: Team, counts: Counter[T]) -> Counter[T]:
    """The sum of all ranks' counts."""
    return sum(team.share(counts), Counter())


def collect(team: Team, items: list[T]) -> list[T]:
    """Every rank's items on rank 0, each once, in an order that does not depend on the ranks."""
    return sorted({item for part in team.gather(items) for item in part}, key=str)
