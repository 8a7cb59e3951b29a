"""COCO: one JSON file of images, categories and annotations."""

import json
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rsrt.arrays import Array
from rsrt.datasets.dataset import Dataset, LabelledImage, class_name
from rsrt.datasets.text import blame, flag, number, numbers, read_text
from rsrt.errors import DatasetError
from rsrt.runtime.boxes import centres
from rsrt.runtime.turned import bounds, rectangles

_LISTS = ("images", "categories", "annotations")


def read_coco(path: Path) -> Dataset:
    text = read_text(path)
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise DatasetError(f"{path}, line {error.lineno}: not JSON: {error.msg}") from error
    if isinstance(content, dict) and content.get("annotations") == []:
        content.setdefault("categories", [])
    for key in _LISTS:
        if not isinstance(content, dict) or not isinstance(content.get(key), list):
            raise DatasetError(f"{path} is not a COCO file: it has no list of {key}")

    names: dict[str, str] = {}
    images: dict[str, LabelledImage] = {}

    def category(entry: dict[str, Any]) -> None:
        name = "" if entry["name"] is None else str(entry["name"])
        names[_new_id(entry, names)] = class_name(name)

    def image(entry: dict[str, Any]) -> None:
        stated = numbers([entry.get("width") or 0, entry.get("height") or 0])
        opened = LabelledImage.open(_find_image(path, entry["file_name"]), stated.tolist())
        if entry.get("gsd"):
            opened.gsd = abs(number(entry["gsd"]))
        opened.exhaustive = flag(entry.get("exhaustive", True))
        opened.source = str(entry.get("source") or "").strip() or None
        images[_new_id(entry, images)] = opened

    def annotation(entry: dict[str, Any]) -> None:
        for key, known in (("image_id", images), ("category_id", names)):
            if _id(entry[key]) not in known:
                raise ValueError(f"{key} {entry[key]!r} is not in the file")
        box = numbers(entry["bbox"])
        if len(box) != 4:
            raise ValueError("bbox should be [x, y, width, height]")
        box[2:] += box[:2]
        ignore = flag(entry.get("iscrowd")) or flag(entry.get("ignore"))
        name = names[_id(entry["category_id"])]
        owner, outline = images[_id(entry["image_id"])], _outline(entry.get("segmentation"))
        if outline is None and (degrees := _rotation(entry.get("attributes"))):
            if not (box[2:] > box[:2]).all():
                raise ValueError("the box has no area")
            outline = rectangles(centres(box), box[2:] - box[:2], np.radians(degrees))
            box = bounds(outline)
        owner.add(name, box, outline, ignore)

    readers: tuple[Callable[[Any], None], ...] = (image, category, annotation)
    for key, read in zip(_LISTS, readers, strict=True):
        for index, entry in enumerate(content[key]):
            with blame(path, partial(_line_of, text, key, index)):
                try:
                    read(entry)
                except ValueError as error:  # the whole file is often one line
                    raise ValueError(f"{key}[{index}]: {error}") from error
    return Dataset.of(list(images.values()), names.values())


def _id(value: object) -> str:
    """1, 1.0 and "1" are one id."""
    return str(value).removesuffix(".0")


def _new_id(entry: dict[str, Any], taken: dict[str, Any]) -> str:
    if _id(entry["id"]) in taken:
        raise ValueError(f"id {entry['id']!r} is used twice")
    return _id(entry["id"])


def _find_image(labels: Path, name: str) -> Path:
    here, split = labels.absolute().parent, labels.stem.rpartition("_")[2]
    for root in (here, here.parent):
        for folder in (
            root / kind / part for kind in ("", "images", "JPEGImages") for part in ("", split)
        ):
            if (path := folder / name.replace("\\", "/")).is_file():
                return path
    raise ValueError(f"the image {name} is not beside the labels or in an images folder")


def _outline(segmentation: object) -> Array | None:
    """The points of a polygon segmentation; None for a run-length mask or a flat polygon."""
    if not isinstance(segmentation, list) or not segmentation:
        return None
    polygons = segmentation if isinstance(segmentation[0], list) else [segmentation]
    values = numbers(value for polygon in polygons for value in polygon)
    if len(values) % 2:
        raise ValueError("the segmentation has an odd number of coordinates")
    points = values.reshape(-1, 2)
    return points if len(points) >= 3 and np.linalg.matrix_rank(points - points[0]) == 2 else None


def _rotation(attributes: object) -> float:
    """CVAT gives a turned box as if upright, with its degrees clockwise about the centre."""
    return number(attributes.get("rotation") or 0) if isinstance(attributes, dict) else 0


def _line_of(text: str, key: str, index: int) -> int:
    """The line on which item `index` of the list `key` starts."""
    start = re.search(rf'"{key}"\s*:\s*\[\s*', text)
    position, gap = start.end() if start else 0, re.compile(r"\s*,?\s*")
    for _ in range(index if start else 0):
        end = json.JSONDecoder().raw_decode(text, position)[1]
        position = gap.match(text, end).end()  # type: ignore[union-attr]
    return text.count("\n", 0, position) + 1
