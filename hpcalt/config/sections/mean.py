"""The [mean] table."""

from typing import Any, ClassVar, Literal

from pydantic import Field, model_validator

from hpcalt.config.selecting import FirstDay, LastDay
from hpcalt.tables.missions import Table


class Mean(Table):
    FORMAT_1: ClassVar[dict[str, Any]] = {"method": "plain", "drop_spikes": False}

    remove: bool = Field(True, description="Take each point's time mean off its heights.")
    start: FirstDay | None = Field(None, description="The first day, month or year of the mean.")
    end: LastDay | None = Field(
        None, description="The last day, month or year of the mean, included."
    )
    min_cycles: int = Field(2, ge=2, description="A point with fewer heights has no mean.")
    method: Literal["whole_period", "plain"] = Field(
        "whole_period",
        description="`whole_period` makes up for the cycles that a point lacks, with the trend and "
        "seasons of its neighbours. `plain` averages the heights that it has.",
    )
    drop_spikes: bool = Field(
        True, description="Leave out of the mean the heights that grids.max_abs_anomaly_m rejects."
    )

    @model_validator(mode="after")
    def _check_period(self) -> "Mean":
        if self.start and self.end and self.end < self.start:
            raise ValueError("end is before start")
        return self
