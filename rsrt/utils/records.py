"""Building dataclasses from JSON or from `name=value` text, with every value's type checked."""

import dataclasses
import math
import types
import typing
from collections.abc import Mapping
from typing import Any, Literal, TypeVar

Record = TypeVar("Record")


def from_json(kind: type[Record], values: Mapping[str, Any]) -> Record:
    """A `kind` from `values`. Unknown keys are passed over; anything else wrong is a ValueError."""
    if not isinstance(values, Mapping):
        raise ValueError(f"{values!r} is not an object")
    hints = typing.get_type_hints(kind)
    checked = {}
    for field in dataclasses.fields(kind):  # type: ignore[arg-type]
        if field.name in values:
            try:
                checked[field.name] = _convert(hints[field.name], values[field.name])
            except ValueError as error:
                raise ValueError(f"{field.name}: {error}") from None
        elif field.default is field.default_factory is dataclasses.MISSING:
            raise ValueError(f"{field.name} is missing")
    return kind(**checked)


def from_text(hint: Any, text: str) -> Any:
    """A value of the type `hint` as typed on a command line; commas separate a tuple's items."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is types.UnionType:
        return from_text(arguments[0], text)
    if origin is tuple:
        return _convert(hint, [from_text(arguments[0], item) for item in text.split(",") if item])
    if hint is bool:
        return _convert(hint, {"true": True, "false": False}.get(text.lower(), text))
    try:
        return _convert(hint, hint(text) if hint in (int, float) else text)
    except ValueError:
        return _convert(hint, text)  # words the failure as for JSON


def _convert(hint: Any, value: Any) -> Any:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is types.UnionType:  # always `something | None`
        return None if value is None else _convert(arguments[0], value)
    if dataclasses.is_dataclass(hint):
        return from_json(typing.cast(type, hint), value)
    if origin is Literal:
        if value not in arguments:
            raise ValueError(f"{value!r} is not one of {', '.join(map(str, arguments))}")
        return value
    if origin is tuple and isinstance(value, list | tuple):
        if ... not in arguments and len(value) != len(arguments):
            raise ValueError(f"{value!r} should have {len(arguments)} items")
        return tuple(_convert(arguments[0], item) for item in value)
    if hint is float and type(value) in (int, float) and math.isfinite(value):
        return float(value)
    if hint is not float and type(value) is (origin or hint):
        return value
    raise ValueError(f"{value!r} is not a valid {(origin or hint).__name__}")
