"""Chips show what is at their places, and are the same with native loops as without."""

import cv2
import numpy as np
import pytest

from rsrt.runtime import native
from rsrt.runtime.detectors.cascade import CHIP, CHIP_CONTEXT, cut_chips, shrink
from rsrt.runtime.detectors.chips import sample_chips


@pytest.fixture(params=[False, True], ids=["plain", "native"])
def either_way(request, monkeypatch):
    monkeypatch.setattr(native, "in_use", lambda: request.param)


def test_pixels_are_blended_and_fade_to_black_beyond_the_edge(either_way):
    image = np.uint8([[40, 80], [120, 200]])
    places = np.array([[[-0.5, 0.25, 0.5, 1.25], [0.5, 1, 2, 9]]])
    expected = [[0, 30, 40, 70], [0, 60, 80, 125], [0, 45, 60, 90], [0, 0, 0, 0]]
    assert sample_chips(image, places).tolist() == [expected]


@pytest.mark.parametrize("sides", [[], [20], [150], [20, 150, 60]])
def test_a_chip_of_any_size_is_centred_on_its_square(either_way, sides):
    ramp = np.tile(np.arange(256, dtype=np.uint8), (256, 1))
    squares = 128 + np.outer(sides, [-0.5, -0.5, 0.5, 0.5])
    across = 127.5 + np.outer(sides, np.arange(CHIP) - 23.5) * CHIP_CONTEXT / CHIP
    chips = cut_chips(ramp, shrink(ramp, 2), squares)
    np.testing.assert_allclose(chips, np.repeat(across[:, None], CHIP, axis=1), atol=1.1)


def test_the_native_loop_samples_to_the_last_bit(monkeypatch):
    rng = np.random.default_rng(0)
    image = rng.choice(np.uint8([0, 1, 77, 254, 255]), (90, 130))
    steps = rng.uniform(0.1, 6, (300, 1, 1))
    places = rng.uniform(-200, 140, (300, 2, 1)) + steps * np.arange(48)
    monkeypatch.setattr(native, "in_use", lambda: False)
    expected = sample_chips(image, places)
    monkeypatch.setattr(native, "in_use", lambda: True)
    monkeypatch.delattr(cv2, "remap")
    np.testing.assert_array_equal(sample_chips(image, places), expected)
    assert 0.02 < (expected > 0).mean() < 0.5
