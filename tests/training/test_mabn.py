"""MABN's own parts against their formulas, and radar input in each of its forms."""

import math
from collections import Counter
from dataclasses import replace

import cv2
import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from helpers import all_nodes, run_json, seen, write_raster
from operator_cases import ODD_BOXES, random_boxes
from toy_pictures import crops
from toy_targets import matches, truth

import rsrt
from rsrt.export.bundles import export_bundle
from rsrt.runtime.bundles.catalog import find_bundle
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.diagnostics.synthetic.probes import render_sea
from rsrt.runtime.io.radar import infer_scale
from rsrt.runtime.ops import oriented_boxes
from rsrt.runtime.ops.boxes import iou
from rsrt.training.checkpoint import Checkpoint, Description
from rsrt.training.data.pictures import Outline, Picture
from rsrt.training.hardware import one_thread_a_call
from rsrt.training.job import TrainingJob
from rsrt.training.networks.gate import tile_loss
from rsrt.training.networks.losses import balanced_l1
from rsrt.training.networks.mabn import Mabn, MabnSettings
from rsrt.training.networks.poolers import PyramidPooler
from rsrt.training.networks.pyramids import BalancedPyramid, GaussianNonLocal
from rsrt.training.networks.resnext import SHAPES, ResNeXt
from rsrt.training.networks.samplers import RandomSampler
from rsrt.training.recipes import find_recipe
from rsrt.training.weights import find_weights


@pytest.fixture(scope="module")
def mabn():
    return rsrt.load("mabn", engine="ort")


def drawn_from_bins(*available):
    ious = torch.cat(
        [torch.full((n,), middle) for n, middle in zip(available, (0.05, 0.25, 0.45), strict=True)]
    )
    picked = RandomSampler(90, 0.25, bins=3)(matches(torch.zeros(len(ious), dtype=int), ious), None)
    assert len(picked.unique()) == 90
    return (ious[picked] * 6).long().bincount().tolist()


def test_each_iou_bin_gives_a_third_of_the_negatives():
    assert drawn_from_bins(5000, 200, 40) == [30, 30, 30]
    easy, middling, hard = drawn_from_bins(5000, 200, 4)
    assert hard == 4 and middling >= 30 and easy > 30


def test_balanced_l1_has_the_papers_value_and_gradient():
    alpha, gamma = 0.5, 1.5
    b = math.exp(gamma / alpha) - 1
    x = torch.tensor([[-3], [-0.4], [0.01], [0.7], [1.5]], dtype=torch.float64, requires_grad=True)
    loss = balanced_l1(x)
    loss.sum().backward()
    for error, value, slope in zip(
        x[:, 0].tolist(), loss.tolist(), x.grad[:, 0].tolist(), strict=True
    ):
        steps = (np.arange(20000) + 0.5) / 20000 * abs(error)
        slopes = np.where(steps < 1, alpha * np.log(b * steps + 1), gamma)
        assert value == pytest.approx(slopes.mean() * abs(error), rel=1e-5)
        assert slope == pytest.approx(math.copysign(slopes[-1], error), rel=1e-3)


def test_balanced_l1_is_continuous_at_one():
    below, above = balanced_l1(torch.tensor([[1 - 1e-9], [1 + 1e-9]], dtype=torch.float64)).tolist()
    assert below == pytest.approx(above, abs=1e-8)


def test_the_paper_trunk_is_resnext_50():
    trunk = ResNeXt(SHAPES["resnext50"])
    # The published 25,028,904, less the classifier and two of the stem's three bands.
    assert sum(p.numel() for p in trunk.parameters()) == 25_028_904 - 2_049_000 - 2 * 64 * 49


def test_the_balanced_pyramid_adds_one_mean_to_every_level():
    pyramid = BalancedPyramid(16)
    pyramid.refine = torch.nn.Identity()
    maps = [torch.full((1, 16, 32 >> n, 32 >> n), float(n)) for n in range(5)]
    for before, after in zip(maps, pyramid(maps), strict=True):
        torch.testing.assert_close(after, before + 2)


