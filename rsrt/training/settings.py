"""A detector's settings: several dataclasses that share one flat set of names."""

import typing
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, TypeAlias, TypeVar

from rsrt.utils.errors import ModelError, UsageError
from rsrt.utils.records import from_json, from_text

Group = TypeVar("Group")
Settings: TypeAlias = dict[str, Any]


def flatten(groups: tuple[Any, ...], overrides: Mapping[str, str]) -> Settings:
    """The values of the dataclasses `groups`, changed by `overrides` as a user typed them."""
    settings = {name: value for group in groups for name, value in asdict(group).items()}
    hints = {name: h for g in groups for name, h in typing.get_type_hints(type(g)).items()}
    for name, text in overrides.items():
        if name not in settings:
            raise UsageError(f"--set knows no {name!r}; choose from {', '.join(settings)}")
        try:
            value = from_text(hints[name], text)
        except ValueError as error:
            raise UsageError(f"--set {name}: {error}") from error
        least = 1 if hints[name] is int and settings[name] > 0 else 0
        if hints[name] in (int, float) and value < least:
            raise UsageError(f"--set {name}: {text} is below {least}")
        settings[name] = value
    return settings


def group(kind: type[Group], settings: Settings) -> Group:
    """The part of `settings` that is a `kind`."""
    try:
        return from_json(kind, settings)
    except ValueError as error:
        raise ModelError(f"the settings are unusable: {error}") from error
