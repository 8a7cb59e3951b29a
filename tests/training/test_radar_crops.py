"""What is laid into radar crops is labelled as what it is, and where it is."""

import numpy as np
import pytest

from rsrt.runtime.ops.boxes import centres
from rsrt.training.data.crop import Crop
from rsrt.training.data.crops import CropSettings
from rsrt.training.data.pictures import Outline, Picture
from rsrt.training.data.radar import RadarCrops, SimulationSettings, is_inshore
from rsrt.training.synthetic.backscatter import speckled
from rsrt.training.synthetic.harbours import Harbours
from rsrt.training.synthetic.rivers import URBAN, Rivers

BRIDGE, SHIP = 0, 1
HULL = np.array([(100, 100), (140, 100), (140, 108), (100, 108)], float)
NONE = np.zeros((0, 4), np.float32)


def picture(grey, outlines=()):
    return Picture(lambda: np.dstack([grey] * 3), np.array(grey.shape[::-1]), list(outlines))


def sea_with_ship(level=20):
    grey = np.full((300, 300), level, np.uint8)
    grey[100:108, 100:140] = 240
    return grey


def bare(pixels):
    return Crop(pixels, NONE, np.zeros(0, np.int64), NONE)


def flat(level):
    return np.full((256, 256), level, np.uint8)


def under(boxes):
    mask = np.zeros((256, 256), bool)
    for left, top, right, bottom in boxes.round().astype(int):
        mask[max(top - 2, 0) : bottom + 2, max(left - 2, 0) : right + 2] = True
    return mask


@pytest.fixture
def harbours():
    return Harbours([picture(sea_with_ship(), [Outline(HULL, SHIP, False)])], SHIP)


def test_each_ship_of_an_anchorage_has_its_box(harbours):
    rng = np.random.default_rng(0)
    crops = [harbours.anchorage(bare(flat(20)), rng) for _ in range(12)]
    assert max(len(crop.boxes) for crop in crops) > 30
    for crop in crops:
        x, y = centres(crop.boxes).astype(int).T
        assert (crop.labels == SHIP).all() and (crop.pixels[y, x] > 120).all()
        assert crop.pixels[~under(crop.boxes)].max() < 120


def test_ships_are_moored_in_the_water_by_the_shore(harbours):
    coast, rng = flat(20), np.random.default_rng(0)
    coast[:, :100] = 160
    boxes = np.vstack([harbours.moorings(bare(coast), rng).boxes for _ in range(12)])
    assert len(boxes) > 20 and boxes[:, 0].min() > 88 and np.median(boxes[:, 0]) < 112


def test_buildings_and_ghosts_get_no_label(harbours):
    rng = np.random.default_rng(0)
    for change, level in ((harbours.buildings, 70), (harbours.ghosts, 20)):
        crops = [change(bare(flat(level)), rng) for _ in range(6)]
        assert max(crop.pixels.max() for crop in crops) > 1.5 * level
        assert not any(len(crop.boxes) for crop in crops)
    assert harbours.buildings(bare(flat(20)), rng).pixels.max() == 20  # afloat it would be a ship


def test_a_citys_bridge_has_water_that_is_darker_than_a_road():
    rivers, rng = Rivers([], BRIDGE), np.random.default_rng(0)
    crops = [rivers.through(bare(flat(64)), URBAN, rng) for _ in range(12)]
    assert sum(len(crop.boxes) for crop in crops) > 12
    for crop in crops:
        for box in crop.boxes:
            assert crop.pixels[under(box[None] + (-6, -6, 6, 6))].min() < 0.45 * 64


def test_a_sea_that_the_contrast_has_brightened_is_not_a_shore():
    grey, outlines = sea_with_ship(), [Outline(HULL, SHIP, False)]
    grey[:, 200:] = speckled(np.full((300, 100), 66, np.uint8), np.random.default_rng(0))
    assert not is_inshore(picture(grey, outlines))
    grey[:, 260:] = 160
    assert is_inshore(picture(grey, outlines))


@pytest.mark.parametrize("classes", [("bridge", "ship"), ("ship", "bridge"), ("rig", "buoy")])
@pytest.mark.parametrize("cities", [0, 1])
def test_every_share_gives_crops_whatever_the_data_lacks(classes, cities):
    pictures = [picture(sea_with_ship(), [Outline(HULL, 1, False)]), *[picture(flat(64))] * cities]
    make = RadarCrops(pictures, CropSettings(crop=128), SimulationSettings(*[0.12] * 8), classes)
    rng = np.random.default_rng(0)
    for crop in (make(rng) for _ in range(60)):
        assert crop.pixels.shape == (128, 128, 1) and crop.pixels.dtype == np.uint8
        assert len(crop.boxes) == len(crop.labels) and (crop.boxes[:, 2:] > crop.boxes[:, :2]).all()
