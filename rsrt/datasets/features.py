"""The features of vector layers, as objects in the pixels of scenes."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from rsrt.datasets.class_field import class_names
from rsrt.datasets.coverage import Coverage, ground_of
from rsrt.datasets.dataset import Annotation, Dataset, LabelledImage
from rsrt.datasets.shapes import has_area
from rsrt.runtime.io.acquisition import acquisitions
from rsrt.runtime.io.aoi import Area
from rsrt.runtime.io.aoi_mask import AoiMask
from rsrt.runtime.io.georeference import WGS84, Georeference, wrap_longitude
from rsrt.runtime.io.radiometry import read_values
from rsrt.runtime.io.scene import Scene
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.io.vectors import Layer
from rsrt.runtime.ops import oriented_boxes
from rsrt.runtime.ops.boxes import areas, centres, holds, intersect
from rsrt.runtime.preprocess.contrast import is_blank
from rsrt.utils.arrays import Array
from rsrt.utils.errors import DatasetError

UPRIGHT = 0.88  # of its box, that a rectangle fills if only the map's north is askew
_TOUCHING = 0.05  # pixels
_GRID = np.mgrid[:9, :9].reshape(2, -1).T / 8  # over a scene


class _Drawn(NamedTuple):
    """A layer's features, in WGS 84."""

    layer: Layer
    names: list[str]
    boxes: Array  # [N, 4]; NaN for one with no polygon
    scenes: list[str]  # the one that each was found in, as rsrt's results say; else empty
    kin: Mapping[str, set[str]]  # for a scene, those of its acquisition, which show its objects too


class Labeller:
    """Labels each scene from its own of `layers`, within what is `labelled` for it or that file."""

    def __init__(
        self, layers: Mapping[Path, Layer], labelled: Mapping[Path, Area], class_field: str | None
    ) -> None:
        self._layers, self._areas = layers, labelled
        files = list({layer.path: layer for layer in layers.values()}.values())
        names, self._notes = class_names(files, class_field)
        stems = {scene.stem for scene in layers}
        self._drawn = {
            layer.path: _Drawn(layer, own, _boxes(layer), _stated_scenes(layer, stems), _kin(layer))
            for layer, own in zip(map(_in_degrees, files), names, strict=True)
        }
        self.unplaced: list[Path] = []  # scenes that were left out, with no georeferencing
        self.untouched: list[Path] = []  # and with nothing to say that they were labelled
        self._hits: dict[Path, Counter[int]] = defaultdict(Counter)  # scenes under each feature
        self._split = self._unlabelled = 0

    def dataset(self) -> Dataset:
        placed = list(filter(None, map(self._place, self._layers)))
        self._check()
        images = [image for own in placed if (image := self._finish(*own))]
        if not images or (self._unlabelled and not any(own.annotations for own in images)):
            raise DatasetError(f"no label of {next(iter(self._drawn))} is on the labelled ground")
        _keep_boxes_as_boxes(images)
        return Dataset.of(images, notes=[*self._notes, *self._losses()])

    def _place(self, path: Path) -> tuple[LabelledImage, list[int], AoiMask | None] | None:
        """The scene with its objects, the feature that each came from, and its labelled ground."""
        file, is_own = self._layers[path].path, len(self._drawn) == len(self._layers)
        with SceneSource(path).open() as scene:
            if scene.georeference is None:
                if is_own:
                    raise DatasetError(f"{path} has no georeferencing to place {file.name} by")
                self.unplaced.append(path)
                return None
            area = self._areas.get(path) or self._areas.get(file)
            ground = ground_of(area, scene) if area else None
        image, drawn, sources = LabelledImage(path, scene.size), self._drawn[file], []
        for number, outline in self._outlines(drawn, image, scene.georeference):
            box, frame = oriented_boxes.bounds(outline), np.array([0, 0, *image.size])
            if areas(intersect(box, frame)):
                image.add(drawn.names[number], None, outline, not holds(frame, centres(box)))
                sources.append(number)
        self._hits[file].update(set(sources))
        if ground is None and not sources and not is_own:
            self.untouched.append(path)
            return None
        return image, sources, ground

    def _outlines(
        self, drawn: _Drawn, image: LabelledImage, reference: Georeference
    ) -> Iterator[tuple[int, Array]]:
        """Each object near the image: its feature's number, and its outline in pixels."""
        near = np.flatnonzero(_is_near(drawn.boxes, reference, image.size)).tolist()
        kin = {"", image.path.stem, *drawn.kin.get(image.path.stem, ())}
        features = {n: drawn.layer.features[n] for n in near if drawn.scenes[n] in kin}
        if not (rings := [polygon[0] for own in features.values() for polygon in own.polygons]):
            return
        ends = np.cumsum([len(ring) for ring in rings])
        moved = iter(np.split(reference.pixels(np.vstack(rings)), ends))
        for number, feature in features.items():
            parts = [next(moved) for _ in feature.polygons]
            objects = _joined([own for own in parts if np.isfinite(own).all() and has_area(own)])
            self._split += len(objects) > 1
            yield from ((number, outline) for outline in objects)

    def _finish(
        self, image: LabelledImage, sources: list[int], ground: AoiMask | None
    ) -> LabelledImage | None:
        hits = self._hits[self._layers[image.path].path]
        shared = [a for a, n in zip(image.annotations, sources, strict=True) if hits[n] > 1]
        if shared:  # a label that was drawn on one scene may lie on the blank corner of the next
            with SceneSource(image.path).open() as scene:
                shared.sort(key=lambda a: a.box[1])
                blank = {id(a) for a in shared if _is_blank(scene, a)}
            image.annotations = [a for a in image.annotations if id(a) not in blank]
        kept = image if ground is None else image.on(Coverage((ground,)))
        self._unlabelled += len(image.boxes()) - (len(kept.boxes()) if kept else 0)
        self.untouched += [] if kept else [image.path]
        return kept

    def _check(self) -> None:
        """Refuse a layer of which nothing can be used."""
        if len(self.unplaced) == len(self._layers):
            raise DatasetError(
                f"vector labels need georeferenced scenes, and {self.unplaced[0]} is not one"
            )
        for path, drawn in self._drawn.items():
            if drawn.layer.features and not drawn.layer.polygons:
                raise DatasetError(
                    f"{path} holds no polygons; points and lines give no size, so buffer them"
                )
            if drawn.layer.features and not self._hits[path]:
                scenes = [scene for scene, own in self._layers.items() if own.path == path]
                where = f"any of {len(scenes)} scenes" if scenes[1:] else scenes[0].name
                layer = self._layers[scenes[0]]
                x, y = layer.polygons[0][0][0]
                raise DatasetError(
                    f"no polygon of {path} lies on {where}; the first is at {x:.8g}, {y:.8g} in "
                    f"{layer.known_crs().to_string()[:40]}: is that its CRS, east first?"
                )

    def _losses(self) -> list[str]:
        features = sum(len(own.boxes) for own in self._drawn.values())
        flat = sum(not f.polygons for own in self._drawn.values() for f in own.layer.features)
        counts = {
            "points, lines and empty features were left out": flat,
            "features on no scene were left out": features
            - flat
            - sum(map(len, self._hits.values())),
            "objects off the labelled ground were left out": self._unlabelled,
            "multipolygons were read as an object for each part": self._split,
        }
        return [f"{what}: {count}" for what, count in counts.items() if count]


