"""All that can be checked of the TensorRT back end with NVIDIA's own libraries and no GPU."""

import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import onnx
import pytest
from cuda_on_cpu import Harness, kernel_names
from graph_cuts import cut_engine, fault_of, node_fields
from helpers import assert_one_line, run, why_not

from rsrt import EngineError
from rsrt.engines.operators import OPERATORS
from rsrt.engines.trt.cuda import compile_kernels
from rsrt.engines.trt.launches import kernel_source
from rsrt.export.bundles import export_bundle
from rsrt.graphs.partition import partition
from rsrt.runtime.bundles.catalog import bundled_names, find_bundle
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.diagnostics.selftest import selftest
from rsrt.runtime.diagnostics.synthetic.probes import probe_tiles
from rsrt.training.weights import find_weights

NETWORKS = [name for name in bundled_names() if find_bundle(name).roles]


def needs(module):
    return pytest.mark.skipif(not find_spec(module), reason=f"needs {module}, from the dev extra")


every_binding = pytest.mark.parametrize(
    "module",
    [pytest.param(m, marks=needs(m)) for m in ("tensorrt_lean_bindings", "tensorrt_rtx_bindings")],
)


def probe(*arguments):
    command = [sys.executable, find_spec("tensorrt_probes").origin, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=600)


@pytest.fixture(scope="module")
def kernels(tmp_path_factory):
    return Harness(tmp_path_factory.mktemp("kernels"))


@pytest.fixture(scope="module", params=NETWORKS)
def exports(request):
    """A bundled network, freshly exported in each floating precision, and as it ships."""
    weights = find_weights(request.param)
    fresh = {precision: export_bundle(weights, precision) for precision in ("fp32", "fp16")}
    return fresh | {"shipped": find_bundle(request.param)}


def test_the_plugin_graph_run_by_the_kernels_equals_the_standard_graph(exports, kernels):
    bundle, found = exports["fp32"], 0
    standard = Model.open(bundle, "ort", 2)
    plugin = Model(bundle, lambda role: cut_engine(bundle.graph(role), kernels))
    for tile in probe_tiles(bundle.spec):
        ours, theirs = plugin.detect(tile, True), standard.detect(tile, True)
        # A chip's pixel may round to the next grey level, and then the next chip lies elsewhere.
        np.testing.assert_allclose(ours.boxes, theirs.boxes, atol=0.05)
        np.testing.assert_allclose(ours.scores, theirs.scores, atol=5e-4)
        assert (ours.labels == theirs.labels).all() and ours.overflow == pytest.approx(
            theirs.overflow, abs=1e-4
        )
        found += len(ours.scores)
    assert found


def test_the_shipped_plugin_graph_finds_the_same_objects(exports, kernels):
    bundle = exports["shipped"]
    standard = Model.open(exports["fp32"], "ort", 2)
    plugin = Model(bundle, lambda role: cut_engine(bundle.graph(role), kernels))
    pairs = [
        (plugin.detect(tile, True), standard.detect(tile, True))
        for tile in probe_tiles(bundle.spec)
    ]
    ours, theirs = max(pairs, key=lambda pair: pair[1].scores.max(initial=0))
    best = theirs.boxes[theirs.scores.argmax()]
    assert np.abs(ours.boxes - best).max(axis=1).min() < max(3, 0.04 * max(best[2:] - best[:2]))


def test_a_right_plan_passes_its_probe_in_every_precision(exports):
    for bundle in exports.values():
        for graph in map(bundle.graph, bundle.roles):
            assert fault_of(graph) is None


def test_plugin_nodes_are_as_the_parser_needs_them(exports):
    for bundle in exports.values():
        for role in bundle.roles:
            for step in partition(onnx.load_from_string(bundle.graph(role).plugin)):
                if isinstance(step, onnx.NodeProto):
                    kinds = {name: type(value) for name, value in node_fields(step).items()}
                    strings = {"plugin_version": bytes, "plugin_namespace": bytes}
                    assert kinds == {**OPERATORS[step.op_type].fields, **strings}
                else:
                    values = [*step.graph.input, *step.graph.output]
                    assert all(d.dim_value for v in values for d in v.type.tensor_type.shape.dim)


@needs("tensorrt_rtx_bindings")
def test_tensorrt_rtx_builds_every_part_between_the_plugin_nodes(exports, tmp_path):
    parts = {
        step.SerializeToString(): tmp_path / f"{precision}-{role}-{number}.onnx"
        for precision, bundle in exports.items()
        for role in bundle.roles
        for number, step in enumerate(partition(onnx.load_from_string(bundle.graph(role).plugin)))
        if isinstance(step, onnx.ModelProto)
    }
    for content, path in parts.items():
        path.write_bytes(content)
    done = probe("build", *parts.values())
    assert done.returncode == 0, done.stdout + done.stderr
    assert len(done.stdout.splitlines()) == len(parts)


@needs("tensorrt_rtx_bindings")
def test_a_graph_that_tensorrt_refuses_gets_its_reason(tmp_path):
    (tmp_path / "standard.onnx").write_bytes(find_bundle("hemcnn").graph("network").standard)
    assert (
        "EngineError: TensorRT could not parse" in probe("build", tmp_path / "standard.onnx").stderr
    )


@every_binding
def test_real_bindings_register_every_plugin_and_round_trip_its_fields(module):
    done = probe("plugins", module)
    assert done.stdout.split() == list(OPERATORS), done.stderr
    assert done.returncode == 0, done.stderr


@every_binding
def test_a_failed_callback_harms_no_memory_and_is_raised(module):
    done = probe("refusals", module)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("a TensorRT plugin failed in get_workspace_size: ")


@needs("cuda")
def test_nvrtc_compiles_every_kernel_for_orin():
    code = compile_kernels(87)
    assert code.startswith(b"\x7fELF")
    assert all(f".text.{name}".encode() in code for name in kernel_names(kernel_source()))
    with pytest.raises(EngineError, match="gpu-architecture"):
        compile_kernels(11)


@pytest.mark.parametrize("engine", ["trt", "cuda"])
def test_without_a_gpu_a_named_engine_fails_in_one_line(engine, tmp_path):
    if not why_not(engine):
        pytest.skip(f"{engine} works here")
    assert_one_line(
        run("infer", "scene.png", "--engine", engine), f"{engine} cannot run", "pip install"
    )
    if engine == "trt":
        assert_one_line(
            run("export", "hemcnn", "--format", "trt", "--out", tmp_path / "a.rsrt"), "TensorRT"
        )
        assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("engine", ["trt", "cuda"])
def test_on_a_gpu_every_operator_and_model_matches_the_cpu(engine):
    if reason := why_not(engine):
        pytest.skip(f"needs a GPU: {reason.split(';')[0]}")
    assert [verdict for verdict in selftest([engine], 2) if not verdict.passed] == []
