"""Types for the settings that select, which accept what people type and store it in one form."""

from collections.abc import Callable
from datetime import date
from typing import Annotated, Any

from pydantic import BeforeValidator

from hpcalt.errors import InputError
from hpcalt.geometry.region import Region
from hpcalt.geometry.selection import parse_cycles, parse_passes, span_s, time_text
from hpcalt.geometry.timescale import to_datetime

KEYS = ("region", "start", "end", "cycles", "passes")


def _parsed_by(parse: Callable[[Any], Any]) -> BeforeValidator:
    def validate(value: Any) -> Any:
        try:
            return parse(value)
        except InputError as error:
            raise ValueError(str(error)) from None

    return BeforeValidator(validate)


def _first_day(moment: Any) -> date:
    return to_datetime(span_s(moment)[0]).date()


def _last_day(moment: Any) -> date:
    start_s, stop_s = span_s(moment)
    return to_datetime(max(start_s, stop_s - 1)).date()


RegionSetting = Annotated[tuple[float, float, float, float], _parsed_by(Region.of)]
TimeSetting = Annotated[str, _parsed_by(time_text)]  # a year, month, day or moment
FirstDay = Annotated[date, _parsed_by(_first_day)]
LastDay = Annotated[date, _parsed_by(_last_day)]
CyclesSetting = Annotated[tuple[int, int], _parsed_by(parse_cycles)]
PassesSetting = Annotated[tuple[int, ...], _parsed_by(parse_passes)]
