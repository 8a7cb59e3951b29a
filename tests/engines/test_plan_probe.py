"""The probe of a new plan tells a wrong one from a right one."""

import cv2
import numpy as np
import pytest
from graph_cuts import fault_of, numba_kernels

from rsrt.engines.operators import OPERATORS
from rsrt.engines.trt.verification import PICTURE
from rsrt.export.probe_picture import probe_picture
from rsrt.runtime.bundles.catalog import bundled_names, find_bundle
from rsrt.runtime.diagnostics.operator_graphs import operator_cases

GRAPHS = {
    f"{bundle.spec.name}-{role}": bundle.graph(role)
    for bundle in map(find_bundle, bundled_names())
    for role in bundle.roles
}
NODES = [
    (name, own)
    for name, graph in GRAPHS.items()
    for own in OPERATORS
    if own.encode() in graph.plugin
]
NODES.remove(("mabn-network", "RsrtNms"))  # it takes only bridges, and the picture has none
NODES.remove(("hemcnn-network", "RsrtChips"))  # it cuts only airports that are in doubt
SPOILERS = {
    "zeros": np.zeros_like,
    "shuffled": lambda x: np.random.default_rng(0).permutation(x.ravel()).reshape(x.shape),
}


@pytest.mark.parametrize("spoiler", SPOILERS)
@pytest.mark.parametrize("name", GRAPHS)
def test_spoilt_outputs_are_caught(name, spoiler):
    assert fault_of(GRAPHS[name], spoil=lambda o: {k: SPOILERS[spoiler](x) for k, x in o.items()})


@pytest.mark.parametrize(("name", "broken"), NODES)
def test_a_plugin_that_writes_nothing_is_caught(name, broken):
    def kernels(operator, inputs, fields):
        outputs = numba_kernels(operator, inputs, fields)
        return [np.zeros_like(x) for x in outputs] if operator == broken else outputs

    assert "detections agree" in fault_of(GRAPHS[name], kernels)


def test_the_selftests_own_graphs_pass():
    assert {fault_of(case.graph()) for case in operator_cases().values()} == {None}


def test_detections_may_come_in_another_order():
    def reversed_rows(outputs):
        real = slice(outputs["count"][0])
        for name in ("boxes", "scores", "labels"):
            outputs[name][0, real] = outputs[name][0, real][::-1]
        return outputs

    def fault(spoil):
        return fault_of(GRAPHS["mabn-network"], spoil=spoil)

    assert fault(reversed_rows) is None
    assert "not finite" in fault(lambda own: own | {"scores": own["scores"] * np.nan})
    assert fault(lambda own: own | {"boxes": own["boxes"] + np.array([30, 0, 30, 0])})


def test_the_picture_is_the_drawn_one():
    assert cv2.PSNR(cv2.imread(str(PICTURE)), probe_picture()[..., ::-1].copy()) > 28
