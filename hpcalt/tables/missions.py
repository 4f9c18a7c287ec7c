"""The tables of missions.toml: repeat tracks, missions with their phases, and editing presets."""

import difflib
import math
import re
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from importlib.resources import files
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from hpcalt.errors import InputError
from hpcalt.records import FLAGS, LIMITED

# What producers append to a satellite's name, as in "Altika Drifting Phase".
_PHASE_WORDS = re.compile(
    r"(drifting|geodetic|interleaved|extension|extended|new|longrepeat|lro|tandem|calval|science"
    r"|nadir|altimeter|phase|orbit|mission|lrm|sar|lr|hr)+$"
)


class Table(BaseModel):
    """A TOML table that refuses keys it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


def as_list(value: Any) -> Any:
    """Lets a config give one item where a list is expected."""
    return value if isinstance(value, list | tuple) else [value]


def nearest_name(name: str, valid: Iterable[str]) -> str:
    """The advice to give for a mistyped name."""
    choices = sorted(valid)
    close = [choice for choice in choices if choice.lower() == name.lower()]
    close = close or difflib.get_close_matches(name, choices, n=1, cutoff=0.5)
    return f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(choices)}"


def check_names(names: Iterable[str], valid: Iterable[str]) -> None:
    """Raise ValueError, with advice, for the first name that is not valid."""
    known = list(valid)
    for name in names:
        if name not in known:
            raise ValueError(f"'{name}' is not known; {nearest_name(name, known)}")


class RepeatOrbit(Table):
    inclination_deg: float = Field(gt=0, lt=180, description="Of the orbit.")
    repeat_days: float = Field(gt=0, le=40, description="The length of a cycle.")
    revolutions: int = Field(gt=0, le=1000, description="In a cycle.")
    nodal_days: int = Field(
        gt=0, le=40, description="Turns of the Earth under the orbit in a cycle."
    )
    semi_major_axis_km: float = Field(gt=6500, lt=10000, description="Of the orbit.")
    eccentricity: float = Field(0.0, ge=0, lt=0.01, description="With the perigee in the north.")
    first_node_longitude_deg: float = Field(
        ge=-360, le=360, description="Where pass 1 crosses the equator northward."
    )

    @model_validator(mode="after")
    def _check_period(self) -> "RepeatOrbit":
        if not 80 < (minutes := self.repeat_days * 1440 / self.revolutions) < 170:
            raise ValueError(
                f"a revolution would take {minutes:.0f} minutes; check repeat_days and revolutions"
            )
        return self


class Phase(Table):
    track: str = Field(description="The track flown.")
    cycles: tuple[int, int] = Field(description="The first and last cycle on it.")
    reference_cycle: int = Field(description="Any cycle of the phase.")
    equator_time: datetime = Field(description="When its pass 1 crosses the equator, in UTC.")

    @field_validator("cycles")
    @classmethod
    def _check_cycles(cls, cycles: tuple[int, int]) -> tuple[int, int]:
        if not 0 <= cycles[0] <= cycles[1] < 10_000:
            raise ValueError("give [first, last], from 0 to 9999")
        return cycles


class Drift(Table):
    title: str = Field(description="What the phase is called, such as 'geodetic phase'.")
    start: datetime = Field(description="When it begins, in UTC.")
    end: datetime = Field(datetime(2100, 1, 1), description="When it ends.")


class Mission(Table):
    title: str = Field(description="Its name, for people.")
    aliases: tuple[str, ...] = Field(
        (), description="What files call it; case and signs are ignored."
    )
    editing_preset: str = Field("jason", description="Its default for editing.preset.")
    phases: tuple[Phase, ...] = Field(description="Its spells on a repeat track, if any.")
    drifts: tuple[Drift, ...] = Field(
        (), description="Its spells off those tracks, in which files keep their own cycle and pass."
    )


Ranges = dict[str, tuple[float, float]]


def check_ranges(ranges: Ranges) -> Ranges:
    """Refuse a limit on an unknown quantity, or one that nothing could meet."""
    check_names(ranges, LIMITED)
    for name, (lowest, highest) in ranges.items():
        if not -math.inf < lowest <= highest < math.inf:
            raise ValueError(f"{name} must be [lowest, highest], both finite")
    return ranges


class Limits(Table):
    like: str | None = None
    flags: tuple[str, ...] = ()
    ranges: Ranges = {}
    poseidon: Ranges = {}
    despike: Literal["none", "median", "spline"] = "none"
    unscreened_rain: bool = False  # the rain flag rejects records that have no range rms
    insisted: tuple[str, ...] = ()  # the user's own ranges, which hold for finished anomalies too

    _check_ranges = field_validator("ranges", "poseidon")(check_ranges)

    @field_validator("flags")
    @classmethod
    def _check_flags(cls, flags: tuple[str, ...]) -> tuple[str, ...]:
        check_names(flags, FLAGS)
        return flags


@dataclass(frozen=True)
class MissionTables:
    """The built-in tables, with those of a user's config laid over them."""

    tracks: dict[str, RepeatOrbit]
    missions: dict[str, Mission]
    limits: dict[str, Limits]

    def find_mission(self, name: str) -> str | None:
        """The key of the mission that a file or a user calls `name`."""
        for wanted in (_plain(name), _PHASE_WORDS.sub("", _plain(name))):
            for key, mission in reversed(self.missions.items()):
                if wanted in map(_plain, (key, mission.title, *mission.aliases)):
                    return key
        return None

    def mission(self, name: str) -> str:
        """As `find_mission`, but an unknown name is an error."""
        key = self.find_mission(name)
        if key is None:
            advice = nearest_name(name, self.missions)
            raise InputError(f"the mission '{name}' is not known; {advice}")
        return key

    def preset(self, name: str) -> Limits:
        """An editing preset, with what it takes from the preset that it is `like`."""
        own = self.limits[name]
        if own.like is None:
            return own
        base = self.preset(own.like)
        changes = {key: getattr(own, key) for key in own.model_fields_set - {"like"}}
        merged = {"ranges": base.ranges | own.ranges, "poseidon": base.poseidon | own.poseidon}
        return base.model_copy(update=changes | merged)


def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


@cache
def built_in_tables() -> MissionTables:
    """The contents of missions.toml."""
    tables = tomllib.loads(
        files("hpcalt.tables").joinpath("missions.toml").read_text(encoding="utf-8")
    )
    return MissionTables(
        {key: RepeatOrbit(**table) for key, table in tables["tracks"].items()},
        {key: Mission(**table) for key, table in tables["missions"].items()},
        {key: Limits(**table) for key, table in tables["limits"].items()},
    )
