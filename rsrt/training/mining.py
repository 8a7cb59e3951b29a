"""Finding where a model errs, so that training can return there."""

from collections.abc import Callable, Mapping

import numpy as np

from rsrt.runtime.detectors.model import Model
from rsrt.runtime.ops.boxes import centres, grown, holds, iou
from rsrt.training.data.crops import CropMaker
from rsrt.training.data.places import NO_PLACES
from rsrt.utils.arrays import Array

KEY = "mining/places"
FAINTEST, SUREST = 0.03, 0.4  # a surer one counts no more, as it may be an unlabelled object
FITTING = 0.5  # the IoU at which a detection finds an object
MOST_PLACES = 3000
FADING = 0.35  # of a place's score at each later round, since the model has learnt from it
PIECE = 256  # pixels, at least; a tile is a mosaic of so many views, since most pictures are small


class GroundMining:
    """Keeps a crop maker's hard places up to date with the model that `latest` gives."""

    def __init__(
        self, crops: CropMaker, latest: Callable[[], Model], state: Mapping[str, Array]
    ) -> None:
        self._crops, self._latest, known = crops, latest, state.get(KEY, NO_PLACES)
        crops.places.hard = known[known[:, 0] < len(crops.pictures)]

    def run(self, rng: np.random.Generator) -> None:
        """Keep the worst of the known places and of the mistakes in some random tiles."""
        model, places = self._latest(), self._crops.places
        found = [self._mistakes(model, rng) for _ in range(self._crops.settings.mined_tiles)]
        every = np.vstack([places.hard * (1, 1, 1, 1, FADING), *found]).astype(np.float32)
        places.hard = every[np.argsort(-every[:, 4], kind="stable")[:MOST_PLACES]]

    def state(self) -> dict[str, Array]:
        return {KEY: self._crops.places.hard}

    def _mistakes(self, model: Model, rng: np.random.Generator) -> Array:
        """As places [N, 5], in one tile."""
        crops, tile, views = self._crops, np.zeros(model.spec.tile_shape, np.uint8), []
        side = len(tile) // (across := max(len(tile) // max(crops.side, PIECE), 1))
        for top, left in side * np.array([*np.ndindex(across, across)]):
            turn = crops.turn((place := crops.places.of_ground(rng, side)).zoom, rng)
            pixels, shift = crops.view(place, turn, np.full(2, side / 2), side, rng)
            tile[top : top + side, left : left + side] = np.atleast_3d(pixels)
            window = np.array([left, top, left + side, top + side])
            views.append((place, turn, shift + window[:2], grown(window, -8)))
        found, rows = model.detect(tile, True), [NO_PLACES]
        for place, turn, shift, window in views:
            own = found.take(holds(window, centres(found.boxes)) & (found.scores > FAINTEST))
            points = (centres(own.boxes) - shift) @ np.linalg.inv(turn).T
            picture, objects = crops.pictures[place.picture], crops.instances[place.picture]
            boxes = objects.boxes[crops.in_scale(objects.lengths * place.zoom)]
            bare = ~holds(boxes, points[:, None]).any(axis=1) & picture.exhaustive
            bare &= holds(np.array([0, 0, *picture.size]), points)
            scores = own.scores.clip(max=SUREST)
            columns = np.broadcast_arrays(place.picture, *points.T, place.zoom, scores)
            rows.append(np.column_stack(columns)[bare])
            if crops.settings.mine_misses:
                shown = objects.moved(turn, shift)
                fits = iou(shown.boxes[:, None], found.boxes) >= FITTING
                doubts = SUREST * (1 - (fits * found.scores).max(axis=1, initial=0))
                whole = holds(window, shown.boxes.reshape(-1, 2, 2)).all(axis=1)
                columns = np.broadcast_arrays(place.picture, *objects.centres.T, place.zoom, doubts)
                rows.append(np.column_stack(columns)[whole & shown.real & (doubts > FAINTEST)])
        return np.vstack(rows)
