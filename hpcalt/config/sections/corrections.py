"""The [corrections] table."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from hpcalt.config.paths import ConfigPath
from hpcalt.records import TERMS
from hpcalt.tables.missions import Table, as_list
from hpcalt.tables.products import named_from

_MEASURED = ("altitude", "range")
_GRID_ENDINGS = (".nc", ".nc4", ".grd", ".cdf", ".h5")
_TABLE_ENDINGS = (".txt", ".csv", ".tsv", ".dat", ".asc", ".tab")


class TextTable(Table):
    """A column of a text table by cycle or by date. A bare path stands for `{ path = ... }`."""

    path: ConfigPath = Field(description="The text file.")
    column: Annotated[int, Field(ge=1)] | str | None = Field(
        None, description="Its number, from 1, or its heading. Needed if there are several."
    )
    units: Literal["m", "cm", "mm"] | None = Field(
        None, description="Of lengths, if the heading does not give them."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str | Path) else value


class Replacement(Table):
    """Where a term comes from instead. Bare text names a variable, or a file by its ending."""

    variable: str | None = Field(
        None, description="A variable, or a sum of them, in each file; or the variable of `grid`."
    )
    grid: ConfigPath | None = Field(None, description="A netCDF grid of latitude and longitude.")
    ellipsoid: Literal["topex", "wgs84"] | None = Field(
        None, description="Of a mean sea surface grid. By default what it states, else T/P's."
    )
    table: TextTable | None = Field(None, description="A text table by cycle or by date.")

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        if not isinstance(value, str | Path):
            return value
        ending = Path(value).suffix.lower()
        if ending in _GRID_ENDINGS:
            return {"grid": value}
        is_table = ending in _TABLE_ENDINGS or isinstance(value, Path)
        return {"table" if is_table else "variable": value}

    @model_validator(mode="after")
    def _check_source(self) -> "Replacement":
        if bool(self.table) == bool(self.grid or (self.variable or "").strip(" +-")):
            raise ValueError("name one source: a variable, a grid or a table")
        if self.ellipsoid and not self.grid:
            raise ValueError("only a grid has an ellipsoid")
        return self


class Tide(Table):
    """A geocentric ocean tide that pyTMD predicts, instead of the files'."""

    directory: ConfigPath = Field(description="The folder that holds the model files.")
    model: str = Field(description="A model's name in pyTMD, or a .json definition in that folder.")
    load_model: str | None = Field(None, description="The same for its load tide.")


class Corrections(Table):
    preset: Literal["pathfinder9", "cls1994"] | None = Field(
        None, description="A published standard for T/P. It fills in the settings that are unset."
    )
    orbit: Literal["nasa", "cnes"] | None = Field(
        None, description="Which of a file's two orbits. By default the producer's; NASA's in MGDR."
    )
    ionosphere_filter: Literal["none", "mean", "lanczos"] | None = Field(
        None, description="17-point mean or 150 km Lanczos. By default the mean, for TOPEX only."
    )
    sea_state_model: Literal["file", "bm4", "fu_glazman"] | None = Field(
        None, description="The sea state bias. By default `bm4` with a table, else the file's."
    )
    sea_state_table: ConfigPath | None = Field(None, description="BM4's a, b, c, d by altimeter.")
    wave_height_table: TextTable | None = Field(
        None, description="Added to TOPEX's wave height in MGDR; in metres unless stated."
    )
    range_table: TextTable | None = Field(
        None,
        description="Wallops' calibration, taken off TOPEX's range in MGDR; in mm unless stated.",
    )
    mean_pressure_table: TextTable | None = Field(
        None, description="Global ocean mean pressure in hPa, for MGDR's inverse barometer."
    )
    radiometer_drift_mm_per_year: float | None = Field(
        None,
        ge=-10,
        le=10,
        description="Path delay that MGDR's radiometer lost a year from launch.",
    )
    radiometer_drift_end: date = Field(
        date(1997, 1, 1), ge=date(1992, 8, 10), description="When that drift levels off."
    )
    side_b_bias_m: float | None = Field(
        None, ge=-1, le=1, description="TOPEX side B height minus side A height; taken off side B."
    )
    poseidon_bias_m: float = Field(
        0.0, ge=-1, le=1, description="Poseidon height minus TOPEX height; taken off Poseidon."
    )
    tide: Tide | None = Field(None, description="An ocean tide model, instead of the files' tide.")
    off: Annotated[tuple[str, ...], BeforeValidator(as_list), named_from(*TERMS)] = Field(
        (), description="Terms that are not applied."
    )
    replace: Annotated[dict[str, Replacement], named_from(*TERMS, *_MEASURED)] = Field(
        {}, description="Other sources for terms, or other variables for altitude and range."
    )
    add: Annotated[dict[str, TextTable], named_from(*TERMS)] = Field(
        {}, description="Tables that are added to terms, and so taken off the heights."
    )

    @model_validator(mode="after")
    def _check_conflicts(self) -> "Corrections":
        for name in _MEASURED:
            if name in self.replace and (self.replace[name].grid or self.replace[name].table):
                raise ValueError(f"replace.{name} can only name a variable")
        if self.sea_state_table and self.sea_state_model not in (None, "bm4"):
            raise ValueError("sea_state_table is of use only with sea_state_model = 'bm4'")
        recomputed = self.sea_state_table or self.sea_state_model not in (None, "file")
        for term, setting, given in (
            ("ocean_tide", "tide", self.tide),
            ("altitude", "orbit", self.orbit),
            ("sea_state_bias", "sea_state_model or sea_state_table", recomputed),
        ):
            if given and term in self.replace:
                raise ValueError(f"{term} has two sources; drop replace.{term} or {setting}")
        return self

    def files(self) -> list[Path]:
        """The tables and grids that these settings name."""
        tables = [self.wave_height_table, self.range_table, self.mean_pressure_table]
        tables += [*self.add.values(), *(source.table for source in self.replace.values())]
        paths = [self.sea_state_table, *(source.grid for source in self.replace.values())]
        return [path for path in paths if path] + [table.path for table in tables if table]
