"""The public datasets that the bundled weights are made from, in one folder of COCO sets."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import yaml

from rsrt.datasets.dataset import Dataset, LabelledImage
from rsrt.datasets.read import read_dataset
from rsrt.training.config import Shipped
from rsrt.utils.records import from_json

SHEET_GSD, SHEET_CHIP, SHEET_OBJECT = 3, 20, 15  # metres a pixel, and pixels
LOOSENESS = 0.1  # of a loose box, that is taken off at each edge


@dataclass(frozen=True)
class Entry:
    folder: str
    terms: dict[str, str]  # by whom it credits
    sources: tuple[str, ...] = ()  # the only ones to take
    only: tuple[str, ...] = ("",)  # how the names of the images to take end
    without: tuple[str, ...] = ()  # and of those to leave out
    sheets: str = ""  # it has no labels, but a sheet of chips of this class and one of others
    loose: tuple[str, ...] = ()  # sources whose boxes are drawn in a little, to train on

    def read(self, root: Path, split: str) -> Dataset:
        if self.sheets:
            return _read_sheets(root / self.folder, self.sheets)
        dataset = read_dataset(root / self.folder / f"{split}.json", split)
        images = [
            replace(
                _tightened(image) if split == "train" and image.source in self.loose else image,
                source=f"{self.folder}/{image.source}",
            )
            for image in dataset.images
            if image.source in (self.sources or [image.source])
            and image.path.stem.endswith(self.only)
            and not image.path.stem.endswith(self.without)
        ]
        return replace(dataset, images=images)


@cache
def entries() -> dict[str, Entry]:
    content = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_bytes())
    return {name: from_json(Entry, {"folder": name, **own}) for name, own in content.items()}


def is_root(paths: Sequence[Path], shipped: Shipped) -> bool:
    """Whether `--data` is the folder that holds the datasets of a model's own run."""
    first = entries()[shipped.data[0]].folder
    return len(paths) == 1 and (paths[0] / first / "train.json").is_file()


def read_named(root: Path, names: Iterable[str], split: str) -> Dataset:
    parts = [entries()[name].read(root, split) for name in names]
    images = [image for part in parts for image in part.images]
    return Dataset.of(images, [name for part in parts for name in part.classes])


def terms_of(shipped: Shipped) -> dict[str, str]:
    names = *shipped.data, *shipped.background, *shipped.optical
    return {credit: terms for name in names for credit, terms in entries()[name].terms.items()}


def checksum(images: Iterable[LabelledImage]) -> str:
    """The SHA-256 of the images' files and their labels, wherever those lie."""
    digest = hashlib.sha256()
    for image in images:
        for path in filter(Path.is_file, [image.path, *sorted(image.path.rglob("*"))]):
            with path.open("rb") as file:
                while block := file.read(2**20):
                    digest.update(block)
        labels = [(a.name, a.ignore, a.points.round(2).tolist()) for a in image.annotations]
        digest.update(repr((image.gsd, image.exhaustive, labels)).encode())
    return digest.hexdigest()


def _tightened(image: LabelledImage) -> LabelledImage:
    """Or a true box would overlap its loose label too little, and be taught as background."""
    margins = [np.tile(own.box[2:] - own.box[:2], 2) * LOOSENESS for own in image.annotations]
    labels = [
        replace(own, box=own.box + margin * (1, 1, -1, -1))
        for own, margin in zip(image.annotations, margins, strict=True)
    ]
    return replace(image, annotations=labels)


def _read_sheets(folder: Path, name: str) -> Dataset:
    """Each chip of the first sheet has an object in its middle, which gets a box of one size."""
    objects, others = (
        replace(LabelledImage.open(folder / f"{own}.webp"), gsd=SHEET_GSD, source=folder.name)
        for own in ("aircraft", "other")
    )
    box = SHEET_CHIP / 2 + np.array([-1, -1, 1, 1]) * SHEET_OBJECT / 2
    for corner in product(*(range(0, side, SHEET_CHIP) for side in objects.size)):
        objects.add(name, box + corner * 2)
    return Dataset((name,), [objects, others])
