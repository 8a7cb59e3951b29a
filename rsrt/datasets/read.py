"""Telling which format a dataset is in."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rsrt.datasets.coco import read_coco
from rsrt.datasets.dataset import Dataset, class_name
from rsrt.datasets.dota import is_dota, read_dota
from rsrt.datasets.folders import SPLITS, files_under, in_split, split_named
from rsrt.datasets.text import read_lines
from rsrt.datasets.voc import read_voc
from rsrt.datasets.yolo import NAME_LISTS, find_config, read_yolo_config, read_yolo_folder
from rsrt.errors import DatasetError, UsageError

_NOT_LABELS = re.compile(
    "|".join([*NAME_LISTS, *(rf"{s}\.txt" for s in SPLITS), r"(readme|licen[cs]e|notes).*"]), re.I
)


def read_dataset(path: Path, split: str, classes: str | None = None) -> Dataset:
    """COCO, Pascal VOC, YOLO or DOTA labels; `split` chooses where `path` holds several.

    `classes` lists those to keep, as `ship,pont=bridge`, where `=` renames one.
    """
    return read_datasets([path], split, classes)


def read_datasets(paths: Sequence[Path], split: str, classes: str | None = None) -> Dataset:
    """Several sets as one, joined by class name. Each of `classes` need be in only one of them."""
    parts = [_read_one(path, split) for path in paths]
    joined = Dataset.of(
        [image for part in parts for image in part.images],
        [name for part in parts for name in part.classes],
    )
    if classes is not None:
        return _select(joined, classes, " + ".join(map(str, paths)))
    for part in parts:
        if not any(image.annotations for image in part.images):
            for image in part.images:
                image.empty_ground = True
    return joined


def _read_one(path: Path, split: str) -> Dataset:
    if not path.exists():
        raise DatasetError(f"{path}: no such file or folder")
    dataset = _read_folder(path, split) if path.is_dir() else _read_file(path, split)
    if not dataset.images:
        raise DatasetError(f"{path} has no images")
    return dataset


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
    return Dataset.of(dataset.images, names.values())


def _read_file(path: Path, split: str) -> Dataset:
    if path.suffix.lower() == ".json":
        return read_coco(path)
    if path.suffix.lower() in (".yaml", ".yml"):
        return read_yolo_config(path, split)
    raise DatasetError(
        f"{path} is not a COCO .json, a YOLO .yaml, or a folder of images and labels"
    )


def _read_folder(root: Path, split: str) -> Dataset:
    config = find_config(root)
    if config and any(line.startswith(f"{split}:") for _, line in read_lines(config)):
        return read_yolo_config(config, split)
    if xml := [p for p in files_under(root, [".xml"]) if not p.name.endswith(".aux.xml")]:
        return read_voc(root, xml, split)
    if text := [p for p in files_under(root, [".txt"]) if not _NOT_LABELS.fullmatch(p.name)]:
        first = next((line for path in text for _, line in read_lines(path)), "")
        return (read_dota if is_dota(first) else read_yolo_folder)(root, text, split)
    files = in_split(files_under(root, [".json"]), root, split)
    named = [path for path in files if split_named(re.split("[_.-]", path.stem)) == split]
    if len(named or files) == 1:
        return read_coco((named or files)[0])
    if files:
        raise DatasetError(f"{root} holds several .json files; name the one that you mean")
    raise DatasetError(f"{root} holds no COCO, Pascal VOC, YOLO or DOTA labels")
