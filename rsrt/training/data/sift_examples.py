"""SIFT descriptors from training pictures, labelled by the object that each lies on."""

from dataclasses import dataclass

import cv2
import numpy as np

from rsrt.runtime.detectors.gbvs import DIMENSIONS, DecisionSettings, region_features
from rsrt.runtime.ops.saliency.maps import SaliencySettings, long_lines, prepared, salient_regions
from rsrt.training.data.pictures import Picture
from rsrt.training.data.regions import is_region, pieces_of
from rsrt.utils.arrays import Array

CLOSE_UP = 0.55  # an object longer than this share of its picture fills it
MOST_VIEWS = 8
_IGNORED = 255


@dataclass(frozen=True)
class ExampleSettings:
    """The defaults are nearest to the paper."""

    features: int = 40_000  # that one run adds at most
    object_share: float = 0.3  # of them; fixed, so that a feature rate means the same in any tree
    salient_only: bool = False  # learn only from regions such as the tree will have to judge
    close_up_length: int = 0  # pixels that an object filling its picture shrinks to; 0 for never
    views: int = 1  # fewer pictures than this are seen again, mirrored and rescaled


class SiftExamples:
    def __init__(
        self,
        settings: ExampleSettings,
        saliency: SaliencySettings,
        decision: DecisionSettings,
        pictures: int,
    ) -> None:
        self._settings, self._saliency, self._decision = settings, saliency, decision
        self._views = int(np.clip(settings.views // pictures, 1, MOST_VIEWS))
        self._quota = settings.features / pictures
        self._forget()

    def collect(self, picture: Picture, rng: np.random.Generator) -> None:
        """Saliency is relative, so a whole region is taken in pieces, as it will be searched."""
        for piece in pieces_of(picture) if is_region(picture) else [picture]:
            self._collect(piece, rng)
        self._room += self._quota

    def take(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Descriptors [N, 128] and labels [N] of what was collected since the last call."""
        descriptors, labels = np.vstack(self._descriptors), np.concatenate(self._labels)
        kinds = [np.flatnonzero(labels == 0), np.flatnonzero((labels > 0) & (labels < _IGNORED))]
        shares = (1 - self._settings.object_share, self._settings.object_share)
        pairs = list(zip(kinds, shares, strict=True))
        total = min([self._room, *(len(own) / share for own, share in pairs if len(own) * share)])
        rows = np.concatenate(
            [rng.permutation(own)[: round(total * share)] for own, share in pairs]
        )
        self._forget()
        return descriptors[rows], labels[rows]

    def _collect(self, picture: Picture, rng: np.random.Generator) -> None:
        grey = picture.pixels()[..., 0]
        length, zoom = max((outline.length for outline in picture.objects), default=0), 1.0
        if self._settings.close_up_length and length > CLOSE_UP * max(picture.size):
            zoom = min(self._settings.close_up_length / length, 1)
        for view in range(self._views):
            size = np.maximum(picture.size * zoom * (rng.uniform(0.7, 1.3) if view else 1), 1)
            mirror = np.s_[:, :: (-1) ** view]
            image = cv2.resize(grey, size.astype(int).tolist(), interpolation=cv2.INTER_AREA)
            self._add(image[mirror].copy(), _marks(picture, size.astype(int))[mirror])

    def _add(self, image: Array, marks: Array) -> None:
        image = prepared(image, self._saliency)
        if self._settings.salient_only:
            boxes, *_, lines = salient_regions(image, self._saliency)
        else:
            boxes, lines = (
                np.array([[0, 0, *image.shape[::-1]]]),
                [long_lines(image, self._saliency)],
            )
        for box, own in zip(boxes, lines, strict=True):
            points, descriptors = region_features(image, box, own, self._decision)
            columns, rows = points.astype(int).T
            for view in symmetries(descriptors) if self._decision.line_size else [descriptors]:
                self._descriptors.append(view)
                self._labels.append(marks[rows, columns])

    def _forget(self) -> None:
        self._descriptors = [np.zeros((0, DIMENSIONS), np.uint8)]
        self._labels, self._room = [np.zeros(0, np.uint8)], 0.0


def symmetries(descriptors: Array) -> list[Array]:
    """`descriptors` [N, 128] as they are, half turned, and both mirrored in their lines."""
    cells = descriptors.reshape(-1, 4, 4, 8)  # across, along, and the gradient's direction
    views = [cells, np.roll(cells[:, ::-1, ::-1], 4, axis=3)]
    views += [view[:, ::-1][..., -np.arange(8)] for view in views]
    return [view.reshape(-1, DIMENSIONS) for view in views]


def _marks(picture: Picture, size: Array) -> Array:
    """The label plus one at each pixel of `picture` at `size`; zero on background."""
    marks = np.zeros(size[::-1], np.uint8)
    for outline in picture.outlines:
        hull = cv2.convexHull((outline.points * size / picture.size).astype(np.int32))
        cv2.fillConvexPoly(marks, hull, (_IGNORED if outline.ignore else outline.label + 1,))
    return marks
