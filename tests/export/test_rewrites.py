"""The rewrites that make an INT8 graph quick, each against the graph that it replaces."""

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper

from rsrt.engines import open_engine
from rsrt.engines.base import Graph
from rsrt.export import attention
from rsrt.export.rewrites import speed_up
from rsrt.graphs.builder import Builder
from rsrt.graphs.editing import Chain
from rsrt.graphs.stages import inlined


def run(model, pixels, watched=()):
    probed = onnx.ModelProto()
    probed.CopyFrom(model)
    probed.graph.output.extend(onnx.ValueInfoProto(name=name) for name in watched)
    return open_engine("ort", Graph(probed.SerializeToString(), b"", ""), 1).run({"x": pixels})


def from_floats(pixels):
    """A chain that has cast `pixels`, and its graph."""
    given = helper.make_tensor_value_info("x", TensorProto.UINT8, pixels.shape)
    made = helper.make_tensor_value_info("y", TensorProto.FLOAT, [None] * 4)
    graph = helper.make_graph([], "test", [given], [made])
    return Chain(graph, "x", "plain").then("Cast", to=TensorProto.FLOAT), graph


def finished(graph, chain):
    graph.node.extend(chain.nodes())
    graph.node[-1].output[0] = "y"
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 18)], ir_version=8)


def stem(pixels, weights, step, last=None, last_step=None, **geometry):
    """A convolution of `pixels`, rounded to `step`; then one with the weights `last`, likewise."""
    (chain, graph), mapping = from_floats(pixels), (np.float32(step), np.uint8(0))
    if pixels.shape[1] > 1:
        chain.then("Transpose", perm=[0, 3, 1, 2])
    bias = 64 * np.arange(len(weights), dtype=np.float32)
    chain.then("Conv", weights.astype(np.float32), bias, **geometry).then("Relu")
    chain.round_trip(*mapping)
    if last is not None:
        chain.then("Conv", last.astype(np.float32), np.arange(len(last), dtype=np.float32))
    if last_step:
        chain.then("Relu").round_trip(np.float32(last_step), np.uint8(0))
    return finished(graph, chain)


def before_and_after(model, pixels):
    before = run(model, pixels)["y"]
    speed_up(model.graph, lambda watched: run(model, pixels, watched))
    onnx.checker.check_model(model)
    return before, run(model, pixels)["y"], {node.op_type for node in model.graph.node}


def whole_weights(rng, *shape):
    """Such as 7 bits hold exactly."""
    weights = rng.integers(-62, 63, shape)
    weights[:, 0, 0, 0] = 63
    return weights


@pytest.mark.parametrize("shape", [(1, 19, 24, 3), (1, 1, 19, 24)])
@pytest.mark.parametrize(
    ("kernel", "stride", "pad"),
    [(3, 2, 1), (4, 2, 0), (5, 2, 2), (7, 4, 3), (6, 2, 2), (7, 1, 0), (2, 3, 0)],
)
def test_the_integer_stem_is_exact_for_whole_weights(shape, kernel, stride, pad):
    rng = np.random.default_rng(0)
    pixels = rng.integers(0, 256, shape, np.uint8)
    weights = whole_weights(rng, 8, min(shape[1:]), kernel, kernel)
    weights[7] = 0  # training leaves some maps with only their bias
    model = stem(pixels, weights, 256, strides=[stride] * 2, pads=[pad] * 4)
    before, after, operators = before_and_after(model, pixels)
    assert "Cast" not in operators and len(np.unique(before)) > 30
    assert np.array_equal(before, after)


@pytest.mark.parametrize("shape", [(5, 20, 24, 3), (5, 1, 20, 24)])
@pytest.mark.parametrize(("kernel", "pad"), [(4, 0), (5, 2), (3, 1)])
def test_a_rewritten_head_takes_any_number_of_chips(shape, kernel, pad):
    rng = np.random.default_rng(0)
    pixels = rng.integers(0, 256, shape, np.uint8)
    weights = whole_weights(rng, 8, min(shape[1:]), kernel, kernel)
    model = stem(pixels, weights, 256, strides=[2, 2], pads=[pad] * 4)
    before, *_ = before_and_after(model, pixels)
    graph = Builder()
    whole = graph.model(inlined("head", model)(graph.input("x", "uint8", (None, *shape[1:]))))
    assert np.array_equal(run(whole, pixels[:3])["y"], before[:3])


