"""The second look with a detector whose answers are known: it boxes bright things."""

import cv2
import numpy as np
import pytest

from rsrt.runtime.detectors.base import Detections
from rsrt.runtime.detectors.tta import MOST_LOOKS, with_tta

BAR = np.array([100.0, 40, 160, 60])


def bright_things(score, label=0, calls=None):
    def detect(tile):
        if calls is not None:
            calls.append(tile)
        stats = cv2.connectedComponentsWithStats((tile[..., 0] > 127).view(np.uint8))[2][1:]
        boxes = np.hstack([stats[:, :2], stats[:, :2] + stats[:, 2:4]]).astype(float)
        return Detections(boxes, np.full(len(boxes), score), np.full(len(boxes), label))

    return detect


def tile_with(*boxes, bands=3):
    tile = np.zeros((256, 256, bands), np.uint8)
    for left, top, right, bottom in np.array(boxes, int):
        tile[top:bottom, left:right] = 255
    return tile


def first_seen(box, *scores):
    return Detections(np.tile(box, (len(scores), 1)), np.array(scores), np.zeros(len(scores), int))


@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize("bar", [BAR, np.array([0.0, 10, 30, 220])], ids=["small", "long"])
def test_the_odds_are_those_of_five_views_and_the_box_stays_put(bar, bands):
    found = with_tta(first_seen(bar, 0.5), tile_with(bar, bands=bands), bright_things(0.9), 1)
    assert found.scores[0] == pytest.approx(9**0.8 / (1 + 9**0.8))
    assert found.boxes[0] == pytest.approx(bar, abs=1)


def test_a_box_that_fits_badly_moves_to_its_object():
    loose = np.add(BAR, (-16, -10, 0, 0))
    found = with_tta(first_seen(loose, 0.5), tile_with(BAR), bright_things(1.0), 1)
    assert found.boxes[0] == pytest.approx(0.2 * loose + 0.8 * BAR, abs=0.1)


@pytest.mark.parametrize(
    ("there", "label"),
    [(BAR, 1), (np.add(BAR, (0, 35, 0, 35)), 0), ((125, 45, 135, 55), 0)],
    ids=["of another class", "beside it", "far smaller"],
)
def test_only_the_same_object_confirms_it(there, label):
    found = with_tta(first_seen(BAR, 0.85), tile_with(there), bright_things(0.99, label), 1)
    assert found.scores[0] < 0.05 and found.boxes[0] == pytest.approx(BAR)


def test_only_the_best_few_unsure_boxes_cost_a_look():
    scores, calls = [0.2, 0.6, 0.99, *[0.8] * MOST_LOOKS], []
    found = with_tta(first_seen(BAR, *scores), tile_with(BAR), bright_things(0.9, 0, calls), 1)
    assert len(calls) == MOST_LOOKS
    assert found.scores[[-1, -2, 0]].tolist() == scores[:3] and (found.scores[1:-2] > 0.85).all()


def test_boxes_that_the_looks_bring_together_become_one():
    pair = first_seen(BAR, 0.5, 0.6)._replace(boxes=BAR + np.array([[-12], [12]]) * (1, 0, 1, 0))
    assert len(with_tta(pair, tile_with(BAR), bright_things(1.0), 0.6).scores) == 1
