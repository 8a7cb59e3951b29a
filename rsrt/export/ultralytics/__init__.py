"""Wrapping an Ultralytics export as a bundle. Needs the onnx package, not Ultralytics."""

import ast
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from google.protobuf.message import DecodeError
from onnx import TensorProto

from rsrt.datasets.dataset import class_name
from rsrt.export.ultralytics.calibration import agreement, choose_samples
from rsrt.export.ultralytics.graph import feed_pixels, prune, run, shield_slices
from rsrt.export.ultralytics.heads import TASKS, recognise_head
from rsrt.export.ultralytics.precision import in_fp16, in_int8
from rsrt.graphs.compose import compose
from rsrt.graphs.detectors.yolo import PADDING, YoloHead
from rsrt.runtime.bundles.bundle import ROLE, Bundle, graph_members
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.pipeline.tiling import STRIDE
from rsrt.runtime.workers import usable_threads
from rsrt.utils.arrays import Array
from rsrt.utils.errors import EngineError, ModelError, UsageError, one_line

LEAST_AGREEMENT = 0.9  # of INT8 with FP32


def import_ultralytics(
    path: Path,
    gsd: float | None,
    overlap: int | None,
    precision: str = "fp16",
    data: Path | None = None,
    chip: int | None = None,
) -> Bundle:
    """`data` names the images that calibrate and check int8. `chip` is the side of the images at
    `gsd` that it learnt from, which Ultralytics resized to the model's."""
    if chip and not gsd:
        raise UsageError("--chip needs --gsd, the resolution of those images")
    if (precision == "int8") != (data is not None):
        raise UsageError("--precision int8 and --data, the images that calibrate it, go together")
    try:
        content = path.read_bytes()
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}") from error
    try:
        model = onnx.load_from_string(content)
        blank, head = _wrap(model, path.stem, gsd, overlap, chip)
        spec = blank.spec
        half = None if precision == "fp32" else in_fp16(model, _noise(spec.tile, spec.bands))

        def whole(on_cpu: onnx.ModelProto) -> Bundle:
            shape, networks = spec.tile_shape, {ROLE: (on_cpu, half or model)}
            return replace(blank, members=graph_members(ROLE, *compose(head, shape, networks)))

        return _quantised(whole, model, data) if data else whole(model)
    except DecodeError as error:
        raise ModelError(f"{path} is not ONNX; export it with: yolo export format=onnx") from error
    except (ValueError, SyntaxError, TypeError, AttributeError, EngineError) as error:
        raise ModelError(f"{path} cannot be imported: {one_line(error)}") from error


def _wrap(
    model: onnx.ModelProto, name: str, gsd: float | None, overlap: int | None, chip: int | None
) -> tuple[Bundle, YoloHead]:
    """A bundle with no graph as yet, and the head that follows `model`, now fitted to tiles."""
    graph, notes = model.graph, {entry.key: entry.value for entry in model.metadata_props}
    if "names" not in notes:
        raise ValueError("it lacks the class names that an Ultralytics export carries")
    if notes.get("task", "detect") not in TASKS:
        raise ValueError(f"its task is {notes['task']}, and not one of {', '.join(TASKS)}")
    if len(graph.input) != 1 or len(graph.output) not in (1, 2):
        raise ValueError("an export has one input, and one output or, with masks, two")
    if any(tensor.data_location == TensorProto.EXTERNAL for tensor in graph.initializer):
        raise ValueError("its weights are in another file; save it as one")
    classes = _classes(notes["names"])

    bands, height, width = _input_size(graph.input[0], notes)
    tile = min(height, width)
    if gsd and chip:
        gsd = round(gsd * chip / max(height, width), 6)
    feed_pixels(graph, bands, height, width)
    outputs = list(run(model, _noise(tile, bands)).values())
    head = recognise_head(graph, notes, outputs, len(classes), (width, height))
    prune(graph)
    shield_slices(graph)

    spec = ModelSpec(
        name, "network", classes, tile, _overlap(tile) if overlap is None else overlap,
        min_score=0.1, gsd=gsd, gsd_range=(gsd / 3, gsd * 8) if gsd else None, bands=bands,
    )  # fmt: skip
    card = {"imported": notes.get("description", ""), "licence": notes.get("license", "")}
    return Bundle(spec, {}, {"padding": PADDING}, card), head


def _overlap(tile: int) -> int:
    """About a tenth. Tiles start on a stride, so a few pixels beyond one would cost a whole one."""
    return round(tile / 10 / STRIDE) * STRIDE or tile // 10


def _quantised(
    whole: Callable[[onnx.ModelProto], Bundle], model: onnx.ModelProto, data: Path
) -> Bundle:
    exact, threads = whole(model), usable_threads(None)
    calibration, checks = choose_samples(Model.open(exact, "ort", threads), data)
    bundle = whole(in_int8(model, [sample.tile for sample in calibration]))
    kept = agreement(Model.open(bundle, "ort", threads), checks)
    if kept < LEAST_AGREEMENT:
        raise ValueError(f"INT8 scores an AP of only {kept:.2f} against FP32; use --precision fp16")
    objects = sum(len(sample.sure.scores) for sample in checks)
    return replace(bundle, card=exact.card | {"int8": {"ap": round(kept, 4), "objects": objects}})


def _classes(note: str) -> tuple[str, ...]:
    """From a Python literal: names by number or, in older exports, a list."""
    names = ast.literal_eval(note)
    by_number = dict(enumerate(names)) if isinstance(names, list) else names
    return tuple(class_name(str(by_number.get(n, ""))) for n in range(len(by_number)))


def _input_size(image: onnx.ValueInfoProto, notes: dict[str, str]) -> tuple[Any, int, int]:
    """Bands, height and width. A dynamic export states its size in its notes."""
    sides = [side.dim_value for side in image.type.tensor_type.shape.dim]
    if len(sides) != 4 or sides[0] > 1 or sides[1] not in (1, 3):
        raise ValueError(f"its input {sides} is not one grey or RGB image; export it with batch=1")
    height, width = (
        sides[2:] if all(sides[2:]) else ast.literal_eval(notes.get("imgsz", "640, 640"))
    )
    return sides[1], height, width


def _noise(side: int, bands: int) -> Array:
    return np.random.default_rng(0).integers(0, 256, (side, side, bands), np.uint8)
