"""Training pictures at the model's resolution."""

import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import cv2
import numpy as np

from rsrt.datasets.dataset import Annotation, Dataset
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.io.scene import Scene
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.ops.boxes import centres
from rsrt.runtime.pipeline.model_search import views_for
from rsrt.runtime.preprocess.view import View
from rsrt.training.data.pixel_store import PixelStore
from rsrt.training.data.windows import Windows
from rsrt.utils.arrays import Array

MEMORY = 2**30  # bytes of whole pictures that are kept in memory; the rest go to disk
LARGEST = 2**24  # pixels of a whole picture
_ANGLES = np.linspace(0, 2 * np.pi, 16, endpoint=False)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


@dataclass(frozen=True)
class Outline:
    """An object's outline. Turning the outline, not the box, keeps an oriented box tight."""

    points: Array  # [P, 2]
    label: int
    ignore: bool
    name: str = ""  # of its class
    boxed: bool = False  # only an upright box is labelled

    @cached_property
    def length(self) -> float:
        """The long side of the smallest rectangle around it."""
        return _length(self.points)

    def rounded(self) -> "Outline":
        """An oriented box as the ellipse within it, which fits a cross better; else itself."""
        if len(self.points) != 4:
            return self
        axes = (self.points[[1, 3]] - self.points[0]) / 2
        return replace(self, points=self.points.mean(axis=0) + _CIRCLE @ axes)

    def moved(self, turn: Array, shift: Array) -> "Outline":
        return replace(self, points=self.points @ turn.T + shift)


@dataclass(frozen=True)
class Picture:
    pixels: Callable[[], Array]  # [H, W, 3] uint8, read on demand
    size: Array  # width, height
    outlines: list[Outline]
    exhaustive: bool = True  # every object is labelled
    optical: bool = False  # among radar pictures, one to be turned into simulated radar
    name: str = ""  # of its scene

    @cached_property
    def centres(self) -> Array:
        """[len(outlines), 2]"""
        return np.array([outline.points.mean(axis=0) for outline in self.outlines]).reshape(-1, 2)

    @cached_property
    def lengths(self) -> Array:
        """[len(outlines)]"""
        return np.array([outline.length for outline in self.outlines])

    @cached_property
    def objects(self) -> list[Outline]:
        return [outline for outline in self.outlines if not outline.ignore]

    def is_bare(self, points: Array) -> Array:
        """Whether each of `points` [M, 2] is well away from every outline's centre."""
        distances = np.linalg.norm(points[:, None] - self.centres, axis=2)
        return np.asarray((distances > 0.3 * self.lengths).all(axis=1))

    def shrunk(self, zoom: float, change: Callable[[Array], Array] = np.asarray) -> "Picture":
        """Averaged down by `zoom`, after any `change` to its pixels."""
        size = np.maximum(self.size * zoom, 1).astype(int)

        @cache
        def pixels() -> Array:
            return cv2.resize(change(self.pixels()), size.tolist(), interpolation=cv2.INTER_AREA)

        outlines = [o.moved(np.diag(size / self.size), np.zeros(2)) for o in self.outlines]
        return Picture(pixels, size, outlines, self.exhaustive)


def working_gsd(dataset: Dataset, longest: float) -> tuple[float, float] | None:
    """The resolution to work at, and the median of those that the labels or the images state.

    They are the same, unless a tenth of the objects would be over `longest` pixels long.
    """
    known, metres = [], []
    for image in dataset.images:
        with SceneSource(image.path, image.gsd).open() as scene:
            if gsd := scene.gsd:
                known.append(gsd)
                metres += [gsd * _length(_outline(a)) for a in image.annotations if not a.ignore]
    if not known:
        return None
    usual, long = statistics.median_low(known), np.quantile(metres or 0, 0.9)
    rounded = f"{usual:.3g}" if long <= longest * usual else f"{long / (0.6 * longest):.2g}"
    return float(rounded), usual


def load_pictures(dataset: Dataset, spec: ModelSpec) -> list[Picture]:
    """`dataset` in RGB, as the runtime would show it to a model of that `spec`.

    An image is one picture, unless it is huge or only partly labelled.
    """
    pictures, room, store = [], MEMORY, PixelStore()
    for image in dataset.images:
        source = SceneSource(
            image.path, image.gsd, sar_scale="auto" if spec.sensor == "sar" else None
        )
        with source.open() as scene:
            view = _view(scene, spec)
            outlines = [
                Outline(
                    _outline(a) / view.scale[:2],
                    dataset.classes.index(a.name),
                    a.ignore,
                    a.name,
                    a.outline is None,
                )
                for a in image.annotations
            ]
            read = partial(_read, source, spec)
            whole = Picture(
                read, np.array(view.size), outlines, image.exhaustive, name=image.path.stem
            )
            if image.coverage or math.prod(view.size) > LARGEST:
                windows = Windows(image, view.size, view.scale, spec.tile)
                pictures += _pieces(whole, view, windows, read, store)
                continue
        room -= math.prod(view.size) * 3
        pictures.append(replace(whole, pixels=cache(read) if room > 0 else store.lazily(read)))
    return pictures


def _pieces(
    whole: Picture, view: View, windows: Windows, read: Callable[..., Array], store: PixelStore
) -> list[Picture]:
    """The `windows` of a picture that show anything, read in one pass over its file."""
    pieces = {}
    with view.reading(windows.boxes, threads=1) as steps:
        for n, wait in steps:
            box, pixels = windows.boxes[n], windows.masked(n, wait())
            if pixels.any():
                again = partial(windows.read_again, n, read)
                outlines = [
                    _in_window(whole.outlines[index], box, is_whole)
                    for index, is_whole in windows.objects_in(n)
                ]
                pieces[n] = replace(
                    whole,
                    pixels=store.keep(pixels, again),
                    size=box[2:] - box[:2],
                    outlines=outlines,
                )
    return [pieces[n] for n in sorted(pieces)]


def _in_window(outline: Outline, window: Array, is_whole: bool) -> Outline:
    return replace(
        outline, points=outline.points - window[:2], ignore=outline.ignore or not is_whole
    )


def _view(scene: Scene, spec: ModelSpec) -> View:
    return views_for(replace(spec, bands=3), scene)[0]


def _read(source: SceneSource, spec: ModelSpec, window: Array | None = None) -> Array:
    with source.open() as scene:
        view = _view(scene, spec)
        return view.whole() if window is None else view.read(window)


def _length(points: Array) -> float:
    return max(cv2.minAreaRect(points.astype(np.float32))[1])


def _outline(annotation: Annotation) -> Array:
    """The labelled outline. A bare box gets a rounded one, as its corners would turn too wide."""
    if annotation.outline is not None:
        return annotation.outline
    box = annotation.box
    return centres(box) + np.sign(_CIRCLE) * np.abs(_CIRCLE) ** 0.9 * (box[2:] - box[:2]) / 2
