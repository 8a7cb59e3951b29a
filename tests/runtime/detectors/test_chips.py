"""Chips show what is at their places, and are the same with native loops as without."""

import cv2
import numpy as np
import pytest

from rsrt.runtime import native
from rsrt.runtime.detectors.cascade import shrink
from rsrt.runtime.detectors.chips import CHIP, CHIP_CONTEXT, cut_chips, spreads, squared


def sampling(first, steps):
    """The squares whose chips take their first sample at `first` [N, 2], and go in `steps` [N]."""
    steps = np.reshape(steps, (-1, 1))
    middles, halves = first + steps * (CHIP - 1) / 2, steps * CHIP / CHIP_CONTEXT / 2
    return np.hstack([middles - halves, middles + halves])


def test_pixels_are_blended_and_fade_to_black_beyond_the_edge(natively):
    image = np.uint8([[40, 80], [120, 200]])
    (chip,) = cut_chips(image, shrink(image, 2), sampling([-0.5, 0.5], 0.25))
    expected = [[0, 30, 40, 70], [0, 60, 80, 125], [0, 45, 60, 90], [0, 0, 0, 0]]
    assert chip[np.ix_([0, 2, 6, 34], [0, 3, 4, 7])].tolist() == expected


@pytest.mark.parametrize("sides", [[], [20], [150], [20, 150, 60]])
def test_a_chip_of_any_size_is_centred_on_its_square(natively, sides):
    ramp = np.tile(np.arange(256, dtype=np.uint8), (256, 1))
    squares = 128 + np.outer(sides, [-0.5, -0.5, 0.5, 0.5])
    across = 127.5 + np.outer(sides, np.arange(CHIP) - 23.5) * CHIP_CONTEXT / CHIP
    chips = cut_chips(ramp, shrink(ramp, 2), squares)
    np.testing.assert_allclose(chips, np.repeat(across[:, None], CHIP, axis=1), atol=1.1)


def test_the_native_loop_samples_to_the_last_bit(monkeypatch):
    rng = np.random.default_rng(0)
    images = [rng.choice(np.uint8([0, 1, 77, 254, 255]), size) for size in ((90, 130), (45, 65))]
    squares = sampling(rng.uniform(-200, 140, (300, 2)), rng.uniform(0.1, 6, 300))
    monkeypatch.setattr(native, "in_use", lambda: False)
    expected = cut_chips(*images, squares)
    monkeypatch.setattr(native, "in_use", lambda: True)
    monkeypatch.delattr(cv2, "remap")
    np.testing.assert_array_equal(cut_chips(*images, squares), expected)
    assert 0.02 < (expected > 0).mean() < 0.5


def test_a_square_holds_its_box_within_the_sizes_that_a_chip_shows(natively):
    boxes = np.float32([[10, 20, 50, 30], [9, 9, 11, 11], [0, 0, 10, 1000]])
    assert squared(boxes).tolist() == [[10, 5, 50, 45], [7, 7, 13, 13], [-251, 244, 261, 756]]


def test_the_spread_is_that_of_the_middle(natively):
    chips = np.random.default_rng(0).integers(0, 256, (5, CHIP, CHIP), np.uint8)
    chips[0, 10:-10, 10:-10] = 255
    assert spreads(chips) == pytest.approx(chips[:, 10:-10:2, 10:-10:2].std(axis=(1, 2)))
