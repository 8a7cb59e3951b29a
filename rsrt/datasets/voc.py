"""Pascal VOC, and the XML of the first LabelMe that is much like it: a file for each image."""

from pathlib import Path, PureWindowsPath

import numpy as np

from rsrt.datasets.dataset import Dataset, LabelledImage
from rsrt.datasets.folders import pair_up
from rsrt.datasets.shapes import oriented_box
from rsrt.datasets.text import Element, blame, flag, number, numbers, read_lines, read_xml
from rsrt.runtime.ops.oriented_boxes import bounds, rectangles


def read_voc(root: Path, labels: list[Path], split: str) -> Dataset:
    pairs = pair_up(root, labels, split)
    places = (root / folder / f"{split}.txt" for folder in ("ImageSets/Main", "ImageSets", "."))
    if listing := next(filter(Path.is_file, places), None):
        by_name, chosen = {name: image for image in pairs for name in (image.stem, image.name)}, {}
        for line, entry in read_lines(listing):
            with blame(listing, line):
                image = by_name[PureWindowsPath(entry).name]  # takes either kind of slash
                chosen[image] = pairs[image]
        pairs = chosen
    return Dataset.of([_read(image, label) for image, label in pairs.items()])


def _read(path: Path, label: Path | None) -> LabelledImage:
    if label is None:
        return LabelledImage.open(path)
    root = read_xml(label)
    with blame(label, next(root.iter("size"), root).sourceline):
        if root.tag != "annotation":
            raise ValueError(f"a VOC file starts with <annotation>, not <{root.tag}>")
        stated = [number(root.findtext(f"size/{side}") or 0) for side in ("width", "height")]
        image = LabelledImage.open(path, stated)
    for item in root.findall("object"):
        with blame(label, item.sourceline):
            if (oriented := item.find("robndbox")) is not None:
                _add_rolabelimg(image, item, oriented)
                continue
            if item.find("bndbox") is None and item.find("polygon/pt") is not None:
                _add_polygon(image, item)
                continue
            name, edges = _text(item, "name"), []
        for tag in ("xmin", "ymin", "xmax", "ymax"):
            field = item.find(f"bndbox/{tag}")
            with blame(label, (item if field is None else field).sourceline):
                edges.append(number(_text(item, f"bndbox/{tag}")))
        with blame(label, item.sourceline):
            ignore = flag(item.findtext("difficult"))
            if degrees := _rotation(item):
                image.add(name, None, oriented_box(np.array(edges), degrees), ignore)
            else:  # VOC counts pixels from 1 and includes the last
                image.add(name, np.array(edges) - (1, 1, 0, 0), ignore=ignore)
    return image


def _rotation(item: Element) -> float:
    """CVAT gives an oriented box as if upright, with its degrees clockwise about the centre."""
    for attribute in item.iterfind("attributes/attribute"):
        if (attribute.findtext("name") or "").strip() == "rotation":
            return number((attribute.findtext("value") or "").strip() or 0)
    return 0.0


def _add_rolabelimg(image: LabelledImage, item: Element, box: Element) -> None:
    """Its angle is in radians, clockwise."""
    x, y, width, height, angle = numbers(_text(box, key) for key in ("cx", "cy", "w", "h", "angle"))
    outline = rectangles(np.array([x, y]), np.array([width, height]), angle)
    image.add(_text(item, "name"), None, outline, flag(item.findtext("difficult")))


def _add_polygon(image: LabelledImage, item: Element) -> None:
    if flag(item.findtext("deleted")):
        return
    points = np.array([numbers(_text(pt, a) for a in "xy") for pt in item.iterfind("polygon/pt")])
    boxed = (item.findtext("type") or "").strip() == "bounding_box"
    image.add(_text(item, "name"), bounds(points), None if boxed else points)


def _text(item: Element, path: str) -> str:
    text = item.findtext(path)
    if text is None:
        raise ValueError(f"the object has no <{path}>")
    return text
