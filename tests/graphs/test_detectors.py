"""The steps between a detector's networks, with networks whose answers are set by hand."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from rsrt.graphs.detectors.cascade import CascadeParameters, reference_boxes
from rsrt.graphs.detectors.rotated import RotatedParameters
from rsrt.graphs.detectors.two_stage import TwoStageParameters
from rsrt.runtime.ops import oriented_boxes
from rsrt.training.eager import Part, whole_detector
from rsrt.training.networks import poses
from rsrt.training.networks.proposals import cut_chips, squared

SIDE = 256
rng = np.random.default_rng(0)


class Answering(torch.nn.Module):
    def __init__(self, answer):
        super().__init__()
        self.answer, self.weight = answer, torch.nn.Parameter(torch.zeros(1))

    def forward(self, pixels):
        return tuple(torch.as_tensor(own) for own in self.answer(pixels.numpy()))


def detect(architecture, image, **networks):
    """The detections in `image`, and what each network, of outputs and a function, was given."""
    parts = {
        role: Part(Answering(answer), {"pixels": ()}, names)
        for role, (names, answer) in networks.items()
    }
    engine = whole_detector(architecture, image.shape, parts, seen := {})
    outputs = {name: own[0] for name, own in engine.run({"image": image[None]}).items()}
    assert not any(own[outputs["count"] :].any() for own in outputs.values() if own.ndim)
    found = {name: own[: outputs["count"]] if own.ndim else own for name, own in outputs.items()}
    return found, {role: np.concatenate(own) for role, own in seen.items()}


def rpn(cells, reduction=8):
    """One that proposes the reference box at each of `cells`, a score by row and column."""
    scores = np.zeros((1, SIDE // reduction, SIDE // reduction), np.float32)
    for cell, score in cells.items():
        scores[0][cell] = score
    return ("scores", "deltas"), lambda _: (scores, np.zeros((1, 4, *scores.shape[1:]), np.float32))


def head(*scores, shift=0.0):
    """One whose score is the entry of `scores` that the middle of a chip names."""

    def answer(chips):
        deltas = np.tile(np.float32([shift, 0, 0, 0]), (len(chips), 1))
        return np.float32(scores)[chips[:, :, 24, 24]], deltas

    return ("scores", "deltas"), answer


STRIPES = np.tile(np.arange(4, dtype=np.uint8).repeat(64), (SIDE, 1))[..., None]
ONE_IN_EACH = rpn({(9, 4 + 8 * n): 0.5 for n in range(4)})
CASCADE = CascadeParameters(candidates=8)


def test_a_cascades_head_sees_the_chips_that_it_learns_from():
    image = rng.integers(0, 256, (SIDE, SIDE, 1), np.uint8)
    proposing = rpn({(1, 30): 0.6, (20, 9): 0.9, (20, 10): 0.8, (9, 9): 0.1})
    found, seen = detect(CASCADE, image, rpn=proposing, roi_head=head(*[0.9] * 256))
    expected = reference_boxes(*np.array([[20, 1], [9, 30]]))
    assert found["boxes"].tolist() == expected.tolist()
    assert np.abs(seen["roi_head"].astype(int) - cut_chips(image, squared(expected))).max() <= 1


def test_the_coarse_level_proposes_boxes_of_twice_the_size():
    levels = {"rpn": rpn({}), "coarse_rpn": rpn({(5, 7): 0.5}, 16)}
    found, seen = detect(CASCADE, STRIPES, roi_head=head(*[0.9] * 4), **levels)
    assert found["boxes"].tolist() == [[72, 40, 168, 136]]
    assert seen["coarse_rpn"].shape == (1, 1, 64, 64)


def test_only_what_the_student_doubts_reaches_the_head_and_as_it_has_fitted_it():
    networks = {
        "early_exit": head(0.05, 0.5, 0.9, 0.99, shift=0.25),
        "roi_head": head(0, 0.7, 0.01, 0),
    }
    early_exit = replace(CASCADE, doubtful=(0.1, 0.98))
    found, seen = detect(early_exit, STRIPES, rpn=ONE_IN_EACH, **networks)
    assert len(seen["early_exit"]) == 4 and seen["roi_head"][:, 0, 24, 24].tolist() == [2, 1]
    assert found["scores"] == pytest.approx([0.99, 0.7, 0.05, 0.01])
    assert found["boxes"][:, 0].tolist() == [216, 88, 24, 152]


def test_the_proposals_odds_weigh_in_the_score():
    weighed, proposing = replace(CASCADE, screen_weight=2), rpn({(9, 4): 0.38, (9, 12): 0.5})
    found, _ = detect(weighed, STRIPES, rpn=proposing, roi_head=head(0.5, 0.5))
    odds = (0.62 / 0.38) ** 2
    assert found["scores"] == pytest.approx([odds / (1 + odds), 0.5])


def test_an_unsure_score_is_the_mean_of_three_sides():
    answers = iter([[0.1, 0.5, 0.99, 0.5], [0.9] * 4])

    def answer(chips):
        scores = next(answers) if chips.any() else [0.5]  # export tries it on black
        return np.float32(scores)[:, None], np.zeros((len(chips), 4), np.float32)

    networks = {"rpn": ONE_IN_EACH, "roi_head": (("scores", "deltas"), answer)}
    found, _ = detect(replace(CASCADE, second_look=True), STRIPES, **networks)
    odds = 81 ** (1 / 3)
    assert found["scores"] == pytest.approx([0.99, odds / (1 + odds), odds / (1 + odds), 0.1])


@pytest.mark.parametrize(("cap", "overflow"), [(4, 0), (3, 0.5)])
def test_a_cap_that_cuts_off_a_proposal_is_reported(cap, overflow):
    networks = {"rpn": ONE_IN_EACH, "roi_head": head(*[0.9] * 4)}
    found, _ = detect(replace(CASCADE, candidates=cap), STRIPES, **networks)
    assert (found["count"], found["overflow"]) == (cap, overflow)


def test_an_empty_tile_gives_nothing():
    everything = replace(CASCADE, doubtful=(0, 1), second_look=True)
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
        RotatedParameters(candidates=32, second_look=False),
        image,
        rpn=(("scores", "codes"), lambda _: (scores, codes)),
        roi_head=(("scores", "codes"), lambda own: (chances[: len(own)], fits[: len(own)])),
    )
    frames = poses.patch_frames(poses.peaks(scores[0], codes[0], 0.3)[0])
    assert np.abs(seen["roi_head"].astype(int) - poses.cut_patches(image, frames)).max() <= 1
    expected = poses.corners(poses.decode(fits[..., 0, 0], frames))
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
