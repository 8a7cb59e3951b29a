"""Which of a cascade's candidates are judged, and that tiles may share the judging."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from helpers import working_engines

from rsrt.runtime.boxes import decode, grown
from rsrt.runtime.bundles.catalog import find_bundle
from rsrt.runtime.detectors.base import EVERYWHERE
from rsrt.runtime.detectors.candidates import Docket, peaks, reference_boxes
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.diagnostics.synthetic.probes import render_apron


def test_peaks_are_local_and_come_best_first_with_their_boxes(natively):
    scores = np.zeros((40, 50), np.float32)
    scores[[5, 5, 5, 30, 20], [10, 11, 13, 40, 0]] = 0.5, 0.4, 0.3, 0.9, 0.05
    deltas = np.random.default_rng(0).normal(0, 0.3, (4, 40, 50)).astype(np.float32)
    deltas[:, 5, 10:14] = [[0], [0], [1], [1]]  # so that the weaker of those peaks is dropped
    boxes, found = peaks(scores, deltas, 0.1)
    rows, columns = np.array([[30, 5], [40, 10]])
    assert found == pytest.approx([0.9, 0.5])
    assert boxes == pytest.approx(
        decode(deltas[:, rows, columns].T, reference_boxes(rows, columns))
    )
    assert peaks(scores, deltas, 0.95)[0].shape == (0, 4)


def docket(neighbourhood, ours=(True,) * 7):
    """Along a line: a sure one, one on it, a strong one, and four faint or fainter."""
    places = np.array([0.0, 5, 900, 500, 40, 600, -40])[:, None] * [1, 0, 1, 0]
    scores = np.array([0.9, 0.4, 0.4, 0.3, 0.2, 0.2, 0.1])
    return Docket(grown(places, 10), scores, np.array(ours), 0.37, 0.14, neighbourhood)


@pytest.mark.parametrize(
    ("neighbourhood", "confirmed", "second"),
    [(2.5, [0], [2, 4]), (2.5, [], [1, 2]), (1, [0], [2]), (None, [0], [1, 2, 3, 4, 5])],
)
def test_a_confirmed_object_settles_what_is_on_it_and_calls_what_is_beside_it(
    natively, neighbourhood, confirmed, second
):
    own = docket(neighbourhood)
    assert own.next_round(1).tolist() == [0]
    own.confirm(np.array(confirmed, int))
    assert [own.next_round(1).tolist() for _ in range(2)] == [second, []]


def test_the_best_of_ours_is_always_judged_and_the_next_best_fill_its_round(natively):
    own = docket(2.5, ours=[False, False, False, True, True, False, True])
    assert [own.next_round(2).tolist() for _ in range(2)] == [[3, 4], []]


@pytest.mark.parametrize("engine", working_engines())
@pytest.mark.parametrize("changes", [{}, {"second_look": False, "doubtful": None, "candidates": 5}])
def test_tiles_together_give_just_what_each_does_alone(natively, engine, changes):
    bundle = find_bundle("aircraft")
    detect = Model.open(replace(bundle, parameters=bundle.parameters | changes), engine, 1).detect
    apron = cv2.cvtColor(render_apron()[0], cv2.COLOR_RGB2GRAY)
    blurred = cv2.GaussianBlur(apron, (0, 0), 2.5)
    tiles = [own[..., None] for own in (apron, np.full((9, 9), 90, np.uint8), blurred, apron.T)]
    cores = [EVERYWHERE] * 3 + [np.array([0, 0, 250, np.inf])]
    together = detect.together(tiles, True, cores)
    for found, pixels, core in zip(together, tiles, cores, strict=True):
        np.testing.assert_equal(found, detect(pixels, True, core))
    assert len(together[0].scores) > 3 and not len(together[1].scores)
    assert (together[0].overflow > 0) == ("candidates" in changes)
