"""Labelled images, in one form whatever the format they came in."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from rsrt.datasets.coverage import Coverage
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.ops import oriented_boxes
from rsrt.runtime.ops.boxes import centres, corners
from rsrt.utils.arrays import Array
from rsrt.utils.errors import DatasetError, SceneError

_UNSEEN = dict.fromkeys(map(ord, "\0\u200b\ufeff"))


@dataclass(frozen=True)
class Annotation:
    """One object, in pixels from the image's top left corner."""

    name: str
    box: Array  # left, top, right, bottom
    outline: Array | None  # [P, 2]
    ignore: bool  # a crowd or a difficult object: neither a hit nor a miss

    @property
    def points(self) -> Array:
        """[P, 2]: the outline, or else the box's corners."""
        return corners(self.box) if self.outline is None else self.outline

    @cached_property
    def corners(self) -> Array | None:
        """The oriented box [4, 2] around the outline; None where only a box is labelled."""
        points = self.outline
        if points is None:
            return None
        # On pixels that are not square a rectangle is a parallelogram, which no rectangle fits.
        if len(points) == 4 and np.abs(points[0] + points[2] - points[1] - points[3]).max() < 0.05:
            return points
        return oriented_boxes.enclosing(points)


@dataclass
class LabelledImage:
    path: Path
    size: tuple[int, int]  # width, height
    gsd: float | None = None  # metres a pixel, where the labels state it
    annotations: list[Annotation] = field(default_factory=list)
    exhaustive: bool = True  # every object in it is labelled
    source: str | None = None  # the sensor or collection, where the labels state it
    empty_ground: bool = False  # from a set with no objects, so it shows none of any class
    coverage: Coverage | None = None  # the part that is labelled, unless all is
    id: int | str | None = None  # in a COCO file
    category_ids: dict[str, int | str] = field(default_factory=dict)  # that file's, by class

    @classmethod
    def open(cls, path: Path, stated_size: Sequence[float] = (0, 0)) -> "LabelledImage":
        """The image at `path`, as yet unlabelled. A ValueError if the labels state another size."""
        try:
            with SceneSource(path, bands=[1]).open() as scene:
                size = scene.size
        except SceneError as error:
            raise DatasetError(str(error)) from error
        if all(stated_size) and tuple(stated_size) != size:
            raise ValueError(
                f"{path.name} is {size[0]} x {size[1]} px, but was labelled at "
                f"{stated_size[0]:g} x {stated_size[1]:g}"
            )
        return cls(path, size)

    def boxes(self, ignored: bool = False, name: str | None = None) -> Array:
        """[N, 4] of its objects or its `ignored` regions; of one class, if that is named."""
        own = [a.box for a in self.annotations if a.ignore == ignored and name in (None, a.name)]
        return np.array(own).reshape(-1, 4)

    def on(self, coverage: Coverage) -> "LabelledImage | None":
        """Only its part within `coverage`; None if that is nothing.

        An object belongs where its centre is. One that just reaches in is ignored.
        """
        coverage = self.coverage & coverage if self.coverage else coverage
        if (share := coverage.share(self.size)) in (0, 1):
            return self if share else None
        boxes = np.array([a.box for a in self.annotations]).reshape(-1, 4)
        reaches = coverage.holds(corners(boxes).reshape(-1, 2)).reshape(-1, 4)
        places = zip(self.annotations, coverage.holds(centres(boxes)), reaches, strict=True)
        kept = [
            a if own else replace(a, ignore=True) for a, own, near in places if own or any(near)
        ]
        return replace(self, annotations=kept, coverage=coverage)

    def add(
        self, name: str, box: Array | None, outline: Array | None = None, ignore: bool = False
    ) -> None:
        """Add an object by its `box`, its `outline` [P, 2] or both. A ValueError if absurd."""
        if box is None:
            assert outline is not None
            box = np.concatenate([outline.min(axis=0), outline.max(axis=0)])
        shown = ", ".join(f"{edge:g}" for edge in box)
        if not (box[2:] > box[:2]).all():
            raise ValueError(f"the box ({shown}) has no area")
        box = box.clip(0, self.size * 2)
        if not (box[2:] > box[:2]).all():
            raise ValueError(
                f"the box ({shown}) is outside the {self.size[0]} x {self.size[1]} image"
            )
        self.annotations.append(Annotation(class_name(name), box, outline, ignore))


@dataclass(frozen=True)
class Dataset:
    classes: tuple[str, ...]
    images: list[LabelledImage]
    notes: tuple[str, ...] = ()  # what its reader assumed or left out, for the user to know

    @classmethod
    def of(
        cls, images: list[LabelledImage], declared: Iterable[str] = (), notes: Iterable[str] = ()
    ) -> "Dataset":
        """Classes come in their `declared` order, and then by name."""
        used = sorted({a.name for image in images for a in image.annotations})
        return cls(tuple(dict.fromkeys([*map(class_name, declared), *used])), images, tuple(notes))

    @property
    def objects(self) -> int:
        return sum(not a.ignore for image in self.images for a in image.annotations)


def class_name(text: str) -> str:
    """Names that look the same are the same, however they were typed."""
    name = unicodedata.normalize("NFC", " ".join(text.translate(_UNSEEN).split()))
    if not name:
        raise ValueError("the class name is empty")
    return name
