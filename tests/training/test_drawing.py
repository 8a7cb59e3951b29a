"""Drawn aircraft, airfields and rivers: what is labelled is what was drawn."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from toy_pictures import GROUND, crops, instances, picture

from rsrt.runtime.ops.boxes import grown, holds
from rsrt.training.checkpoint import Description
from rsrt.training.recipes import find_recipe
from rsrt.training.synthetic import planforms
from rsrt.training.synthetic.airfields import draw_airfield, draw_look_alike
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


def test_a_drawn_airfield_lies_in_its_outline_and_clear_of_other_objects():
    drawn = 0
    for seed in range(20):
        pixels, present = (
            picture(400, 400, (0, 0, 90, 90)).pixels(),
            instances((0, 0, 90, 90), classes=4),
        )
        every = draw_airfield(3, 20, pixels, present, np.random.default_rng(seed))
        for n in range(1, len(every)):
            drawn += 1
            assert every.types[n].argmax() == 3 and 900 < 20 * every.lengths[n] < 6500
            assert not holds(np.array([0, 0, 90, 90]), every.points[n]).any()
            bright = np.argwhere(pixels[..., 1] > 150)[:, ::-1]  # more so than any field
            assert holds(grown(every.boxes[n], 1), bright).all()
            top, bottom = every.boxes[n, 1::2].clip(0).astype(int)
            assert pixels[top:bottom, :, 2].std() > 1
    assert drawn > 15


def test_look_alikes_are_drawn_with_the_same_brush():
    pixels = np.full((20, 200, 200, 3), GROUND, np.uint8)
    for seed, own in enumerate(pixels):
        assert not len(draw_look_alike(20, own, instances(), np.random.default_rng(seed)))
    assert (pixels.std(axis=(1, 2, 3)) > 1).mean() > 0.8


def test_a_drawn_bridge_has_dark_water_beside_it_and_hides_what_was_there():
    bridges, rng = 0, np.random.default_rng(0)
    for pixels in np.full((12, 256, 256), 64, np.uint8):
        every = draw_river(1, pixels, instances((9, 9, 30, 30), classes=2), rng)
        assert not every.real[0] and every.types[1:, 1].all()
        for left, top, right, bottom in grown(every.boxes[1:], 6).clip(0).astype(int):
            assert pixels[top:bottom, left:right].min() < 0.6 * 64
        bridges += len(every) - 1
    assert bridges > 12


@pytest.mark.parametrize(
    ("name", "setting", "drawn"),
    [("hemcnn", "drawn", "airport"), ("mabn", "drawn_rivers", "bridge")],
)
@pytest.mark.parametrize("named", [False, True])
def test_a_thing_is_drawn_only_for_its_own_class(name, setting, drawn, named):
    recipe, scene = find_recipe(name), picture(500, 500, (200, 220, 280, 260))
    spec = replace(recipe.spec, classes=("a", drawn if named else "b"))
    scene = replace(scene, pixels=lambda own=scene: own.pixels()[..., : spec.bands].copy())
    make = recipe.crops(Description(spec, "edge", recipe.settings({setting: "0.6"})), [scene])
    assert set(np.concatenate([crop.labels for crop in crops(make, 20)])) == {0, int(named)}
