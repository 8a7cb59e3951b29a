"""The programs and configs in `examples`."""

import os
import shutil
import subprocess
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path

import numpy as np
import onnx
import pytest
from google.protobuf import text_format
from helpers import write_png
from plain_onnx import exported, outputs_of
from toy_data import RENDERERS

from rsrt.graphs.builder import spec_of
from rsrt.runtime.bundles.catalog import find_bundle

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def detect(tmp_path_factory):
    if not (prefix := os.environ.get("RSRT_ONNXRUNTIME")):
        pytest.skip("needs ONNX Runtime's C++ library; set RSRT_ONNXRUNTIME to its folder")
    if not (shutil.which("cmake") and Path("/usr/include/stb/stb_image.h").exists()):
        pytest.skip("needs cmake and libstb-dev")
    build, prefix = tmp_path_factory.mktemp("build"), Path(prefix).resolve()
    for words in (["-S", EXAMPLES / "cpp", f"-DCMAKE_PREFIX_PATH={prefix}", "-B"], ["--build"]):
        subprocess.run(["cmake", *words, build], check=True)
    return lambda *given: subprocess.run([build / "detect", *given], capture_output=True, text=True)


@pytest.mark.parametrize(("name", "bands"), [("aircraft", 3), ("mabn", 1)])
def test_the_cpp_program_prints_the_boxes_that_python_gets(name, bands, detect, tmp_path):
    pixels = np.atleast_3d(RENDERERS[name](0)[0])[:400, :500]
    model = exported(name, tmp_path / "a.onnx", "--size", 512, "--max-objects", 128)
    done = detect(model, write_png(tmp_path / "a.png", pixels))
    assert done.returncode == 0, done.stderr

    image = np.zeros((1, 512, 512, bands), np.uint8)
    image[0, : len(pixels), : pixels.shape[1]] = pixels[..., :bands]
    outputs = outputs_of(model, image)
    rows = np.column_stack([outputs[key][0] for key in ("labels", "scores", "boxes")])
    rows = rows[rows[:, 1] >= find_bundle(name).spec.min_score]
    printed = np.array([line.split() for line in done.stdout.splitlines()], float)
    assert len(rows) == len(printed) > 1
    gaps = (np.abs(rows[:, None] - printed) / (0.5, 0.03, 1, 1, 1, 1)).max(axis=2)
    assert gaps.min(axis=1).max() < 1  # two versions of ONNX Runtime round INT8 differently

    refused = detect(model, write_png(tmp_path / "b.png", np.zeros((8, 600), np.uint8)))
    assert refused.returncode == 1 and refused.stderr.endswith("--size 600x8\n")


def test_the_triton_config_follows_its_schema_and_describes_the_file(tmp_path):
    # By its path, since the package around it would import gRPC.
    source = Path(find_spec("tritonclient").origin).parent / "grpc" / "model_config_pb2.py"
    found = spec_from_file_location(source.stem, source)
    found.loader.exec_module(schema := module_from_spec(found))
    folder = EXAMPLES / "triton" / "aircraft"
    config = text_format.Parse((folder / "config.pbtxt").read_text(), schema.ModelConfig())
    graph = onnx.load(exported(folder.name, tmp_path / "1" / "model.onnx")).graph
    kinds = {schema.TYPE_UINT8: "uint8", schema.TYPE_FP32: "float32", schema.TYPE_INT32: "int32"}
    assert (config.name, config.max_batch_size) == (folder.name, 0)
    for stated, real in ((config.input, graph.input), (config.output, graph.output)):
        described = {own.name: (kinds[own.data_type], list(own.dims)) for own in stated}
        assert described == {own.name: spec_of(own.type) for own in real}
