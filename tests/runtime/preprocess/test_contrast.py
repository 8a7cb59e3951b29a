"""What a model sees of a place depends on the ground around it, and on nothing else."""

import cv2
import numpy as np
import pytest
from helpers import seen, write_raster
from hypothesis import given, settings
from hypothesis import strategies as st

import rsrt
from rsrt.runtime.diagnostics.synthetic.airport import render_scene
from rsrt.runtime.diagnostics.synthetic.probes import render_apron, render_sea
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.ops.boxes import iou
from rsrt.runtime.pipeline.tiling import tile_grid
from rsrt.runtime.preprocess.contrast import BLOCK, REACH
from rsrt.runtime.preprocess.view import View

GROUND = render_scene()[0].clip(1)
FAR = (REACH + 1) * BLOCK


def difference(a, b):
    return np.abs(a.astype(int) - b)


@st.composite
def exposures(draw):
    """A function that stores 8-bit pixels in another type, with a gain and an offset."""
    dtype = draw(st.sampled_from(["uint16", "int16", "int32", "uint32", "float32", "float64"]))
    if dtype.startswith("float"):
        gain = 10 ** draw(st.floats(-6, 6))
        offset = gain * draw(st.floats(0, 2000))
    else:
        gain, offset = draw(st.integers(2, 100)), draw(st.integers(0, 7000))
    return lambda pixels: (pixels.astype(float) * gain + offset).astype(dtype)


def far_off(kind, shape, seed):
    """16-bit content, beside ground that lies from 300 to 2,340."""
    rng = np.random.default_rng(seed)
    puffs = cv2.resize(rng.uniform(0, 1, (9, 5)), shape[1::-1], interpolation=cv2.INTER_CUBIC)
    level, swing, noise = {
        "cloud": (7000, 3000, 0), "rough cloud": (5000, 5000, 20), "sea": (200, 15, 4),
        "snow": (9000, 100, 10), "saturated": (65535, 0, 0), "collar": (0, 0, 0),
    }[kind]  # fmt: skip
    return (level + swing * puffs[..., None] + rng.normal(0, noise, shape)).astype(np.uint16)


KINDS = ["cloud", "rough cloud", "sea", "snow", "saturated", "collar"]


def reflectance(pixels):
    return pixels.astype(np.uint16) * 8 + 300


@pytest.fixture(params=["hemcnn", "aircraft"])
def case(request):
    """A drawn scene, and a function from pixels to the boxes that are found."""
    pixels, gsd = (GROUND, 20) if request.param == "hemcnn" else (render_apron()[0].clip(1), 1)
    detector = request.getfixturevalue(request.param)
    return pixels, lambda scene: detector.detect(scene, gsd=gsd).boxes


def assert_same_boxes(found, expected):
    assert len(found) == len(expected) > 0
    assert iou(found[:, None], expected).max(axis=0).min() > 0.8


@settings(max_examples=25)
@given(exposures(), st.sampled_from([1, 3]))
def test_gain_offset_and_depth_leave_the_picture_alone(store, bands):
    expected = seen(GROUND, bands=bands, contrast="local")
    gap = difference(seen(store(GROUND), bands=bands, contrast="local"), expected)
    assert expected.std() > 20 and gap.mean() < 2.5


