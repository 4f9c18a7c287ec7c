"""All the tables of a config together. docs/configuration.md is generated from them."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field, model_validator

from hpcalt.config.earlier_formats import with_format_1
from hpcalt.config.sections.alongtrack import AlongTrack, Editing
from hpcalt.config.sections.corrections import Corrections
from hpcalt.config.sections.grids import Ancillary, Grids
from hpcalt.config.sections.input import Input
from hpcalt.config.sections.job import Output, Run
from hpcalt.config.sections.joining import Merge, Offsets
from hpcalt.config.sections.map import Map
from hpcalt.config.sections.mean import Mean
from hpcalt.config.sections.orbit_error import Crossovers, OrbitError
from hpcalt.config.sections.report import Report
from hpcalt.tables.missions import (
    Limits,
    Mission,
    MissionTables,
    RepeatOrbit,
    Table,
    built_in_tables,
    check_names,
)
from hpcalt.tables.products import Product, built_in_products
from hpcalt.version import FORMAT_VERSION


class Config(Table):
    format_version: int = Field(
        FORMAT_VERSION,
        ge=1,
        le=FORMAT_VERSION,
        description="Of the config file. An earlier one keeps the methods of its time.",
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
    map: Map = Map()
    ancillary: Ancillary = Ancillary()
    report: Report = Report()
    tracks: dict[str, RepeatOrbit] = {}
    missions: dict[str, Mission] = {}
    products: dict[str, Product] = {}

    @model_validator(mode="before")
    @classmethod
    def _keep_earlier_methods(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and given.get("format_version") in (1, "1"):
            return with_format_1(cls, given) | {"format_version": FORMAT_VERSION}
        return given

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
        return self.editing.preset_name(self.tables(), mission)

    def limits(self, mission: str | None) -> Limits:
        """The editing for a mission's key, with this config's changes."""
        return self.editing.limits(self.tables(), mission)
