"""Wrapping an Ultralytics detection export as a bundle. Needs the onnx package, not Ultralytics."""

import ast
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from google.protobuf.message import DecodeError
from onnx import TensorProto, helper, numpy_helper

from rsrt.datasets.dataset import class_name
from rsrt.engines.base import Graph
from rsrt.engines.ort import CpuEngine
from rsrt.errors import EngineError, ModelError, one_line
from rsrt.runtime.bundles.bundle import Bundle, graph_members
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.detectors.network import INPUT, ROLE
from rsrt.runtime.detectors.yolo import OUTPUT, YoloHead


def import_ultralytics(path: Path, gsd: float | None, overlap: int | None) -> Bundle:
    try:
        return _wrap(onnx.load_from_string(path.read_bytes()), path.stem, gsd, overlap)
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}") from error
    except DecodeError as error:
        raise ModelError(f"{path} is not ONNX; export it with: yolo export format=onnx") from error
    except (ValueError, SyntaxError, TypeError, AttributeError, EngineError) as error:
        raise ModelError(f"{path} cannot be imported: {one_line(error)}") from error


def _wrap(model: onnx.ModelProto, name: str, gsd: float | None, overlap: int | None) -> Bundle:
    notes = {entry.key: entry.value for entry in model.metadata_props}
    if "names" not in notes or "task" not in notes:
        raise ValueError("it lacks the task and class names that an Ultralytics export carries")
    if notes["task"] != "detect":
        raise ValueError(f"its task is {notes['task']}, and only detect is supported")
    if len(model.graph.input) != 1 or len(model.graph.output) != 1:
        raise ValueError("a detection export has one input and one output")
    if any(tensor.data_location == TensorProto.EXTERNAL for tensor in model.graph.initializer):
        raise ValueError("its weights are in another file; save it as one")
    names = ast.literal_eval(notes["names"])
    classes = tuple(class_name(str(names.get(n, ""))) for n in range(len(names)))

    bands, height, width = _input_size(model.graph.input[0], notes)
    tile = min(height, width)
    _feed_pixels(model.graph, bands, height, width)
    graph = model.SerializeToString()
    blank = np.zeros((1, tile, tile, bands), np.uint8)
    shape = CpuEngine(Graph(graph, graph, ""), 1).run({INPUT: blank})[OUTPUT].shape
    raw = len(shape) == 3 and shape[1] == 4 + len(classes) and shape[2] > shape[1]
    if not raw and (len(shape) != 3 or shape[2] != 6):
        raise ValueError(
            f"its output {list(shape)} is neither [1, {4 + len(classes)}, N] nor [1, N, 6]"
        )

    spec = ModelSpec(
        name, "yolo", classes, tile, tile // 10 if overlap is None else overlap, min_score=0.1,
        gsd=gsd, gsd_range=(gsd / 3, gsd * 2) if gsd else None, bands=bands,
    )  # fmt: skip
    card = {"imported": notes.get("description", ""), "licence": notes.get("license", "")}
    return Bundle(spec, graph_members(ROLE, graph, None), asdict(YoloHead(not raw)), card)


def _input_size(image: onnx.ValueInfoProto, notes: dict[str, str]) -> tuple[Any, int, int]:
    """Bands, height and width. A dynamic export states its size in its notes."""
    sides = [side.dim_value for side in image.type.tensor_type.shape.dim]
    if len(sides) != 4 or sides[0] > 1 or sides[1] not in (1, 3):
        raise ValueError(f"its input {sides} is not one grey or RGB image; export it with batch=1")
    height, width = (
        sides[2:] if all(sides[2:]) else ast.literal_eval(notes.get("imgsz", "640, 640"))
    )
    return sides[1], height, width


def _feed_pixels(graph: onnx.GraphProto, bands: int, height: int, width: int) -> None:
    """Make `graph` take a square uint8 tile [1, S, S, bands], and name its output."""
    tile, inner, kind = (
        min(height, width),
        graph.input[0].name,
        graph.input[0].type.tensor_type.elem_type,
    )
    renamed = {inner: "rsrt/input", INPUT: "rsrt/other", graph.output[0].name: OUTPUT}
    for node in graph.node:
        node.input[:] = [renamed.get(name, name) for name in node.input]
        node.output[:] = [renamed.get(name, name) for name in node.output]
    graph.output[0].name = OUTPUT
    graph.input[0].CopyFrom(
        helper.make_tensor_value_info(INPUT, TensorProto.UINT8, [1, tile, tile, bands])
    )
    unit = np.array(1 / 255, helper.tensor_dtype_to_np_dtype(kind))
    margins = np.array([0, 0, 0, 0, 0, 0, height - tile, width - tile])
    graph.initializer.extend(
        [
            numpy_helper.from_array(unit, "rsrt/unit"),
            numpy_helper.from_array(margins, "rsrt/margins"),
        ]
    )
    prelude = [
        helper.make_node("Cast", [INPUT], ["rsrt/real"], to=kind),
        helper.make_node("Transpose", ["rsrt/real"], ["rsrt/planes"], perm=[0, 3, 1, 2]),
        helper.make_node("Mul", ["rsrt/planes", "rsrt/unit"], ["rsrt/scaled"]),
        helper.make_node("Pad", ["rsrt/scaled", "rsrt/margins"], ["rsrt/input"]),
    ]
    for position, node in enumerate(prelude):
        graph.node.insert(position, node)
