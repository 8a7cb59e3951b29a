"""The parts that two-stage networks share, against their formulas."""

import numpy as np
import pytest
import torch
from operator_cases import ODD_BOXES, maps, random_boxes
from toy_targets import matches, truth

from rsrt.training.networks.anchors import anchor_grid
from rsrt.training.networks.box_coding import decode, encode
from rsrt.training.networks.hemcnn import HemCnnSettings, hemcnn
from rsrt.training.networks.layers import fold
from rsrt.training.networks.losses import ExampleLosses, PlainLoss, WeightBalancedLoss
from rsrt.training.networks.matcher import BACKGROUND, IGNORED, Matcher
from rsrt.training.networks.poolers import RoiPooler
from rsrt.training.networks.samplers import HardExampleSampler, RandomSampler
from rsrt.training.networks.trunks import EdgeTrunk
from rsrt.training.recipes import find_recipe


def test_the_paper_preset_has_the_papers_numbers():
    paper, edge = (find_recipe("hemcnn", preset).settings({}) for preset in ("paper", "edge"))
    assert (paper["anchor_sizes"], paper["anchor_ratios"]) == ((64, 128, 256), (0.5, 1, 2))
    assert [paper[k] for k in ("learning_rate", "weight_decay", "steps")] == [0.001, 0.0005, 40_000]
    assert paper["beta"] == 0.25
    for own in (paper, edge):
        assert [own[k] for k in ("rpn_examples", "head_examples", "box_weight")] == [256, 128, 1]


def test_nine_anchors_sit_on_each_cell():
    anchors = anchor_grid(2, 3, 16, (64, 128, 256), (0.5, 1, 2)).reshape(2, 3, 3, 3, 4)
    width, height = np.moveaxis(anchors[1, 2, ..., 2:] - anchors[1, 2, ..., :2], -1, 0)
    np.testing.assert_allclose(np.sqrt(width * height).T, [(64, 128, 256)] * 3, rtol=1e-5)
    np.testing.assert_allclose(height / width, [(0.5, 1, 2)] * 3, rtol=1e-5)
    np.testing.assert_allclose(anchors[1, 2, 1, 1], (32.5 - 64, 16.5 - 64, 32.5 + 64, 16.5 + 64))


def test_box_coding():
    box, reference = torch.tensor([[10.0, 0, 50, 10]]), torch.tensor([[0.0, 0, 20, 20]])
    torch.testing.assert_close(
        encode(box, reference), torch.tensor([[1, -0.25, np.log(2), -np.log(2)]]).float()
    )
    torch.testing.assert_close(decode(encode(box, reference), reference), box)


def test_the_matcher():
    labels = truth((0, 0, 10, 10), (100, 0, 110, 10), ignored=[(200, 0, 300, 100)])
    candidates = truth(
        (0, 0, 10, 11), (0, 0, 10, 20), (0, 0, 10, 50), (100, 0, 110, 60), (210, 0, 220, 9)
    ).boxes
    assert Matcher(0.7, 0.3)(candidates, labels).classes.tolist() == [1, IGNORED, 0, 0, IGNORED]
    classes, boxes, _, _ = Matcher(0.7, 0.3, keep_best=True)(candidates, labels)
    assert classes[3] == 2 and boxes[3].tolist() == [100, 0, 110, 10]
    assert (Matcher(0.7, 0.3)(candidates, truth()).classes == BACKGROUND).all()


def test_mining_takes_the_highest_losses_of_any_class():
    classes, losses = torch.tensor([0, 1, IGNORED, 0, 1, 0]), torch.tensor([0.1, 5, 99, 3, 0.2, 4])

    def losses_of(rows):
        return ExampleLosses(losses[rows] / 4, 3 * losses[rows] / 4, classes[rows] > 0)

    assert HardExampleSampler(3)(matches(classes), losses_of).tolist() == [1, 5, 3]
    assert len(HardExampleSampler(256)(matches(classes), losses_of)) == 5


@pytest.mark.parametrize(("objects", "drawn"), [(500, 32), (5, 5)])
def test_random_sampling_keeps_its_share(objects, drawn):
    classes = torch.tensor([1] * objects + [0] * 500 + [IGNORED] * 500)
    picked = RandomSampler(128, 0.25)(matches(classes), None)
    assert len(picked.unique()) == 128 and classes[picked].bincount().tolist() == [
        128 - drawn,
        drawn,
    ]


def test_the_losses_follow_their_formulas():
    examples = ExampleLosses(
        torch.tensor([2.0, 4, 1, 2, 6]), torch.tensor([1.0, 2, 0, 0, 0]), torch.arange(5) < 2
    )
    assert WeightBalancedLoss(0.25, 1)(examples) == 0.25 * 6 / 2 + 9 / 3 + 3 / 2
    assert WeightBalancedLoss(0.25, 1)(ExampleLosses(*(own[2:] for own in examples))) == 3
    assert PlainLoss(1)(examples) == pytest.approx(18 / 5)


def test_training_pools_as_inference_does_and_its_gradient_reaches_the_maxima():
    pooler, features = RoiPooler(3, 8), torch.tensor(maps(1)[0], requires_grad=True)
    boxes = torch.tensor(np.vstack([random_boxes(20), ODD_BOXES]))
    pooled = pooler.pool_batch([features], [boxes])
    torch.testing.assert_close(pooled, pooler([features], boxes))
    pooled.sum().backward()
    torch.testing.assert_close((features.grad * features).sum(), pooled.sum())


def test_folding_changes_nothing_even_at_the_border():
    trunk, pixels = EdgeTrunk(), torch.rand(2, 3, 64, 64) * 255
    trunk(pixels)  # moves the running statistics
    folded = fold(trunk)
    assert not any(isinstance(module, torch.nn.BatchNorm2d) for module in folded.modules())
    torch.testing.assert_close(folded(pixels), trunk.eval()(pixels), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("sampling", ["mined", "random"])
@pytest.mark.parametrize("loss", ["balanced", "plain"])
def test_both_stages_train_the_shared_trunk(sampling, loss):
    network = hemcnn(
        HemCnnSettings(trunk="edge", head_width=32, sampling=sampling, loss=loss), classes=2
    )
    images = torch.randint(256, (2, 96, 96, 3), dtype=torch.uint8)
    losses = network.losses(images, [truth((5, 5, 60, 50), (50, 60, 90, 90)), truth()], done=0)
    stem = network.trunk.shallow[0].conv.weight
    for stage in ("rpn", "head"):
        assert torch.autograd.grad(losses[stage], stem, retain_graph=True)[0].abs().sum() > 0
