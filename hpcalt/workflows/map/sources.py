"""What the sources are: the missions in some runs and files, and which one is the reference."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpcalt.config import Config, load_config
from hpcalt.config.heights import HeightSettings
from hpcalt.errors import InputError
from hpcalt.geometry.selection import Selection
from hpcalt.geometry.timescale import DAY_S
from hpcalt.ingest.heights import HeightReader
from hpcalt.ingest.input_file import Entry, InputSettings, Skipped
from hpcalt.ingest.survey import survey_files
from hpcalt.science.mapping.layout import TILE_DEG
from hpcalt.store import names
from hpcalt.store.digests import digest, stamps
from hpcalt.store.finished_run import OTHER_TRACK, Run, finished_folder
from hpcalt.store.folder import Folder
from hpcalt.store.run_record import read_summary
from hpcalt.tables.missions import nearest_name

MEAN_SEA_SURFACE = "mean sea surface"
# The missions whose orbits and calibration are best, from which a reference is taken first.
_REFERENCE_MISSIONS = ("topex", "jason", "sentinel6", "merged")
_BEYOND_REACH_KM = 200 * TILE_DEG  # tiles stand out beyond the region


@dataclass(frozen=True)
class Archive:
    """Files that are corrected and edited by one config."""

    config: Config
    reader: HeightReader
    selection: Selection  # with the maps' region and days, and their surroundings
    count: int
    skipped: list[Skipped]
    digest: str


@dataclass(frozen=True)
class Source:
    """One mission's heights from one run, or from one archive of files."""

    name: str
    mission: str
    records: int
    span_s: tuple[float, float]
    digest: str
    archive: int = -1
    files: tuple[Entry, ...] = ()
    table: Path | None = None  # of a run
    rows: tuple[int, ...] = ()  # the cycles of that table which are this mission's
    zero_level: str = MEAN_SEA_SURFACE
    mean_removed: bool = False
    withheld: bool = False

    def shares_run_with(self, other: "Source") -> bool:
        return bool(self.table and other.table and self.table.parent == other.table.parent)

    @property
    def origin(self) -> str:
        if self.table:
            return f"the run {self.table.parent}"
        return (
            self.files[0].path
            if len(self.files) == 1
            else f"{len(self.files)} files, from {self.files[0].name}"
        )


@dataclass(frozen=True)
class Sources:
    """A source's position in `all` is the `mission` of its heights."""

    all: list[Source]
    archives: list[Archive]
    reference: int
    warnings: list[str]
    simulated: bool

    @property
    def digest(self) -> str:
        return digest([(s.name, s.digest) for s in self.all])

    @property
    def used(self) -> list[int]:
        return [k for k, source in enumerate(self.all) if not source.withheld]

    def on_reference_level(self, number: int) -> bool:
        """Whether a source is the reference, or was joined to it by `hpcalt merge`."""
        return number == self.reference or self.all[number].shares_run_with(
            self.all[self.reference]
        )

    def named(self, name: str, config: Config, setting: str) -> list[int]:
        """The sources that a user means by a name, or by any spelling of a mission."""
        mission = config.tables().find_mission(name)
        found = [
            k for k, s in enumerate(self.all) if name == s.name or s.mission in (name, mission)
        ]
        if not found:
            known = [source.name for source in self.all]
            advice = nearest_name(name, known)
            advice = f"; {advice}" if advice.endswith("?") else ""
            raise InputError(f"{setting}: there is no '{name}' among {', '.join(known)}{advice}")
        return found


def is_run(path: Path) -> bool:
    if path.is_dir():
        return (path / names.ALONGTRACK).exists()
    return path.is_file() and (path.name == names.ALONGTRACK or path.match(OTHER_TRACK.format("*")))


def wanted_heights(config: Config, own: Selection) -> Selection:
    """An [input] selection, narrowed to what can bear on the maps."""
    maps, reach_s = config.map.selection(), config.map.reach_days * DAY_S
    around = maps.region and maps.region.widened(config.map.reach_km + _BEYOND_REACH_KM)
    start_s, stop_s = (
        max(own.start_s, maps.start_s - reach_s),
        min(own.stop_s, maps.stop_s + reach_s),
    )
    numbered = config.input.selection()
    cycles, passes = numbered.cycles or own.cycles, numbered.passes or own.passes
    return Selection(own.region or around, start_s, stop_s, cycles, passes)


def find_sources(folder: Folder, config: Config) -> Sources:
    """Collective."""
    team, paths = folder.team, config.input.paths
    runs = team.on_root(lambda: [path for path in paths if is_run(path)])
    found, warnings, simulated = team.on_root(lambda: _of_runs(runs))
    configs = [path for path in paths if path.suffix.lower() == ".toml"]
    owners = team.on_root(lambda: [load_config(path) for path in configs])
    if files := tuple(path for path in paths if path not in (*runs, *configs)):
        owners.append(
            config.model_copy(update={"input": config.input.model_copy(update={"paths": files})})
        )
    archives: list[Archive] = []
    for own in owners:
        reader = HeightReader(HeightSettings.of(own, high_rate=False), config.run.memory_mb)
        selection, settings = wanted_heights(config, own.input.selection()), InputSettings.of(own)
        remember = folder if own is owners[-1] else None
        survey = survey_files(
            team, settings, reader.options, remember, selection=selection, unnamed=True
        )
        used = team.on_root(lambda reader=reader: stamps(reader.files))  # type: ignore[misc]
        how = digest(reader.settings, own.input, str(selection), used)
        skipped = team.share(survey.left_out.skipped_files)[0]
        found += _of_files(survey.files, len(archives), how)
        archives.append(Archive(own, reader, selection, survey.count, skipped, how))
        warnings += survey.warnings
        simulated |= survey.simulated
    return _with_roles(Sources(_named_apart(found), archives, 0, warnings, simulated), config)


