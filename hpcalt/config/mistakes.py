"""Say in plain words what is wrong with a setting."""

import difflib
import re
import typing
from typing import Any

from pydantic import BaseModel

from hpcalt.config import selecting
from hpcalt.config.model import Config
from hpcalt.tables.missions import nearest_name

_MUST_BE = {  # by the start of the name that pydantic gives the mistake
    ("bool",): "true or false",
    ("int",): "a whole number",
    ("float",): "a number",
    ("finite",): "a finite number",
    ("string", "path"): "text in quotes",
    ("datetime",): "a time, as in 1993-04-01T12:00:00",
    ("date",): "a date, as in 1993-04-01",
    ("tuple", "list", "set", "frozen_set"): "a list in square brackets",
    ("dict", "model"): "a table of settings",
}
_OTHER_WORDS = {
    "region": ("area", "bbox", "box", "bounds", "domain", "extent", "lat", "lon", "west", "south"),
    "start": ("begin", "first", "from", "since", "start_date", "start_time", "date", "dates"),
    "end": ("stop", "last", "to", "until", "end_date", "end_time"),
    "cycles": ("first_cycle", "last_cycle"),
    "passes": ("pass", "pass_number", "tracks"),
}
_TYPING_SLIP = 0.75  # the least likeness of a mistyped key: "stop" is no slip for "strict"


def describe(problem: Any) -> str:
    """One of pydantic's errors, for someone who knows only the config."""
    place, _ = _walk(problem["loc"])
    if problem["type"] == "extra_forbidden":
        return f"'{'.'.join(place)}' is not a setting; {_advice(place)}"
    if problem["type"] == "missing" and place[-1].isdigit():
        return f"{'.'.join(place[:-1])}: {_shown(problem['input'])} has too few values"
    message = _complaint(problem, place)
    return f"{'.'.join(place)}: {message}" if place else message


def with_section(key: str) -> str:
    """A key like replace.ocean_tide, with the section put in front if only one can be meant."""
    first, dot, _ = key.partition(".")
    sections = _sections_with(first) if dot and first not in Config.model_fields else []
    return f"{sections[0]}.{key}" if len(sections) == 1 else key


def _complaint(problem: Any, place: list[str]) -> str:
    kind, given, limits = problem["type"], _shown(problem["input"]), problem.get("ctx", {})
    if kind == "value_error":
        return problem["msg"].removeprefix("Value error, ")
    if kind == "missing":
        return "it is needed, and has no default"
    if kind == "too_long":
        return f"give at most {limits['max_length']} values, not {given}"
    if kind == "too_short":
        return f"give at least {limits['min_length']} values, not {given}"
    if kind == "literal_error":
        advice = nearest_name(str(problem["input"]), re.findall(r"'([^']*)'", limits["expected"]))
        return f"it must be {limits['expected']}, not {given}" + f"; {advice}" * advice.endswith(
            "?"
        )
    if kind.startswith("model") and (model := _walk(place)[1]):
        return f"it must be a table with keys from {', '.join(model.model_fields)}, not {given}"
    plain = next((words for names, words in _MUST_BE.items() if kind.startswith(names)), None)
    if plain is None or kind.endswith(("mismatch", "too_short", "too_long")):
        return re.sub(r"^\w+ should", "it must", problem["msg"]) + f", not {given}"
    return f"it must be {plain}, not {given}"


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return repr(value) if isinstance(value, str) else str(value)


def _advice(place: list[str]) -> str:
    """For an unknown key. One of another section is named only with what it does."""
    key, model = place[-1], _walk(place[:-1])[1]
    valid = list(model.model_fields) if model else []
    meant = next((name for name, words in _OTHER_WORDS.items() if key in words), key)
    if meant in valid:
        return f"did you mean '{meant}'?"
    if meant in selecting.KEYS and len(place) <= 2 and "input" in _sections_with(meant):
        return f"to select the data that are read, set 'input.{meant}'"
    if close := difflib.get_close_matches(key.lower(), valid, 1, _TYPING_SLIP):
        return f"did you mean '{close[0]}'?"
    if close := [name for name in valid if name.startswith(f"{key}_")]:  # it lacks its unit
        return "did you mean " + " or ".join(f"'{name}'" for name in close) + "?"
    advice = f"choose from {', '.join(sorted(valid))}"
    for section in _sections_with(key):
        fields = typing.cast(type[BaseModel], _walk([section])[1]).model_fields
        advice += f"\n    There is also '{section}.{key}'. {fields[key].description}"
    return advice


def _sections_with(key: str) -> list[str]:
    return [
        name
        for name, field in Config.model_fields.items()
        if typing.get_origin(field.annotation) is None
        and key in getattr(field.annotation, "model_fields", ())
    ]


def _walk(location: Any) -> tuple[list[str], type[BaseModel] | None]:
    """The parts of a location that a user wrote, and the table that they lead to."""
    place: list[str] = []
    annotation: Any = Config
    for part in location:
        annotation = _bare(annotation)
        origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
        if origin is dict or (origin in (tuple, list) and isinstance(part, int)):
            annotation = arguments[origin is dict]
        elif field := getattr(annotation, "model_fields", {}).get(part):
            annotation = field.annotation
        elif _is_union(annotation):  # pydantic names the branch that it tried
            named = (a for a in arguments if getattr(a, "__name__", "?") in str(part))
            annotation = next(named, None)
            continue
        elif "[" in str(part):
            continue
        place.append(str(part))
    annotation = _bare(annotation)
    return place, annotation if hasattr(annotation, "model_fields") else None


def _is_union(annotation: Any) -> bool:
    return typing.get_origin(annotation) in (typing.Union, type(int | str))


def _bare(annotation: Any) -> Any:
    """A type without its validators, and without `| None`."""
    arguments = [a for a in typing.get_args(annotation) if a is not type(None)]
    annotated = typing.get_origin(annotation) is typing.Annotated
    if annotated or (_is_union(annotation) and len(arguments) == 1):
        return _bare(arguments[0])
    return annotation
