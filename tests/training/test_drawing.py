"""Drawn aircraft and rivers: what is labelled is what was drawn."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from toy_pictures import crops, instances, picture

from rsrt.runtime.ops.boxes import grown
from rsrt.training.checkpoint import Description
from rsrt.training.recipes import find_recipe
from rsrt.training.synthetic import planforms
from rsrt.training.synthetic.fleets import draw_fleets
from rsrt.training.synthetic.rivers import draw_river

LENGTHS = (13, 130)


@pytest.mark.parametrize("seed", range(6))
def test_labels_lie_on_drawn_aircraft_which_spare_real_objects(monkeypatch, seed):
    monkeypatch.setattr(planforms, "lookalike", planforms.aircraft)
    pixels, real = np.full((256, 256), 90, np.uint8), instances((100, 100, 156, 156))
    every = draw_fleets(LENGTHS, pixels, real, np.random.default_rng(seed))
    assert np.array_equal(every.points[0], real.points[0])
    assert np.abs(pixels[116:140, 116:140].astype(int) - 90).mean() < 2
    for points in every.points[every.real][1:]:
        inside = cv2.fillConvexPoly(0 * pixels, cv2.convexHull(points.astype(np.int32)), 1)
        assert inside.sum() < 50 or np.ptp(pixels[inside > 0]) > 5


def test_aircraft_are_labelled_and_lookalikes_are_not(monkeypatch):
    blob = [(np.array([(-0.5, 0), (0, 0.3), (0.5, 0)]), 0.0)]
    monkeypatch.setattr(planforms, "lookalike", lambda rng: blob)
    rng, ground = np.random.default_rng(0), np.full((256, 256, 3), 90, np.uint8)
    added = [draw_fleets(LENGTHS, ground.copy(), instances(), rng).points for _ in range(10)]
    corners = [len(np.unique(points, axis=0)) for points in np.vstack(added)]
    assert len(corners) > 30 and min(corners) > 3


def test_a_drawn_bridge_has_dark_water_beside_it_and_hides_what_was_there():
    bridges, rng = 0, np.random.default_rng(0)
    for pixels in np.full((12, 256, 256), 64, np.uint8):
        every = draw_river(1, pixels, instances((9, 9, 30, 30), classes=2), rng)
        assert not every.real[0] and every.types[1:, 1].all()
        for left, top, right, bottom in grown(every.boxes[1:], 6).clip(0).astype(int):
            assert pixels[top:bottom, left:right].min() < 0.6 * 64
        bridges += len(every) - 1
    assert bridges > 12


@pytest.mark.parametrize("named", [False, True])
def test_rivers_are_drawn_only_if_a_class_is_bridge(named):
    recipe, scene = find_recipe("mabn"), picture(500, 500, (200, 220, 280, 260))
    spec = replace(recipe.spec, classes=("a", "bridge" if named else "b"))
    scene = replace(scene, pixels=lambda own=scene: own.pixels()[..., :1].copy())
    about = Description(spec, "edge", recipe.settings({"drawn_rivers": "0.6"}))
    made = crops(recipe.crops(about, [scene]), 20)
    assert set(np.concatenate([crop.labels for crop in made])) == {0, int(named)}