def _in_degrees(layer: Layer) -> Layer:
    return layer.to_crs(WGS84) if layer.polygons else layer


def _is_near(boxes: Array, reference: Georeference, size: tuple[int, int]) -> Array:
    """Whether each of `boxes` [N, 4] in degrees might touch a scene. Its projection may fail, or
    fold back, for those that are far away."""
    places = reference.lonlat(_GRID * size)
    places = places[np.isfinite(places).all(axis=1)]
    middle = places[len(places) // 2]
    gaps, reach = centres(boxes) - middle, places - middle
    for offsets in (gaps, reach):
        offsets[:, 0] = wrap_longitude(offsets[:, 0])
    room = 1.2 * np.abs(reach).max(axis=0) + (boxes[:, 2:] - boxes[:, :2]) / 2
    return (np.abs(gaps) <= room).all(axis=1)


def _boxes(layer: Layer) -> Array:
    boxes = np.full((len(layer.features), 4), np.nan)
    for box, feature in zip(boxes, layer.features, strict=True):
        if feature.polygons:
            box[:] = oriented_boxes.bounds(np.vstack([polygon[0] for polygon in feature.polygons]))
    return boxes


def _stated_scenes(layer: Layer, stems: set[str]) -> list[str]:
    """A `scene` property that names none of the `stems` means something else."""
    stated = [PureWindowsPath(str(own.properties.get("scene") or "")) for own in layer.features]
    names = [own.name if own.name in stems else own.stem for own in stated]
    return [""] * len(names) if stems.isdisjoint(names) else names


def _joined(parts: list[Array]) -> list[Array]:
    """Parts that share a corner are one object, as where the antimeridian has cut it."""
    if len(parts) == 2 and (np.abs(parts[0][:, None] - parts[1]).max(axis=2) < _TOUCHING).any():
        return [np.vstack(parts)]
    return parts


def _kin(layer: Layer) -> dict[str, set[str]]:
    firsts, kin = acquisitions(own.get("acquired") for own in layer.scenes), {}
    groups: dict[object, set[str]] = defaultdict(set)
    for own in layer.scenes:
        stem = PureWindowsPath(own["scene"]).stem
        kin[stem] = groups[firsts.get(own.get("acquired") or "") or own.get("mosaic") or stem]
        kin[stem].add(stem)
    return kin


def _is_blank(scene: Scene, annotation: Annotation) -> bool:
    middle = centres(annotation.box).astype(int)
    left, top, right, bottom = np.concatenate([middle - 4, middle + 4]).clip(0, scene.size * 2)
    window = slice(int(top), int(bottom)), slice(int(left), int(right))
    return is_blank(read_values(scene.raster, scene.sar_scale, scene.raster.level(0), *window))


def _keep_boxes_as_boxes(images: list[LabelledImage]) -> None:
    """Where nearly all are upright rectangles, they were drawn as boxes, and state no heading."""

    def is_box(a: Annotation) -> bool:
        fills = oriented_boxes.areas(a.points) / areas(oriented_boxes.bounds(a.points))
        return len(a.points) == 4 and bool(fills >= UPRIGHT)

    boxed = [is_box(a) for image in images for a in image.annotations]
    if boxed and np.mean(boxed) >= 0.9:
        for image in images:
            image.annotations = [
                replace(a, outline=None) if is_box(a) else a for a in image.annotations
            ]
