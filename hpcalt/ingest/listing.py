"""List an archive once, with its folders divided among the ranks."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path

from hpcalt.errors import InputError
from hpcalt.parallel.partition import even_share
from hpcalt.parallel.team import Team
from hpcalt.store.folder import RESULTS, WORK


def expand(paths: Sequence[Path]) -> list[Path]:
    """The files and folders that paths and globs name."""
    if not paths:
        raise InputError("no input is named; give -i PATH, or set input.paths in the config")
    found = []
    for path in paths:
        matches = [path] if path.exists() else _matches(path)
        if not matches:
            raise InputError(f"{path}: no file or folder matches this input; check the path")
        found += matches
    return found


def _matches(pattern: Path) -> list[Path]:
    # The folder of the config may itself have brackets in its name.
    base = next(parent for parent in pattern.absolute().parents if parent.is_dir())
    rest = str(pattern.absolute().relative_to(base))
    return sorted(base / name for name in glob.glob(rest, root_dir=base, recursive=True))  # noqa: PTH207


def _visible(folder: str) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as listing:
            return [entry for entry in listing if not entry.name.startswith(".")]
    except OSError as error:
        raise InputError(
            f"{folder}: {error.strerror}; make it readable, or name the folders beside it instead"
        ) from error


def list_files(team: Team, paths: Sequence[Path]) -> list[str]:
    """This rank's share of the files under `paths`, without hidden files and hpcalt's results."""

    def named() -> tuple[list[str], list[str]]:
        found = expand(paths)
        return [str(p) for p in found if not p.is_dir()], [str(p) for p in found if p.is_dir()]

    files, folders = team.on_root(named)
    files = even_share(files, team.size, team.rank)
    seen = {os.path.realpath(folder) for folder in folders}
    while folders:
        below: list[tuple[str, str]] = []
        for folder in even_share(folders, team.size, team.rank):
            entries = _visible(folder)
            results = (*RESULTS, WORK) if any(entry.name == WORK for entry in entries) else ()
            for entry in entries:
                if entry.name in results:
                    continue
                if entry.is_dir():
                    below.append((entry.path, os.path.realpath(entry.path)))
                elif entry.is_file() or entry.is_symlink():
                    files.append(entry.path)
        folders = []
        for path, real in sorted(pair for part in team.share(below) for pair in part):
            if real not in seen:  # links may lead in a circle
                seen.add(real)
                folders.append(path)
    return files
