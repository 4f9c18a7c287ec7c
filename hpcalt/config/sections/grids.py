"""The [grids] and [ancillary] tables."""

from pydantic import Field, model_validator

from hpcalt.config.paths import ConfigPath
from hpcalt.tables.missions import (
    Table,
)


class Gaussian(Table):
    width_latitude_deg: float = Field(1.0, gt=0, description="Where the weight falls to a half.")
    width_longitude_deg: float = Field(2.0, gt=0, description="The same, at the equator.")
    width_days: float = Field(5.0, ge=1, description="The same in time.")
    radius_latitude_deg: float = Field(
        2.0, ge=0.5, le=8, description="Heights further north or south of a node are left out."
    )
    radius_longitude_deg: float = Field(
        4.0, ge=0.5, le=16, description="The same east and west, in degrees."
    )
    radius_days: float = Field(10.0, ge=1, le=60, description="The same before and after.")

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
