"""Every setting, with its default and its limits. docs/configuration.md is generated from this."""

import re
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator, model_validator

from hpcalt.config.corrections import Corrections
from hpcalt.config.joining import Merge, Offsets
from hpcalt.config.paths import ConfigPath
from hpcalt.config.report import Report
from hpcalt.records import FLAGS
from hpcalt.tables.missions import (
    Limits,
    Mission,
    MissionTables,
    Ranges,
    RepeatOrbit,
    Table,
    built_in_tables,
    check_names,
    check_ranges,
)
from hpcalt.tables.products import Product, built_in_products
from hpcalt.version import FORMAT_VERSION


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


class Output(Table):
    directory: ConfigPath = Field(
        Path("out"), validate_default=True, description="Where the results go."
    )
    woce_files: bool = Field(True, description="Also write one WOCE file per map.")
    parallel_hdf5: bool = Field(True, description="Write through the mpio driver if h5py has it.")


class Run(Table):
    memory_mb: int = Field(
        2000, ge=300, description="Memory per rank. Blocks of cycles and maps are sized to fit."
    )


class Editing(Table):
    preset: str | None = Field(None, description="A set of limits. By default the mission's.")
    flags: tuple[str, ...] | None = Field(
        None, description="The flags that reject a record, instead of the preset's."
    )
    ranges: Ranges = Field({}, description="[lowest, highest] by quantity, over the preset's.")
    despike: Literal["none", "median", "spline"] | None = Field(
        None, description="How to find spikes along the track, instead of the preset's way."
    )

    _check_ranges = field_validator("ranges")(check_ranges)

    @field_validator("flags")
    @classmethod
    def _check_flags(cls, flags: tuple[str, ...] | None) -> tuple[str, ...] | None:
        check_names(flags or (), FLAGS)
        return flags


class AlongTrack(Table):
    high_rate: Literal["auto"] | bool = Field(
        "auto",
        description="Recombine high-rate heights at each point. `auto` does so for MGDR only.",
    )
    max_gap_s: float = Field(
        1.5, gt=0, le=10, description="Records further apart have a gap between them."
    )
    max_cross_track_km: float = Field(
        5.0, gt=0, le=100, description="Records further from the reference track are off it."
    )


class Crossovers(Table):
    max_lag_days: float = Field(10.0, gt=0, le=40, description="The most time between two legs.")
    min_depth_m: float = Field(1000.0, ge=0, description="Shallower crossovers are not used.")
    max_abs_difference_m: float = Field(0.30, gt=0, description="Larger differences are not used.")
    reject_bad_passes: bool = Field(
        True, description="Drop whole passes whose adjusted crossovers stand out."
    )


class OrbitError(Table):
    apply: bool = Field(True, description="Estimate orbit error and remove it.")
    solve: Literal["continuous", "cycle"] = Field(
        "continuous", description="Pair passes across cycle boundaries, or solve cycle by cycle."
    )
    prior_variance_cm2: Annotated[float, Field(gt=0, le=1e6)] | Literal["estimate"] = Field(
        5.0, description="Of each coefficient. `estimate` finds it by cross-validation."
    )
    group_correlation: float = Field(
        0.7, ge=0, le=0.99, description="Between neighbouring groups of two revolutions."
    )
    noise_at_zero_lag_cm2: float = Field(25.0, gt=0, description="Crossover noise variance.")
    noise_at_ten_days_cm2: float = Field(80.0, gt=0, description="The same at a lag of ten days.")
    ocean_period_days: float = Field(
        30.0,
        ge=0,
        le=40,
        description="Zonal signals slower than this are left to the ocean; 0 leaves none.",
    )
    reference: ConfigPath | None = Field(
        None,
        description="A finished run of a more accurate mission, which stays fixed. The fit then "
        "also removes this mission's bias and slow errors against it.",
    )

    @model_validator(mode="after")
    def _check_reference(self) -> "OrbitError":
        if self.reference and not self.apply:
            raise ValueError("a reference is of no use with apply = false; drop one of the two")
        return self


class Mean(Table):
    remove: bool = Field(True, description="Take each point's time mean off its heights.")
    start: date | None = Field(None, description="The first day, or year, of the mean.")
    end: date | None = Field(None, description="The last day, or year, of the mean, included.")
    min_cycles: int = Field(2, ge=2, description="A point with fewer heights has no mean.")

    @field_validator("start", "end", mode="before")
    @classmethod
    def _whole_year(cls, value: Any, info: Any) -> Any:
        if isinstance(value, int | str) and re.fullmatch(r"\d{4}", str(value)):
            return f"{value}-01-01" if info.field_name == "start" else f"{value}-12-31"
        if isinstance(value, int | float):
            raise ValueError("give a date such as 1993-01-01, or a year")
        return value

    @model_validator(mode="after")
    def _check_period(self) -> "Mean":
        if self.start and self.end and self.end < self.start:
            raise ValueError("end is before start")
        return self


