"""A detector's settings: several dataclasses that share one flat set of names."""

import typing
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, TypeAlias, TypeVar

from rsrt.utils.errors import ModelError, UsageError
from rsrt.utils.records import from_json, from_text

OPTIONAL = ("glance_width", "rpn_context", "gate_width")  # parts that a width of 0 leaves out

Group = TypeVar("Group")
Settings: TypeAlias = dict[str, Any]


def completed(groups: Sequence[type], values: Settings) -> Settings:
    """Each field of the dataclasses `groups`: its own of `values`, or else its default."""
    return {k: value for kind in groups for k, value in asdict(group(kind, values)).items()}


def flatten(groups: Sequence[type], values: Settings, overrides: Mapping[str, str]) -> Settings:
    """The dataclasses `groups` with those `values`, changed by `overrides` as a user typed them."""
    settings = completed(groups, values)
    hints = {name: hint for kind in groups for name, hint in typing.get_type_hints(kind).items()}
    if unknown := values.keys() - settings.keys():
        raise ModelError(f"the config has no use for {', '.join(sorted(unknown))}")
    for name, text in overrides.items():
        if name not in settings:
            raise UsageError(f"--set knows no {name!r}; choose from {', '.join(settings)}")
        try:
            value = from_text(hints[name], text)
        except ValueError as error:
            raise UsageError(f"--set {name}: {error}") from error
        least = 1 if hints[name] is int and settings[name] > 0 and name not in OPTIONAL else 0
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
