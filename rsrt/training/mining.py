"""Finding the bare ground that fools a model, so that training can return to it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import cv2
import numpy as np

from rsrt.runtime.detectors.model import Model
from rsrt.runtime.ops.boxes import centres, holds
from rsrt.training.data.crops import NO_PLACES
from rsrt.training.data.pictures import Picture
from rsrt.training.data.warping import log_uniform, turn_matrix, warp
from rsrt.utils.arrays import Array

_KEY = "mining/places"
FAINTEST = 0.03
MOST_PLACES = 3000
FADING = 0.35  # of a place's score at each later round, since the model has learnt from it


class HardCrops(Protocol):
    """A maker of crops that returns to hard places."""

    hard_places: Array

    @property
    def settings(self) -> Any:
        """With `zoom` and `mined_tiles`."""


class GroundMining:
    """Keeps a crop maker's hard places up to date with the model that `latest` gives.

    They are sought in `ground`, pictures in which every object is labelled.
    """

    def __init__(
        self,
        crops: HardCrops,
        ground: Sequence[Picture],
        latest: Callable[[], Model],
        state: Mapping[str, Array],
    ) -> None:
        self._crops, self._ground, self._latest = crops, ground, latest
        crops.hard_places = state.get(_KEY, NO_PLACES)
        crops.hard_places = crops.hard_places[crops.hard_places[:, 0] < len(ground)]

    def run(self, rng: np.random.Generator) -> None:
        crops, settings = self._crops, self._crops.settings
        zooms = np.sqrt(settings.zoom).tolist()  # nearer to what scenes are
        crops.hard_places = mine_places(
            self._latest(), self._ground, crops.hard_places, settings.mined_tiles, zooms, rng
        )

    def state(self) -> dict[str, Array]:
        return {_KEY: self._crops.hard_places}


def mine_places(
    model: Model,
    ground: Sequence[Picture],
    known: Array,
    tiles: int,
    zooms: Sequence[float],
    rng: np.random.Generator,
) -> Array:
    """The worst of the `known` places and of the false alarms in so many random `tiles`."""
    side, places = model.spec.tile, [known * (1, 1, 1, 1, FADING)]
    areas = np.array([picture.size.prod() for picture in ground], float)
    for number in rng.choice(len(ground), tiles, p=areas / areas.sum()).tolist():
        picture, zoom = ground[number], log_uniform(zooms, rng)
        turn = turn_matrix(rng.uniform(0, 360), zoom, mirrored=rng.random() < 0.5)
        shift = side / 2 - turn @ (rng.uniform(0.15, 0.85, 2) * picture.size)
        pixels = warp(picture.pixels(), turn, shift, (side, side), cv2.BORDER_REFLECT)
        if model.spec.bands == 1:
            pixels = cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY)[..., None]
        found = model.detect(pixels, True)
        points = (centres(found.boxes) - shift) @ np.linalg.inv(turn).T
        rows = np.column_stack([np.full(len(points), number), points, np.full(len(points), zoom)])
        kept = holds(np.array([0, 0, *picture.size]), points) & (found.scores > FAINTEST)
        places.append(np.column_stack([rows, found.scores])[kept & picture.is_bare(points)])
    every = np.vstack(places).astype(np.float32)
    return every[np.argsort(-every[:, 4], kind="stable")[:MOST_PLACES]]
