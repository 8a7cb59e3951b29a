"""COCO: one JSON file of images, categories and annotations."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from rsrt.datasets.dataset import Dataset, LabelledImage, class_name
from rsrt.datasets.folders import ImageFinder
from rsrt.datasets.shapes import has_area, oriented_box
from rsrt.datasets.text import blame, flag, number, numbers, read_json
from rsrt.runtime.ops.oriented_boxes import bounds
from rsrt.utils.arrays import Array
from rsrt.utils.errors import DatasetError

_LISTS = ("images", "categories", "annotations")


def read_coco(path: Path) -> Dataset:
    content = read_json(path)
    if isinstance(content, dict) and content.get("annotations") == []:
        content.setdefault("categories", [])
    for key in _LISTS:
        if not isinstance(content, dict) or not isinstance(content.get(key), list):
            raise DatasetError(f"{path} is not a COCO file: it has no list of {key}")

    names: dict[str, str] = {}
    images: dict[str, LabelledImage] = {}
    ids: dict[str, int | str] = {}
    finder, part = ImageFinder(path), path.stem.rpartition("_")[2]

    def category(entry: dict[str, Any]) -> None:
        name = "" if entry["name"] is None else str(entry["name"])
        names[_new_id(entry, names)] = class_name(name)
        ids[class_name(name)] = entry["id"]

    def image(entry: dict[str, Any]) -> None:
        stated = numbers([entry.get("width") or 0, entry.get("height") or 0])
        opened = LabelledImage.open(finder.find(entry["file_name"], part), stated.tolist())
        if entry.get("gsd"):
            opened.gsd = abs(number(entry["gsd"]))
        opened.exhaustive = flag(entry.get("exhaustive", True))
        opened.source = str(entry.get("source") or "").strip() or None
        opened.id, opened.category_ids = entry["id"], ids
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
            outline = oriented_box(box, degrees)
            box = bounds(outline)
        owner.add(name, box, outline, ignore)

    readers: tuple[Callable[[Any], None], ...] = (image, category, annotation)
    for key, read in zip(_LISTS, readers, strict=True):
        for index, entry in enumerate(content[key]):
            with blame(path, f"{key}[{index}]"):
                read(entry)
    # Roboflow lists the project itself as a class, the parent of all the others.
    parents = {
        class_name(parent)
        for entry in content["categories"]
        if (parent := str(entry.get("supercategory") or "").strip())
        and class_name(parent) != names[_id(entry["id"])]
    }
    used = {a.name for own in images.values() for a in own.annotations}
    declared = [name for name in names.values() if name in used or name not in parents]
    return Dataset.of(list(images.values()), declared)


def _id(value: object) -> str:
    """1, 1.0 and "1" are one id."""
    return str(value).removesuffix(".0")


def _new_id(entry: dict[str, Any], taken: dict[str, Any]) -> str:
    if _id(entry["id"]) in taken:
        raise ValueError(f"id {entry['id']!r} is used twice")
    return _id(entry["id"])


def _outline(segmentation: object) -> Array | None:
    """The points of a polygon segmentation; None for a run-length mask or a flat polygon."""
    if not isinstance(segmentation, list) or not segmentation:
        return None
    polygons = segmentation if isinstance(segmentation[0], list) else [segmentation]
    values = numbers(value for polygon in polygons for value in polygon)
    if len(values) % 2:
        raise ValueError("the segmentation has an odd number of coordinates")
    points = values.reshape(-1, 2)
    return points if has_area(points) else None


def _rotation(attributes: object) -> float:
    """CVAT gives an oriented box as if upright, with its degrees clockwise about the centre."""
    return number(attributes.get("rotation") or 0) if isinstance(attributes, dict) else 0
