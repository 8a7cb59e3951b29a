"""The augmentation pipeline: what a crop shows is what it is labelled with."""

from dataclasses import replace
from functools import partial

import cv2
import numpy as np
import pytest
from helpers import blob_detector
from toy_pictures import crops, instances, maker, outline, picture

from rsrt.runtime.ops.boxes import grown, holds
from rsrt.training.data.backscatter import retoned, speckled
from rsrt.training.data.instances import Instances
from rsrt.training.data.loader import Batches
from rsrt.training.data.pasting import crowded, ghosted, in_grid
from rsrt.training.data.regions import pieces_of
from rsrt.training.mining import GroundMining
from rsrt.utils.errors import UsageError


def red(crop):
    return np.argwhere(crop.pixels[..., 0] > crop.pixels[..., 1].astype(int) + 100)[:, ::-1]


def test_boxes_follow_the_pixels_through_flips_turns_and_zooms():
    made = crops(maker([picture(300, 200, (100, 80, 170, 100))], zoom=(0.25, 1.5)), 60)
    assert sum(len(crop.boxes) for crop in made) > 50
    for crop in filter(lambda crop: len(crop.boxes), made):
        shown = *red(crop).min(axis=0), *red(crop).max(axis=0) + 1
        np.testing.assert_allclose(crop.boxes[0], shown, atol=1.7)


def test_a_share_of_the_crops_turns_only_by_right_angles():
    make = maker([picture(99, 99, (40, 40, 60, 50))], upright_share=0.7)
    turns = map(partial(make.turn, 1), [np.random.default_rng(0)] * 400)
    assert np.mean([np.abs(turn).min() < 1e-6 for turn in turns]) == pytest.approx(0.7, abs=0.06)


def test_every_object_in_a_crop_is_labelled_and_every_label_is_on_one():
    pictures = [
        picture(2100, 600, (900, 280, 990, 320)),
        picture(500, 500, (200, 220, 280, 260), (200, 270, 280, 300)),
        picture(128, 128, (14, 44, 114, 84), resolved=False),
        picture(128, 128),
    ]
    settings = {"zoom": (0.7, 1.3), "lengths": (30, 130), "transplant": 0.7, "edge_share": 0.5}
    made = crops(maker(pictures, crop=192, **settings), 150)
    assert sum(len(crop.boxes) for crop in made) > 150 and sum(len(c.ignored) for c in made) > 5
    for crop in made:
        labelled = holds(grown(np.vstack([crop.boxes, crop.ignored]), 3)[:, None], red(crop))
        assert (~labelled.any(axis=0)).sum() < 900  # a sliver is background
        assert labelled[: len(crop.boxes)].sum(axis=1).min(initial=99) > 50


def test_objects_of_any_length_are_shown_at_a_scale_that_suits_them():
    pictures = [picture(300, 300, (99, 99, 107, 103)), picture(900, 900, (150, 400, 750, 480))]
    settings = {"zoom": (0.8, 1.25), "lengths": (8, 130), "object_share": 1}
    poses = np.vstack([c.poses for c in crops(maker(pictures, scales=(1, 5), **settings), 60)])
    short, long = (poses[own, 2] for own in (poses[:, 2] < 50, poses[:, 2] > 50))
    assert len(short) + len(long) == 60 and min(len(short), len(long)) > 15
    assert 7.9 < short.min() < short.max() < 10.1 and 95 < long.min() < long.max() < 130.1


def test_a_part_of_an_object_that_is_far_too_long_is_background():
    ship = picture(900, 900, (150, 400, 750, 480))
    made = crops(maker([ship], lengths=(8, 130), object_share=1), 5)
    assert all(len(red(crop)) and not len(crop.boxes) + len(crop.ignored) for crop in made)


def test_a_rare_type_is_drawn_more_often_if_types_are_rebalanced():
    pictures = [picture(99, 99, (40, 40, 60, 50), name=name) for name in "a" * 30 + "b"]
    shares = [
        np.mean([c.labels[0] for c in crops(maker(pictures, "ab", object_share=1, **own), 300)])
        for own in ({}, {"rebalance": 1})
    ]
    assert shares[0] < 0.07 and shares[1] == pytest.approx(0.2, abs=0.06)


