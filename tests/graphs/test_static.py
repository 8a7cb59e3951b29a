"""The operators in static shapes agree with Numba's."""

import numpy as np
import pytest
from operator_cases import CASES, assert_agree

from rsrt.engines import open_engine
from rsrt.engines.base import Graph
from rsrt.engines.operators import POOLING
from rsrt.graphs.builder import Builder
from rsrt.graphs.static import STATIC
from rsrt.runtime.ops import run_operator


def run_static(operator, inputs, fields):
    graph, feeds = Builder(), {f"input{n}": x for n, x in enumerate(inputs)}
    given = [graph.input(name, x.dtype.name, x.shape) for name, x in feeds.items()]
    made = {f"output{n}": x for n, x in enumerate(STATIC[operator](*given, **fields))}
    assert all(None not in x.shape for x in made.values())
    model = Graph(graph.model(made).SerializeToString(), b"", "")
    outputs = open_engine("ort", model, 1).run(feeds)
    return [outputs[name] for name in made]


@pytest.mark.parametrize("name", [name for name in CASES if name != "rotated-chain"])
def test_it_matches_numba(name):
    operator, inputs, fields = CASES[name]
    if operator == "RsrtRoiPool":  # proposals are never larger than their tile
        inputs = [inputs[0], inputs[1][np.ptp(inputs[1].reshape(-1, 2, 2), axis=1).max(1) <= 192]]
    actual, expected = run_static(operator, inputs, fields), run_operator(operator, inputs, fields)
    if operator not in (
        *POOLING,
        "RsrtChips",
    ):  # it gives no overflow, and no spare rows
        pairs = zip(actual[:-1], expected[:-1], strict=True)
        actual, expected = (
            [np.pad(x, [(0, len(y) - len(x)), (0, 0)][: x.ndim]) for x, y in pairs],
            expected[:-1],
        )
    assert_agree(operator, actual, expected)


def test_a_chain_of_overlaps_too_long_to_settle_loses_no_box():
    kept, scores, _ = run_static(*CASES["rotated-chain"])
    assert kept[:7].tolist() == list(range(0, 14, 2))
    assert set(range(0, 70, 2)) <= set(kept[scores > 0].tolist())
