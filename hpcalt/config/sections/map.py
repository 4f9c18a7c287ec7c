"""The [map] table, for `hpcalt map`."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator, model_validator

from hpcalt.config.paths import ConfigPath
from hpcalt.config.selecting import RegionSetting, TimeSetting
from hpcalt.geometry.selection import Selection
from hpcalt.tables.missions import Table

_SHARE = re.compile(r"(\d*\.?\d+)\s*(%?)")
_Centimetres = Annotated[float, Field(ge=0, le=1000)]


def _as_texts(value: Any) -> Any:
    values = value if isinstance(value, list | tuple) else [value]
    return [word.strip() for text in values for word in str(text).split(",")]


def _share(text: str) -> float | None:
    found = _SHARE.fullmatch(text)
    return float(found[1]) / (100 if found[2] else 1) if found else None


def _fitted(meaning: str, low: float, high: float) -> Any:
    return Field(None, ge=low, le=high, description=f"{meaning} By default fitted by place.")


class MapCovariance(Table):
    eddy_std_cm: float | None = _fitted("The eddies' standard deviation.", 0.01, 1000)
    scale_east_km: float | None = _fitted("Where their correlation falls to a half.", 10, 2000)
    scale_north_km: float | None = _fitted("The same, northward.", 10, 2000)
    scale_days: float | None = _fitted("The same, in time.", 0.5, 1000)
    drift_east_km_per_day: float | None = _fitted("Their speed eastward.", -300, 300)
    drift_north_km_per_day: float | None = _fitted("Their speed northward.", -300, 300)
    broad_std_cm: float | None = _fitted("The broad signal's standard deviation.", 0, 1000)
    broad_east_km: float | None = _fitted("Where its correlation falls to a half.", 50, 20000)
    broad_north_km: float | None = _fitted("The same, northward.", 50, 20000)
    broad_days: float | None = _fitted("The same, in time.", 0.5, 10000)
    shore_error_cm: float | None = _fitted("The added error of a height on the coast.", 0, 1000)
    white_noise_cm: dict[str, _Centimetres] = Field(
        {}, description="By mission: the noise of one height. By default fitted."
    )
    short_error_cm: dict[str, _Centimetres] = Field(
        {}, description="By mission: the error shared over 50 km of a pass. By default fitted."
    )
    long_error_cm: dict[str, _Centimetres] = Field(
        {}, description="By mission: the error shared over 1,000 km of a pass. By default fitted."
    )


class Map(Table):
    region: RegionSetting | None = Field(
        None,
        description="West, east, south and north of the maps. By default those of the heights.",
    )
    start: TimeSetting | None = Field(None, description="The first map. By default the first day.")
    end: TimeSetting | None = Field(None, description="The last map. By default the last day.")
    step_deg: float = Field(0.25, ge=0.04, le=2, description="The size of a cell; it divides 180.")
    step_days: int = Field(1, ge=1, le=366, description="The time from one map to the next.")
    withhold: Annotated[tuple[str, ...], BeforeValidator(_as_texts)] = Field(
        (), description="Missions, or a share of all passes such as 0.1, to score the maps on."
    )
    reference: str | None = Field(
        None,
        description="The mission that sets the zero level. By default chosen from the sources.",
    )
    align: bool = Field(
        True,
        description="Remove the other missions' biases and orbit errors against the reference.",
    )
    mean_topography: ConfigPath | None = Field(
        None, description="A netCDF grid of the mean dynamic topography, for adt, ugos and vgos."
    )
    mean_topography_variable: str | None = Field(None, description="Needed if it has several.")
    heights_include_topography: bool = Field(
        False, description="The files hold absolute topography, so take the mean one off them."
    )
    max_abs_anomaly_m: float = Field(
        2.5, gt=0, description="Heights further from the median of their mission are not mapped."
    )
    reach_km: float = Field(800.0, ge=100, le=1500, description="How far heights are used, by sea.")
    reach_days: float = Field(40.0, ge=2, le=120, description="The same, in time.")
    heights_per_solve: int = Field(
        1600, ge=100, le=6000, description="Heights are thinned to this many, far ones first."
    )
    daily_files: bool = Field(False, description="Also write one file a map, as CMEMS does.")
    report: bool = Field(True, description="Write the report.")
    covariance: MapCovariance = MapCovariance()

    @field_validator("step_deg")
    @classmethod
    def _divides_the_globe(cls, step_deg: float) -> float:
        cells = round(180 / step_deg)
        if abs(cells * step_deg / 180 - 1) > 5e-4:
            raise ValueError(f"{step_deg:g} does not divide 180; try {180 / cells:.6g}")
        return 180 / cells

    @model_validator(mode="after")
    def _check(self) -> "Map":
        self.selection()
        shares = [share for share in map(_share, self.withhold) if share is not None]
        if len(shares) > 1 or not all(0 < share <= 0.5 for share in shares):
            raise ValueError(
                "withhold takes one share of the passes, up to a half, as in 0.1 or 10%"
            )
        if self.heights_include_topography and not self.mean_topography:
            raise ValueError("heights_include_topography needs mean_topography")
        return self

    def selection(self) -> Selection:
        return Selection.of(self.region, self.start, self.end)

    @property
    def withheld_share(self) -> float:
        return sum(_share(text) or 0.0 for text in self.withhold)

    @property
    def withheld_missions(self) -> list[str]:
        return [text for text in self.withhold if _share(text) is None]
