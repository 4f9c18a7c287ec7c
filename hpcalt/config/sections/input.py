"""The [input] table: which files to read, and which part of them."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from hpcalt.config.paths import ConfigPath
from hpcalt.config.selecting import CyclesSetting, PassesSetting, RegionSetting, TimeSetting
from hpcalt.geometry.selection import Selection
from hpcalt.tables.missions import Table
from hpcalt.tables.products import named_from

COLUMNS = ("time", "latitude", "longitude", "anomaly", "cycle", "pass_number", "mission")
_SHORT_NAMES = {"lat": "latitude", "lon": "longitude", "sla": "anomaly", "pass": "pass_number"}


def _one_or_more(value: Any) -> Any:
    return [value] if isinstance(value, str | Path) else value


def _columns(value: Any) -> Any:
    """Also takes short names, and the columns in their order, with any other word for one unused."""
    if isinstance(value, str):
        value = value.replace(",", " ").split()
    if isinstance(value, list | tuple):
        names = [_SHORT_NAMES.get(str(name).lower(), str(name).lower()) for name in value]
        return {name: k for k, name in enumerate(names, 1) if name in COLUMNS} or value
    if isinstance(value, dict):
        value = {_SHORT_NAMES.get(key, key): column for key, column in value.items()}
    return value


class Input(Table):
    paths: Annotated[tuple[ConfigPath, ...], BeforeValidator(_one_or_more)] = Field(
        (), description="Files, folders (searched all the way down), archives or globs."
    )
    mission: str | None = Field(
        None,
        description="The mission to take, and that of files that name none. By default detected.",
    )
    track: str | None = Field(
        None, description="The track to stack on. By default the one with the most records."
    )
    region: RegionSetting | None = Field(
        None, description="West, east, south and north in degrees. It may cross 0° or 180°."
    )
    start: TimeSetting | None = Field(
        None, description="The first year, month, day or moment to take, in UTC."
    )
    end: TimeSetting | None = Field(None, description="The last one, which is taken whole.")
    cycles: CyclesSetting | None = Field(None, description="The first and last cycle to take.")
    passes: PassesSetting | None = Field(
        None, description='The passes to take, as in [126, 243] or "1-10".'
    )
    columns: Annotated[
        dict[str, Annotated[int, Field(ge=1)] | str],
        BeforeValidator(_columns),
        named_from(*COLUMNS),
    ] = Field(
        {},
        description="For plain text or netCDF tables: the name, or the number from 1, of "
        + ", ".join(f"`{name}`" for name in COLUMNS)
        + ". Usual names are found without this.",
    )
    time_units: str = Field(
        "",
        description="Of such tables that state none: 'days since 1950-01-01' or the like. In text "
        "also 'mjd', 'years', 'datenum', or a pattern such as '%d/%m/%Y %H:%M:%S'.",
    )
    length_units: Literal["m", "cm", "mm"] | None = Field(
        None, description="Of such tables that state none. By default metres."
    )
    strict: bool = Field(False, description="Stop at the first unreadable file.")
    max_unreadable_fraction: float = Field(
        0.05, ge=0, le=1, description="Stop when a greater share of the files is unreadable."
    )

    @model_validator(mode="after")
    def _check(self) -> "Input":
        self.selection()
        if len(set(self.columns.values())) < len(self.columns):
            raise ValueError("columns names one column twice")
        return self

    def selection(self) -> Selection:
        """The place, period, cycles and passes to take."""
        return Selection.of(self.region, self.start, self.end, self.cycles, self.passes)
