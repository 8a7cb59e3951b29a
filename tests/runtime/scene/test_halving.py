"""Halving gives the same pixels whichever way it is done."""

import cv2
import numpy as np
import pytest

from rsrt.runtime.scene.halving import halved

NOISE = np.random.default_rng(0).choice(np.uint8([0, 1, 2, 127, 254, 255]), (64, 400, 3))


@pytest.mark.parametrize("window", [np.s_[:], np.s_[:4, :4], np.s_[8:20, 3:255]])
def test_the_native_loop_quarters_to_the_last_bit(monkeypatch, window):
    expected = halved(NOISE[window], 2)
    monkeypatch.delattr(cv2, "resize")
    np.testing.assert_array_equal(halved(NOISE[window], 2, natively=True), expected)


@pytest.mark.parametrize("times", [0, 1, 2, 5])
def test_what_the_loop_does_not_take_is_halved_as_ever(times):
    for own in (NOISE, NOISE[:62], NOISE[:, :399], NOISE[..., :1], NOISE * np.uint16(257)):
        np.testing.assert_array_equal(halved(own, times, natively=True), halved(own, times))
