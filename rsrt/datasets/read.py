"""Telling which format a dataset is in."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rsrt.datasets.coco import read_coco
from rsrt.datasets.cvat import read_cvat
from rsrt.datasets.dataset import Dataset, class_name
from rsrt.datasets.dota import is_dota, read_dota
from rsrt.datasets.folders import SPLITS, files_under, in_split, named_for
from rsrt.datasets.gis import LayerOptions, read_gis_file, read_gis_folder
from rsrt.datasets.labelme import read_labelme
from rsrt.datasets.text import read_lines, read_text
from rsrt.datasets.voc import read_voc
from rsrt.datasets.yolo import (
    NAME_LISTS,
    find_config,
    has_split,
    read_yolo_config,
    read_yolo_folder,
)
from rsrt.runtime.io.gdal import SUFFIXES
from rsrt.utils.errors import DatasetError, UsageError

_LISTS = [rf"{name}\.txt" for names in SPLITS.values() for name in names]
_NOT_LABELS = re.compile("|".join([*NAME_LISTS, *_LISTS, r"(readme|licen[cs]e|notes).*"]), re.I)
_LAYERS = (".geojson", ".gpkg", ".shp")
_NAMED_LAYER = re.compile(r"(.+\.(?:gpkg|zip)):.+", re.I)
_PROLOGUE = r"\A[^<]*(<[?!][^<]*)*"
_MARKS = {  # the first that a file's text has says what it is
    "labelme": re.compile(r'"shapes"\s*:'),
    "coco": re.compile(r'"annotations"\s*:\s*\['),
    "gis": re.compile(r'"FeatureCollection"'),  # a lone feature is a scene's own metadata
    "cvat": re.compile(rf"{_PROLOGUE}<annotations[\s>]"),
    "voc": re.compile(rf"{_PROLOGUE}<annotation[\s>/]"),
}
_AS_FOUND = LayerOptions()


def read_dataset(path: Path, split: str, classes: str | None = None) -> Dataset:
    """Labels in any format; `split` chooses where `path` holds several.

    `classes` lists those to keep, as `ship,pont=bridge`, where `=` renames one.
    """
    return read_datasets([path], split, classes)


def read_datasets(
    paths: Sequence[Path], split: str, classes: str | None = None, layers: LayerOptions = _AS_FOUND
) -> Dataset:
    """Several sets as one, joined by class name. Each of `classes` need be in only one of them."""
    parts = [_read_one(path, split, layers) for path in paths]
    joined = Dataset.of(
        [image for part in parts for image in part.images],
        [name for part in parts for name in part.classes],
        [f"{path}: {note}" for path, part in zip(paths, parts, strict=True) for note in part.notes],
    )
    if classes is not None:
        return _select(joined, classes, " + ".join(map(str, paths)))
    for part in parts:
        if not any(image.annotations for image in part.images):
            for image in part.images:
                image.empty_ground = True
    return joined


def _read_one(path: Path, split: str, layers: LayerOptions) -> Dataset:
    named = _NAMED_LAYER.fullmatch(str(path))
    if not path.exists() and not (named and Path(named[1]).is_file()):
        raise DatasetError(f"{path}: no such file or folder")
    if path.is_dir():
        if files := _layers_under(path, asked_for=layers != _AS_FOUND):
            return read_gis_folder(path, files, split, layers)
    elif named or path.suffix.lower() in (*_LAYERS, ".zip") or _kind(path) == "gis":
        return read_gis_file(path, layers)
    dataset = _read_folder(path, split) if path.is_dir() else _read_file(path, split)
    if not dataset.images:
        raise DatasetError(f"{path} has no images")
    unused = ["--class-field, --labelled and --scenes are only for vector labels"]
    return replace(dataset, notes=(*dataset.notes, *unused * (layers != _AS_FOUND)))


def _layers_under(root: Path, asked_for: bool) -> list[Path]:
    """Its vector files; none if they only lie among other labels, as results may."""
    kinds = {path: _kind(path) for path in files_under(root, [".json"])}
    files = files_under(root, _LAYERS) + [path for path in kinds if kinds[path] == "gis"]
    if not files or asked_for:
        return files
    stems = {path.stem for path in files_under(root, SUFFIXES)}
    others = (
        not {"coco", "labelme"}.isdisjoint(kinds.values())
        or any(_kind(path) for path in files_under(root, [".xml"]))
        or any(path.stem in stems and _holds_numbers(path) for path in files_under(root, [".txt"]))
    )
    return [] if others else files


def _select(dataset: Dataset, classes: str, where: str) -> Dataset:
    try:
        pairs = (item.partition("=")[::2] for item in classes.split(","))
        names = {class_name(old): class_name(new or old) for old, new in pairs}
    except ValueError as error:
        raise UsageError(f"--classes {classes}: {error}") from error
    missing = [name for name in names if name not in dataset.classes]
    if missing and dataset.objects:
        raise DatasetError(f"{where} has no class {missing[0]}, only {', '.join(dataset.classes)}")
    for image in dataset.images:
        image.annotations = [
            replace(a, name=names[a.name]) for a in image.annotations if a.name in names
        ]
        image.category_ids = {names[k]: own for k, own in image.category_ids.items() if k in names}
    return Dataset.of(dataset.images, names.values(), dataset.notes)


def _read_file(path: Path, split: str) -> Dataset:
    suffix = path.suffix.lower()
    if _kind(path) == "labelme":
        return read_labelme(path.parent, [path], split, alone=True)
    if suffix == ".json":
        return read_coco(path)
    if suffix == ".xml":
        return read_cvat(path, split)
    if suffix in (".yaml", ".yml"):
        return read_yolo_config(path, split)
    raise DatasetError(
        f"{path} is not a vector layer, a COCO .json, a CVAT .xml, a YOLO .yaml, or a folder"
    )


def _read_folder(root: Path, split: str) -> Dataset:
    config = find_config(root)
    if config and has_split(config, split):
        return read_yolo_config(config, split)
    xml = [p for p in files_under(root, [".xml"]) if not p.name.endswith((".aux.xml", ".shp.xml"))]
    text = [p for p in files_under(root, [".txt"]) if not _NOT_LABELS.fullmatch(p.name)]
    json = {path: _kind(path) for path in files_under(root, [".json"])}
    if xml and (_kind(xml[0]) == "cvat" or xml == [root / "annotations.xml"]):
        return read_cvat(_only(xml, root, split), split)
    if xml:
        return read_voc(root, xml, split)
    if "labelme" in json.values() and not any(map(_holds_numbers, text)):
        stems = {path.stem for path in files_under(root, SUFFIXES)}  # a damaged one is reported
        return read_labelme(
            root, [p for p in json if json[p] == "labelme" or p.stem in stems], split
        )
    if text:
        first = next((line for path in text for _, line in read_lines(path)), "")
        return (read_dota if is_dota(first) else read_yolo_folder)(root, text, split)
    if json:
        return read_coco(_only(list(json), root, split))
    raise DatasetError(f"{root} holds no COCO, Pascal VOC, YOLO, DOTA, LabelMe, CVAT or GIS labels")


def _only(files: list[Path], root: Path, split: str) -> Path:
    files = in_split(files, root, split)
    first, *others = named_for(split, files) or files
    if others:
        raise DatasetError(f"{root} holds several {first.suffix} files; name the one that you mean")
    return first


def _kind(path: Path) -> str | None:
    """Of a JSON or an XML file. One that is no text is left for its reader to report."""
    try:
        text = read_text(path) if path.suffix.lower() in (".json", ".xml") else ""
    except DatasetError:
        text = path.read_bytes().decode("latin-1") if os.access(path, os.R_OK) else ""
    return next((kind for kind, mark in _MARKS.items() if mark.search(text)), None)


def _holds_numbers(path: Path) -> bool:
    """Whether a text file has a line that starts as YOLO's and DOTA's do."""
    return bool(re.search(rb"(?m)^\W*([-\d.e]+[ \t]+){4}", path.read_bytes().replace(b"\0", b"")))
