"""Graphs that are written as array code give what NumPy does."""

import cv2
import numpy as np
import pytest
from helpers import working_engines

from rsrt.engines import open_engine
from rsrt.engines.base import Graph
from rsrt.graphs.forms import EagerForm, PluginForm, StandardForm
from rsrt.graphs.lowering.rotated import rotated_iou
from rsrt.runtime.ops import oriented_boxes

rng = np.random.default_rng(0)


def evaluate(graph, body, *arrays, engine="ort"):
    feeds = {f"x{n}": array for n, array in enumerate(arrays)}
    made = body(*(graph.input(name, x.dtype.name, x.shape) for name, x in feeds.items()))
    model = graph.model({"y": made}).SerializeToString()
    return open_engine(engine, Graph(model, model, ""), 1).run(feeds)["y"]


@pytest.mark.parametrize(
    "code",
    [
        lambda x: 1 - x[:, 1:3] / 2,
        lambda x: x[2, None, :-1] ** 2,
        lambda x: abs(x)[None, :, 0, None].max(1),
        lambda x: (x * (1, 2, 3, 4)).clip(-1, 1).sum(0, keepdims=True),
        lambda x: ((x > 0) & ~(x >= 1) | (x < -1)).astype("int32").transpose(1, 0).reshape(-1),
    ],
)
def test_array_code_means_what_it_does_in_numpy(code):
    x = rng.normal(size=(5, 4)).astype(np.float32)
    np.testing.assert_allclose(evaluate(EagerForm(), code, x), code(x), atol=1e-6)


@pytest.mark.parametrize("engine", working_engines())
@pytest.mark.parametrize("chosen", [0, 1, 3, 4, 7])
def test_a_cpu_takes_the_real_rows_a_few_at_a_time(chosen, engine):
    graph, scores = StandardForm(), np.float32(np.arange(9, 0, -1) * (np.arange(9) < chosen))

    def sizes_of_batches(own):
        kept = graph.top_k(own, 8)

        def sized(rows):
            return [rows * rows.length().astype("float32")]

        return graph.in_batches(sized, kept.scores[:, None] * 0 + 1, kept.scores, 3)[0][:, 0]

    expected = {0: [0], 1: [1], 3: [3] * 3, 4: [3, 3, 3, 1], 7: [3] * 6 + [1]}[chosen]
    assert evaluate(graph, sizes_of_batches, scores, engine=engine).tolist() == expected


@pytest.mark.parametrize("scores", [[0, 0.5, 0, 0.9], [0.5, 0, 0, 0], [0, 0, 0, 0]])
def test_only_the_chosen_rows_are_replaced(scores):
    graph = EagerForm()

    def doubled(own):
        chosen, rows = graph.top_k(own, 3), own[:, None] + 1
        return chosen.put(rows, rows[chosen.indices] * 2)[:, 0]

    expected = [(score + 1) * (2 if score else 1) for score in scores]
    assert evaluate(graph, doubled, np.float32(scores)) == pytest.approx(expected)


@pytest.mark.parametrize("shape", [(64, 64, 1), (32, 96, 3), (6, 20, 3)])
def test_each_form_halves_pixels_as_opencv_does(shape):
    image = rng.integers(0, 256, shape, np.uint8)
    image[:2] = 255
    expected = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    for graph, given in ((EagerForm(), image), (PluginForm(), np.float32(image))):
        assert np.array_equal(
            evaluate(graph, graph.halved, given[None])[0], np.atleast_3d(expected)
        )


def test_the_iou_of_oriented_boxes_is_that_of_their_polygons():
    pairs = rng.uniform((900, 900, 8, 4, -4), (930, 930, 60, 20, 4), (2, 600, 5))
    pairs[:, :200, 4] = rng.integers(4, size=(2, 200)) * np.pi / 2
    pairs[1, :50] = pairs[0, :50]
    expected = oriented_boxes.iou(
        *oriented_boxes.rectangles(pairs[..., :2], pairs[..., 2:4], pairs[..., 4])
    )
    assert (expected > 0.1).mean() > 0.3
    actual = evaluate(EagerForm(), rotated_iou, *np.float32(pairs))
    np.testing.assert_allclose(actual, expected, atol=1e-4)
