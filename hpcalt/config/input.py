"""The [input] table: which files to read."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from hpcalt.config.paths import ConfigPath
from hpcalt.tables.missions import (
    Table,
)


def _one_or_more(value: Any) -> Any:
    return [value] if isinstance(value, str | Path) else value


class Input(Table):
    paths: Annotated[tuple[ConfigPath, ...], BeforeValidator(_one_or_more)] = Field(
        (), description="Files, folders (searched all the way down) or globs."
    )
    mission: str | None = Field(
        None,
        description="The mission to take, and that of files that name none. By default detected.",
    )
    track: str | None = Field(
        None, description="The track to stack on. By default the one with the most records."
    )
    cycles: tuple[int, int] | None = Field(None, description="The first and last cycle to take.")
    strict: bool = Field(False, description="Stop at the first unreadable file.")
    max_unreadable_fraction: float = Field(
        0.05, ge=0, le=1, description="Stop when a greater share of the files is unreadable."
    )
