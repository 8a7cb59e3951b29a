"""Which sensor took a scene, which bands show it, and what its values mean."""

import cv2
import numpy as np
import pytest
import rasterio
from deliveries import put, stored
from helpers import assert_one_line, run, seen, utm

from rsrt.runtime.io.radar import to_amplitude

RANDOM = np.random.default_rng(0)
GROUND = cv2.resize(RANDOM.random((9, 12)), (120, 90))
POWER = (0.05 * (GROUND + 0.2)[..., None] * RANDOM.gamma(4.4, 1 / 4.4, (90, 120, 2))).astype("f4")
DECIBELS = 10 * np.log10(POWER)
NUMBERS = (np.sqrt(POWER) * 900).astype(np.uint16)
GREY = (GROUND * 200 + 20).astype(np.uint8)
ANGLE = np.broadcast_to(np.linspace(31, 44, 120, dtype="f4"), (90, 120))


def scene_of(folder, pixels, name="a", tags=None, options=None, profile=None, **bands):
    def describe(dataset):
        dataset.update_tags(**tags or {})
        for key, values in bands.items():
            setattr(dataset, key, values.split(",") if isinstance(values, str) else values)

    return stored(
        put(folder / f"{name}.tif", pixels, after=describe, **profile or {}), **options or {}
    )


