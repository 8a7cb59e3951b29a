"""Which property of a layer's features names their class."""

import re
from collections import Counter
from collections.abc import Sequence

from rsrt.datasets.dataset import class_name
from rsrt.runtime.io.vectors import Layer
from rsrt.utils.errors import DatasetError

# Likeliest first. `name` is not among them, since it often names each object by itself.
USUAL = ("class", "classname", "label", "category", "categoryname", "type", "kind", "classid")
UNNAMED = "object"


def class_names(layers: Sequence[Layer], field: str | None) -> tuple[list[list[str]], list[str]]:
    """The class of each feature of each layer, and notes on how that was told."""
    drawn = [layer for layer in layers if layer.polygons]
    fields = {layer.path: _field(layer, field) for layer in drawn}
    values = [
        [_text(own.properties.get(fields.get(layer.path) or "")) for own in layer.features]
        for layer in layers
    ]
    known = sorted({name for own in values for name in own if name})
    if not known and drawn and not field:
        others = ", ".join(dict.fromkeys(key for layer in drawn for key in _keys(layer)))
        way_out = f"choose one of {others} with --class-field, or " if others else ""
        note = f"no class was found; {way_out}rename {UNNAMED} with --classes {UNNAMED}=NAME"
        return [[UNNAMED] * len(own) for own in values], [note]

    blanks = [
        (layer, number)
        for layer, own in zip(layers, values, strict=True)
        for number, feature in enumerate(layer.features)
        if feature.polygons and not own[number]
    ]
    if blanks and len(known) != 1:
        layer, number = blanks[0]
        more = f", nor have {len(blanks) - 1} more" if blanks[1:] else ""
        raise DatasetError(
            f"{layer.path}: feature {number + 1} has no {fields[layer.path] or 'class'}{more}"
        )
    used = ", ".join(dict.fromkeys(filter(None, fields.values())))
    notes = [f"classes are from the property {used}"] if used and not field else []
    notes += [f"features with no class were taken as {known[0]}: {len(blanks)}"] if blanks else []
    spellings = Counter(name.casefold() for name in known)
    if alike := [name for name in known if spellings[name.casefold()] > 1]:
        notes.append(f"{', '.join(alike)} are different classes; --classes can join them")
    return [[name or "".join(known[:1]) for name in own] for own in values], notes


def _field(layer: Layer, asked: str | None) -> str | None:
    keys = _keys(layer)
    if asked in keys:
        return asked
    filled = [k for k in keys if any(_text(own.properties.get(k)) for own in layer.features)]
    plain = {_plain(key): key for key in (keys if asked else filled)}
    if not asked:
        return next((plain[name] for name in USUAL if name in plain), None)
    for name in (asked, asked[:10]):  # a Shapefile cuts names short
        if _plain(name) in plain:
            return plain[_plain(name)]
    raise DatasetError(f"{layer.path} has no property {asked}, only {', '.join(keys) or 'shapes'}")


def _keys(layer: Layer) -> list[str]:
    return list(dict.fromkeys(key for feature in layer.features for key in feature.properties))


def _plain(key: str) -> str:
    return re.sub(r"[\s_-]", "", key).casefold()


def _text(value: object) -> str:
    """1 and 1.0 are one class. Empty for an empty cell."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None or not str(value).strip() else class_name(str(value))
