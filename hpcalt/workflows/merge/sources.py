"""What a merge is given: finished runs, whose settings it inherits, or data to reprocess first."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hpcalt.config import Config, load_config
from hpcalt.config.loading import DEFAULT_NAME
from hpcalt.config.sections.mean import Mean
from hpcalt.errors import InputError
from hpcalt.geometry.region import Region, around
from hpcalt.parallel.team import Team
from hpcalt.store.names import ALONGTRACK, SUMMARY, WORK
from hpcalt.workflows.reprocess.run import Reporter, run_reprocessing

MEMBERS = "runs"  # in the output folder, where data is reprocessed
_MEAN_METHOD = ("method", "drop_spikes")
_SETTLED = ("input", "editing", "corrections", "alongtrack", "orbit_error", "offsets")


def finished_runs(team: Team, config: Config, write_report: Reporter, force: bool) -> list[Path]:
    """The runs to merge, once any data among `merge.runs` is reprocessed. Collective."""
    runs, named = [], Counter[str]()
    sources = zip(config.merge.runs, team.on_root(lambda: _which_are_data(config)), strict=True)
    for path, is_data in sources:
        if is_data:
            name = re.sub(r"[^\w.-]", "", path.name).strip(".") or "data"
            named[name] += 1
            folder = (
                config.output.directory / MEMBERS / (name + f"_{named[name]}" * (named[name] > 1))
            )
            team.info(f"merge: reprocessing {path} first")
            member = _member_config(config, path, folder)
            run_reprocessing(team, member, write_report, force, refuse_drifting=True)
        runs.append(folder if is_data else path)
    return runs


def _which_are_data(config: Config) -> list[bool]:
    if len(config.merge.runs) < 2:
        raise InputError("name two or more runs, as in `hpcalt merge topex jason1 -o merged`")
    data = [_is_data(path) for path in config.merge.runs]
    if not all(data) and (config.input.start or config.input.end):
        raise InputError(
            f"{config.merge.runs[data.index(False)]}: a finished run is merged whole; give --start "
            "and --end to `hpcalt reprocess`, or to `extract` or `plot` after the merge"
        )
    untouched = Config(), Config(format_version=1)
    for section in () if any(data) else _SETTLED:
        given, *defaults = (
            getattr(one, section).model_dump(exclude={"region"}) for one in (config, *untouched)
        )
        if given not in defaults:
            raise InputError(
                f"[{section}] has no bearing on finished runs; set it in `hpcalt reprocess`, not here"
            )
    return data


def _is_data(path: Path) -> bool:
    if not path.exists():
        return bool(re.search(r"[*?[]", str(path)))
    folder = path if path.is_dir() else path.parent
    if any((folder / name).exists() for name in (ALONGTRACK, SUMMARY, WORK)):
        return False
    if path.suffix == ".toml" or (path / DEFAULT_NAME).exists():
        raise InputError(
            f"{path}: a merge does not read its members' configs; run `hpcalt reprocess` on this "
            "one, and name its output folder"
        )
    return path.is_file() or any(path.iterdir())


def _member_config(config: Config, data: Path, folder: Path) -> Config:
    """The merge forms the time mean and the report, so its members need neither."""
    changes = ("report.enabled=false", "output.woce_files=false")
    member = load_config(config, [data], folder, changes)
    return member.model_copy(update={"mean": Mean(remove=False), "merge": Config().merge})


def inherit_settings(team: Team, config: Config, of_runs: Sequence[dict[str, Any]]) -> Config:
    """The merge's settings, with the runs' region, depth edits and methods where it states none.

    Where the runs differ, it takes the least depth, a region that holds them all, and else the default.
    """
    table, said = config.model_dump(exclude_unset=True), []
    for section in ("input", "crossovers", "mean", "grids", "ancillary"):
        current = getattr(config, section)
        for key, usual in current.model_dump(mode="json").items():
            value = _agreed(section, key, [run[section].get(key) for run in of_runs])
            if value not in (None, usual) and key not in current.model_fields_set:
                table.setdefault(section, {})[key] = value
                said.append(f"{section}.{key} = {value}")
    if not said:
        return config
    team.info(f"merge: as in the runs, {', '.join(said)}")
    table.setdefault("output", {})["directory"] = config.output.directory
    table.setdefault("merge", {})["runs"] = config.merge.runs
    return load_config(table)


def _agreed(section: str, key: str, values: list[Any]) -> Any:
    if None in values:
        return None
    if key == "region":
        return list(around([Region.of(value) for value in values]))
    if key == "min_depth_m":
        return min(values)
    inherited = section in ("grids", "ancillary") or (section == "mean" and key in _MEAN_METHOD)
    return values[0] if inherited and values.count(values[0]) == len(values) else None