def test_the_crops_of_a_mosaic_share_their_attention_only_in_training():
    pyramid = BalancedPyramid(16, mosaic=2)
    torch.nn.init.normal_(pyramid.refine[1].output.weight)
    maps = [torch.randn(4, 16, 32 >> n, 32 >> n) for n in range(5)]
    alone = pyramid.eval()([own[:1] for own in maps])[0]
    torch.testing.assert_close(pyramid(maps)[0][:1], alone)
    tile = pyramid([torch.cat([own[:1], own[2:3]], dim=2) for own in maps])[0]
    torch.testing.assert_close(pyramid.train()(maps)[0][:1], tile[:, :, :32])


def test_the_non_local_block_is_attention():
    block, x = GaussianNonLocal(8), torch.randn(1, 8, 3, 4)
    torch.nn.init.normal_(block.output.weight)
    embedded = block.embed(x.flatten(2).mT).chunk(3, dim=2)
    attended = block.output(torch.nn.functional.scaled_dot_product_attention(*embedded))
    torch.testing.assert_close(block(x), x + attended.mT.reshape(x.shape))


def test_training_aligns_regions_as_inference_does():
    pooler, maps = PyramidPooler(3, 4, 24), [torch.randn(1, 5, 48 >> n, 48 >> n) for n in range(4)]
    boxes = torch.tensor(np.vstack([random_boxes(30), ODD_BOXES]))
    torch.testing.assert_close(
        pooler.pool_batch(maps, [boxes]), pooler(maps, boxes), atol=1e-4, rtol=0
    )


def test_each_of_the_four_steps_trains_its_own_parts():
    network = Mabn(MabnSettings(trunk="edge", pyramid_channels=16, head_width=16), classes=1)
    images, learning = torch.randint(256, (2, 128, 128, 1), dtype=torch.uint8), []
    for done in (0.1, 0.3, 0.6, 0.9):
        network.zero_grad()
        sum(network.losses(images, [truth((5, 5, 40, 30))] * 2, done).values()).backward()
        learning.append(
            {n.split(".")[0] for n, p in network.named_parameters() if p.grad is not None}
        )
    assert learning == [{"trunk", "rpn"}, {"trunk", "head"}, {"rpn"}, {"head"}]


def test_a_gate_learns_one_cell_of_an_object_and_the_worst_of_those_far_from_it():
    logits = torch.zeros(1, 16, 16)
    logits[0, 2, 3], logits[0, 2, 5], logits[0, 12, 12] = 1, 3, 2  # on it, beside it, and far off
    logits.requires_grad_()
    tile_loss(logits, [truth((30, 30, 70, 46))], cell=16).backward()
    assert (logits.grad < 0).nonzero().tolist() == [[0, 2, 3]]
    assert logits.grad[0, 2, 5] == 0 and logits.grad.argmax() == 12 * 16 + 12


@pytest.mark.parametrize("alone", [False, True])
def test_a_gate_learns_with_the_detector_or_alone(alone):
    sizes = {"pyramid_channels": 16, "head_width": 16, "gate_width": 16}
    network = Mabn(MabnSettings(trunk="edge", schedule="joint", gate_only=alone, **sizes), 1)
    images = torch.randint(256, (2, 128, 128, 1), dtype=torch.uint8)
    losses = network.losses(images, [truth((5, 5, 40, 30))] * 2, 0.5)
    assert set(losses) == ({"gate"} if alone else {"gate", "rpn", "head"})


def test_int8_stays_on_integer_kernels_from_the_stem_to_the_pyramids_end(tmp_path):
    options = onnxruntime.SessionOptions()
    options.optimized_model_filepath, options.log_severity_level = str(tmp_path / "run.onnx"), 3
    onnxruntime.InferenceSession(find_bundle("mabn").graph("network").standard, options)
    nodes = list(all_nodes(onnx.load(tmp_path / "run.onnx").graph))
    kinds = Counter(node.op_type for node in nodes)
    assert kinds["Conv"] + kinds["FusedConv"] == 1 and kinds["QLinearConv"] > 30
    assert kinds["QLinearAdd"] > 12
    assert {a.i for node in nodes for a in node.attribute if a.name == "group"} == {1}


