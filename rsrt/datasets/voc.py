"""Pascal VOC, and the XML of the first LabelMe that is much like it: a file for each image."""

from pathlib import Path, PureWindowsPath

import numpy as np

from rsrt.datasets.dataset import Dataset, LabelledImage
from rsrt.datasets.folders import pair_up
from rsrt.datasets.text import Element, blame, flag, number, numbers, read_lines, read_xml
from rsrt.runtime.ops.oriented_boxes import bounds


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
        if item.find("bndbox") is None and item.find("polygon/pt") is not None:
            with blame(label, item.sourceline):
                _add_polygon(image, item)
            continue
        with blame(label, item.sourceline):
            name, edges = _text(item, "name"), []
        for tag in ("xmin", "ymin", "xmax", "ymax"):
            field = item.find(f"bndbox/{tag}")
            with blame(label, (item if field is None else field).sourceline):
                edges.append(number(_text(item, f"bndbox/{tag}")))
        with blame(label, item.sourceline):
            # VOC counts pixels from 1 and includes the last.
            image.add(name, np.array(edges) - (1, 1, 0, 0), ignore=flag(item.findtext("difficult")))
    return image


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
