"""The [editing] and [alongtrack] tables."""

from typing import Any, ClassVar, Literal

from pydantic import Field, field_validator

from hpcalt.records import FLAGS
from hpcalt.tables.missions import (
    Limits,
    MissionTables,
    Ranges,
    Table,
    check_names,
    check_ranges,
)


class Editing(Table):
    FORMAT_1: ClassVar[dict[str, Any]] = {"flagword": "ignore", "reject_unscreened_rain": False}

    preset: str | None = Field(None, description="A set of limits. By default the mission's.")
    flags: tuple[str, ...] | None = Field(
        None, description="The flags that reject a record, instead of the preset's."
    )
    ranges: Ranges = Field({}, description="[lowest, highest] by quantity, over the preset's.")
    despike: Literal["none", "median", "spline"] | None = Field(
        None, description="How to find spikes along the track, instead of the preset's way."
    )
    flagword: Literal["auto", "gsfc", "ignore"] = Field(
        "auto",
        description="A Pathfinder database's flags. `auto` honours those that hpcalt wrote and warns "
        "of others; `gsfc` reads them as in GSFC's later merged record.",
    )
    reject_unscreened_rain: bool = Field(
        True,
        description="Reject by the rain flag where there is no range rms to catch rain, unless "
        "`flags` is given.",
    )

    _check_ranges = field_validator("ranges")(check_ranges)

    @field_validator("flags")
    @classmethod
    def _check_flags(cls, flags: tuple[str, ...] | None) -> tuple[str, ...] | None:
        check_names(flags or (), FLAGS)
        return flags

    def preset_name(self, tables: MissionTables, mission: str | None) -> str:
        """The name of the limits for a mission's key, or for a file of no known mission."""
        return self.preset or (tables.missions[mission].editing_preset if mission else "jason")

    def limits(self, tables: MissionTables, mission: str | None) -> Limits:
        """The editing for a mission's key, with these changes."""
        preset = tables.preset(self.preset_name(tables, mission))
        return Limits(
            flags=preset.flags if self.flags is None else self.flags,
            ranges=preset.ranges | self.ranges,
            poseidon={k: v for k, v in preset.poseidon.items() if k not in self.ranges},
            despike=self.despike or preset.despike,
            unscreened_rain=self.reject_unscreened_rain and self.flags is None,
            insisted=tuple(self.ranges),
        )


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
