"""A picture of a detector's worst misses and false alarms."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from rsrt.datasets.evaluation import Evaluation, Verdict
from rsrt.datasets.sheet import COLUMNS, GREY, SIDE, CloseUp, Colour, contact_sheet, window_around
from rsrt.runtime.io.scene import Scene
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.ops.boxes import areas, intersect
from rsrt.runtime.preprocess.view import View
from rsrt.utils.arrays import Array

SHOWN = 2 * COLUMNS  # of each kind
FROM_ONE = 3  # image, before any other has had its turn
MISS, ALARM, LABEL, FOUND = (255, 128, 64), (255, 92, 205), (118, 255, 3), (0, 229, 255)


class Mistake(NamedTuple):
    verdict: Verdict
    points: Array  # [P, 2]
    name: str
    score: float  # of the false alarm, or of a missed object's own faint detection, or zero
    colour: Colour


def worst_mistakes(evaluation: Evaluation, min_score: float) -> list[Mistake]:
    """The misses that came least near to being found, then the most confident false alarms."""
    every = [own for verdict in evaluation.verdicts for own in _mistakes(verdict, min_score)]
    misses = sorted((own for own in every if own.colour == MISS), key=lambda own: own.score)
    alarms = sorted((own for own in every if own.colour == ALARM), key=lambda own: -own.score)
    return _spread(misses) + _spread(alarms)


def draw_mistakes(evaluation: Evaluation, min_score: float, radar: bool = False) -> bytes:
    """A PNG. `radar` says that the scenes were read as such."""
    mistakes = worst_mistakes(evaluation, min_score)
    close_ups: dict[int, CloseUp] = {}
    order = sorted(range(len(mistakes)), key=lambda n: mistakes[n].verdict.image.path)
    for path, numbers in groupby(order, lambda n: mistakes[n].verdict.image.path):
        with SceneSource(path, sar_scale="auto" if radar else None).open() as scene:
            close_ups |= {n: _close_up(scene, mistakes[n], min_score) for n in numbers}
    key = {
        "missed": MISS,
        "false alarm": ALARM,
        "other labels": LABEL,
        f"other detections from {min_score:g}": FOUND,
        "ignored": GREY,
    }
    return contact_sheet([close_ups[n] for n in sorted(close_ups)], key)


def _mistakes(verdict: Verdict, min_score: float) -> Iterator[Mistake]:
    result, outcomes = verdict.result, verdict.outcomes
    scores = np.zeros(len(verdict.truths))
    scores[outcomes.hit[outcomes.hits]] = outcomes.scores[outcomes.hits]
    for n in np.flatnonzero((scores < min_score) | (scores == 0)):
        yield Mistake(verdict, verdict.truths[n].points, verdict.truths[n].name, scores[n], MISS)
    for row in verdict.rows[~outcomes.hits & (outcomes.scores >= min_score)]:
        yield Mistake(verdict, result.corners[row], result.labels[row], result.scores[row], ALARM)


def _spread(mistakes: list[Mistake]) -> list[Mistake]:
    """The first few, though one crowded image may not take every place."""
    seen, turns = Counter[int](), []
    for mistake in mistakes:
        turns.append(seen[id(mistake.verdict.image)] // FROM_ONE)
        seen[id(mistake.verdict.image)] += 1
    return [mistakes[n] for n in sorted(np.argsort(turns, kind="stable")[:SHOWN])]


def _close_up(scene: Scene, mistake: Mistake, min_score: float) -> CloseUp:
    image, result = mistake.verdict.image, mistake.verdict.result
    box = window_around(mistake.points, scene.size)
    reduction = max(int((box[2:] - box[:2]).max()) // (2 * SIDE), 1)
    view = View(scene, (reduction, reduction), bands=3)
    window = (box / view.scale).astype(int).clip(0, view.size * 2)
    pixels = view.read(window)
    labelled = areas(intersect(np.array([a.box for a in image.annotations]).reshape(-1, 4), box))
    found = (areas(intersect(result.boxes, box)) > 0) & (result.scores >= min_score)
    labels = [image.annotations[n] for n in np.flatnonzero(labelled)]
    shapes = [
        *((a.points, GREY if a.ignore else LABEL) for a in labels),
        *((corners, FOUND) for corners in result.corners[found]),
        (mistake.points, mistake.colour),
    ]
    shapes = [(points / view.scale[:2] - window[:2], colour) for points, colour in shapes]
    title = f"{mistake.name} {mistake.score:.2f}, {image.path.stem}"
    return CloseUp(pixels, shapes, title, mistake.colour)
