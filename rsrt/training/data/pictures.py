"""Training pictures at the model's resolution."""

import math
import statistics
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial

import cv2
import numpy as np

from rsrt.datasets.dataset import Annotation, Dataset, LabelledImage
from rsrt.engines.base import MOST_AT_ONCE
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
CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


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
        return replace(self, points=self.points.mean(axis=0) + CIRCLE @ axes)

    def moved(self, turn: Array, shift: Array) -> "Outline":
        return replace(self, points=self.points @ turn.T + shift)


@dataclass(frozen=True)
class Picture:
    pixels: Callable[[], Array]  # [H, W, bands] uint8
    size: Array  # width, height
    outlines: list[Outline]
    exhaustive: bool = True  # every object is labelled
    name: str = ""  # of its scene
    source: str = ""  # the sensor or the collection
    resolved: bool = True  # it is at the working resolution, and not just as it came
    weight: float = 1.0  # of its odds of being cropped

    @cached_property
    def centres(self) -> Array:
        """[len(outlines), 2]"""
        return np.array([outline.points.mean(axis=0) for outline in self.outlines]).reshape(-1, 2)

    @cached_property
    def objects(self) -> list[Outline]:
        return [outline for outline in self.outlines if not outline.ignore]

    def shrunk(self, zoom: float, change: Callable[[Array], Array] = np.asarray) -> "Picture":
        """Averaged down by `zoom`, after any `change` to its pixels."""
        size = np.maximum(self.size * zoom, 1).astype(int)
        pixels = cv2.resize(change(self.pixels()), size.tolist(), interpolation=cv2.INTER_AREA)
        outlines = [o.moved(np.diag(size / self.size), np.zeros(2)) for o in self.outlines]
        return replace(self, pixels=partial(np.atleast_3d, pixels), size=size, outlines=outlines)


def working_gsd(
    dataset: Dataset, longest: float, shortest: float = 0
) -> tuple[float, float] | None:
    """The resolution to work at, and the median of those that the labels or the images state.

    They are the same, unless a tenth of the objects would be over `longest` pixels long. The first
    is then coarser, as far as nine in ten stay over `shortest`.
    """
    known, metres = [], []
    for image in dataset.images:
        with SceneSource(image.path, image.gsd).open() as scene:
            if gsd := scene.gsd:
                known.append(gsd)
                metres += [gsd * _length(_outline(a)) for a in image.annotations if not a.ignore]
    if not known:
        return None
    usual, (short, long) = statistics.median_low(known), np.quantile(metres or 0, [0.1, 0.9])
    coarser = min(long / (0.6 * longest), short / shortest if shortest else math.inf)
    fits = long <= longest * usual or coarser <= usual
    return float(f"{usual:.3g}" if fits else f"{coarser:.2g}"), usual


def load_pictures(dataset: Dataset, spec: ModelSpec, threads: int = 1) -> list[Picture]:
    """`dataset` as the runtime would show it to a model of that `spec`.

    An image is one picture, unless it is huge or only partly labelled.
    """
    pictures, room, store = [], MEMORY, PixelStore()

    def load(image: LabelledImage) -> tuple[list[Picture], Callable[[], Array] | None]:
        """Its pictures and, if that is one in memory, a way to read it again."""
        radar = spec.sensor == "sar"
        source = SceneSource(image.path, image.gsd, sar_scale="auto" if radar else None)
        read = partial(_read, source, spec)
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
            whole = Picture(
                read, np.array(view.size), outlines, image.exhaustive, image.path.stem,
                image.source or "", radar or bool(scene.gsd),
            )  # fmt: skip
            if image.coverage or math.prod(view.size) > LARGEST:
                windows = Windows(image, view.size, view.scale, spec.tile)
                return _pieces(whole, view, windows, read, store), None
            return [replace(whole, pixels=partial(np.asarray, view.whole()))], read

    with ThreadPoolExecutor(min(threads, MOST_AT_ONCE)) as pool:
        for own, again in pool.map(load, dataset.images):
            room -= own[0].pixels().nbytes if again else 0
            if again and room < 0:
                own = [replace(own[0], pixels=store.keep(own[0].pixels(), again))]
            pictures += own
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
    """The finest; or where the resolution is unknown, the nearest to the scene's own."""
    views = views_for(replace(spec, scales=(1,), lengths=None), scene)
    return views[0] if scene.gsd and spec.gsd else min(views, key=lambda v: abs(v.scale[0] - 1))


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
    return centres(box) + np.sign(CIRCLE) * np.abs(CIRCLE) ** 0.9 * (box[2:] - box[:2]) / 2
