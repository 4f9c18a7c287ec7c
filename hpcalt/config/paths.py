"""Paths in a config, which are relative to the file that names them."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, ValidationInfo


def absolute(path: Path) -> Path:
    """A full path without `..`, which names what the system would open.

    `link/..` is the folder above the link's target. Links that no `..` follows stay as written.
    """
    whole = Path()
    for part in path.absolute().parts:
        if part != "..":
            whole /= part
        else:
            whole = (Path(os.path.realpath(whole)) if whole.is_symlink() else whole).parent
    return whole


def _from_base(path: Path, info: ValidationInfo) -> Path:
    base = (info.context or {}).get("base", Path.cwd())
    return absolute(base / path.expanduser())


ConfigPath = Annotated[Path, AfterValidator(_from_base)]
