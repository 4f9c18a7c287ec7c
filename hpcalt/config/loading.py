"""Read a config with its overrides, and explain what is wrong with it."""

import copy
import json
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from hpcalt.config.mistakes import describe, with_section
from hpcalt.config.model import Config
from hpcalt.errors import InputError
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


def sort_arguments(words: Sequence[str]) -> tuple[str | None, list[str]]:
    """The config and the data among the arguments of a command, where either may stand."""
    configs = [found for word in words if (found := _config_named(word))]
    if len(configs) > 1:
        raise InputError(f"{' and '.join(configs[:2])} are both configs; name only one")
    return next(iter(configs), None), [word for word in words if not _config_named(word)]


def _config_named(word: str) -> str | None:
    path = Path(word)
    if path.is_dir():
        if (path / "run.toml").is_file() and (path / "summary.json").is_file():
            raise InputError(
                f"{path}: this is a finished run; to repeat it, name {path / 'run.toml'}"
            )
        return str(path / DEFAULT_NAME) if (path / DEFAULT_NAME).is_file() else None
    if path.suffix.lower() == ".toml":
        return word
    if not path.is_file():
        return None
    with path.open("rb") as file:  # a config may have any name, and any encoding
        start = file.read(4096).replace(b"\0", b"").decode("ascii", "ignore")
    sections = "|".join(Config.model_fields)
    return word if re.search(rf"(?m)^\s*(\[({sections})[].]|({sections})\s*[.=])", start) else None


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
    key = with_section(key)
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
        problems = "\n  ".join(dict.fromkeys(map(describe, error.errors())))
        raise InputError(f"{origin}: {problems}") from None
    except InputError as error:  # from a check of several settings together
        raise InputError(f"{origin}: {error}") from None
