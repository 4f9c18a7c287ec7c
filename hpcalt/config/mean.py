"""The [mean] table."""

import re
from datetime import date
from typing import Any

from pydantic import Field, field_validator, model_validator

from hpcalt.tables.missions import (
    Table,
)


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
