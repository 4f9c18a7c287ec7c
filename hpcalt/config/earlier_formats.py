"""Let a config of format 1 repeat its own method.

A settings class lists in `FORMAT_1` the values under which its newer settings behave as format 1
did. None of them may be None, which a stored run.toml could not spell.
"""

import typing
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel


def with_format_1(annotation: Any, given: Any) -> Any:
    """What a file gives for a type, with the `FORMAT_1` values of the keys that it leaves out."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if _is_model(annotation):
        return _filled(annotation, given) if isinstance(given, Mapping) else given
    if origin is dict and isinstance(given, Mapping):
        return {name: with_format_1(arguments[1], value) for name, value in given.items()}
    if origin in (tuple, list) and isinstance(given, tuple | list):
        return [with_format_1(arguments[0], item) for item in given]
    for argument in arguments:  # the branches of a union, or one item in place of a list
        given = with_format_1(argument, given)
    return given


def _filled(model: type[BaseModel], given: Mapping[str, Any]) -> dict[str, Any]:
    table = {**getattr(model, "FORMAT_1", {}), **given}
    for name, field in model.model_fields.items():
        if name in table:
            table[name] = with_format_1(field.annotation, table[name])
        elif _is_model(field.annotation) and (old := with_format_1(field.annotation, {})):
            usual = field.default
            stated = usual.model_dump(exclude_unset=True) if isinstance(usual, BaseModel) else {}
            table[name] = stated | old
    return table


def _is_model(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, BaseModel)