def stack(count, dtype=np.uint16):
    """Each band's first pixel is its place."""
    return (
        np.dstack([GREY - GREY[0, 0] // 2] * count) * (GROUND[0, 0] != GROUND)[..., None]
        + np.arange(1, count + 1)
    ).astype(dtype)


@pytest.mark.parametrize(
    ("name", "descriptions", "shown"),
    [
        ("a", "B2,B3,B4", [3, 2, 1]),
        ("a", "B02,B03,B04,B08,SCL", [3, 2, 1]),
        ("a", "B4,B3,B2,QA60", [1, 2, 3]),
        ("a", "B1,B2,B3,B4,B5,B6,B7,B8,B8A,B9,B11,B12", [4, 3, 2]),
        ("a", "SR_B1,SR_B2,SR_B3,SR_B4,SR_B5,SR_B6,SR_B7", [4, 3, 2]),
        ("a", "SR_B1,SR_B2,SR_B3,SR_B4,SR_B5,SR_B7", [3, 2, 1]),
        ("LE07_clip", "B1,B2,B3,B4", [3, 2, 1]),
        ("a", "B2_median,B3_median,B4_median", [3, 2, 1]),
        ("a", "B0,B1,B2,B3", [3, 2, 1]),
        ("a", "b1,b2,b3", [1, 2, 3]),
        ("PSScene", "B1,B2,B3,B4,B5,B6,B7,B8", [6, 4, 2]),
        ("S2_upload", "b1,b2,b3,b4", [3, 2, 1]),
        ("a", "N,B,G,R", [4, 3, 2]),
        ("a", "coastal_blue,blue,green_i,green,yellow,red,rededge,nir", [6, 4, 2]),
        ("a", "Red Edge,Near Infrared,Blue band,Green band,Red band", [5, 4, 3]),
        ("a", "B4,B8", [1]),
        ("a", "pan,cloud mask", [1]),
    ],
)
def test_bands_are_known_by_their_names(tmp_path, name, descriptions, shown):
    scene = scene_of(tmp_path, stack(descriptions.count(",") + 1), name, descriptions=descriptions)
    assert (scene.pixels[0, 0].tolist(), scene.sar_scale, scene.warnings) == (shown, None, [])


@pytest.mark.parametrize(
    ("name", "count", "shown"),
    [
        ("20240101_101010_12_2475_3B_AnalyticMS_SR", 4, [3, 2, 1]),
        ("20240101_101010_12_2475_3B_AnalyticMS_SR_8b_clip", 8, [6, 4, 2]),
        ("24JAN01101010-M2AS-012345678010_01_P001", 8, [5, 3, 2]),
        ("24JAN01101010-S2AS_R1C1-012345678010_01_P001", 4, [3, 2, 1]),
        ("IMG_PHR1B_PMS_202401011010101_ORT_1_R1C1", 4, [1, 2, 3]),
        ("m_3712213_sw_10_060_20220518", 4, [1, 2, 3]),
        ("S2A_MSIL2A_subset", 12, [4, 3, 2]),
        ("LC08_stack", 7, [4, 3, 2]),
        ("landsat5", 6, [3, 2, 1]),
    ],
)
def test_unnamed_bands_follow_their_missions_order(tmp_path, name, count, shown):
    scene = scene_of(tmp_path, stack(count), name)
    assert (scene.pixels[0, 0].tolist(), scene.warnings) == (shown, [])


def test_wavelengths_and_sidecars_tell_too_and_a_guess_is_named(tmp_path):
    def measure(dataset):
        for index, length in enumerate((0.84, 0.49, 0.66, 0.56), 1):
            dataset.update_tags(index, wavelength=length)

    assert stored(put(tmp_path / "w.tif", stack(4), after=measure)).pixels[0, 0].tolist() == [
        3,
        4,
        2,
    ]
    put(tmp_path / "b.IMD", 'BEGIN_GROUP = IMAGE_1\n\tsatId = "WV03";\nEND_GROUP = IMAGE_1\nEND;\n')
    assert scene_of(tmp_path, stack(8), "b").pixels[0, 0].tolist() == [5, 3, 2]
    guessed = scene_of(tmp_path, stack(7), descriptions="B1,B2,B3,B4,B5,B6,B7")
    assert guessed.pixels[0, 0].tolist() == [4, 3, 2] and "--bands" in guessed.warnings[0]
    for count in (4, 8):
        assert_one_line(run("infer", put(tmp_path / "c.tif", stack(count))), "--bands")


def test_naips_infrared_is_no_alpha(tmp_path):
    pixels = stack(4, np.uint8)
    pixels[:9, :, 3] = 0  # water
    assert scene_of(tmp_path, pixels, "m_3712213_sw_10_060_20220518").valid is None
    assert scene_of(tmp_path, pixels, descriptions="R,G,B,N").valid is None
    assert not scene_of(tmp_path, pixels).valid[:9].any()


@pytest.mark.parametrize(
    ("pixels", "stated", "scale", "warned"),
    [
        (NUMBERS[..., 0], {"tags": {"TIFFTAG_SOFTWARE": "Sentinel-1A IPF"}}, "amplitude", False),
        (NUMBERS[..., 0], {"tags": {"POLARIZATION": "HH"}}, "amplitude", False),
        (NUMBERS[..., 0], {"name": "ICEYE_X4_GRD_SLH_1"}, "amplitude", False),
        (GREY, {"name": "harbour_VV"}, "amplitude", False),
        (GREY, {"name": "harbour_hh"}, "amplitude", True),
        (POWER[..., 0], {"name": "S1A_IW_RTC10_VH"}, "intensity", True),
        (POWER[..., 0], {"name": "harbour_VV_power"}, "intensity", False),
        (POWER[..., 0], {"descriptions": "Gamma0_VV"}, "intensity", False),
        (DECIBELS[..., 0], {"descriptions": "Sigma0_VV"}, "db", False),
        (DECIBELS[..., 0], {}, "db", True),
        (POWER[..., 0], {}, "intensity", True),
        (NUMBERS, {}, "amplitude", True),
        (GROUND.astype("f4") * 2 - 1, {}, None, False),  # an index such as NDVI
        (GREY.astype(np.uint16) * 9, {"name": "my_db_1"}, None, False),
        (np.dstack([GREY] * 3), {"name": "dop20_hh"}, None, False),
        (DECIBELS[..., 0], {"options": {"sar_scale": "none"}}, None, False),
    ],
)  # fmt: skip
def test_radar_is_told_by_words_then_by_values(tmp_path, pixels, stated, scale, warned):
    scene = scene_of(tmp_path, pixels, **stated)
    assert (scene.sar_scale, bool(scene.warnings)) == (scale, warned)


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize(
    ("name", "plane"),
    [("angle", ANGLE), ("VV/VH", DECIBELS[..., 0] - DECIBELS[..., 1]), ("mask", GROUND > 0.5)],
)
def test_a_helper_band_is_no_polarisation(tmp_path, name, plane, named):
    names = {"descriptions": f"VV,VH,{name}"} if named else {}
    scene = scene_of(tmp_path, np.dstack([DECIBELS, plane.astype("f4")]), **names)
    assert scene.sar_scale == "db" and np.array_equal(scene.pixels, DECIBELS)
    if name != "VV/VH":
        names = {"descriptions": f"VV,{name}"} if named else {}
        scene = scene_of(tmp_path, np.dstack([DECIBELS[..., 0], plane.astype("f4")]), **names)
        assert scene.sar_scale == "db" and np.array_equal(scene.pixels, DECIBELS[..., :1])


@pytest.mark.parametrize("full", [1, 255])
def test_grey_with_a_mask_is_optical(tmp_path, full):
    pixels = np.dstack([GREY, np.full_like(GREY, full)])
    pixels[:9, :, 1] = 0
    for scene in (scene_of(tmp_path, pixels), stored(pixels)):
        assert (scene.sar_scale, scene.warnings) == (None, [])
        assert np.array_equal(scene.pixels[..., 0], GREY)


@pytest.mark.parametrize(
    ("dtype", "scale", "offset", "tagged"),
    [("int16", 0.01, 0, True), ("uint16", 0.001, -50, True), ("uint8", 0.2, -45, True),
     ("int16", 0.01, 0, False)],
)  # fmt: skip
def test_decibels_stored_as_whole_numbers(tmp_path, dtype, scale, offset, tagged):
    numbers = ((DECIBELS[..., :1] - offset) / scale).round().astype(dtype)
    numbers[:9] = 0
    stated = {"scales": [scale], "offsets": [offset]} if tagged else {"name": "a_VV"}
    scene = scene_of(tmp_path, numbers, **stated)
    assert scene.sar_scale == "db" and not scene.valid[:9].any()
    amplitudes = to_amplitude(scene.pixels, "db")[9:]
    np.testing.assert_allclose(amplitudes, np.sqrt(POWER[9:, :, :1]), rtol=0.02)


def test_optical_values_are_scaled_only_if_their_bands_differ(tmp_path):
    pixels = stack(3)
    assert scene_of(tmp_path, pixels, scales=[1e-4] * 3).pixels.dtype == np.uint16
    scene = scene_of(tmp_path, pixels, scales=[1, 2, 4], offsets=[0, 0, 5])
    np.testing.assert_allclose(scene.pixels, pixels * [1, 2, 4] + [0, 0, 5])


@pytest.mark.parametrize(("dtype", "bits"), [("uint8", 8), ("uint16", 16), ("uint16", 12)])
def test_white_is_zero_is_put_right(tmp_path, dtype, bits):
    pixels, white = GREY.astype(dtype), 2**bits - 1
    profile = {"photometric": "miniswhite", "nbits": bits, "nodata": 3}
    scene = scene_of(tmp_path, white - pixels, profile=profile)
    assert np.array_equal(scene.pixels[..., 0], pixels) and scene.raster.nodata == white - 3


@pytest.mark.parametrize("by_mask", [True, False])
def test_no_data_holds_in_overviews_too(tmp_path, by_mask):
    pixels = np.tile(np.dstack([GREY] * 3), (4, 4, 1))
    pixels[:160] = (255, 254, 253)
    path = put(
        tmp_path / "a.tif",
        pixels,
        after=lambda own: own.build_overviews([2, 4]),
        tiled=True,
        **utm(1),
    )
    with rasterio.open(path, "r+") as dataset:
        if by_mask:
            dataset.write_mask(pixels[..., 0] < 255)
        else:
            dataset.update_tags(NODATA_VALUES="255 254 253")
    for reduction in (1, 8):
        picture = seen(path, reduction)
        assert (
            not picture[: 160 // reduction].any()
            and picture[160 // reduction :].any(axis=2).mean() > 0.98
        )
