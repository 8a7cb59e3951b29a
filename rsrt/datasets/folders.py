"""Finding the images and label files of a dataset, and which go together."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from urllib.parse import unquote

from rsrt.runtime.io.gdal import SUFFIXES
from rsrt.utils.errors import DatasetError

SPLITS = {"train": ("train", "training"), "val": ("val", "valid", "validation"), "test": ("test",)}


class ImageFinder:
    """Finds the images that a label file names, though their paths be those of another machine."""

    def __init__(self, labels: Path) -> None:
        self._here = labels.absolute().parent
        self._names: dict[Path, str] = {}

    def find(self, name: str, part: str = "") -> Path:
        """The file that ends most like `name`, maybe in a folder `part`; else a ValueError."""
        name = name.replace("\\", "/")
        for tail in _tails(name):
            for root in (self._here, self._here.parent):
                for kind in ("", "images", "JPEGImages"):
                    for path in (root / kind / tail, root / kind / part / tail):
                        if os.path.isfile(path):  # noqa: PTH113 (never raises)
                            return self._claimed(path, name)
        raise ValueError(f"the image {name} is not beside the labels or in an images folder")

    def _claimed(self, path: Path, name: str) -> Path:
        if (other := self._names.setdefault(path, name)) != name:
            raise ValueError(f"{other} and {name} both lead to {path}")
        return path


def _tails(name: str) -> Iterator[str]:
    """`name`, then less and less of it. Label Studio's may be URLs, with the path as a query."""
    yield name
    for spelling in dict.fromkeys([name.strip(), unquote(name.split("?d=")[-1].split("?")[0])]):
        parts = re.split("/+", spelling)
        yield from ("/".join(parts[start:]) for start in range(len(parts)))


def files_under(folder: Path, suffixes: Collection[str]) -> list[Path]:
    """The visible files with one of `suffixes`, in any case, at any depth."""
    found = []
    for parent, folders, names in os.walk(folder, followlinks=True):
        folders[:] = [name for name in folders if not name.startswith((".", "__MACOSX"))]
        found += [Path(parent, name) for name in names if not name.startswith(".")]
    return sorted(path for path in found if path.suffix.lower() in suffixes)


def in_split(paths: Sequence[Path], root: Path, split: str) -> list[Path]:
    """Those of `paths` in the folders of `split`; all of them if `root` is not divided so."""
    splits = [split_named(path.relative_to(root).parts[:-1]) for path in paths]
    if not any(splits):
        return list(paths)
    if split not in splits:
        raise DatasetError(f"{root} has no {split} folder; name the folder that you mean")
    return [path for path, own in zip(paths, splits, strict=True) if own == split]


def named_for(split: str, paths: Sequence[Path]) -> list[Path]:
    """Those of `paths` whose own names say that they are of `split`, as `instances_val.json`."""
    return [path for path in paths if split_named(re.split("[_.-]", path.stem)) == split]


def split_named(words: Sequence[str]) -> str | None:
    """The split that one of `words` names, with or without a year, as in `train2017`."""
    bare = {word.lower().rstrip("0123456789") for word in words}
    return next((split for split, names in SPLITS.items() if bare & set(names)), None)


def pair_up(root: Path, labels: Sequence[Path], split: str) -> dict[Path, Path | None]:
    """Each image of `split` under `root`, with the label file of its name if there is one."""
    images = files_under(root, SUFFIXES)
    if not images:
        raise DatasetError(f"{root} holds no images; name the folder with both images and labels")
    pairs: dict[Path, Path | None] = dict.fromkeys(images)
    by_stem = defaultdict(list)
    for image in images:
        by_stem[image.stem].append(image)
    for label in labels:
        if label.stem not in by_stem:
            raise DatasetError(f"{label} has no image named {label.stem} under {root}")
        # Of several with one name, take the one whose path has most in common with the label's.
        image = max(by_stem[label.stem], key=lambda path: len({*path.parts} & {*label.parts}))
        if pairs[image]:
            raise DatasetError(f"{pairs[image]} and {label} both label {image}")
        pairs[image] = label
    # An image is background only where its neighbours are labelled: masks and previews are not.
    labelled = {image.parent for image, label in pairs.items() if label}
    images = [image for image in images if image.parent in labelled]
    return {image: pairs[image] for image in in_split(images, root, split)}
