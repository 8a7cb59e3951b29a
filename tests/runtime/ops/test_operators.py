"""Each operator's three forms agree: Numba, standard ONNX, and CUDA."""

import numpy as np
import pytest
from cuda_on_cpu import Harness
from operator_cases import CASES, REFERENCES, assert_agree, assert_same, proposals

from rsrt.engines import open_engine
from rsrt.engines.operators import OPERATORS
from rsrt.engines.trt.launches import kernel_source
from rsrt.runtime.diagnostics.operator_graphs import Case, operator_cases
from rsrt.runtime.ops import run_operator

every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


@pytest.fixture(scope="module", params=["thread", "address,undefined"])
def sanitized(request, tmp_path_factory):
    return Harness(tmp_path_factory.mktemp("kernels"), request.param)


def test_the_cases_cover_every_operator_and_its_edges():
    assert {case[0] for case in CASES.values()} == set(OPERATORS)
    assert {case.operator for case in operator_cases().values()} == set(OPERATORS)
    for name in ("top-k", "upright", "rotated"):
        assert not run_operator(*CASES[f"{name}-none"])[1].any()
        assert run_operator(*CASES[f"{name}-capped"])[2] > 0.5
    assert run_operator(*CASES["rotated-chain"])[0][:35].tolist() == list(range(0, 70, 2))
    for name in ("proposals-none", "nms-no-rows", "nms-too-weak"):
        assert run_operator(*CASES[name])[-2] == 0
    for name in ("proposals-capped", "nms-capped"):
        *_, count, overflow = run_operator(*CASES[name])
        assert count == CASES[name][2]["limit"] and overflow > 0.5


@every_case
def test_numba_matches_the_plain_reference(case):
    operator, inputs, fields = case
    assert_agree(operator, run_operator(*case), REFERENCES[operator](*inputs, **fields))


@pytest.mark.parametrize(
    ("engine", "name"),
    # OpenVINO's TopK orders exact ties in a way of its own.
    [("ort", name) for name in CASES] + [("openvino", name) for name in CASES if "tie" not in name],
)
def test_standard_operators_match_numba(engine, name):
    case, expected = Case(*CASES[name]), run_operator(*CASES[name])
    outputs = open_engine(engine, case.graph(), 1).run(case.feeds)
    assert_agree(case.operator, [outputs[f"output{n}"] for n in range(len(expected))], expected)


@every_case
def test_cuda_kernels_match_numba_under_sanitizers(case, sanitized):
    assert_agree(case[0], sanitized(*case), run_operator(*case))


@pytest.mark.parametrize("name", ["pool-random", "align-random"])
def test_cuda_kernels_take_half_features(name, sanitized):
    operator, (*levels, boxes), fields = CASES[name]
    halves = [level.astype(np.float16) for level in levels]
    (expected,) = run_operator(operator, [*(x.astype(np.float32) for x in halves), boxes], fields)
    assert_same(sanitized(operator, [*halves, boxes], fields), [expected.astype(np.float16)], 2e-3)


def test_the_harness_notices_a_missing_barrier(tmp_path):
    broken = kernel_source().replace("__syncthreads();\n        if (own == 0)", "if (own == 0)")
    with pytest.raises(RuntimeError, match="data race"):
        Harness(tmp_path, "thread", broken)(*CASES["nms-one-class-full-word"])


def test_no_thread_works_through_weak_anchors_or_empty_places(tmp_path):
    counted = Harness(tmp_path, counting=True)

    def steps(anchors, candidates):
        counted(*proposals(anchors, np.linspace(0.9, 0.5, anchors) * (np.arange(anchors) < 50),
                           candidates=candidates))  # fmt: skip
        return np.array(
            [counted.steps[k] for k in ("shortlist", "select_best", "sort_best", "sweep_mask")]
        )

    small, large = steps(640, 64), steps(64000, 640)
    assert (small > 0).all() and (large < 2 * small).all()
