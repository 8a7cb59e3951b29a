"""How boxes lie to one another, with native loops and without."""

import numpy as np
import pytest

from rsrt.runtime import native
from rsrt.runtime.boxes import nms, share_inside
from rsrt.runtime.detectors.neighbours import are_parts, distinct, near

TERMS = [(-1, 0.45, 0.4, 1.5), (0.5, 3, 0.6, 1.6)]


def crowd(count):
    rng = np.random.default_rng(count)
    starts = rng.uniform(0, 200, (count, 2))
    return np.hstack([starts, starts + rng.uniform(5, 60, (count, 2))]), -np.arange(count) / 500 + 1


def test_only_a_box_that_is_kept_drops_another(natively):
    boxes = np.array([[0.0, 0, 10, 10], [4, 0, 14, 10], [8, 0, 18, 10], [0, 30, 10, 40]])
    assert distinct(boxes, 0.35).tolist() == [0, 2, 3]


@pytest.mark.parametrize("count", [0, 1, 300])
def test_crowds_are_thinned_and_their_parts_told_as_by_the_general_way(natively, count):
    boxes, scores = crowd(count)
    np.testing.assert_array_equal(distinct(boxes, 0.35), nms(boxes, scores, 0.35))
    within = (share_inside(boxes[:, None], boxes) > 0.7) & (scores[:, None] < scores)
    np.testing.assert_array_equal(are_parts(boxes, scores), within.any(axis=1))


def test_nearness_is_in_lengths_of_the_chosen_box(natively):
    lefts, lengths = np.array([[0.0, 8, 55, 65, 30, 30], [20, 10, 20, 20, 11, 33]])
    boxes = np.column_stack([lefts, -lengths / 2, lefts + lengths, lengths / 2])
    on, beside = near(boxes, np.array([0]), TERMS)
    assert (on.nonzero()[0].tolist(), beside.nonzero()[0].tolist()) == ([0, 1], [2])
    assert not near(boxes, np.zeros(0, int), TERMS).any()


def test_both_ways_agree_on_what_is_near(monkeypatch):
    answers = []
    for way in (False, True):
        monkeypatch.setattr(native, "in_use", lambda way=way: way)
        answers.append(near(crowd(300)[0], np.arange(0, 300, 60), TERMS))
    np.testing.assert_array_equal(*answers)
    assert 0.1 < answers[0].mean() < 0.9
