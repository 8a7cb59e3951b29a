"""CVAT for images: one XML file of images and their shapes."""

from collections import Counter, defaultdict
from pathlib import Path

import cv2
import numpy as np

from rsrt.datasets.dataset import Dataset, LabelledImage, class_name
from rsrt.datasets.folders import ImageFinder, split_named
from rsrt.datasets.shapes import ellipse, has_area, oriented_box, passed_over
from rsrt.datasets.text import Element, blame, flag, number, numbers, read_xml
from rsrt.utils.arrays import Array
from rsrt.utils.errors import DatasetError

_FLAT = ("points", "polyline", "skeleton", "cuboid")


def read_cvat(path: Path, split: str) -> Dataset:
    """A project's subsets choose the `split`, where they are named as splits are."""
    root = read_xml(path)
    if root.tag != "annotations":
        raise DatasetError(f"{path} is not CVAT's XML; for Pascal VOC, name the folder")
    if root.find("track") is not None:
        raise DatasetError(f'{path} holds the tracks of a video; export it as "CVAT for images"')
    entries = root.findall("image")
    splits = [split_named([entry.get("subset", "")]) for entry in entries]
    if any(splits):
        if split not in splits:
            raise DatasetError(f"{path} has no {split} subset")
        entries = [entry for entry, own in zip(entries, splits, strict=True) if own == split]

    finder, images, flat = ImageFinder(path), [], Counter[str]()
    for entry in entries:
        with blame(path, entry.sourceline):
            stated = numbers(entry.get(side) or 0 for side in ("width", "height"))
            found = finder.find(entry.attrib["name"], entry.get("subset", "default"))
            images.append(image := LabelledImage.open(found, stated.tolist()))
        flat.update(shape.tag for shape in entry if shape.tag in _FLAT)
        for parts in _objects(entry):
            with blame(path, parts[0].sourceline):
                _add(image, parts)
    used = {a.name for image in images for a in image.annotations}
    declared = [" ".join((n.text or "").split()) for n in root.iterfind("meta/*/labels/label/name")]
    return Dataset.of(images, [name for name in declared if name in used], passed_over(flat))


def _objects(entry: Element) -> list[list[Element]]:
    """Each object's shapes. Polygons and masks of one label and one group are one object."""
    objects = defaultdict(list)
    for shape in entry:
        if shape.tag not in (*_FLAT, "tag"):
            grouped = shape.tag in ("polygon", "mask") and shape.get("group_id", "0") != "0"
            objects[(shape.get("label"), shape.get("group_id")) if grouped else shape].append(shape)
    return list(objects.values())


def _add(image: LabelledImage, parts: list[Element]) -> None:
    first = parts[0]
    name = class_name(first.attrib["label"])
    ignore = any(flag(own.text) for own in first if own.get("name") in ("difficult", "iscrowd"))
    if first.tag == "box" and not _rotation(first):
        image.add(name, _values(first, "xtl", "ytl", "xbr", "ybr"), ignore=ignore)
    else:
        image.add(name, None, np.vstack([_outline(part) for part in parts]), ignore)


def _outline(shape: Element) -> Array:
    if shape.tag == "box":
        return oriented_box(_values(shape, "xtl", "ytl", "xbr", "ybr"), _rotation(shape))
    if shape.tag == "ellipse":
        return ellipse(_values(shape, "cx", "cy"), _values(shape, "rx", "ry"), _rotation(shape))
    if shape.tag == "mask":
        points = _mask_hull(shape)
    elif shape.tag == "polygon":
        pairs = [pair.split(",") for pair in shape.attrib["points"].split(";")]
        if any(len(pair) != 2 for pair in pairs):
            raise ValueError("points should be x,y;x,y and so on")
        points = np.array([numbers(pair) for pair in pairs])
    else:
        raise ValueError(f"the shape <{shape.tag}> is unknown")
    if not has_area(points):
        raise ValueError(f"the {shape.tag} has no area")
    return points


def _mask_hull(shape: Element) -> Array:
    """Its runs are of empty and of full pixels by turns, row after row of its own box."""
    runs = numbers(shape.attrib["rle"].split(",")).astype(int)
    left, top, width, height = _values(shape, "left", "top", "width", "height").astype(int)
    if runs.min() < 0 or not 0 < runs.sum() <= width * height or not runs[1::2].any():
        raise ValueError(f"the mask's runs do not fill its {width} x {height} px")
    full = np.flatnonzero(np.repeat(np.arange(len(runs)) % 2 == 1, runs))
    pixels = cv2.convexHull(np.column_stack([full % width, full // width]).astype(np.int32))
    corners = (pixels + np.array([(0, 0), (1, 0), (1, 1), (0, 1)], np.int32)).reshape(-1, 2)
    return cv2.convexHull(corners)[:, 0] + np.array([left, top], float)


def _values(shape: Element, *keys: str) -> Array:
    return numbers(shape.attrib[key] for key in keys)


def _rotation(shape: Element) -> float:
    return number(shape.get("rotation") or 0) % 360