def _of_runs(paths: Sequence[Path]) -> tuple[list[Source], list[str], bool]:
    """Also gives the runs' own warnings, and whether any is simulated."""
    tables: dict[Path, None] = {}
    warnings, simulated = [], False
    for path in paths:
        folder = finished_folder(path).resolve()
        own = [folder / path.name]
        if path.is_dir():
            own = [folder / names.ALONGTRACK, *sorted(folder.glob(OTHER_TRACK.format("*")))]
        if not tables.keys().isdisjoint(own):
            raise InputError(f"{path}: this run is named twice; name it once")
        tables |= dict.fromkeys(own)
        summary = read_summary(folder) if (folder / names.SUMMARY).exists() else {}
        warnings += [f"the run in {folder.name}/ warned: {w}" for w in summary.get("warnings", ())]
        simulated |= bool(summary.get("simulated"))
    return [source for table in tables for source in _of_table(table)], warnings, simulated


def _of_table(path: Path) -> list[Source]:
    with closing(Run(path)) as run:
        missions = np.full(len(run.cycles), run.mission, object)
        if "mission" in run:
            meanings = run["mission"].attrs["flag_meanings"]
            words = (meanings.decode() if isinstance(meanings, bytes) else str(meanings)).split()
            missions = np.array(words, object)[run["mission"][:]]
        flown = np.isfinite(run.pass_time_s).any(axis=1)
        sources = []
        for name in dict.fromkeys(missions[flown]):
            rows = np.flatnonzero(flown & (missions == name))
            times_s = run.pass_time_s[rows]
            sources.append(
                Source(
                    name,
                    re.sub(r"_\d+$", "", name),
                    run.points * len(rows),
                    (float(np.nanmin(times_s)) - 1800, float(np.nanmax(times_s)) + 1800),
                    run.stamp,
                    table=path,
                    rows=tuple(rows.tolist()),
                    zero_level=run.attribute("zero_level"),
                    mean_removed=bool(run.attribute("mean_removed")),
                )
            )
        return sources


def _of_files(files: Sequence[Entry], archive: int, how: str) -> list[Source]:
    """One source for each mission. Tables that name none count as one where they follow in time."""
    groups: dict[str, list[Entry]] = {}
    unnamed: list[list[Entry]] = []
    for entry in sorted(files, key=lambda entry: (entry.span_s, entry.path)):
        if entry.mission or entry.stated_mission:
            groups.setdefault(entry.satellite, []).append(entry)
            continue
        fitting = (
            g for g in unnamed if _kin(g[-1]) == _kin(entry) and g[-1].span_s[1] < entry.span_s[0]
        )
        if group := next(fitting, None):
            group.append(entry)
        else:
            unnamed.append([entry])
    tables = [(_table_name(group), group) for group in sorted(unnamed, key=lambda g: g[0].path)]
    return [
        Source(
            name,
            name if group[0].mission or group[0].stated_mission else "",
            sum(entry.records for entry in group),
            (group[0].span_s[0], max(entry.span_s[1] for entry in group)),
            digest(how, [(entry.name, entry.stamp, entry.superseded_s) for entry in group]),
            archive,
            tuple(group),
        )
        for name, group in (*sorted(groups.items()), *tables)
    ]


def _kin(entry: Entry) -> tuple[Path, str]:
    """What the files of one satellite have in common: a folder, and a name but for its numbers."""
    path = Path(entry.path)
    return path.parent, re.sub(r"\d+", "", path.name)


def _table_name(group: Sequence[Entry]) -> str:
    path = Path(group[0].path)
    return (
        path.stem if len(group) == 1 else re.split(r"[\W_]*\d{3}", path.stem)[0] or path.parent.name
    )


def _named_apart(sources: Sequence[Source]) -> list[Source]:
    """A name that recurs gets a number from its second source on: saral, saral_2."""
    seen: Counter[str] = Counter()
    named = []
    for source in sources:
        seen[source.name] += 1
        number = f"_{seen[source.name]}" if seen[source.name] > 1 else ""
        named.append(replace(source, name=source.name + number))
    return named


def _with_roles(sources: Sources, config: Config) -> Sources:
    """Mark the withheld sources, and choose the reference among the others."""
    settings = config.map
    withheld = {
        k for name in settings.withheld_missions for k in sources.named(name, config, "--withhold")
    }
    sources = replace(
        sources, all=[replace(s, withheld=k in withheld) for k, s in enumerate(sources.all)]
    )
    if not sources.used:
        raise InputError(
            "--withhold leaves no mission to map; withhold a share of the passes instead, such as 0.1"
        )
    candidates = sources.used
    if settings.reference:
        candidates = [
            k
            for k in sources.named(settings.reference, config, "map.reference")
            if k not in withheld
        ]
        if not candidates:
            raise InputError(f"map.reference: {settings.reference} is withheld; choose another")
    runs = [k for k in candidates if sources.all[k].table]

    def merit(k: int) -> tuple[bool, int]:
        return sources.all[k].mission.startswith(_REFERENCE_MISSIONS), sources.all[k].records

    return replace(sources, reference=runs[0] if runs else max(candidates, key=merit))
