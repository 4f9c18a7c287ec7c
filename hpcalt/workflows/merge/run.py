"""The merge job: from finished runs to one, with its maps, summary and report."""

import os
from collections.abc import Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

from hpcalt.config import Config, load_config, settings_text
from hpcalt.errors import InputError
from hpcalt.formats.netcdf_output import open_output, provenance
from hpcalt.formats.results import alongtrack_file, editing_file
from hpcalt.formats.results.crossover_files import ORBIT_ERROR
from hpcalt.ingest.sea_floor import SeaFloor
from hpcalt.parallel.team import Team
from hpcalt.store.digests import digest, stamps
from hpcalt.store.finished_run import OTHER_TRACK, Run, opened
from hpcalt.store.folder import RESULTS, Folder, claimed
from hpcalt.workflows.merge import side_files as records
from hpcalt.workflows.merge import summary
from hpcalt.workflows.merge.joints import Layout, join_chain
from hpcalt.workflows.merge.other_tracks import join_track
from hpcalt.workflows.merge.plan import Member, Plan, make_plan
from hpcalt.workflows.merge.table import write_table
from hpcalt.workflows.reprocess import summary as run_summaries
from hpcalt.workflows.reprocess.mean_rules import mean_attributes
from hpcalt.workflows.reprocess.run import Reporter, finish_run, log_start
from hpcalt.workflows.stopwatch import Stopwatch

SECTIONS = ("merge", "crossovers", "mean", "ancillary")
_SETTLED = ("input", "editing", "corrections", "alongtrack", "orbit_error", "offsets")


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
    paths = tuple(Path(os.path.abspath(run)) for run in runs) or config.merge.runs  # noqa: PTH100
    return config.model_copy(update={"merge": config.merge.model_copy(update={"runs": paths})})


def run_merge(
    team: Team, config: Config, write_report: Reporter, force: bool = False
) -> dict[str, Any]:
    """Run or resume the merge of `config.merge.runs`. Collective; every rank gets the summary."""
    watch, floor = Stopwatch(), SeaFloor(config)
    team.on_root(floor.check)
    summaries = team.on_root(lambda: _check(config))
    with opened(config.merge.runs) as runs:
        plan = make_plan(config, runs)
        members = (*plan.chain, *plan.others)
        result = summary.of_runs(plan, {m.name: summaries[runs.index(m.run)] for m in members})
        result["input_digest"] = digest([member.run.input_digest for member in members])
        with claimed(team, config.output.directory, (*RESULTS, *plan.tables), force) as folder:
            log_start(team, config)
            with watch("merge"):
                tables, stage = _Merger(folder, config, plan, result).write()
            for warning in result["warnings"]:
                team.warn(warning)
            return finish_run(
                folder, config, tables, stage, result, floor, watch, write_report, SECTIONS
            )


def _check(config: Config) -> list[dict[str, Any]]:
    """Refuse what cannot be merged, before anything is written. Returns the runs' summaries."""
    paths, output = config.merge.runs, config.output.directory
    untouched = Config(), Config(format_version=1)
    if len(paths) < 2:
        raise InputError("name two or more runs, as in `hpcalt merge topex jason1 -o merged`")
    for section in _SETTLED:
        if all(getattr(config, section) != getattr(default, section) for default in untouched):
            raise InputError(
                f"[{section}] has no bearing on finished runs; set it in `hpcalt reprocess`, not here"
            )
    summaries = []
    with opened(paths) as runs:
        for run in runs:
            summaries.append(run_summaries.read(run.folder))
            tables = {run.path.name, *(entry["table"] for entry in summaries[-1].get("merge", ()))}
            if tables != {alongtrack_file.NAME}:
                raise InputError(
                    f"{run.folder}: it holds several tracks; name the runs that it was merged from"
                )
            if output.exists() and output.samefile(run.folder):
                raise InputError(
                    f"{output}: the merge would overwrite this run; choose another folder with -o"
                )
            for name in records.FILES:
                open_output(run.folder / name).close()
    return summaries


