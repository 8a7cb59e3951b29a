"""Drawn aircraft: what is labelled is what was drawn."""

import cv2
import numpy as np
import pytest

from rsrt.training.data.pictures import Outline
from rsrt.training.synthetic import fleets, planforms

LENGTHS = (13, 130)


@pytest.mark.parametrize("seed", range(6))
def test_labels_lie_on_what_was_drawn_and_spare_real_objects(monkeypatch, seed):
    monkeypatch.setattr(planforms, "lookalike", planforms.aircraft)
    real = Outline(np.array([(100, 100), (156, 100), (156, 156), (100, 156)], float), 0, False)
    pixels = np.full((256, 256, 3), 90, np.uint8)
    first, *added = fleets.with_fleets(pixels, [real], LENGTHS, np.random.default_rng(seed))
    assert first is real and np.abs(pixels[116:140, 116:140].astype(int) - 90).mean() < 2
    for outline in (o for o in added if not o.ignore):
        inside = np.zeros((256, 256), np.uint8)
        cv2.fillConvexPoly(inside, cv2.convexHull(outline.points.astype(np.int32)), 1)
        assert inside.sum() < 50 or np.ptp(pixels[inside > 0]) > 5


def test_aircraft_are_labelled_and_lookalikes_are_not(monkeypatch):
    blob = [(np.array([(-0.5, 0), (0, 0.3), (0.5, 0)]), 0.0)]
    monkeypatch.setattr(planforms, "lookalike", lambda rng: blob)
    rng, ground = np.random.default_rng(0), np.full((256, 256, 3), 90, np.uint8)
    added = [o for _ in range(10) for o in fleets.with_fleets(ground.copy(), [], LENGTHS, rng)]
    assert len(added) > 30 and all(len(o.points) > 3 for o in added)
