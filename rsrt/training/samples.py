"""A picture of what training will see, in which misplaced labels show at once."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from rsrt.datasets.sheet import COLUMNS, GREY, CloseUp, Colour, contact_sheet, window_around
from rsrt.runtime.ops.boxes import corners, grown, holds
from rsrt.runtime.ops.oriented_boxes import bounds
from rsrt.runtime.results.writers.picture import COLOURS
from rsrt.training.data.pictures import Outline, Picture

SHOWN = 4 * COLUMNS


def draw_samples(pictures: Sequence[Picture]) -> bytes:
    """A PNG of objects at the working resolution, from as many classes and scenes as there are."""
    names = sorted({outline.name for picture in pictures for outline in picture.objects})
    key = {name: COLOURS[n % len(COLOURS)] for n, name in enumerate(names)}
    chosen = _varied([(picture, own) for picture in pictures for own in picture.objects])
    close_ups = [_close_up(picture, outline, key) for picture, outline in chosen]
    return contact_sheet(close_ups, key | {"ignored, or cut by the edge": GREY})


def _varied(objects: list[tuple[Picture, Outline]]) -> list[tuple[Picture, Outline]]:
    """Classes take turns, and within each so do scenes."""

    def by_turns(order: list[int], kinds: Sequence[object]) -> list[int]:
        seen, turns = Counter[object](), {}
        for n in order:
            turns[n] = seen[kinds[n]]
            seen[kinds[n]] += 1
        return sorted(order, key=turns.__getitem__)

    order = np.random.default_rng(0).permutation(len(objects)).tolist()
    order = by_turns(order, [(picture.name, outline.name) for picture, outline in objects])
    order = by_turns(order, [outline.name for _, outline in objects])
    return [objects[n] for n in order[:SHOWN]]


def _close_up(picture: Picture, outline: Outline, key: dict[str, Colour]) -> CloseUp:
    left, top, right, bottom = window = window_around(outline.points, picture.size)
    shapes = [
        (
            (corners(bounds(own.points)) if own.boxed else own.points) - window[:2],
            GREY if own.ignore else key[own.name],
        )
        for own in picture.outlines
        if holds(grown(window, own.length), own.points[0])
    ]
    pixels = picture.pixels()[top:bottom, left:right]
    pixels = pixels.repeat(3 // pixels.shape[2], axis=2)
    return CloseUp(pixels, shapes, f"{outline.name}, {picture.name}", key[outline.name])
