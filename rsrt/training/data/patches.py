"""Patches for a window classifier: centred on a vehicle, close to one, or far from any."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rsrt.training.data.crop import Crop
from rsrt.training.data.photometry import disturb
from rsrt.training.data.pictures import Picture
from rsrt.training.data.warping import log_uniform, turn_matrix, warp
from rsrt.training.networks.window_losses import CENTRED, CLOSE
from rsrt.utils.arrays import Array


@dataclass(frozen=True)
class PatchSettings:
    """The defaults are the paper's."""

    crop: int = 48  # a larger one holds several windows, which share their arithmetic
    turns: tuple[int, ...] = (16, 8, 1)  # orientations of centred, close and far patches
    shares: tuple[float, ...] = (1.0, 1.0, 1.0)  # of those kinds
    zoom: tuple[float, ...] = (1.0, 1.0)
    mirror: bool = False
    recolour: bool = False
    rebalance: float = 0.0  # 0 draws types as often as they occur, 1 equally often


class PatchMaker:
    def __init__(self, pictures: Sequence[Picture], settings: PatchSettings) -> None:
        self._settings = settings
        self._vehicles = [(p, o) for p in pictures for o in p.objects]
        labels = np.array([outline.label for _, outline in self._vehicles])
        self._vehicle_odds = _odds(np.bincount(labels)[labels] ** -settings.rebalance)
        self._kind_odds = _odds(np.array(settings.shares))
        # Fully labelled pictures of vehicles, partly labelled ones and empty ones count alike.
        groups = np.array([2 * bool(p.objects) + p.exhaustive for p in pictures])
        areas = np.array([p.size.prod() for p in pictures], float)
        self._pictures, self._picture_odds = (
            pictures,
            _odds(areas / np.bincount(groups, areas)[groups]),
        )

    def __call__(self, rng: np.random.Generator) -> Crop:
        settings, kind = self._settings, _draw(self._kind_odds, rng)
        if kind == 2:
            picture = self._pictures[_draw(self._picture_odds, rng)]
            source, offset = rng.random(2) * picture.size, np.zeros(2)
        else:
            picture, vehicle = self._vehicles[_draw(self._vehicle_odds, rng)]
            distance = rng.uniform(*CLOSE) if kind else CENTRED * np.sqrt(rng.random())
            heading = rng.uniform(0, 2 * np.pi)
            source = vehicle.points.mean(axis=0)
            offset = distance * np.array([np.cos(heading), np.sin(heading)])
        degrees = 360 * rng.integers(settings.turns[kind]) / settings.turns[kind]
        mirrored = settings.mirror and rng.random() < 0.5
        turn = turn_matrix(degrees, log_uniform(settings.zoom, rng), mirrored)
        shift = settings.crop / 2 + offset - turn @ source
        pixels = warp(picture.pixels(), turn, shift, (settings.crop, settings.crop))

        gaps = np.abs(picture.centres @ turn.T + shift - settings.crop / 2).max(axis=1)
        near = [picture.outlines[n] for n in np.flatnonzero(gaps < settings.crop)]
        points = [outline.points @ turn.T + shift for outline in near]
        boxes = np.array([(*p.min(axis=0), *p.max(axis=0)) for p in points], np.float32).reshape(
            -1, 4
        )
        ignored = np.array([outline.ignore for outline in near], bool)
        return Crop(
            disturb(pixels, rng) if settings.recolour else pixels,
            boxes[~ignored],
            np.array([outline.label for outline in near], np.int64)[~ignored],
            boxes[ignored],
            picture.exhaustive,
            tight=bool(degrees % 90 == 0),  # a bare box tells nothing of its vehicle's heading
        )


def _odds(weights: Array) -> Array:
    return weights.cumsum() / weights.sum()


def _draw(odds: Array, rng: np.random.Generator) -> int:
    return int(np.searchsorted(odds[:-1], rng.random()))
