"""Test-time augmentation, around a network that reports each bright patch."""

import cv2
import numpy as np
import pytest
from set_answers import detect

from rsrt.graphs.detectors.tta import MOST_BOXES
from rsrt.graphs.detectors.two_stage import TwoStageParameters

SIDE, ROWS, BAR = 256, 8, (100, 60, 150, 72)


def looked_at(first, *bright, score=0.9, label=0, bands=3):
    """The detections where the tile itself gives `first`, rows of a box and a score."""
    tile = np.full((SIDE, SIDE, bands), 20, np.uint8)
    for left, top, right, bottom in bright:
        tile[top:bottom, left:right] = 250

    def network(image):
        rows, labels = np.zeros((ROWS, 5), np.float32), np.zeros(ROWS, np.int32)
        if np.array_equal(image[0], tile):
            rows[: len(first)] = first
        else:
            stats = cv2.connectedComponentsWithStats(np.uint8(image[0, ..., 0] > 127))[2][1:]
            for n, (x, y, width, height, _) in enumerate(stats[:ROWS]):
                rows[n], labels[n] = (x, y, x + width, y + height, score), label
        return rows[:, :4].copy(), rows[:, 4].copy(), labels, [ROWS], np.float32([0])

    outputs = "boxes", "scores", "labels", "count", "overflow"
    architecture = TwoStageParameters(ROWS, {0: 0.6, 1: 0.6}, second_look=True)
    return detect(architecture, tile, network=(outputs, network))[0]


@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize("bar", [BAR, (2, 3, 14, 60), (30, 120, 230, 150)])
def test_an_object_that_every_view_shows_grows_surer_and_stays_in_place(bar, bands):
    found = looked_at([(*bar, 0.5)], bar, bands=bands)
    odds = 9 ** (4 / 5)
    assert found["scores"] == pytest.approx([odds / (1 + odds)])
    assert found["boxes"][0] == pytest.approx(bar, abs=1.5)


def test_a_loose_box_moves_toward_what_the_square_views_show():
    loose = np.add(BAR, (-12, -9, 0, 3))
    found = looked_at([(*loose, 0.5)], BAR, score=1.0)
    assert found["boxes"][0] == pytest.approx(0.2 * loose + 0.8 * np.array(BAR), abs=0.6)


@pytest.mark.parametrize(
    ("there", "label"), [((120, 90, 170, 102), 0), ((120, 63, 130, 69), 0), (BAR, 1)]
)
def test_a_thing_elsewhere_or_of_another_size_or_class_confirms_nothing(there, label):
    found = looked_at([(*BAR, 0.85)], there, score=0.99, label=label)
    assert found["scores"][0] < 0.05 and found["boxes"][0] == pytest.approx(BAR)


def test_only_the_best_few_unsure_boxes_are_looked_at_again():
    scores = [0.99, 0.9, 0.8, 0.7, 0.6, 0.5, 0.3]
    found = looked_at([(30 * n, 0, 30 * n + 20, 20, own) for n, own in enumerate(scores)])
    assert found["scores"][:3] == pytest.approx([0.99, 0.5, 0.3])
    assert (found["scores"] < 0.05).sum() == MOST_BOXES


def test_two_boxes_that_come_together_become_one():
    pair = [(*np.add(BAR, (0, shift) * 2), 0.5) for shift in (-3, 3)]
    assert looked_at(pair, BAR, score=1.0)["count"] == 1
