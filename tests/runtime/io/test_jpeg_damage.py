"""libjpeg makes up the pixels that a file has lost. rsrt refuses such a file."""

import cv2
import numpy as np
import pytest
from helpers import seen, write_raster

import rsrt
from rsrt.runtime.diagnostics.synthetic.airport import render_scene

GROUND = render_scene()[0][:443, :587].clip(1)
GROUND[300:340] = np.random.default_rng(0).choice([0, 255], GROUND[300:340].shape)
MANNERS = {"usual": [], "restarts": [cv2.IMWRITE_JPEG_RST_INTERVAL, 5]}


def saved(folder, pixels=GROUND, manner=()):
    cv2.imwrite(str(path := folder / "a.jpg"), pixels, manner)
    return path


@pytest.mark.parametrize("manner", ["usual", "restarts"])
@pytest.mark.parametrize("ending", [b"", b"\xff", b"\xff\xd9", b"\xff\xd9" + bytes(10**5)], ids=len)
def test_a_jpeg_that_is_cut_short_is_named(tmp_path, manner, ending):
    content = (path := saved(tmp_path, manner=MANNERS[manner])).read_bytes()
    path.write_bytes(content[:-3000] + ending)
    with pytest.raises(rsrt.SceneError, match="damaged"):
        seen(path)


@pytest.mark.parametrize(
    ("name", "layout"),
    [
        ("a.jpg", {"driver": "JPEG", "progressive": "ON"}),
        ("strips.tif", {"compress": "jpeg"}),
        ("tiles.tif", {"compress": "jpeg", "photometric": "ycbcr", "tiled": True}),
    ],
)
def test_a_hole_is_named(tmp_path, name, layout):
    content = bytearray((path := write_raster(tmp_path / name, GROUND, **layout)).read_bytes())
    content[-9000:-8998] = b"\xff\xd9"
    path.write_bytes(content)
    with pytest.raises(rsrt.SceneError, match=r"damaged: .*premature end of data segment$"):
        seen(path)


def test_spare_bytes_before_a_marker_are_no_damage(tmp_path):
    path = saved(tmp_path, GROUND[..., 0], MANNERS["restarts"])
    expected = seen(path)
    path.write_bytes(path.read_bytes().replace(b"\xff\xd3", bytes(9) + b"\xff\xd3"))
    assert np.abs(seen(path).astype(int) - expected).max() <= 1
