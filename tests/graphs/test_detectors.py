"""The steps between a detector's networks, with networks whose answers are set by hand."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from set_answers import detect

from rsrt.graphs.detectors.rcnn import RcnnParameters
from rsrt.graphs.detectors.two_stage import TwoStageParameters
from rsrt.runtime.ops import oriented_boxes
from rsrt.training.networks import poses
from rsrt.training.networks.centre_rpn import Grid
from rsrt.training.networks.chip_sampler import cut_chips

SIDE = 256
rng = np.random.default_rng(0)


def rpn(cells):
    """One that proposes a square of 48 px at each of `cells`, a score by row and column."""
    scores = np.zeros((1, SIDE // 8, SIDE // 8), np.float32)
    for cell, score in cells.items():
        scores[0][cell] = score
    codes = np.zeros((1, 16, SIDE // 16, SIDE // 16), np.float32)
    codes[:, 8:] = np.log(2)
    return ("scores", "codes"), lambda _: (scores, codes)


def head(*scores, shift=0.0):
    """One whose chances are the entry of `scores` that the middle of a chip names."""

    def answer(chips):
        codes = np.tile(np.float32([shift / 16, 0, 0, 0]), (len(chips), 1))
        chances = np.float32(scores).reshape(len(scores), -1)[chips[:, 24, 24, 0]]
        return np.column_stack([1 - chances.sum(axis=1), chances]), codes

    return ("scores", "codes"), answer


def chips_in_training(image, frames):
    return cut_chips(torch.from_numpy(image[None]), np.zeros(len(frames)), frames).numpy()


STRIPES = np.tile(np.arange(4, dtype=np.uint8).repeat(64), (SIDE, 1))[..., None]
ONE_IN_EACH = rpn({(9, 4 + 8 * n): 0.5 for n in range(4)})
UPRIGHT = RcnnParameters(chip_margin=(0, 0), chip_growth=(2, 2), candidates=8)


def test_the_head_sees_the_chips_that_it_learns_from():
    image = rng.integers(0, 256, (SIDE, SIDE, 1), np.uint8)
    proposing = rpn({(3, 28): 0.6, (20, 9): 0.9, (20, 10): 0.8, (9, 9): 0.1})
    found, seen = detect(UPRIGHT, image, rpn=proposing, roi_head=head(*[0.9] * 256))
    assert found["boxes"] == pytest.approx(np.array([[52, 140, 100, 188], [204, 4, 252, 52]]))
    frames = poses.chip_frames(np.array([[76, 164, 48, 48, 0], [228, 28, 48, 48, 0]]), UPRIGHT)
    assert np.abs(seen["roi_head"] - chips_in_training(image, frames)).max() <= 1


def test_only_what_the_student_doubts_reaches_the_head_and_as_it_has_fitted_it():
    networks = {
        "early_exit": head(0.05, 0.5, 0.9, 0.99, shift=12),
        "roi_head": head(0, 0.7, 0.02, 0),
    }
    early_exit = replace(UPRIGHT, doubtful=(0.1, 0.98))
    found, seen = detect(early_exit, STRIPES, rpn=ONE_IN_EACH, **networks)
    assert len(seen["early_exit"]) == 4 and seen["roi_head"][:, 24, 24, 0].tolist() == [2, 1]
    assert found["scores"] == pytest.approx([0.99, 0.7, 0.05, 0.02])
    assert found["boxes"][:, 0] == pytest.approx([216, 88, 24, 152])


def test_a_sure_object_of_an_unsure_type_reaches_the_head_too():
    student = head((0.99, 0), (0.5, 0.49), (0, 0), (0, 0))
    networks = {"rpn": ONE_IN_EACH, "early_exit": student, "roi_head": head(*[(0, 0.9)] * 4)}
    assert detect(UPRIGHT, STRIPES, **networks)[0]["labels"].tolist() == [0, 1]


def test_the_proposals_odds_weigh_in_the_score():
    weighed, proposing = replace(UPRIGHT, screen_weight=2), rpn({(9, 4): 0.5, (9, 12): 0.62})
    found, _ = detect(weighed, STRIPES, rpn=proposing, roi_head=head(0.5, 0.5))
    odds = (0.62 / 0.38) ** 2
    assert found["scores"] == pytest.approx([odds / (1 + odds), 0.5])


def test_an_unsure_box_is_the_mean_of_its_chip_and_that_chip_half_turned():
    image = rng.integers(1, 256, (SIDE, SIDE, 1), np.uint8)
    answers = iter([[0.1, 0.5, 0.99, 0.5], [0.9] * 2])

    def answer(chips):
        chances = np.float32(next(answers) if chips.any() else [0.5])  # export tries it on black
        codes = np.zeros((len(chips), 4), np.float32)
        codes[:, 0] = len(chips) == 2
        return np.column_stack([1 - chances, chances]), codes

    networks = {"rpn": ONE_IN_EACH, "roi_head": (("scores", "codes"), answer)}
    found, seen = detect(replace(UPRIGHT, second_look=True), image, **networks)
    assert found["scores"] == pytest.approx([0.99, 0.7, 0.7, 0.1])
    assert np.abs(seen["roi_head"][4].astype(int) - seen["roi_head"][1, ::-1, ::-1]).max() <= 1
    assert found["boxes"][1, 0] == pytest.approx(76 - 8)


@pytest.mark.parametrize(("cap", "overflow"), [(4, 0), (3, 0.5)])
def test_a_cap_that_cuts_off_a_proposal_is_reported(cap, overflow):
    networks = {"rpn": ONE_IN_EACH, "roi_head": head(*[0.9] * 4)}
    found, _ = detect(replace(UPRIGHT, candidates=cap), STRIPES, **networks)
    assert (found["count"], found["overflow"]) == (cap, overflow)


def test_an_empty_tile_gives_nothing():
    everything = replace(UPRIGHT, doubtful=(0, 1), second_look=True)
    sure = head(*[0.9] * 4)
    found, _ = detect(everything, STRIPES, rpn=rpn({}), early_exit=sure, roi_head=sure)
    assert found["count"] == 0 == found["overflow"]


def test_oriented_boxes_are_cut_and_decoded_as_they_are_learnt():
    image = rng.integers(0, 256, (SIDE, SIDE, 3), np.uint8)
    scores = np.zeros((1, 64, 64), np.float32)
    scores[0, 3::15, 2::15] = rng.uniform(0.4, 0.9, (5, 5))
    codes = rng.normal(0, 0.3, (1, 24, 32, 32)).astype(np.float32)
    fits = rng.normal(0, 0.3, (25, 6, 1, 1)).astype(np.float32)
    fits[:3, 4:, 0, 0] = (-1, 0), (1, 0), (0, 0)  # the ends of the angle's range, and no angle
    chances = np.tile(np.float32([0.1, 0.2, 0.7])[:, None, None], (25, 1, 1, 1))
    found, seen = detect(
        oriented := replace(UPRIGHT, oriented=True, candidates=32, chip_margin=(20, 36)),
        image,
        rpn=(("scores", "codes"), lambda _: (scores, codes)),
        roi_head=(("scores", "codes"), lambda own: (chances[: len(own)], fits[: len(own)])),
    )
    cells = np.argsort(-scores.ravel())[:25]
    by_cell = torch.pixel_shuffle(torch.from_numpy(codes), 2)[0].flatten(1).T.numpy()
    frames = poses.chip_frames(poses.decode(by_cell[cells], Grid(64, 4).frames(cells)), oriented)
    assert np.abs(seen["roi_head"] - chips_in_training(image, frames)).max() <= 1
    fitted = poses.decode(fits[..., 0, 0], frames)
    expected = oriented_boxes.rectangles(fitted[:, :2], fitted[:, 2:4], fitted[:, 4])
    assert oriented_boxes.iou(found["corners"], expected).min() > 0.999 and set(
        found["labels"]
    ) == {1}
    np.testing.assert_allclose(found["boxes"], oriented_boxes.bounds(expected), atol=0.01)


def test_one_class_may_have_a_stricter_nms():
    boxes = np.float32([(0, 0, 10, 10), (6, 0, 16, 10)] * 2 + [(0, 0, 0, 0)])
    said = boxes, np.float32([0.9, 0.8, 0.7, 0.6, 0]), np.int32([1, 1, 0, 0, 0]), np.float32([0.3])
    network = ("boxes", "scores", "labels", "overflow"), lambda _: said
    found, _ = detect(TwoStageParameters(5, {1: 0.1}), STRIPES, network=network)
    assert found["scores"] == pytest.approx([0.9, 0.7, 0.6]) and found["overflow"] == said[3]
    assert found["labels"].tolist() == [1, 0, 0]


def test_only_boxes_of_its_class_that_lie_on_a_box_vote_for_it():
    boxes = np.float32([100, 40, 160, 60]) + np.float32([[0], [2], [-3], [18]])
    said = boxes, np.float32([0.8, 0.4, 0.7, 0.6]), np.int32([0, 0, 1, 0]), np.float32([0])
    network = ("boxes", "scores", "labels", "overflow"), lambda _: said
    found, _ = detect(
        TwoStageParameters(4, {0: 0.3, 1: 0.3}, voting=True), STRIPES, network=network
    )
    assert found["scores"] == pytest.approx([0.8, 0.7, 0.6])
    assert found["boxes"] == pytest.approx(np.array([boxes[0] + 0.4, *boxes[2:]]))


def test_only_close_fits_vote_for_an_oriented_box():
    boxes = np.float32([100, 40, 160, 60]) + np.float32([[0], [1], [6]])
    shapes = np.float32([(50, 10, 1, 0), (60, 15, 1, 0), (20, 20, -1, 0)])
    said = boxes, np.float32([[0.8], [0.4], [0.7]]), np.float32([0]), shapes
    network = ("boxes", "chances", "overflow", "shapes"), lambda _: said
    parameters = TwoStageParameters(3, {0: 0.3}, voting=True, voting_iou=0.7)
    found, _ = detect(parameters, STRIPES, network=network)
    assert np.ptp(found["corners"], axis=1) == pytest.approx(np.array([(52, 11)]))
