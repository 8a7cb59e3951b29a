"""Choosing what a crop shows: an object, any ground, or ground that has fooled the model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsrt.training.data.instances import Instances
from rsrt.training.data.pictures import Picture
from rsrt.training.data.warping import log_uniform
from rsrt.utils.arrays import Array

NO_PLACES = np.zeros((0, 5), np.float32)  # each is a picture's number, x, y, zoom and score
CROWD = 400  # objects; a picture with more is worth no more
BY_TYPE = 0.37  # of the objects, that are drawn for the sake of their type if types are rebalanced
CLOSE_UP, CLOSE_UP_WORTH = 0.4, 0.15  # an object this share of its picture has no ground about it
MOST_ZOOM = 1.2  # of a close-up


class Place(NamedTuple):
    picture: int
    point: Array  # x, y
    zoom: float
    subject: int | None = None  # the object there, among the picture's


class Odds:
    """Draws indices in proportion to their weights."""

    def __init__(self, weights: Array) -> None:
        self._totals = np.cumsum(weights)

    def __bool__(self) -> bool:
        return bool(self._totals[-1:].any())

    def __call__(self, rng: np.random.Generator) -> int:
        return int(np.searchsorted(self._totals[:-1], rng.random() * self._totals[-1], "right"))


class Places:
    def __init__(
        self,
        pictures: Sequence[Picture],
        instances: Sequence[Instances],
        zoom: Sequence[float],
        lengths: Sequence[float],
        reductions: Sequence[float],
        rebalance: float,
    ) -> None:
        """Views are at `zoom` over one of `reductions`, and show an object at one of `lengths`."""
        self.hard, self._pictures, self._instances = NO_PLACES, pictures, instances
        self._zooms, self._lengths = np.divide(zoom, np.array(reductions)[:, None]), lengths
        self._scale_odds = Odds(1 / np.array(reductions))
        counts = np.array([own.real.sum() for own in instances])
        self._objects = [(n, k) for n, own in enumerate(instances) for k in own.real.nonzero()[0]]
        homes = np.array([n for n, _ in self._objects], int)
        self._close_up = np.array(
            [_is_close_up(*own) for own in zip(pictures, instances, strict=True)]
        )

        # A crowd shares its crops, and a partly labelled picture teaches no ground.
        sources = np.unique([p.source for p in pictures], return_inverse=True)[1]
        weights, known = (
            np.array(own) for own in zip(*((p.weight, p.exhaustive) for p in pictures), strict=True)
        )
        worth = _evened(counts.clip(max=CROWD) ** 0.5, sources, 0.75) * weights
        worth = (worth * np.where(known, 1, 0.1))[homes] / counts[homes]
        self._donor_odds = Odds(worth)
        worth = _shares(worth * np.where(self._close_up[homes], CLOSE_UP_WORTH, 1))
        self._types = np.vstack([own.types[own.real] for own in instances])
        typed = self._types * (weights[homes] * (self._types.sum(axis=1) == 1))[:, None]
        self._type_odds = [Odds(own) for own in typed.T]
        if rebalance and typed.any() and typed.shape[1] > 1:
            rarity = typed @ typed.sum(axis=0).clip(1) ** -rebalance
            worth += BY_TYPE * (_shares(rarity) - worth)
        self._object_odds = Odds(worth)
        areas = np.array([p.size.prod() for p in pictures], float) * weights
        areas *= known if known.any() else 1
        self._ground_odds = Odds(_evened(areas * (1 - self._close_up * 0.99), sources, 0.5))

    def of_object(self, rng: np.random.Generator, label: int | None = None) -> Place:
        """One of the class `label`, if that is given and has any."""
        odds = None if label is None else self._type_odds[label]
        return self._at((odds or self._object_odds)(rng), rng)

    def of_donor(self, rng: np.random.Generator) -> Place:
        """An object to paste elsewhere."""
        return self._at(self._donor_odds(rng), rng)

    def of_ground(self, rng: np.random.Generator, side: int) -> Place:
        """For a crop of that `side`. It may show objects too."""
        for _ in range(4):  # a scene may be largely nodata
            picture = self._pictures[number := self._ground_odds(rng)]
            zoom = log_uniform(self._zooms[self._scale_odds(rng)], rng)
            slack = np.maximum(picture.size - 0.8 * side / zoom, 0.2 * picture.size)
            anywhere = (rng.random(2) - 0.5) * picture.size  # so that corners are seen too
            x, y = point = picture.size / 2 + anywhere.clip(-slack / 2, slack / 2)
            if picture.pixels()[int(y) :, int(x) :][:8, :8].any():
                break
        return Place(number, point, zoom)

    def of_mistake(self, rng: np.random.Generator) -> Place:
        number, x, y, zoom, _ = self.hard[Odds(self.hard[:, 4])(rng)].tolist()
        return Place(int(number), np.array([x, y]), zoom * log_uniform((0.87, 1.15), rng))

    def _at(self, index: int, rng: np.random.Generator) -> Place:
        number, subject = self._objects[index]
        own, zooms = self._instances[number], self._zooms
        if len(self._lengths):
            wanted = np.divide(self._lengths, own.lengths[subject])
            if self._close_up[number]:  # its resolution is unknown
                zooms = wanted.clip(max=MOST_ZOOM)[None]
            zooms = wanted.clip(zooms[:, :1], zooms[:, 1:])
            misfits = np.maximum(zooms[:, 0] / wanted[1], wanted[0] / zooms[:, 1]).clip(1)
            zooms = zooms[misfits == misfits.min()]
        zoom = log_uniform(zooms[Odds(np.log(zooms[:, 1] / zooms[:, 0]) + 1e-6)(rng)], rng)
        return Place(number, own.centres[subject], zoom, int(subject))


def _is_close_up(picture: Picture, instances: Instances) -> bool:
    longest = instances.lengths[instances.real].max(initial=0)
    return bool(not picture.resolved and longest > CLOSE_UP * max(picture.size))


def _shares(weights: Array) -> Array:
    return weights / weights.sum()


def _evened(weights: Array, groups: Array, power: float) -> Array:
    """With each group's total raised to `power`, so that a small source is seen."""
    return weights * np.bincount(groups, weights).clip(1e-9)[groups] ** (power - 1)
