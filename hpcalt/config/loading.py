"""Read a config with its overrides, and explain what is wrong with it."""

import copy
import json
import os
import re
import tomllib
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel, ValidationError

from hpcalt.config.model import Config
from hpcalt.errors import InputError
from hpcalt.tables.missions import nearest_name
from hpcalt.text import UNDECODED, printable, read_text

DEFAULT_NAME = "hpcalt.toml"
ConfigSource = Config | Mapping[str, Any] | str | os.PathLike[str] | None


def load_config(
    source: ConfigSource = None,
    inputs: Sequence[str | os.PathLike[str]] = (),
    output: str | os.PathLike[str] | None = None,
    overrides: Sequence[str] = (),
) -> Config:
    """A checked config from a TOML file or a mapping, then `overrides` like "mean.remove=false".

    Without a source, ./hpcalt.toml is read if it is there. Paths in a file are relative to the
    file; all others are relative to the working directory.
    """
    if source is None and (Path(DEFAULT_NAME).exists() or not (inputs or overrides)):
        source = DEFAULT_NAME
    base, origin = Path.cwd(), "the settings"
    if isinstance(source, Config):
        table = _as_table(source)
    elif source is None or isinstance(source, Mapping):
        table = copy.deepcopy(dict(source or {}))
    else:
        base, origin = Path(source).absolute().parent, str(source)
        table = _read_toml(Path(source))
        if _names_its_own_run(Path(source), table):
            table["output"]["directory"] = "."
    if overrides or inputs or output is not None:
        if table:
            table = _as_table(_validated(table, base, origin))
        base, origin = Path.cwd(), "--set"
        for override in overrides:
            _assign(table, *_parse_override(override))
        if inputs:
            _assign(table, "input.paths", [os.fspath(path) for path in inputs])
        if output is not None:
            _assign(table, "output.directory", os.fspath(output))
    return _validated(table, base, origin)


def config_at_hand(source: str | None, overrides: Sequence[str]) -> Config:
    """For commands that work without a config: the one named, else ./hpcalt.toml, else defaults."""
    found: ConfigSource = source or (DEFAULT_NAME if Path(DEFAULT_NAME).exists() else {})
    return load_config(found, overrides=overrides)


def settings_text(config: Config, sections: Sequence[str] | None = None) -> str:
    """The config, or some of its sections, as TOML with every default spelt out."""
    table = config.model_dump(mode="json", exclude_none=True)
    return tomli_w.dumps({k: v for k, v in table.items() if v != {} and k in (sections or table)})


def _as_table(config: Config) -> dict[str, Any]:
    table = config.model_dump(exclude_unset=True)
    table.setdefault("output", {})["directory"] = config.output.directory
    return table


def _read_toml(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(
            f"{path}: there is no such config file. Name your data with -i PATH, write a config "
            "with `hpcalt init PATH`, or try `hpcalt simulate .` first"
        )
    text = read_text(path, lenient=True)
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        at = re.search(r"line (\d+)", str(error))
        shown = printable(text.split("\n")[int(at[1]) - 1][:120]) if at else ""
        raise InputError(
            f"{path}: this is not valid TOML: {error}. Text needs straight quotes, numbers a "
            "decimal point, and a path with backslashes 'single quotes'"
            + f"\n  {shown}"
            * bool(shown)
        ) from error
    if UNDECODED in repr(table):  # and not merely in a comment
        lines = enumerate(text.split("\n"), 1)
        line = next(
            (n for n, words in lines if UNDECODED in words.partition(" #")[0] and words[0] != "#"),
            "?",
        )
        raise InputError(f"{path}: line {line} is not Unicode; save the file as UTF-8")
    return table


def _names_its_own_run(path: Path, table: dict[str, Any]) -> bool:
    """Whether this is a run.toml that still names the folder in which it was written.

    Format 1 named it in full, so that a copy of the run would write into the original.
    """
    if path.name != "run.toml":
        return False
    try:
        stored = json.loads(path.with_name("summary.json").read_bytes())["settings"]
        return bool(stored["output"]["directory"] == table["output"]["directory"])
    except (OSError, ValueError, KeyError, TypeError):  # it does not stand in a run
        return False


def _parse_override(override: str) -> tuple[str, Any]:
    key, equals, text = (part.strip() for part in override.partition("="))
    if not equals or not key:
        raise InputError(f"--set {override}: write SECTION.KEY=VALUE, as in mean.remove=false")
    try:
        return key, tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return key, text  # a bare word or path, since the shell has eaten its quotes


def _assign(table: dict[str, Any], key: str, value: Any) -> None:
    *sections, last = key.split(".")
    for section in sections:
        table = table.setdefault(section, {})
        if not isinstance(table, dict):
            raise InputError(f"--set {key}: '{section}' is a setting, not a section")
    table[last] = value


def _validated(table: dict[str, Any], base: Path, origin: str) -> Config:
    try:
        return Config.model_validate(table, context={"base": base})
    except ValidationError as error:
        problems = "\n  ".join(dict.fromkeys(map(_describe, error.errors())))
        raise InputError(f"{origin}: {problems}") from None


def _describe(problem: Any) -> str:
    # Pydantic names the branch of a union too, which means nothing to a user.
    place = [str(p) for p in problem["loc"] if not str(p).startswith(("literal[", "constrained-"))]
    key = ".".join(place)
    if problem["type"] == "extra_forbidden":
        valid = _keys_at(place[:-1])
        elsewhere = [f"{s}.{place[-1]}" for s in Config.model_fields if place[-1] in _keys_at([s])]
        advice = nearest_name(place[-1], valid)
        if elsewhere:
            advice = f"did you mean '{elsewhere[0]}'?"
        return f"'{key}' is not a setting; {advice}"
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] not in ("value_error", "missing"):
        message += f", not {problem['input']!r}"
    if problem["type"] == "literal_error":
        choices = re.findall(r"'([^']*)'", problem["ctx"]["expected"])
        advice = nearest_name(str(problem["input"]), choices)
        message += f"; {advice}" * advice.endswith("?")
    return f"{key}: {message}" if key else message


def _keys_at(place: list[str]) -> list[str]:
    """The keys of the table at a place, whose other parts are users' names and list positions."""
    model: type[BaseModel] | None = Config
    for part in place:
        if model and part in model.model_fields:
            model = _model_in(model.model_fields[part].annotation)
    return list(model.model_fields) if model else []


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, typing.get_args(annotation))), None)
