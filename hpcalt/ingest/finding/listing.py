"""List an archive once, with its folders divided among the ranks."""

import os
import re
import stat
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

from hpcalt.errors import InputError
from hpcalt.formats.passes.packages import holder_of
from hpcalt.parallel.partition import even_share
from hpcalt.parallel.team import Team
from hpcalt.retrying import patiently
from hpcalt.store.names import RESULTS, WORK

_WILD = re.compile(r"[*?[]")


def expand(paths: Sequence[Path]) -> list[Path]:
    """The files and folders that paths and globs name."""
    if not paths:
        raise InputError("no input is named; give -i PATH, or set input.paths in the config")
    found = []
    for path in paths:
        matches = patiently(path, partial(_matches, path))
        if not matches:
            raise InputError(f"{path}: no file or folder matches this input; check the path")
        found += matches
    return found


def _matches(pattern: Path) -> list[Path]:
    """As the module `glob`, which would take a folder that fails for an empty one."""
    if _kind(pattern) or (_kind(holder_of(pattern)) == "file" and not _WILD.search(pattern.name)):
        return [pattern]
    # The folder of the config may itself have brackets in its name.
    base = next(parent for parent in pattern.absolute().parents if _kind(parent) == "folder")
    found = [base]
    steps = pattern.absolute().relative_to(base).parts
    for step in steps:
        folders = [path for path in found if _kind(path) == "folder"]
        if step == "**":
            found = sorted({below for folder in folders for below in _folders_from(folder, set())})
        elif _WILD.search(step):
            found = [f / n for f in folders for n, _ in _visible(str(f)) if fnmatchcase(n, step)]
        else:
            found = [folder / step for folder in folders if _kind(folder / step)]
    return sorted(found)


def _kind(path: Path) -> str | None:
    try:
        return "folder" if stat.S_ISDIR(path.stat().st_mode) else "file"
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from error


def _folders_from(folder: Path, seen: set[Path]) -> Iterator[Path]:
    if (real := folder.resolve()) not in seen:
        seen.add(real)
        yield folder
        for name, is_folder in _visible(str(folder)):
            if is_folder:
                yield from _folders_from(folder / name, seen)


def _visible(folder: str) -> list[tuple[str, bool]]:
    """The files and folders in a folder, each with whether it is a folder."""

    def scan() -> list[tuple[str, bool]]:
        try:
            with os.scandir(folder) as listing:
                return [
                    (entry.name, entry.is_dir())
                    for entry in listing
                    if not entry.name.startswith(".")
                    and entry.name != "__MACOSX"
                    and (entry.is_file() or entry.is_dir() or entry.is_symlink())
                ]
        except OSError as error:
            raise InputError(
                f"{folder}: {error.strerror}; make it readable, or name the folders beside it instead"
            ) from error

    return patiently(folder, scan)


def list_files(team: Team, paths: Sequence[Path]) -> list[str]:
    """This rank's share of the files under `paths`, without hidden files and hpcalt's results."""

    def named() -> tuple[list[str], list[str]]:
        kinds = {str(path): patiently(path, partial(_kind, path)) for path in expand(paths)}
        folders = [path for path, kind in kinds.items() if kind == "folder"]
        return [path for path, kind in kinds.items() if kind != "folder"], folders

    files, folders = team.on_root(named)
    files = even_share(files, team.size, team.rank)
    seen = {os.path.realpath(folder) for folder in folders}
    while folders:
        below: list[tuple[str, str]] = []
        for folder in even_share(folders, team.size, team.rank):
            entries = _visible(folder)
            results = (*RESULTS, WORK) if (WORK, True) in entries else ()
            for name, is_folder in entries:
                path = os.path.join(folder, name)  # noqa: PTH118  (a Path costs ten times more)
                if name in results:
                    continue
                if is_folder:
                    below.append((path, os.path.realpath(path)))
                else:
                    files.append(path)
        folders = []
        for path, real in sorted(pair for part in team.share(below) for pair in part):
            if real not in seen:  # links may lead in a circle
                seen.add(real)
                folders.append(path)
    return files
