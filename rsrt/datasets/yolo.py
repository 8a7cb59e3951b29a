"""YOLO: a text file for each image, with a line `class cx cy w h`, or an outline, an object."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from rsrt.datasets.dataset import Dataset, LabelledImage, class_name
from rsrt.datasets.folders import ImageFinder, files_under, pair_up, split_named
from rsrt.datasets.text import blame, number, numbers, read_lines, read_text, too_deep
from rsrt.runtime.io.gdal import SUFFIXES
from rsrt.utils.errors import DatasetError, one_line

NAME_LISTS = ("classes.txt", "obj.names", "classes.names", "labels.txt")


def read_yolo_folder(root: Path, labels: list[Path], split: str) -> Dataset:
    """Names come from a list or a YAML file in or just above `root`, or else are numbers."""
    pairs = pair_up(root, labels, split)
    for folder in (labels[0].parent, root, root.absolute().parent):
        for path in (folder / name for name in NAME_LISTS):
            if path.is_file():
                return _read(pairs, dict(enumerate(name for _, name in read_lines(path))))
        if config := find_config(folder):
            return _read(pairs, _names(config, _load(config)))
    return _read(pairs, None)


def find_config(folder: Path) -> Path | None:
    """The YAML file in `folder` that describes a dataset."""
    candidates = sorted([*folder.glob("*.yaml"), *folder.glob("*.yml")])
    return next((path for path in candidates if "names" in read_text(path)), None)


def read_yolo_config(path: Path, split: str) -> Dataset:
    config = _load(path)
    names, entries = _names(path, config), _entries(config, split)
    if not entries:
        raise DatasetError(f"{path} has no `{split}:` entry")
    images = []
    for entry in entries if isinstance(entries, list) else [entries]:
        source = _locate(path, config.get("path", ""), entry)
        if source.is_dir():
            images += files_under(source, SUFFIXES)
        else:
            images += _listed(source)
    if "kpt_shape" in config:
        raise DatasetError(f"{path} describes key points; export boxes or outlines")
    return _read({image: _label_of(image) for image in images}, names)


def has_split(path: Path, split: str) -> bool:
    """Whether the YAML file at `path` says where `split` is."""
    keys = [line.partition(":")[0].strip("\"' ") for _, line in read_lines(path)]
    return bool(_entries(dict.fromkeys(keys, True), split))


def _entries(config: dict[str, Any], split: str) -> Any:
    """CVAT's keys are its subsets' names, such as `Train`, `Validation` or `default`."""
    keys = [split, *(key for key in config if split_named([key]) == split)]
    return next(filter(None, map(config.get, keys + ["default"] * (split == "train"))), None)


def _listed(listing: Path) -> Iterator[Path]:
    """The images of a list. CVAT starts each with `data/`, a folder that it does not make."""
    finder = ImageFinder(listing)
    for line, name in read_lines(listing):
        with blame(listing, line):
            yield finder.find(name)


def _load(path: Path) -> dict[str, Any]:
    try:
        # Everything stays text, so that a class called `no` or `007` keeps its name.
        config = yaml.load(read_text(path), yaml.BaseLoader)
    except yaml.YAMLError as error:
        line = getattr(getattr(error, "problem_mark", None), "line", 0) + 1
        problem = one_line(getattr(error, "problem", error))
        raise DatasetError(f"{path}, line {line}: not YAML: {problem}") from error
    except RecursionError as error:
        raise too_deep(path) from error
    if not isinstance(config, dict) or not isinstance(config.get("names"), list | dict):
        raise DatasetError(f"{path} has no list of `names:`")
    return config


def _names(path: Path, config: dict[str, Any]) -> dict[int, str]:
    names = config["names"]
    with blame(path, next((n for n, text in read_lines(path) if text.startswith("names")), 1)):
        items = names.items() if isinstance(names, dict) else enumerate(names)
        return dict(sorted((int(index), class_name(name)) for index, name in items))


def _locate(config: Path, root: str, entry: str) -> Path:
    entry = str(entry).replace("\\", "/")
    here = config.parent
    # Exported datasets often keep a stale `path:`, or a `../` meant for another working folder.
    for candidate in (here / str(root) / entry, here / entry, here / entry.removeprefix("../")):
        if candidate.exists():
            return candidate
    raise DatasetError(f"{config} names {entry}, which does not exist")


def _label_of(image: Path) -> Path | None:
    parts = image.with_suffix(".txt").parts
    swaps = [n for n in reversed(range(len(parts) - 1)) if parts[n] == "images"]
    candidates = [*(Path(*parts[:n], "labels", *parts[n + 1 :]) for n in swaps[:1]), Path(*parts)]
    return next((path for path in candidates if path.is_file()), None)


def _read(pairs: Mapping[Path, Path | None], names: Mapping[int, str] | None) -> Dataset:
    images = []
    for path, label in pairs.items():
        images.append(LabelledImage.open(path))
        if label:
            for line, text in read_lines(label):
                with blame(label, line):
                    _read_line(text.split(), images[-1], names)
    return Dataset.of(images, names.values() if names else ())


def _read_line(fields: list[str], image: LabelledImage, names: Mapping[int, str] | None) -> None:
    if len(fields) < 5 or len(fields) % 2 == 0:
        raise ValueError(f"expected a class and 4 numbers, or an outline, not {len(fields)} fields")
    index, values = number(fields[0]), numbers(fields[1:]).reshape(-1, 2)
    if index < 0 or index % 1 or (names is not None and index not in names):
        raise ValueError(f"class {fields[0]} is not among the dataset's names")
    if np.abs(values - 0.5).max() > 1:
        raise ValueError("coordinates should be fractions of the image's size, from 0 to 1")
    name, points = names[int(index)] if names else str(int(index)), values * image.size
    if len(points) == 2:
        image.add(name, np.concatenate([points[0] - points[1] / 2, points[0] + points[1] / 2]))
    else:
        image.add(name, None, points)
