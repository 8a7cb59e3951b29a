"""The bundled vehicle model's oriented boxes: at any heading, across seams, and in a town."""

import cv2
import numpy as np
import pytest
from helpers import run_json

import rsrt
from rsrt.runtime.diagnostics.synthetic.probes import render_street
from rsrt.runtime.ops import oriented_boxes


@pytest.fixture(scope="module")
def detect():
    detector = rsrt.load("mainside", engine="ort", threads=1)
    return lambda pixels: detector.detect(pixels, gsd=0.2)


def street(degrees, left=40, width=384):
    """The drawn street, turned; and the matrix that took it there."""
    matrix = cv2.getRotationMatrix2D((150, 75), degrees, 1)
    matrix[:, 2] += (left, 115)
    pixels = np.full((384, width, 3), 50, np.uint8)
    pixels[np.arange(384) // 48 % 2 == 0] = 200  # fields, lest the light stretch bare asphalt
    cv2.warpAffine(
        render_street()[0], matrix, (width, 384), pixels, borderMode=cv2.BORDER_TRANSPARENT
    )
    return pixels, matrix


def assert_same(expected, found, least):
    assert len(expected) == len(found) == 10
    assert oriented_boxes.iou(expected[:, None], found).max(axis=1).min() > least


def test_rectangles_follow_the_cars_to_a_slant(detect):
    level, _ = street(0)
    slanted, matrix = street(40)
    moved = (detect(level).corners - (40, 115)) @ matrix[:, :2].T + matrix[:, 2]
    assert_same(moved, detect(slanted).corners, 0.7)


def test_a_quarter_turn_of_the_scene_turns_the_results(detect):
    pixels, _ = street(25)
    back = detect(np.rot90(pixels)).corners[..., ::-1] * (-1, 1) + (384, 0)
    assert_same(detect(pixels).corners, back, 0.8)


@pytest.mark.parametrize("left", range(740, 860, 17))
def test_cars_slid_across_a_seam_are_reported_once_and_whole(detect, left):
    expected = detect(street(25)[0]).corners + np.array([left - 40, 0])
    assert_same(expected, detect(street(25, left, 1920)[0]).corners, 0.8)


def test_it_holds_up_in_real_towns(data):
    labels = data / "vehicles-dota/val.json"
    only_vehicles = ["--any-class", "--classes", "small vehicle,large vehicle"]
    figures = run_json("eval", "mainside", "--data", labels, *only_vehicles, "--oriented", "--json")
    assert min(figures[key] for key in ("ap", "precision", "recall")) >= 0.8
    assert figures["median_iou"] >= 0.75
