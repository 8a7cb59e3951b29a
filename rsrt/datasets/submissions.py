"""Detections on a dataset, in the forms that COCO's and DOTA's own scoring tools read."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from rsrt.datasets.dataset import Dataset, LabelledImage
from rsrt.runtime.results.result import Result
from rsrt.runtime.results.writers.report import json_line, utf8
from rsrt.utils.errors import UsageError
from rsrt.utils.files import write_atomically, write_together


def save_submission(
    dataset: Dataset, results: Sequence[Result], path: Path, any_class: bool = False
) -> None:
    """COCO results if `path` ends in .json, or else a folder of `Task1_<class>.txt`."""
    found = list(_detections(dataset, results, any_class))
    if path.suffix.lower() == ".json":
        write_atomically(path, json_line([_coco_row(dataset, *own) for own in found]))
        return
    lines = defaultdict(list, {name: list[str]() for name in dataset.classes})
    for image, name, result, n in found:
        corners = " ".join(f"{value:.2f}" for value in result.corners[n].flat)
        lines[name].append(f"{_one_word(image.path.stem)} {result.scores[n]:.4f} {corners}\n")
    write_together(
        {path / f"Task1_{_one_word(name)}.txt": utf8("".join(own)) for name, own in lines.items()}
    )


def check_submission(dataset: Dataset, path: Path) -> None:
    """Fail before the work, if two images would have one name in it."""
    coco = path.suffix.lower() == ".json"
    names = [_image_id(image) if coco else _one_word(image.path.stem) for image in dataset.images]
    if len(set(names)) < len(names):
        raise UsageError(f"two images would have the same id in {path}; score one set at a time")


def _detections(
    dataset: Dataset, results: Sequence[Result], any_class: bool
) -> Iterator[tuple[LabelledImage, str, Result, int]]:
    """Those of the labels' classes. With `any_class`, all count as the first."""
    for image, result in zip(dataset.images, results, strict=True):
        for n, label in enumerate(result.labels.tolist()):
            if label in dataset.classes or (any_class and dataset.classes):
                yield image, dataset.classes[0] if any_class else label, result, n


def _coco_row(
    dataset: Dataset, image: LabelledImage, name: str, result: Result, n: int
) -> dict[str, Any]:
    box = result.boxes[n]
    return {
        "image_id": _image_id(image),
        "category_id": image.category_ids.get(name, dataset.classes.index(name) + 1),
        "bbox": [*box[:2].round(2).tolist(), *(box[2:] - box[:2]).round(2).tolist()],
        "score": round(float(result.scores[n]), 5),
    }


def _image_id(image: LabelledImage) -> int | str:
    stem = image.path.stem
    return image.id if image.id is not None else int(stem) if stem.isdecimal() else stem


def _one_word(text: str) -> str:
    return re.sub(r"[\s/\\\0]+", "-", text)