def test_tensorrt_rounds_nothing_until_past_the_pooled_stem():
    nodes = list(
        all_nodes(onnx.load_from_string(find_bundle("mabn").graph("network").plugin).graph)
    )
    stem = next(node.output[0] for node in nodes if node.op_type == "MaxPool")
    assert [node.op_type for node in nodes if stem in node.input] == ["Conv", "Conv"]
    assert sum(node.op_type == "QuantizeLinear" for node in nodes) > 40


def test_bridges_have_their_own_stricter_nms():
    about = find_weights("mabn").about
    stricter = find_recipe("mabn").architecture(about).stricter
    assert {about.spec.classes[n]: own for n, own in stricter.items()} == {
        "bridge": 0.1,
        "ship": 0.5,
    }


def test_fine_tuning_keeps_the_shape_of_its_start(tmp_path):
    start = find_weights("mabn")
    own = {"anchor_ratios": (0.25, 1, 4), "head_width": 64}
    start = replace(start, about=replace(start.about, settings=start.about.settings | own))
    settings = find_recipe("mabn").settings({}, TrainingJob(None, tmp_path, weights=start))
    assert {name: settings[name] for name in own} == own


def test_ships_beside_land_are_drawn_more_often_than_those_at_sea():
    hull = oriented_boxes.rectangles(np.array([150, 100]), np.array([70, 24]), 0.6)
    sea = cv2.fillConvexPoly(np.full((200, 200, 1), 30, np.uint8), np.int32(hull), 255)
    coast = sea.copy()
    coast[:, :40] = 150
    pictures = [
        Picture(own.copy, np.array([200, 200]), [Outline(hull, 1, False, "ship")])
        for own in (sea, coast)
    ]
    recipe, rng = find_recipe("mabn"), np.random.default_rng(0)
    about = Description(recipe.spec, "edge", recipe.settings({"inshore_factor": "4"}))
    places = recipe.crops(about, pictures).places
    inshore = np.mean([places.of_object(rng).picture for _ in range(400)])
    assert inshore == pytest.approx(0.8, abs=0.06)


def test_rivers_are_drawn_on_real_land_and_their_bridges_are_not_copied():
    hull = oriented_boxes.rectangles(np.array([200, 200]), np.array([40, 12]), 0.6)
    sea, land = (np.full((400, 400, 1), level, np.uint8) for level in (10, 123))
    span = cv2.fillConvexPoly(land.copy(), np.int32(hull), 255)
    recipe, size = find_recipe("mabn"), np.array([400, 400])

    def made(pictures, **settings):
        plain = {"recolour": "false", "edge_share": "0", "object_share": "1"}
        about = Description(recipe.spec, "edge", recipe.settings(plain | settings))
        return crops(recipe.crops(about, pictures), 12)

    ship, bridge = ([Outline(hull, n, False, recipe.spec.classes[n])] for n in (1, 0))
    rivers = made([Picture(sea.copy, size, ship), Picture(land.copy, size, [])], drawn_rivers="1")
    assert all((crop.pixels == 123).mean() > 0.1 for crop in rivers)
    spans = made([Picture(span.copy, size, bridge)], drawn_rivers="0", crowd="1")
    assert max(len(crop.boxes) for crop in spans) == 1


def radar_forms(amplitude):
    amplitude = np.maximum(amplitude, 1).astype(np.float32)
    phase = np.exp(2j * np.pi * np.random.default_rng(0).random(amplitude.shape))
    return {
        "8 bits": amplitude.astype(np.uint8),
        "amplitude": amplitude / 400,
        "intensity": (amplitude / 400) ** 2,
        "decibels": 20 * np.log10(amplitude / 400),
        "complex": (amplitude * phase).astype(np.complex64),
        "16 bits": (amplitude * 40).astype(np.uint16),
        "two polarisations": np.dstack([amplitude * 32, amplitude * 24]).astype(np.uint16),
    }