def test_repeat_factors_draw_a_source_more_often():
    pictures = [picture(99, 99, (40, 40, 60, 50), name=own, source=own) for own in "ab"]
    made = crops(maker(pictures, "ab", object_share=1, repeat_factors=("b=3",)), 300)
    assert np.mean([crop.labels[0] for crop in made]) == pytest.approx(0.75, abs=0.07)
    with pytest.raises(UsageError, match="SOURCE=NUMBER"):
        maker(pictures, "ab", repeat_factors=("b=0",))


def test_ground_is_seen_to_its_corners():
    corner = replace(picture(1500, 1500, (0, 0, 40, 40)), outlines=[])
    made = crops(
        maker([corner, picture(9, 9, (1, 1, 8, 8))], object_share=0, rotation_step=90), 600
    )
    assert np.mean([len(red(crop)) > 1000 for crop in made]) > 0.005


def test_a_slender_box_tells_the_direction_of_its_object_and_a_stout_one_does_not():
    outlines = [replace(outline(box), boxed=True) for box in ((0, 0, 10, 60), (0, 0, 30, 60))]
    slender, stout = Instances.of(outlines, np.ones((2, 1), bool)).poses
    np.testing.assert_allclose(slender, (5, 30, 60, 10, np.pi / 2, 1))
    assert stout[5] == 0


def test_nodata_stays_black_whatever_the_tones():
    make = maker([picture(64, 64, (20, 20, 40, 40))], recolour=True, haze=1, dim=1, object_share=0)
    assert all(crop.pixels.any() and not crop.pixels[:40].any() for crop in crops(make, 10))


def test_workers_make_the_same_batches_from_any_step():
    batches = Batches(maker([picture(99, 99, (40, 40, 60, 50))], crop=64, recolour=True), 3, seed=1)
    alone, forked = batches.starting_at(4, workers=0), batches.starting_at(5, workers=2)
    fourth, *rest = (np.stack([crop.pixels for crop in next(alone)]) for _ in range(4))
    assert all(np.array_equal(own, [crop.pixels for crop in next(forked)]) for own in rest)
    assert not np.array_equal(fourth, rest[0])


def test_crops_return_to_the_ground_that_fooled_the_model():
    """A detector of bright patches is fooled by one patch, in a picture said to be empty."""
    ground = np.full((900, 900, 1), 40, np.uint8)
    ground[300:310, 600:610] = 250
    lone = replace(picture(50, 50, (9, 9, 30, 30)), pixels=lambda: ground[:50, :50])
    pictures = [replace(picture(900, 900), pixels=lambda: ground), lone]
    make, resumed = (
        maker(pictures, crop=64, object_share=0, hard_share=1, mined_tiles=6) for _ in range(2)
    )

    def share_with_the_patch():
        return np.mean([crop.pixels.max() > 200 for crop in crops(make, 200)])

    before, ensemble = share_with_the_patch(), blob_detector(tile=1024)._ensemble
    mining = GroundMining(make, lambda: ensemble.model(ensemble.bundles[0]), {})
    mining.run(np.random.default_rng(0))
    assert not make.places.hard[:, 0].any()
    np.testing.assert_allclose(make.places.hard[0, 1:3], (605, 305), atol=1.5)
    assert before < 0.05 and share_with_the_patch() > 0.9
    GroundMining(resumed, None, mining.state())
    assert np.array_equal(resumed.places.hard, make.places.hard)


@pytest.mark.parametrize("mine_misses", [False, True])
def test_an_object_that_the_model_misses_can_be_mined(mine_misses):
    """A detector of bright patches finds one object, and not the other."""
    ground = np.full((200, 200, 1), 40, np.uint8)
    ground[60:80, 60:80] = 250
    both = picture(200, 200, (60, 60, 80, 80), (120, 110, 140, 130))
    make = maker(
        [replace(both, pixels=lambda: ground)],
        rotation_step=90,
        mine_misses=mine_misses,
        mined_tiles=1,
    )
    ensemble = blob_detector(tile=1024)._ensemble
    GroundMining(make, lambda: ensemble.model(ensemble.bundles[0]), {}).run(
        np.random.default_rng(0)
    )
    worst = make.places.hard[make.places.hard[:, 4] > 0.3, 1:3]
    assert {*map(tuple, worst.round())} == ({(130, 120)} if mine_misses else set())


