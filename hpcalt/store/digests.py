"""Digests of what a result depends on, so that a stale one is never reused."""

import hashlib
import json
import os
from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from hpcalt.errors import InputError

_PACKAGE = Path(__file__).parents[1]
_NO_BEARING_ON_RESULTS = {"cli", "figures", "reporting", "simulate"}


def digest(*parts: Any) -> str:
    """Sixteen hexadecimal digits that stand for settings, lists, numbers and text."""
    text = json.dumps(parts, sort_keys=True, default=_plain)
    return hashlib.blake2b(text.encode(), digest_size=8).hexdigest()


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise TypeError(f"cannot digest {value!r}")


def file_stamp(path: Path | str) -> tuple[int, int, int]:
    """Size, modification and change time. The last catches a swap that keeps the other two."""
    status = os.stat(path)  # noqa: PTH116  (a Path costs more than the call)
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def stamps(paths: Iterable[Path | None]) -> list[tuple[int, int, int]]:
    """The stamps of the files that a config names."""
    try:
        return [file_stamp(path) for path in paths if path is not None]
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}; check the path") from error


@cache
def code_digest() -> str:
    """Stands for the source of hpcalt itself: work done by other code is done again."""
    source = hashlib.blake2b(digest_size=8)
    for path in sorted([*_PACKAGE.rglob("*.py"), *_PACKAGE.rglob("*.toml")]):
        if _NO_BEARING_ON_RESULTS.isdisjoint(path.relative_to(_PACKAGE).parts):
            source.update(path.read_bytes())
    return source.hexdigest()
