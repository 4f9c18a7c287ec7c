"""The merge job: from finished runs to one, with its maps, summary and report."""

from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path
from typing import Any

from hpcalt.config import Config, load_config, settings_text
from hpcalt.config.paths import absolute
from hpcalt.errors import InputError
from hpcalt.formats.netcdf_output import open_output, provenance
from hpcalt.formats.results import alongtrack_file
from hpcalt.ingest.sea_floor import SeaFloor
from hpcalt.parallel.team import Team
from hpcalt.store.digests import digest, stamps
from hpcalt.store.finished_run import OTHER_TRACK, Run, opened
from hpcalt.store.folder import Folder, claimed
from hpcalt.store.names import ALONGTRACK, EDITING, ORBIT_ERROR, RESULTS
from hpcalt.store.run_record import read_summary
from hpcalt.workflows.merge import side_files, summary
from hpcalt.workflows.merge.joints import join_chain
from hpcalt.workflows.merge.layout import Layout, MergeSettings, OtherTrackSettings
from hpcalt.workflows.merge.other_tracks import join_track
from hpcalt.workflows.merge.plan import Member, Plan, make_plan
from hpcalt.workflows.merge.sources import finished_runs, inherit_settings
from hpcalt.workflows.merge.table import MergedTable
from hpcalt.workflows.reprocess.mean_rules import mean_attributes
from hpcalt.workflows.reprocess.run import Reporter, finish_run, log_start
from hpcalt.workflows.reprocess.summary import of_records
from hpcalt.workflows.reprocess.time_mean import MeanRules
from hpcalt.workflows.stopwatch import Stopwatch

SECTIONS = tuple(field.name for field in fields(MergeSettings))
_FILES = (ALONGTRACK, *side_files.FILES)


def merge_config(
    runs: Sequence[str | Path],
    output: str | Path | None,
    file: str | None,
    overrides: Sequence[str],
) -> Config:
    """The settings of a merge. Unlike `reprocess`, it reads no hpcalt.toml unless it is named."""
    config = load_config(file or {})
    if output is None and "directory" not in config.output.model_fields_set:
        config = load_config(config, output="merged")
    config = load_config(config, output=output, overrides=overrides)
    paths = tuple(absolute(Path(run)) for run in runs) or config.merge.runs
    return config.model_copy(update={"merge": config.merge.model_copy(update={"runs": paths})})


def run_merge(
    team: Team, config: Config, write_report: Reporter, force: bool = False
) -> dict[str, Any]:
    """Run or resume the merge of `config.merge.runs`. Collective; every rank gets the summary."""
    watch = Stopwatch()
    paths = finished_runs(team, config, write_report, force)
    summaries = team.on_root(lambda: _check(paths, config.output.directory))
    config = inherit_settings(team, config, [one["settings"] for one in summaries])
    floor = SeaFloor(config)
    team.on_root(floor.check)
    with opened(paths) as runs:
        plan = make_plan(config, runs)
        members = (*plan.chain, *plan.others)
        by_name = {member.name: summaries[runs.index(member.run)] for member in members}
        result = summary.of_runs(plan, by_name)
        result["input_digest"] = digest([member.run.input_digest for member in members])
        with claimed(team, config.output.directory, (*RESULTS, *plan.tables), force) as folder:
            log_start(team, config)
            with watch("merge"):
                tables, stage = _Merger(folder, config, plan, result).write()
                poseidon, warnings = team.on_root(
                    lambda: summary.of_poseidon(plan, by_name, config.crossovers.min_depth_m)
                )
            result["crossovers"] |= poseidon
            result["warnings"] += warnings
            for warning in result["warnings"]:
                team.warn(warning)
            return finish_run(
                folder, config, tables, stage, result, floor, watch, write_report, SECTIONS
            )


def _check(paths: Sequence[Path], output: Path) -> list[dict[str, Any]]:
    """Refuse what cannot be merged, before anything is written. Returns the runs' summaries."""
    summaries = []
    with opened(paths) as runs:
        for run in runs:
            summaries.append(read_summary(run.folder))
            tables = {run.path.name, *(entry["table"] for entry in summaries[-1].get("merge", ()))}
            if tables != {ALONGTRACK}:
                raise InputError(
                    f"{run.folder}: it holds several tracks; name the runs that it was merged from"
                )
            if output.exists() and output.samefile(run.folder):
                raise InputError(
                    f"{output}: the merge would overwrite this run; choose another folder with -o"
                )
            for name in side_files.FILES:
                open_output(run.folder / name).close()
    return summaries


