"""The tables of products.toml: which variables of a netCDF product hold what."""

import re
import tomllib
from functools import cache
from importlib.resources import files
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hpcalt.records import ALTERNATIVES, FLAGS, MEASURES, TERMS
from hpcalt.tables.missions import Table, as_list, check_names

HEIGHTS = ("altitude", "range", "anomaly")
INSTRUMENT_FLAGS = ("poseidon", "side_b")


def _check_pattern(pattern: str) -> str:
    try:
        re.compile(pattern)
    except re.error as error:
        raise ValueError(f"'{pattern}' is not a regular expression ({error})") from error
    return pattern


def named_from(*valid: str) -> AfterValidator:
    """A check that a table's keys, or a list's items, are among `valid`."""

    def check(names: Any) -> Any:
        check_names(names, valid)
        return names

    return AfterValidator(check)


class FlagTest(Table):
    """True where a variable has one of `values`, or any bit of `mask`."""

    variable: str = Field(description="An integer variable.")
    values: tuple[int, ...] = Field((), description="The values that raise the flag.")
    meanings: tuple[str, ...] = Field(
        (), description="The words of its flag_meanings that raise it, which win over `values`."
    )
    mask: int = Field(0, ge=0, lt=2**63, description="The bits that raise it.")

    @model_validator(mode="after")
    def _check_test(self) -> "FlagTest":
        if not (self.values or self.mask or self.meanings):
            raise ValueError("give the values, the meanings or the mask that raise this flag")
        return self


Pattern = Annotated[str, AfterValidator(_check_pattern)]
# A sum such as "a + b - c", or a list of sums of which the first that the file has is used.
Choices = Annotated[tuple[str, ...], BeforeValidator(as_list)]
Quantities = Annotated[dict[str, Choices], named_from(*HEIGHTS, *TERMS, *ALTERNATIVES, *MEASURES)]
FlagTests = Annotated[tuple[FlagTest, ...], BeforeValidator(as_list)]
Flags = Annotated[dict[str, FlagTests], named_from(*FLAGS, *INSTRUMENT_FLAGS)]


class Variant(Table):
    """What changes in the files that have a certain attribute."""

    attribute: str = Field(description="A global attribute, or VARIABLE:ATTRIBUTE.")
    matches: Pattern = Field(description="A regular expression to find in it.")
    variables: Quantities = Field({}, description="Other sources; an empty list drops a quantity.")
    flags: Flags = Field({}, description="Other flags.")
    poseidon: bool = Field(False, description="Every record is Poseidon's.")
    on_reference_track: bool | None = Field(None, description="Instead of the product's.")
    title: str | None = Field(None, description="Instead of the product's.")
    priority: int | None = Field(None, ge=0, le=99, description="Instead of the product's.")


class HighRateNames(Table):
    """Variables shaped (record, sample), or lists of samples with a dimension of their own."""

    time: str = Field(description="The time of each sample.")
    altitude: str = Field(description="Its altitude.")
    range: str = Field(description="Its range.")
    unused: str | None = Field(None, description="Not zero where a sample is bad.")


class Product(Table):
    title: str = Field(description="Its name, for messages.")
    detect: Annotated[tuple[str, ...], BeforeValidator(as_list)] = Field(
        min_length=1, description="Variables that only this product has all of."
    )
    signature: dict[str, Pattern] = Field(
        {}, description="Global attributes, with patterns that identify a cut-down file."
    )
    group: str = Field("", description="The group that names are relative to.")
    time: str = Field("time", description="The variable of times.")
    other_times: tuple[str, ...] = Field((), description="Variables to take if it lacks that.")
    cycle: str = Field("", description="The variable of its own cycle numbers, if any.")
    pass_number: str = Field("", description="The same for passes.")
    latitude: str = Field("latitude", description="The variable of latitudes.")
    longitude: str = Field("longitude", description="The variable of longitudes.")
    ellipsoid: Literal["topex", "wgs84"] = Field(
        "topex", description="Of its heights, unless a file gives its ellipsoid's axis."
    )
    length_units: Literal["m", "cm", "mm"] = Field("m", description="Where a variable states none.")
    time_units: str = Field("", description="'seconds since DATE', where the time states no epoch.")
    mission_attribute: str = Field("mission_name", description="Where a file names its mission.")
    mission_in_name: Pattern = Field(
        "", description="A regular expression that finds the mission in a file's name, tried first."
    )
    mission: str = Field("", description="The mission of files that name none.")
    baseline_attributes: tuple[str, ...] = Field((), description="Where it states its version.")
    priority: int = Field(
        0, ge=0, le=99, description="The higher wins if two products hold a pass."
    )
    on_reference_track: bool = Field(False, description="Records repeat at fixed points.")
    raw_ionosphere: bool = Field(False, description="Its ionosphere is TOPEX's, unfiltered.")
    poseidon: bool = Field(False, description="Every record is Poseidon's.")
    edited: bool = Field(True, description="Its producer has already edited its anomaly.")
    terms_assumed: bool = Field(
        False, description="Its anomaly may have been made with other terms than it holds."
    )
    check_anomaly: bool = Field(True, description="Warn if the terms do not give its `anomaly`.")
    follow_comment: bool = Field(
        False, description="If they do not, try the terms that the `comment` of that anomaly names."
    )
    variables: Quantities = Field(description="The source of each quantity.")
    preferred: Quantities = Field({}, description="Better sources, which only some files have.")
    stand_ins: Quantities = Field({}, description="Lesser sources, for a file that lacks those.")
    topography: Choices = Field(
        (), description="Absolute dynamic topography, for a file that has no anomaly."
    )
    orbits: dict[Literal["nasa", "cnes"], Choices] = Field(
        {}, description="The altitudes that corrections.orbit chooses from."
    )
    optional: Annotated[tuple[str, ...], named_from(*TERMS, *MEASURES, *FLAGS)] = Field(
        (), description="Terms, measures and flags that a file may lack without a warning."
    )
    flags: Flags = Field({}, description="The tests that raise each flag.")
    variants: tuple[Variant, ...] = Field((), description="Changes for some files, made in order.")
    high_rate: HighRateNames | None = Field(None, description="Its 20 or 40 Hz samples.")

    @model_validator(mode="after")
    def _check_height(self) -> "Product":
        given = set(self.variables) & set(HEIGHTS)
        if given != {"anomaly"} and not {"altitude", "range"} <= given:
            raise ValueError("variables must name either altitude and range, or anomaly")
        return self

    @property
    def corrected(self) -> bool:
        """Whether the product holds a finished anomaly, of which its terms are already a part."""
        return "range" not in self.variables


@cache
def built_in_products() -> dict[str, Product]:
    """The contents of products.toml, in the order in which they are tried."""
    text = files("hpcalt.tables").joinpath("products.toml").read_text(encoding="utf-8")
    tables = tomllib.loads(text)
    for table in tables.values():
        for key, inherited in tables.get(table.pop("like", None), {}).items():
            own = table.setdefault(key, inherited)
            if key in ("variables", "flags"):
                table[key] = inherited | own
    return {name: Product(**table) for name, table in tables.items()}
