"""The probe of a new plan tells a wrong one from a right one."""

import cv2
import numpy as np
import onnx.parser
import pytest
from graph_cuts import fault_of, numba_kernels

from rsrt.engines.base import Graph
from rsrt.engines.trt.verification import PICTURE
from rsrt.export.graphs.probe_picture import probe_picture
from rsrt.runtime.bundles.bundle import read_bundle
from rsrt.runtime.bundles.catalog import bundled_names, find_bundle
from rsrt.runtime.diagnostics.selftest import OPERATOR_GRAPHS

GRAPHS = {
    f"{bundle.spec.name}-{role}": bundle.graph(role)
    for bundle in map(find_bundle, bundled_names())
    for role in bundle.roles
}
WITH_PLUGINS = [name for name, graph in GRAPHS.items() if b"RsrtProposals" in graph.plugin]
SPOILERS = {
    "zeros": np.zeros_like,
    "shuffled": lambda x: np.random.default_rng(0).permutation(x.ravel()).reshape(x.shape),
}


@pytest.mark.parametrize("spoiler", SPOILERS)
@pytest.mark.parametrize("name", GRAPHS)
def test_spoilt_outputs_are_caught(name, spoiler):
    assert fault_of(GRAPHS[name], spoil=lambda o: {k: SPOILERS[spoiler](x) for k, x in o.items()})


@pytest.mark.parametrize("broken", ["RsrtProposals", "RsrtRoi", "RsrtClassNms"])
@pytest.mark.parametrize("name", WITH_PLUGINS)
def test_a_plugin_that_writes_nothing_is_caught(name, broken):
    def kernels(operator, inputs, fields):
        outputs = numba_kernels(operator, inputs, fields)
        return [np.zeros_like(x) for x in outputs] if operator.startswith(broken) else outputs

    assert "detections agree" in fault_of(GRAPHS[name], kernels)


def test_the_selftests_own_graphs_pass():
    bundle = read_bundle(OPERATOR_GRAPHS)
    assert [fault_of(bundle.graph(role)) for role in bundle.roles] == [None] * len(bundle.roles)


def test_an_end_to_end_head_may_order_its_rows_otherwise():
    model = onnx.parser.parse_model("""<ir_version: 8, opset_import: ["": 18]>
    head (uint8[1, 32, 32, 3] image) => (float[1, 2, 6] predictions)
    <float[1, 2, 6] rows = {0, 0, 20, 20, 0.9, 0, 100, 100, 120, 120, 0.8, 1}, int64[1] k = {2}> {
        best, order = TopK <axis = 1> (rows, k)
        predictions = Identity (rows)
    }""").SerializeToString()

    def fault(spoil):
        return fault_of(Graph(model, model, ""), spoil=lambda o: {k: spoil(o[k]) for k in o})

    assert fault(lambda rows: rows[:, ::-1]) is None
    assert "not finite" in fault(lambda rows: rows * np.nan)
    assert fault(lambda rows: rows + np.array([9, 0, 9, 0, 0, 0]))


def test_the_picture_is_the_drawn_one():
    assert cv2.PSNR(cv2.imread(str(PICTURE)), probe_picture()[..., ::-1].copy()) > 28