class _Merger:
    """Writes the tables and side files of a plan, and adds what it finds to the summary."""

    def __init__(self, folder: Folder, config: Config, plan: Plan, result: dict[str, Any]) -> None:
        self.folder, self.plan, self.result = folder, plan, result
        self.settings, self.other_settings = MergeSettings.of(config), OtherTrackSettings.of(config)
        self.rules = MeanRules.of(config)
        self.settings_text = settings_text(config, SECTIONS)
        self.memory_mb, self.parallel_hdf5 = config.run.memory_mb, config.output.parallel_hdf5
        self.coverage = _coverage(plan.chain)
        spans = [self.coverage, *(_coverage([member]) for member in plan.others)]
        result["time_coverage"] = [min(s[0] for s in spans), max(s[1] for s in spans)]
        result["merge"] = []

    def write(self) -> tuple[list[Path], str]:
        """Collective. Returns the tables to grid, and their digest."""
        folder, plan, tables = self.folder, self.plan, self.plan.tables
        if folder.team.is_root:
            for path in _other_tracks(folder.path):
                if path.name not in tables:
                    path.unlink()
        main = folder.digest(
            self.settings, self.rules, self.result["input_digest"], self._stamps(plan.chain)
        )
        found = folder.once("merge", main, _FILES, lambda: self._chain(main))
        self._note(found.pop("merge"))
        self.result |= found
        stages = [main]
        for name, member in zip(tables[1:], plan.others, strict=True):
            stages.append(folder.digest(self.other_settings, main, self._stamps([member])))
            work = partial(self._other, name, member, stages[-1])
            self._note(folder.once(f"merge-{member.name}", stages[-1], [name], work))
        return [folder.path / name for name in tables], digest(stages)

    def _stamps(self, members: list[Member]) -> Any:
        paths = [member.run.folder / name for member in members for name in _FILES]
        return self.folder.team.on_root(lambda: stamps(paths))

    def _note(self, entries: list[dict[str, Any]]) -> None:
        for entry in entries:
            self.result["warnings"] += entry.pop("warnings", [])
            self.result["merge"].append(entry)
            summary.log_member(self.folder.team, entry)

    def _attributes(self, mission: str, members: list[Member]) -> dict[str, Any]:
        run = members[0].run
        return {
            **provenance("Collinear sea level", self.settings_text, self.result["input_digest"]),
            **alongtrack_file.track_attributes(mission, run.track_name, run.track),
            "instrument": ", ".join(dict.fromkeys(m.run.attribute("instrument") for m in members)),
            **mean_attributes(self.settings, *_coverage(members)),
            "zero_level": mean_attributes(self.settings, *self.coverage)["zero_level"],
        }

    def _chain(self, stage: str) -> dict[str, Any]:
        folder, chain = self.folder, self.plan.chain
        layout = folder.team.on_root(lambda: join_chain(self.settings, chain))
        about = self._attributes(self.plan.mission, chain)
        table = MergedTable(folder, self.rules, chain, layout)
        counts = table.write(ALONGTRACK, stage, about, self.memory_mb, self.parallel_hdf5)
        side_files.write_crossovers(
            folder, self.parallel_hdf5, chain, layout.biases_m, stage, about
        )
        if not folder.team.is_root:
            return {}
        errors = side_files.write_by_cycle(
            folder, ORBIT_ERROR, chain, about | {"title": "Orbit error"}
        )
        about |= {"title": "What editing rejected"}
        editing = side_files.write_by_cycle(folder, EDITING, chain, about)
        return {
            "records": of_records(editing["records"]),
            "crossovers": summary.of_crossovers(errors),
            "alongtrack": asdict(counts),
            "merge": _entries(ALONGTRACK, chain, layout),
        }

    def _other(self, name: str, member: Member, stage: str) -> list[dict[str, Any]]:
        def join() -> Layout:
            with closing(Run(self.folder.path, finished=False)) as main:
                return join_track(self.other_settings, member, main)

        layout = self.folder.team.on_root(join)
        about = self._attributes(member.run.mission, [member])
        table = MergedTable(self.folder, self.rules, [member], layout)
        table.write(name, stage, about, self.memory_mb, self.parallel_hdf5)
        return _entries(name, [member], layout)


def _entries(table: str, members: list[Member], layout: Layout) -> list[dict[str, Any]]:
    parts = zip(members, layout.biases_m, layout.joints, strict=True)
    return [summary.of_member(member, bias_m, joint, table) for member, bias_m, joint in parts]


def _coverage(members: list[Member]) -> tuple[str, str]:
    """A chain starts where its first run does, and ends where its last run does."""
    first, last = members[0].run, members[-1].run
    return first.attribute("time_coverage_start"), last.attribute("time_coverage_end")


def _other_tracks(folder: Path) -> list[Path]:
    """The tables that a merge has left in a folder, and no file of the user's with such a name."""
    tables = []
    for path in folder.glob(OTHER_TRACK.format("*")):
        with suppress(InputError), closing(Run(path, finished=False)) as table:
            tables += [path] * ("mission_cycle" in table)
    return tables