@pytest.mark.parametrize(
    "box", [(110, 120, 150, 132), (110, 110, 140, 140)], ids=["long", "square"]
)
@pytest.mark.parametrize("copy", [crowded, partial(in_grid, 0)])
def test_copies_in_a_crowd_are_labelled_where_they_lie(box, copy):
    pixels = np.full((256, 256), 60, np.uint8)
    pixels[box[1] : box[3], box[0] : box[2]] = 230
    objects, labelled = copy(pixels, instances(box), np.random.default_rng(3)), 0 * pixels
    for points in objects.points:
        cv2.fillConvexPoly(labelled, np.int32((points - 0.5) * 16), 1, shift=4)
    bright = pixels > 150
    assert len(objects) > 2 and (bright & (labelled > 0)).sum() > 0.85 * (bright | labelled).sum()


def test_a_grid_of_copies_keeps_to_dark_ground():
    pixels = np.full((256, 256), 30, np.uint8)
    pixels[:, 160:], pixels[120:130, 60:90] = 120, 230
    objects = in_grid(0, pixels, instances((60, 120, 90, 130)), np.random.default_rng(3))
    assert len(objects) > 20 and objects.centres[:, 0].max() < 160


def test_ghosts_are_fainter_than_their_ship_and_unlabelled():
    pixels, ship = np.full((256, 256), 30, np.uint8), instances((20, 20, 50, 30))
    pixels[20:30, 20:50] = 230
    objects = ghosted(0, pixels, ship, np.random.default_rng(3))
    assert np.array_equal(objects.boxes, ship.boxes)
    assert (pixels == 230).sum() == 300 and ((pixels > 45) & (pixels < 115)).sum() > 200


def test_radar_tones_include_decibels_and_power():
    """Speckle is skewed downward only in decibels, and far upward only in power."""
    rng = np.random.default_rng(0)
    sea = np.sqrt(rng.gamma(2, 1500 / 2, (128, 128))).astype(np.uint8)
    each = np.array([retoned(sea, rng).ravel() for _ in range(100)], float)
    skews = ((each - each.mean(1, keepdims=True)) ** 3).mean(axis=1) / each.std(axis=1) ** 3
    assert 0.1 < (skews < -0.3).mean() < 0.3 and (skews > 1).mean() > 0.04
    assert speckled(sea, rng).std() > sea.std()


def test_a_calm_sea_is_often_raised_as_normalisation_would_raise_it():
    rng = np.random.default_rng(0)
    sea = rng.rayleigh(5, (128, 128)).astype(np.uint8)
    assert np.mean([np.median(retoned(sea, rng)) > 40 for _ in range(100)]) > 0.5


def test_an_enlarged_object_nearly_fills_its_crop():
    scene = picture(500, 500, (200, 230, 290, 250))
    lengths = [c.poses[0, 2] for c in crops(maker([scene], object_share=1, enlarged=0.5), 60)]
    assert 20 < np.isclose(lengths, 90).sum() < 40
    assert all(np.isclose(own, 90) or 140 < own < 295 for own in lengths)


def test_a_region_is_cut_into_pieces_that_leave_out_its_gaps():
    region = picture(2560, 512, (100, 100, 200, 140), (960, 100, 1060, 140), (1000, 300, 1100, 340))
    region.pixels()[:, 1024:] = 0
    pieces = pieces_of(region)
    assert [len(piece.outlines) for piece in pieces] == [1, 0, 2]
    most, little = pieces[2].outlines
    assert not most.ignore and little.ignore
    np.testing.assert_allclose(np.ptp(most.points, axis=0), (64, 40), atol=1.5)