def test_rounding_the_stem_does_not_shift_even_ground():
    pixels, rng = np.full((1, 16, 16, 3), 250, np.uint8), np.random.default_rng(0)
    weights = rng.normal(size=(8, 3, 7, 7))
    weights += 0.002 - weights.mean(axis=(1, 2, 3), keepdims=True)
    before, after, operators = before_and_after(stem(pixels, weights, 2.5), pixels)
    half_a_step = 250 * np.abs(weights).max() / 63 / 2
    assert "Cast" not in operators and np.abs(before - after).max() <= half_a_step + 2.5


def test_a_stem_that_cannot_be_packed_is_left_and_a_last_layer_becomes_a_product():
    rng = np.random.default_rng(0)
    pixels = rng.integers(0, 256, (1, 9, 10, 3), np.uint8)
    model = stem(pixels, whole_weights(rng, 8, 3, 3, 3), 256, rng.integers(-9, 9, (5, 8, 1, 1)))
    before, after, operators = before_and_after(model, pixels)
    assert {"Cast", "Gemm"} <= operators and np.array_equal(before, after)


def test_a_fully_connected_layer_takes_its_batch_as_one_image():
    rng = np.random.default_rng(0)
    pixels = rng.integers(0, 256, (5, 6, 8, 3), np.uint8)
    last = rng.choice([-127, 0, 127], (16, 8, 4, 6))  # an engine may round these to 8 bits
    model = stem(pixels, whole_weights(rng, 8, 3, 3, 3), 256, last, 2**19)
    before, after, _ = before_and_after(model, pixels)
    last_layer = [node for node in model.graph.node if node.op_type == "Conv"][-1]
    assert run(model, pixels, last_layer.output)[last_layer.output[0]].shape == (1, 16, 5, 1)
    assert len(np.unique(before)) > 20 and np.array_equal(before, after)


@pytest.mark.parametrize(("side", "mode"), [(2, "CRD"), (3, "CRD"), (2, "DCR")])
def test_a_pixel_shuffle_is_made_of_transposes(side, mode):
    pixels = np.random.default_rng(0).integers(0, 256, (2, 36, 5, 7), np.uint8)
    chain, graph = from_floats(pixels)
    model = finished(graph, chain.then("DepthToSpace", blocksize=side, mode=mode))
    before, after, operators = before_and_after(model, pixels)
    assert np.array_equal(before, after) and ("DepthToSpace" in operators) == (mode == "DCR")


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("values_first", [False, True])
def test_attention_in_blocks_is_attention(monkeypatch, scaled, values_first):
    pixels = np.random.default_rng(0).integers(0, 256, (1, 2, 11, 4), np.uint8)
    chain, graph = from_floats(pixels)
    tokens = chain.then("Mul", np.float32(1 / 200)).last
    turned = chain.beside("Transpose", tokens, perm=[0, 1, 3, 2])
    chain.then("MatMul", turned)
    if scaled:
        chain.then("Mul", np.float32(0.5))
    weights = chain.then("Softmax", axis=-1).last
    if values_first:
        chain.last = chain.beside("MatMul", turned, chain.then("Transpose", perm=[0, 1, 3, 2]).last)
    else:
        chain.last = chain.beside("MatMul", weights, tokens)
    model = finished(graph, chain)
    monkeypatch.setattr(attention, "WEIGHTS_AT_ONCE", 2 * 11 * 4)
    before, after, _ = before_and_after(model, pixels)
    assert [node.op_type for node in model.graph.node].count("Softmax") == 3
    assert after == pytest.approx(before, abs=1e-6)