class _Merger:
    """Writes the tables and records of a plan, and adds what it finds to the summary."""

    def __init__(self, folder: Folder, config: Config, plan: Plan, result: dict[str, Any]) -> None:
        self.folder, self.config, self.plan, self.result = folder, config, plan, result
        self.coverage = _coverage(plan.chain)
        spans = [self.coverage, *(_coverage([member]) for member in plan.others)]
        result["time_coverage"] = [min(s[0] for s in spans), max(s[1] for s in spans)]
        result["merge"] = []

    def write(self) -> tuple[list[Path], str]:
        """Collective. Returns the tables to grid, and their digest."""
        folder, config, plan = self.folder, self.config, self.plan
        names = plan.tables
        if folder.team.is_root:
            for path in _other_tracks(folder.path):
                if path.name not in names:
                    path.unlink()
        settings = [getattr(config, section) for section in SECTIONS]
        main = folder.digest(settings, self.result["input_digest"], self._stamps(plan.chain))
        found = folder.once("merge", main, [names[0], *records.FILES], lambda: self._chain(main))
        self._note(found.pop("merge"))
        self.result |= found
        stages = [main]
        for name, member in zip(names[1:], plan.others, strict=True):
            stages.append(folder.digest(main, config.grids.min_depth_m, self._stamps([member])))
            work = partial(self._other, name, member, stages[-1])
            self._note(folder.once(f"merge-{member.name}", stages[-1], [name], work))
        return [folder.path / name for name in names], digest(stages)

    def _stamps(self, members: list[Member]) -> Any:
        paths = [m.run.folder / n for m in members for n in (alongtrack_file.NAME, *records.FILES)]
        return self.folder.team.on_root(lambda: stamps(paths))

    def _note(self, entries: list[dict[str, Any]]) -> None:
        for entry in entries:
            self.result["warnings"] += entry.pop("warnings", [])
            self.result["merge"].append(entry)
            summary.log_member(self.folder.team, entry)

    def _attributes(self, mission: str, members: list[Member]) -> dict[str, Any]:
        run, settings = members[0].run, settings_text(self.config, SECTIONS)
        return {
            **provenance("Collinear sea level", settings, self.result["input_digest"]),
            **alongtrack_file.track_attributes(mission, run.track_name, run.track),
            "instrument": ", ".join(dict.fromkeys(m.run.attribute("instrument") for m in members)),
            **mean_attributes(self.config, *_coverage(members)),
            "zero_level": mean_attributes(self.config, *self.coverage)["zero_level"],
        }

    def _entries(self, name: str, members: list[Member], layout: Layout) -> list[dict[str, Any]]:
        parts = zip(members, layout.biases_m, layout.notes, strict=True)
        return [summary.of_member(member, bias_m, notes, name) for member, bias_m, notes in parts]

    def _chain(self, stage: str) -> dict[str, Any]:
        folder, config, chain, name = (
            self.folder,
            self.config,
            self.plan.chain,
            alongtrack_file.NAME,
        )
        layout = folder.team.on_root(lambda: join_chain(config, chain))
        about = self._attributes(self.plan.mission, chain)
        counts = write_table(folder, config, name, chain, layout, stage, about)
        records.write_crossovers(folder, config, chain, layout.biases_m, stage, about)
        if not folder.team.is_root:
            return {}
        errors = records.write_by_cycle(
            folder, ORBIT_ERROR, chain, about | {"title": "Orbit error"}
        )
        about |= {"title": "What editing rejected"}
        editing = records.write_by_cycle(folder, editing_file.NAME, chain, about)
        return {
            "records": run_summaries.of_records(editing["records"]),
            "crossovers": summary.of_crossovers(errors),
            "alongtrack": counts,
            "merge": self._entries(name, chain, layout),
        }

    def _other(self, name: str, member: Member, stage: str) -> list[dict[str, Any]]:
        def join() -> Layout:
            with closing(Run(self.folder.path, finished=False)) as main:
                return join_track(self.config, member, main)

        layout = self.folder.team.on_root(join)
        about = self._attributes(member.run.mission, [member])
        write_table(self.folder, self.config, name, [member], layout, stage, about)
        return self._entries(name, [member], layout)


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
