"""Labels that say only that an object is one of several types, or that it is none of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rsrt.datasets.dataset import Dataset, class_name
from rsrt.training.data.pictures import Outline
from rsrt.utils.arrays import Array
from rsrt.utils.errors import UsageError

TypeSets = Mapping[str, tuple[str, ...]]


def parse_sets(items: Sequence[str]) -> TypeSets:
    """From items such as `small vehicle=car|van`, and `boat=` for what is background."""
    sets = {}
    for item in items:
        name, equals, types = item.partition("=")
        if not equals or not name.strip():
            raise UsageError(f"--set sets takes LABEL=TYPE|TYPE or LABEL=, not {item!r}")
        sets[class_name(name)] = tuple(class_name(t) for t in types.split("|") if t.strip())
    return sets


def plain_types(classes: Sequence[str], sets: TypeSets) -> tuple[str, ...]:
    """Those of `classes` that are types themselves."""
    types = tuple(name for name in classes if name not in sets)
    for name, members in sets.items():
        if name not in classes:
            raise UsageError(f"--set sets: the labels have no {name}, only {', '.join(classes)}")
        if unknown := [member for member in members if member not in types]:
            raise UsageError(f"--set sets: nothing is labelled {unknown[0]}, to learn it from")
    if not types:
        raise UsageError("--set sets leaves no class to learn")
    return types


def types_of(outlines: Sequence[Outline], classes: Sequence[str], sets: TypeSets) -> Array:
    """[G, classes] bool: what each may be; nothing, if it is ignored."""
    names = [() if own.ignore else sets.get(own.name, (own.name,)) for own in outlines]
    return np.array([[c in own for c in classes] for own in names], bool).reshape(-1, len(classes))


def without_background(dataset: Dataset, sets: TypeSets) -> Dataset:
    """`dataset` without the labels that stand for no type."""
    kept = tuple(name for name in dataset.classes if sets.get(name) != ())
    images = [
        replace(image, annotations=[a for a in image.annotations if a.name in kept])
        for image in dataset.images
    ]
    return replace(dataset, classes=kept, images=images)
