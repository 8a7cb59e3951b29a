"""LabelMe: a JSON file for each image, with a list of shapes."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from rsrt.datasets.dataset import Dataset, LabelledImage, class_name
from rsrt.datasets.folders import pair_up
from rsrt.datasets.shapes import ellipse, has_area, passed_over
from rsrt.datasets.text import blame, flag, numbers, read_json
from rsrt.runtime.ops.oriented_boxes import bounds
from rsrt.utils.arrays import Array
from rsrt.utils.errors import DatasetError

_BACKGROUND, _IGNORE = "_background_", "__ignore__"  # LabelMe's own names for what is no class
_FLAT = ("point", "points", "line", "linestrip")
_OUTLINES = ("polygon", "oriented_rectangle", "rotation", "quadrilateral")


def read_labelme(root: Path, labels: list[Path], split: str, alone: bool = False) -> Dataset:
    """Images with no file of `labels` are empty ground, unless those are wanted `alone`."""
    flat: Counter[str] = Counter()
    images = [
        _read(path, label, flat) if label else LabelledImage.open(path)
        for path, label in pair_up(root, labels, split).items()
        if label or not alone
    ]
    classes = sorted({a.name for image in images for a in image.annotations} - {_IGNORE})
    for image in images:
        regions = [a for a in image.annotations if a.name == _IGNORE]
        image.annotations = [a for a in image.annotations if a.name != _IGNORE]
        for region in regions:
            for name in classes:
                image.add(name, region.box, region.outline, ignore=True)
    return Dataset.of(images, notes=passed_over(flat))


def _read(path: Path, label: Path, flat: Counter[str]) -> LabelledImage:
    content = read_json(label)
    if not isinstance(content, dict) or not isinstance(content.get("shapes"), list):
        raise DatasetError(f"{label} is not a LabelMe file: it has no list of shapes")
    with blame(label, "imageWidth"):
        stated = numbers(content.get(side) or 0 for side in ("imageWidth", "imageHeight"))
        image = LabelledImage.open(path, stated.tolist())
    groups: dict[tuple[str, str], list[tuple[int, Array]]] = defaultdict(list)
    for index, shape in enumerate(content["shapes"]):
        with blame(label, f"shapes[{index}]"):
            kind = str(shape.get("shape_type") or "polygon").strip().lower()
            if kind in _FLAT:
                flat[kind] += 1
                continue
            name = class_name("" if shape["label"] is None else str(shape["label"]))
            box, outline = _extent(kind, shape["points"])
            if kind == "polygon" and shape.get("group_id") is not None and outline is not None:
                groups[name, str(shape["group_id"])].append((index, outline))
            elif name != _BACKGROUND:
                image.add(name, box, outline, flag(shape.get("difficult")))
    for (name, _), parts in groups.items():  # the polygons of a group are one object
        with blame(label, f"shapes[{parts[0][0]}]"):
            if name != _BACKGROUND:
                image.add(name, None, np.vstack([outline for _, outline in parts]))
    return image


def _extent(kind: str, pairs: Any) -> tuple[Array | None, Array | None]:
    """A shape's box, or else its outline."""
    if not pairs or any(len(pair) != 2 for pair in pairs):
        raise ValueError("points should be a list of [x, y]")
    points = numbers(value for pair in pairs for value in pair).reshape(-1, 2)
    if kind == "rectangle":
        return bounds(points), None
    if kind == "mask":  # its corners are its first and last pixels
        return np.add(bounds(points), (0, 0, 1, 1)), None
    if kind == "circle":
        return None, ellipse(points[0], np.full(2, np.linalg.norm(points[-1] - points[0])))
    if kind not in _OUTLINES:
        raise ValueError(f"the shape_type {kind!r} is unknown")
    if not has_area(points):
        raise ValueError(f"the {kind} has no area")
    return None, points
