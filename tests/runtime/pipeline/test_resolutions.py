"""The resolutions at which a scene is searched, and where its tiles start."""

import time

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rsrt
from rsrt.runtime.bundles.catalog import find_bundle
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.diagnostics.synthetic.probes import render_apron
from rsrt.runtime.ops.boxes import covered_area, iou
from rsrt.runtime.pipeline.tiling import STRIDE, tile_grid


@pytest.mark.parametrize(
    ("gsd", "working"), [(0.1, [0.5, 1.5]), (0.7, [0.7, 1.5]), (1.2, [1.2]), (4, [1.5])]
)
def test_aircraft_takes_a_scene_as_it_comes_where_it_can(gsd, working):
    assert find_bundle("aircraft").spec.working(gsd) == working
    assert find_bundle("hemcnn").spec.working(gsd) == [20]


@pytest.mark.parametrize(
    ("gsd", "stated"), [(0.2, True), (0.5, True), (2.5, True), (0.25, False), (2, False)]
)
def test_an_apron_is_found_at_any_ordinary_zoom(aircraft, gsd, stated):
    pixels, boxes = render_apron()
    how = cv2.INTER_AREA if gsd > 1 else cv2.INTER_CUBIC
    frame = cv2.resize(pixels, None, fx=1 / gsd, fy=1 / gsd, interpolation=how)
    result = aircraft.detect(frame, gsd=gsd if stated else None)
    assert len(result) <= len(boxes) + 1
    assert (iou(boxes[:, None], result.boxes * gsd).max(axis=1) > 0.5).sum() >= len(boxes) - 1
    assert any("only large" in warning for warning in result.warnings) == (stated and gsd > 1.5)


def test_beyond_four_metres_is_refused(aircraft):
    with pytest.raises(rsrt.SceneError, match="4 m or finer"):
        aircraft.detect(render_apron()[0], gsd=5)


@given(st.integers(1, 9000), st.integers(400, 1100), st.integers(0, 140))
def test_tiles_start_on_the_stride_and_still_overlap(width, side, overlap):
    tiles = tile_grid(width, 50, side, overlap, STRIDE)
    assert not (tiles[:, 0] % STRIDE).any() and covered_area(tiles) == width * 50
    assert (tiles[:-1, 2] - tiles[1:, 0] >= overlap).all()


def test_starting_a_model_is_not_charged_to_the_deadline(monkeypatch):
    detector, start, now = rsrt.load(engine="ort"), Model.open, time.monotonic
    lost = [0.0]

    def slow_start(*arguments):
        lost[0] += 3600
        return start(*arguments)

    monkeypatch.setattr(Model, "open", slow_start)
    monkeypatch.setattr(time, "monotonic", lambda: now() + lost[0])
    result = detector.detect(np.tile(render_apron()[0], (2, 2, 1)), gsd=1, deadline=600)
    assert lost[0] and len(result) and not result.to_dict()["unreached"]
