"""What ONNX Runtime's CUDA provider is given, judged without a GPU."""

import numpy as np
import onnx
import onnxruntime
import pytest
from helpers import all_nodes

from rsrt.engines import ort
from rsrt.runtime.bundles.catalog import bundled_names, find_bundle
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.diagnostics.synthetic.probes import probe_tiles

NETWORKS = [name for name in bundled_names() if find_bundle(name).roles]

# The provider's kernels for opset 18: of the operators and types that detectors use, which types
# the first input may have. ONNX Runtime's docs/OperatorKernels.md lists them, but for
# NonMaxSuppression, whose kernel is in its source at providers/cuda/object_detection.
KERNELS = {
    "FLOAT": """ArgMax AveragePool BatchNormalization Ceil Conv ConvTranspose Cos CumSum
        DepthToSpace Erf Exp Floor Gemm GlobalAveragePool GlobalMaxPool HardSigmoid
        InstanceNormalization LRN LeakyRelu Log MatMul NonMaxSuppression PRelu Pad QuantizeLinear
        Reciprocal Relu RoiAlign Round Sigmoid Sin Softmax Softplus SpaceToDepth Sqrt Tanh""",
    "FLOAT UINT8 INT8": "Clip MaxPool",
    "FLOAT INT32": "ReduceL1 ReduceL2 ReduceMean ReduceProd Resize",
    "FLOAT INT32 INT64": """Abs Add Div Equal Greater GreaterOrEqual Less LessOrEqual Max Min Mod
        Mul Neg Pow ReduceMax ReduceMin ReduceSum Sign Sub Tile TopK""",
    "UINT8 INT8": "DequantizeLinear",
    "BOOL": "And NonZero Not Or Where",
    "BOOL UINT8 INT8 INT32 INT64 FLOAT": """Cast Concat Expand Flatten Gather GatherElements
        Identity Loop Reshape Scan ScatterElements ScatterND Shape Slice Split Squeeze Transpose
        Unsqueeze""",
}
ON_GPU = {(op, t) for types, ops in KERNELS.items() for op in ops.split() for t in types.split()}
NO_KERNEL = {("Atan", "FLOAT"), ("MaxRoiPool", "FLOAT")}  # as the manual says


def left_to_the_cpu(model, settings, folder):
    """The operators without a kernel, after the rewrites that come before providers choose."""
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    options.optimized_model_filepath, options.log_severity_level = str(folder / "basic.onnx"), 3
    for name, value in settings.items():
        options.add_session_config_entry(name, value)
    onnxruntime.InferenceSession(model, options, [ort.CPU])
    graph = onnx.shape_inference.infer_shapes(onnx.load(folder / "basic.onnx")).graph
    graphs = [graph, *(own.g for node in all_nodes(graph) for own in node.attribute)]
    values = [value for own in graphs for value in (*own.input, *own.value_info, *own.output)]
    types = {value.name: value.type.tensor_type.elem_type for value in values}
    types |= {tensor.name: tensor.data_type for own in graphs for tensor in own.initializer}
    name = onnx.TensorProto.DataType.Name
    return {(node.op_type, name(types[node.input[0]])) for node in all_nodes(graph)} - ON_GPU


@pytest.mark.parametrize("name", NETWORKS)
def test_all_but_roi_pooling_and_the_arctangent_has_a_cuda_kernel(name, tmp_path):
    bundle = find_bundle(name)
    for role in bundle.roles:
        model = bundle.graph(role).standard
        assert left_to_the_cpu(model, ort.CUDA_SETTINGS, tmp_path) <= NO_KERNEL
        if b"DequantizeLinear" in model:
            assert ("DequantizeLinear", "INT32") in left_to_the_cpu(model, {}, tmp_path)


@pytest.mark.parametrize("name", NETWORKS)
def test_the_cuda_engines_graph_finds_the_same_objects(name, monkeypatch):
    monkeypatch.setattr(ort.CudaEngine, "installed", staticmethod(lambda: True))
    start = ort._start
    monkeypatch.setattr(ort, "_start", lambda model, _, *rest: start(model, ort.CPU, *rest))
    bundle = find_bundle(name)
    cuda, cpu = (Model.open(bundle, engine, 1) for engine in ("cuda", "ort"))
    theirs, tile = max(
        ((cpu.detect(tile, True), tile) for tile in probe_tiles(bundle.spec)[:4]),
        key=lambda pair: pair[0].scores.max(initial=0),
    )
    ours, best = cuda.detect(tile, True), theirs.scores.argmax()
    distances = np.abs(ours.boxes - theirs.boxes[best]).max(axis=1)
    assert distances.min() < 2 and abs(ours.scores[distances.argmin()] - theirs.scores[best]) < 0.03
