"""Running sums along rows, whichever way they are worked out."""

import numpy as np
import pytest

from rsrt.runtime.scene.decoders.predictor import running_sums


@pytest.mark.parametrize("width", [1, 3, 32, 33, 517])
@pytest.mark.parametrize("bands", [1, 3, 4])
@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int16"])
def test_sums_wrap_around_and_fill_only_their_window(natively, dtype, bands, width):
    stored = np.random.default_rng(0).integers(0, 2**16, (5, 1 + width * bands)).astype(dtype)
    steps = stored[:, 1:].reshape(5, width, bands)  # each row after a byte, as in a PNG
    for flip in (np.s_[:], np.s_[::-1], np.s_[..., ::-1]):
        canvas = np.zeros((7, width + 2, bands), dtype)
        running_sums(steps[flip], canvas[1:-1, 1:-1][flip], natively)
        expected = np.pad(steps.cumsum(axis=1, dtype=dtype), ((1, 1), (1, 1), (0, 0)))
        np.testing.assert_array_equal(canvas, expected)