def test_gain_offset_and_depth_leave_detections_alone(case):
    pixels, detect = case
    expected = detect(pixels)

    @settings(max_examples=8)
    @given(exposures())
    def check(store):
        assert_same_boxes(detect(store(pixels)), expected)

    check()
    assert_same_boxes(detect(pixels // 4 + 1), expected)  # dark
    assert_same_boxes(detect((pixels * 0.3 + 160).astype(np.uint8)), expected)  # hazy


@settings(max_examples=12)
@given(st.sampled_from(KINDS), st.integers(1, 1500), st.integers(0, 99))
def test_far_off_content_changes_no_pixel(kind, width, seed):
    ground = reflectance(np.tile(GROUND, (1, 2, 1)))
    scene = np.hstack([ground, far_off(kind, (len(ground), width, 3), seed)])
    near = np.s_[:, : ground.shape[1] - FAR]
    assert difference(seen(scene)[near], seen(ground)[near]).max() <= 1


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("width", [6, 700])
def test_what_lies_beside_the_ground_leaves_detections_alone(case, kind, width):
    pixels, detect = case
    ground = reflectance(np.pad(pixels, ((0, 0), (0, 80), (0, 0)), "edge"))
    scene = np.hstack([ground, far_off(kind, (len(ground), width, 3), 0)])
    assert_same_boxes(detect(scene), detect(ground))


@pytest.mark.parametrize("kind", KINDS[:-1])
def test_sea_and_cloud_hold_nothing(kind):
    scene = far_off(kind, (700, 700, 3), 1)
    for model, gsd in (("hemcnn", 20), ("aircraft", 1), ("mainside", 0.2)):
        assert not len(rsrt.load(model, engine="ort").detect(scene, gsd=gsd))


def test_noise_stays_faint():
    noise = np.random.default_rng(0).normal(900, 5, (300, 300)).astype(np.uint16)
    assert 2 < seen(noise, bands=1).std() < 10


@pytest.mark.parametrize("reduction", [0.7, 1, 2.6])
def test_no_pixel_depends_on_the_tiles_or_the_threads(tmp_path, reduction):
    pixels = reflectance(np.tile(GROUND, (2, 4, 1)))
    path = write_raster(tmp_path / "a.tif", pixels, tiled=True, compress="zstd")
    whole = seen(pixels, reduction)
    for side, threads in ((300, 3), (517, 1)):
        with SceneSource(path).open() as scene:
            view = View(scene, (reduction, reduction), 3)
            tiles = tile_grid(*view.size, side, 40)[::-1]
            with view.reading(tiles, threads, ranked=True) as windows:
                for n, read in windows:
                    left, top, right, bottom = tiles[n]
                    assert (read() == whole[top:bottom, left:right]).all()


def test_a_second_reading_does_not_normalise_the_latest_cells_again(monkeypatch):
    with SceneSource(np.tile(render_scene()[0], (1, 3, 1))).open() as scene:
        first = (view := View(scene, (1, 1), 1, "local")).whole()
        monkeypatch.setattr(View, "_normalised", lambda *_: pytest.fail("it was lit again"))
        np.testing.assert_array_equal(view.whole(), first)


def test_the_contrast_has_no_seams():
    """Ground that brightens steadily shows no step, at blocks or at cells."""
    noise = np.random.default_rng(0).normal(1, 0.01, (1000, 2500))
    scene = (np.exp(np.linspace(6, 9, 2500)) * noise).astype(np.float32)
    row = seen(scene, bands=1).mean(axis=0)[:, 0]
    assert np.ptp(row) > 30 and np.abs(np.diff(row)).max() <= 2.5


def test_only_a_well_exposed_scene_is_left_as_it_is():
    assert (seen(GROUND) == GROUND).all()
    for poor in (GROUND // 6 + 1, (GROUND * 0.3 + 160).astype(np.uint8)):
        assert seen(poor).std() > 2.5 * poor.std()


@pytest.mark.parametrize("share", [0.02, 0.3])
def test_a_dark_scene_with_a_cloud_is_not_left_dark(share):
    dark = GROUND // 6 + 1
    cloud = far_off("cloud", (600, round(600 * share), 3), 0) // 45
    picture = seen(np.hstack([dark, cloud.astype(np.uint8)]))
    assert picture[:, :600].std() > 2.5 * dark.std()


def test_cloud_beside_the_ground_turns_white():
    scene = np.hstack([reflectance(GROUND), far_off("cloud", (600, 400, 3), 0)])
    picture = seen(scene)
    assert picture[:, 500:600].std() > 15 and picture[:, 600:700].min() == 255


def test_the_white_of_radar_is_local_too():
    sea = render_sea()[0][..., 0].astype(np.float32) + 1
    sea = np.tile(sea, (1, -(-2 * FAR // sea.shape[1])))
    city = np.random.default_rng(0).rayleigh(3000, (len(sea), 3000)).astype(np.float32)

    def picture(amplitudes):
        with SceneSource(amplitudes, sar_scale="amplitude").open() as scene:
            return View(scene, (1, 1), 1).whole()[:, :FAR]

    assert picture(sea).max() > 200
    assert difference(picture(np.hstack([sea, city]) * 1e-3), picture(sea)).max() <= 1


def test_a_calm_sea_in_8_bits_is_not_stretched_into_bright_specks():
    sea = np.random.default_rng(0).rayleigh(0.7, (256, 256)).astype(np.uint8)
    with SceneSource(sea, sar_scale="amplitude").open() as scene:
        assert 0 < View(scene, (1, 1), 1).whole().max() < 20


def test_scraps_of_data_are_each_shown_in_their_own_contrast(tmp_path):
    scene, scrap = np.zeros((3000, 3000), np.uint16), GROUND[200:390, 200:420, 1].astype(np.uint16)
    scene[320:510, 320:540], scene[2560:2750, 2560:2780] = scrap + 1000, scrap * 9
    picture = seen(write_raster(tmp_path / "a.tif", scene, tiled=True, compress="lzw"), bands=1)
    first, second = picture[320:510, 320:540], picture[2560:2750, 2560:2780]
    assert first.std() > 20 and difference(first, second).mean() < 2


def test_a_small_bright_place_on_flat_ground_keeps_its_detail():
    rng = np.random.default_rng(0)
    scene = rng.normal(600, 15, (500, 500))
    scene[230:275, 240:285] = hardstand = cv2.resize(rng.uniform(1200, 2400, (22, 22)), (45, 45))
    shown = seen(scene.astype(np.uint16), bands=1)[230:275, 240:285, 0]
    assert np.corrcoef(shown.ravel(), hardstand.ravel())[0, 1] > 0.97
