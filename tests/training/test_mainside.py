"""The Main-Side network: dense evaluation, map selection and the side loss."""

import numpy as np
import pytest
import torch
from helpers import run, write_png
from toy_targets import truth

from rsrt.runtime.diagnostics.synthetic.probes import render_street
from rsrt.runtime.ops.boxes import iou
from rsrt.training.checkpoint import Description
from rsrt.training.networks.mainside import MainSideSettings
from rsrt.training.networks.matcher import BACKGROUND, IGNORED
from rsrt.training.networks.side_penalty import SidePenalty, accuracies
from rsrt.training.networks.windows import WindowClassifier, WindowSettings, match_windows
from rsrt.training.recipes import find_recipe
from rsrt.training.selection import class_importance, select_maps


def extended(**settings):
    own = MainSideSettings(**{"trunk": "edge", "selected_maps": 8, **settings})
    network = WindowClassifier(own, WindowSettings(), 3)
    network.extend(torch.arange(8) * 13)
    torch.nn.init.normal_(network.extension.connect.weight, std=0.1)
    return network.eval()


@pytest.mark.parametrize(
    "settings",
    [{}, {"extension": "plain"}, {"trunk": "deep"}, {"trunk": "vgg-m", "side_relu": True}],
)
@torch.no_grad()
def test_dense_evaluation_equals_patch_by_patch(settings):
    network, image = extended(**settings), torch.randint(256, (1, 56, 64, 3), dtype=torch.uint8)
    patches = torch.cat(
        [image[:, y : y + 48, x : x + 48] for y in (0, 4, 8) for x in range(0, 20, 4)]
    )
    for dense, single in zip(network(image), network(patches), strict=True):
        assert single.std(dim=0).max() > 1e-5
        torch.testing.assert_close(dense[0].flatten(1).T, single.flatten(1), atol=1e-6, rtol=1e-4)


def test_windows_are_centred_close_or_far():
    windows = match_windows([truth((14, 19, 36, 29))], 8, WindowSettings())  # centred at (25, 24)
    assert windows.classes[:8].tolist() == [1, 1, *[BACKGROUND] * 6]
    assert windows.close[:8].tolist() == [True] * 6 + [False] * 2
    ignored = match_windows([truth(ignored=[(0, 0, 30, 30)])], 3, WindowSettings())
    assert ignored.classes[:3].tolist() == [IGNORED, IGNORED, BACKGROUND]


def test_ground_in_a_partly_labelled_image_is_never_a_certain_negative():
    windows = match_windows(
        [truth((14, 19, 36, 29))._replace(exhaustive=False)], 8, WindowSettings()
    )
    assert windows.certain[:8].tolist() == [True] * 3 + [False] * 5


def test_importance_is_activation_times_gradient():
    torch.manual_seed(0)  # with some weights, a ReLU switches within the difference
    network, patch = extended().double(), torch.randint(256, (1, 48, 48, 3), dtype=torch.uint8)
    _, importance = class_importance(network, patch, torch.tensor([2]))
    third, fourth = network.maps(patch)
    best = int(importance[0, third.shape[1] :].abs().argmax())

    def chance(gain):
        scaled = fourth * torch.where(torch.arange(fourth.shape[1]) == best, gain, 1).view(-1, 1, 1)
        return network.answers(third, scaled).main.softmax(dim=1)[0, 2].item()

    slope = (chance(1.05) - chance(0.95)) / 0.1
    assert importance[0, third.shape[1] + best].item() == pytest.approx(slope, rel=0.15)


def test_maps_are_shared_among_classes_by_their_errors():
    importance = np.kron(np.eye(3), np.arange(10, 0, -1))  # each class favours its own ten
    assert select_maps(importance, np.array([0.0, 0.1, 0.3]), 8) == [10, 11, *range(20, 26)]
    assert select_maps(np.ones((2, 4)), np.array([0.5, 0.5]), 4) == [0, 1, 2, 3]


def test_the_penalty_weighs_each_side_logit_by_accuracy_in_every_mode():
    main, classes = torch.eye(2)[[0, 0, 1, 1]], torch.tensor([0, 0, 1, 0])
    assert accuracies(main, classes, torch.zeros(2)).tolist() == [1, 0.5]
    side, values = torch.tensor([[3.0, 8.0]] * 4), {}
    for mode in ("global", "local", "batch"):
        penalty = SidePenalty(mode, 2)
        penalty.overall[:] = torch.tensor([1.0, 0.0])
        penalty.centres[:] = 9
        penalty.centres[:2], penalty.by_cluster[:2] = torch.eye(2), torch.eye(2)
        values[mode] = penalty(main, side, classes).item()
    assert values == {"global": 3, "local": (3 + 8) / 2, "batch": 5}


def test_a_fixed_main_network_gets_no_gradient():
    network = extended(fix_main=True).train()
    images = torch.randint(256, (2, 64, 64, 3), dtype=torch.uint8)
    sum(network.losses(images, [truth((20, 26, 44, 38))] * 2, 0.9).values()).backward()
    assert {n.split(".")[0] for n, p in network.named_parameters() if p.grad is not None} == {
        "extension"
    }


def test_the_summary_counts_vehicles_by_type(tmp_path):
    done = run(
        "infer",
        write_png(tmp_path / "a.png", render_street()[0]),
        "--model",
        "mainside",
        "--gsd",
        0.2,
    )
    tally = done.out.splitlines()[0].rpartition(": ")[2].split(", ")
    assert sum(int(part.split()[0]) for part in tally) == 10 and tally[0].endswith(" car")


def test_a_dense_network_finds_the_same_block_by_block():
    recipe, found = find_recipe("mainside", "dense"), []
    for block in ("0", "64"):
        settings = recipe.settings({"tile": "160", "block": block})
        about = recipe.plan(Description(recipe.spec, "dense", settings), [])
        torch.manual_seed(0)
        network = recipe.build(about).train()
        pixels = np.ascontiguousarray(render_street()[0][:128, :128])
        network(torch.from_numpy(pixels[None]))  # so that the norms let differences through
        found.append(recipe.eager(network.eval(), about, exact=True).detect(pixels, True))
    whole, in_blocks = (own.boxes[(own.boxes[:, 2:] < 110).all(axis=1)] for own in found)
    assert len(whole) > 5 and iou(whole[:, None], in_blocks).max(axis=1).min() > 0.99


def test_the_papers_trunk_is_exported_for_a_small_block():
    recipe = find_recipe("mainside", "paper")
    about = recipe.plan(Description(recipe.spec, "paper", recipe.settings({})), [])
    (part,) = recipe.parts(None, about).values()
    assert about.spec.tile == 640 and part.inputs == {"image": (1, 172, 172, 3)}
