"""The crops that `hemcnn` learns from: regions, pasting, drawn airfields and a scene's edge."""

import numpy as np

from rsrt.runtime.ops.boxes import corners, grown, holds
from rsrt.training.data.composed_crops import ComposedCropMaker, CompositionSettings
from rsrt.training.data.crops import CropSettings
from rsrt.training.data.pictures import Outline, Picture
from rsrt.training.data.regions import pieces_of
from rsrt.training.synthetic.airfields import draw_airfield, draw_look_alike

GROUND, RED = (70, 70, 70), (255, 0, 0)


def picture(width, height, *boxes):
    """Grey, with a red object in each of `boxes`."""
    pixels = np.full((height, width, 3), GROUND, np.uint8)
    for left, top, right, bottom in boxes:
        pixels[top:bottom, left:right] = RED
    outlines = [Outline(corners(np.array(box, float)), 0, False) for box in boxes]
    return Picture(lambda: pixels, np.array([width, height]), outlines)


def crops(pictures, count, airport=None, **composition):
    settings = CropSettings(192, zoom=(0.7, 1.3), rotation_step=0, paste=True)
    composition = CompositionSettings(compose=True, haze=0, **composition)
    make = ComposedCropMaker(pictures, settings, composition, 20, airport)
    return [make(np.random.default_rng(seed)) for seed in range(count)]


def test_a_region_is_cut_into_pieces_that_leave_out_its_gaps():
    region = picture(2560, 512, (100, 100, 200, 140), (960, 100, 1060, 140), (1000, 300, 1100, 340))
    region.pixels()[:, 1024:] = 0
    pieces = pieces_of(region)
    assert [len(piece.outlines) for piece in pieces] == [1, 0, 2]
    most, little = pieces[2].outlines
    assert not most.ignore and little.ignore
    np.testing.assert_allclose(np.ptp(most.points, axis=0), (64, 40), atol=1.5)


def test_every_object_in_a_crop_is_labelled_and_every_label_is_on_one():
    pictures = [
        picture(2100, 600, (900, 280, 990, 320)),
        picture(500, 500, (200, 220, 280, 260)),
        picture(128, 128, (14, 44, 114, 84)),
        picture(128, 128),
    ]
    made = crops(pictures, 150, filled_share=0.25, edge_share=0.5)
    assert sum(len(crop.boxes) for crop in made) > 120
    assert sum(len(crop.ignored) for crop in made) > 5
    for crop in made:
        red = np.argwhere(crop.pixels[..., 0] > crop.pixels[..., 1].astype(int) + 120)[:, ::-1]
        labelled = holds(grown(np.vstack([crop.boxes, crop.ignored]), 3)[:, None], red)
        assert (~labelled.any(axis=0)).sum() < 600  # a sliver is background
        for box, own in zip(crop.boxes, labelled, strict=False):
            assert (red[own].min(axis=0) < box[:2] + 5).all()
            assert (red[own].max(axis=0) > box[2:] - 6).all()


def test_a_drawn_airfield_lies_in_its_outline_and_clear_of_other_objects():
    drawn = 0
    for seed in range(20):
        scene, rng = picture(400, 400, (0, 0, 90, 90)), np.random.default_rng(seed)
        draw_airfield(scene.pixels(), scene.outlines, 3, 20, rng)
        for outline in scene.outlines[1:]:
            drawn += 1
            assert outline.label == 3 and 1300 < 20 * outline.length < 5500
            assert not holds(np.array([0, 0, 90, 90]), outline.points).any()
            (left, top), (right, bottom) = outline.points.min(axis=0), outline.points.max(axis=0)
            rows, columns = np.nonzero(scene.pixels()[..., 1] > 150)  # brighter than any field
            assert holds(np.array([left, top, right, bottom]), np.c_[columns, rows]).all()
            assert scene.pixels()[max(int(top), 0) : int(bottom), ..., 2].std() > 1
    assert drawn > 15


def test_look_alikes_are_drawn_with_the_same_brush():
    pixels = np.full((20, 200, 200, 3), GROUND, np.uint8)
    for seed, own in enumerate(pixels):
        draw_look_alike(own, 20, np.random.default_rng(seed))
    assert (pixels.std(axis=(1, 2, 3)) > 1).mean() > 0.8


def test_airfields_are_drawn_only_for_a_class_of_airports():
    pictures = [picture(500, 500, (200, 220, 280, 260))]
    for airport, labels in ((None, {0}), (1, {0, 1})):
        made = crops(pictures, 20, airport)
        assert set(np.concatenate([crop.labels for crop in made])) == labels