class Gaussian(Table):
    width_latitude_deg: float = Field(1.0, gt=0, description="Where the weight falls to a half.")
    width_longitude_deg: float = Field(2.0, gt=0, description="The same, at the equator.")
    width_days: float = Field(5.0, ge=1, description="The same in time.")
    radius_latitude_deg: float = Field(2.0, ge=0.5, le=8, description="The box, and the halo.")
    radius_longitude_deg: float = Field(4.0, ge=0.5, le=16, description="In plain degrees.")
    radius_days: float = Field(10.0, ge=1, le=60, description="The box in time.")

    @model_validator(mode="after")
    def _check_reach(self) -> "Gaussian":
        # Further out, the product of the three weights would underflow in float32.
        for axis in ("latitude_deg", "longitude_deg", "days"):
            if getattr(self, f"radius_{axis}") > 6 * getattr(self, f"width_{axis}"):
                raise ValueError(f"radius_{axis} may be at most 6 times width_{axis}")
        return self


class Grids(Table):
    min_depth_m: float = Field(200.0, ge=0, description="Shallower points are not gridded.")
    max_abs_anomaly_m: float = Field(1.5, gt=0, description="Larger anomalies are not gridded.")
    gaussian: Gaussian = Gaussian()


class Ancillary(Table):
    elevation: ConfigPath | None = Field(
        None,
        description="A netCDF grid, negative at sea, for depth edits and land. By default ETOPO5.",
    )
    elevation_variable: str | None = Field(None, description="Needed if that file has several.")


class Config(Table):
    format_version: int = Field(
        FORMAT_VERSION, ge=1, le=FORMAT_VERSION, description="Of the config file."
    )
    input: Input = Input()
    output: Output = Field({}, validate_default=True)  # type: ignore[assignment]
    run: Run = Run()
    editing: Editing = Editing()
    corrections: Corrections = Corrections()
    alongtrack: AlongTrack = AlongTrack()
    crossovers: Crossovers = Crossovers()
    orbit_error: OrbitError = OrbitError()
    offsets: Offsets = Offsets()
    mean: Mean = Mean()
    merge: Merge = Merge()
    grids: Grids = Grids()
    ancillary: Ancillary = Ancillary()
    report: Report = Report()
    tracks: dict[str, RepeatOrbit] = {}
    missions: dict[str, Mission] = {}
    products: dict[str, Product] = {}

    @model_validator(mode="after")
    def _check_names(self) -> "Config":
        tables = self.tables()
        named: dict[str, tuple[list[Any], Any]] = {
            "input.track": ([self.input.track], tables.tracks),
            "editing.preset": ([self.editing.preset], tables.limits),
        }
        if self.input.mission and not tables.find_mission(self.input.mission):
            named["input.mission"] = ([self.input.mission], tables.missions)
        for key, mission in self.missions.items():
            named[f"missions.{key}.editing_preset"] = ([mission.editing_preset], tables.limits)
            named[f"missions.{key}.phases"] = ([p.track for p in mission.phases], tables.tracks)
        for setting, (names, valid) in named.items():
            try:
                check_names(filter(None, names), valid)
            except ValueError as error:
                raise ValueError(f"{setting}: {error}") from None
        return self

    def tables(self) -> MissionTables:
        """The built-in tracks and missions, and this config's own."""
        given = built_in_tables()
        return MissionTables(
            given.tracks | self.tracks, given.missions | self.missions, given.limits
        )

    def all_products(self) -> dict[str, Product]:
        """This config's products, which are tried first, and the built-in ones."""
        return self.products | built_in_products() | self.products

    def editing_preset(self, mission: str | None) -> str:
        """The name of the limits for a mission's key, or for a file of no known mission."""
        default = self.tables().missions[mission].editing_preset if mission else "jason"
        return self.editing.preset or default

    def limits(self, mission: str | None) -> Limits:
        """The editing for a mission's key, with this config's changes."""
        editing, preset = self.editing, self.tables().preset(self.editing_preset(mission))
        return Limits(
            flags=preset.flags if editing.flags is None else editing.flags,
            ranges=preset.ranges | editing.ranges,
            poseidon={k: v for k, v in preset.poseidon.items() if k not in editing.ranges},
            despike=editing.despike or preset.despike,
            insisted=tuple(editing.ranges),
        )