def assert_all_forms_agree(mabn, amplitude, folder):
    first = None
    for name, pixels in radar_forms(amplitude).items():
        found = mabn.detect(write_raster(folder / f"{name}.tif", pixels))
        first = first or found
        assert len(found) == len(first) > 0, name
        assert iou(found.boxes[:, None], first.boxes).max(axis=1).min() > 0.95, name
    return first


def test_a_drawn_sea_gives_the_same_ships_in_every_form(mabn, tmp_path):
    pixels, ships = render_sea()
    found = assert_all_forms_agree(mabn, pixels[..., 0], tmp_path)
    assert iou(ships[:, None], found.boxes).max(axis=1).min() > 0.5


def test_a_real_sea_gives_the_same_ships_in_every_form(mabn, data, tmp_path):
    from rsrt.datasets.read import read_dataset

    images = read_dataset(data / "sar" / "val.json", "val").images
    for image in [image for image in images if image.annotations[0].name == "ship"][:40:8]:
        assert_all_forms_agree(mabn, seen(image.path, bands=1)[..., 0], tmp_path)


@pytest.mark.parametrize("looks", [1, 4.4, 30])
def test_speckle_alone_tells_the_scale(looks):
    power = 1e4 * np.random.default_rng(0).gamma(looks, 1 / looks, (200, 200))
    forms = {"intensity": power, "amplitude": np.sqrt(power), "db": 10 * np.log10(power)}
    for scale, values in forms.items():
        assert infer_scale(values.reshape(-1, 1), values.dtype, [values]) == (scale, False)


def test_the_flag_says_that_a_scene_is_radar_and_how_it_is_scaled(tmp_path):
    scene = write_raster(tmp_path / "a.tif", radar_forms(render_sea()[0][..., 0])["intensity"])
    result = run_json("infer", scene, "--sar-scale", "intensity", "--out", "-")
    assert {(d["model"], d["label"]) for d in result["detections"]} == {("mabn", "ship")}
    assert not result["warnings"]
    guessed = run_json("infer", scene, "--model", "mabn", "--out", "-")
    assert guessed["detections"] == result["detections"] and "--sar-scale" in guessed["warnings"][0]


@one_thread_a_call()
def test_outlines_teach_an_oriented_box_which_the_graph_gives_beside_the_tight_one():
    recipe, hull = (
        find_recipe("mabn"),
        oriented_boxes.rectangles(np.array([64, 64]), np.array([50, 12]), 0.6),
    )
    pixels = cv2.fillConvexPoly(np.full((128, 128, 1), 30, np.uint8), np.int32(hull), 230)
    picture = Picture(lambda: pixels, np.array([128, 128]), [Outline(hull, 0, False, "ship")])
    small = {"crop": "128", "tile": "128", "zoom": "1,1", "gate_width": "0", "crowd": "0"}
    settings = recipe.settings(small | {"recolour": "false", "edge_share": "0"})
    about = recipe.plan(
        Description(replace(recipe.spec, classes=("ship",)), "edge", settings), [picture]
    )
    torch.manual_seed(0)
    make, rng = recipe.crops(about, [picture]), np.random.default_rng(0)
    trainer = recipe.trainer(recipe.build(about), about, make, torch.device("cpu"))
    for step in range(200):
        trainer.step([make(rng) for _ in range(4)], step, step / 200)
    bundle = export_bundle(Checkpoint(about, trainer.weights()), "fp32")
    found = Model.open(bundle, "ort", 1).detect(pixels, True)
    assert oriented_boxes.iou(found.corners[0], hull) > 0.6
    assert iou(found.boxes[0], oriented_boxes.bounds(hull)) > 0.7
    boxed = replace(picture, outlines=[replace(picture.outlines[0], boxed=True)])
    assert not recipe.plan(about, [boxed]).settings["oriented"]
