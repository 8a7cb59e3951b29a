"""Trying a new plan against ONNX Runtime on the CPU, before it is trusted.

The two graphs are rounded, or quantised, differently, so only a gross fault can be told from that.
"""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import cv2
import numpy as np

from rsrt.engines.base import Graph
from rsrt.engines.ort import CpuEngine
from rsrt.utils.arrays import Array

Tensors = Mapping[str, Array]

# Drawn objects, since noise would leave a detector's later stages nothing to do.
PICTURE = Path(__file__).with_name("probe.jpg")
FLOAT_TOLERANCE, INT8_TOLERANCE = 0.1, 0.4
LEAST_VARIATION = 0.5  # where all scores are low, a doubtful one may still move by 0.2
CLAIM = 0.25  # a detection that scores less may come and go
SCORE_TOLERANCE, BOX_TOLERANCE = 0.15, 0.25  # the latter of a box's longer side
STRAY_SHARE, STRAY_SCORE = 0.25, 0.5  # of all claims' scores, and beyond that: for near ties


def find_fault(graph: Graph, run: Callable[[Tensors], Tensors], blanks: Tensors) -> str | None:
    """How `run` departs from `graph`, if it does. `blanks` give its inputs' shapes and types."""
    probes = [{name: _fitted(view, blank) for name, blank in blanks.items()} for view in _views()]
    reference = CpuEngine(graph, 1)
    actual, expected = ([own(probe) for probe in probes] for own in (run, reference.run))
    for name, wanted in expected[0].items():
        if name not in actual[0] or actual[0][name].shape != wanted.shape:
            return f"its {name} is missing or of another shape"
    if any(_finite(theirs) > _finite(ours) for ours, theirs in zip(actual, expected, strict=True)):
        return "it gives values that are not finite"
    if "count" in expected[0]:  # rounding changes the order of detections
        return _detection_fault([*map(_rows, actual)], [*map(_rows, expected)])
    quantised = b"DequantizeLinear" in graph.plugin
    measure, most = (_typical, INT8_TOLERANCE) if quantised else (_largest, FLOAT_TOLERANCE)
    for name in expected[0]:
        ours, theirs = (np.array([one[name] for one in own], float) for own in (actual, expected))
        if (error := measure(ours, theirs)) > most:
            return f"its {name} is off by {error:.0%}"
    return None


def _views() -> list[Array]:
    """Both squares of the picture, and the second again at the scale of a coarse survey."""
    picture = cv2.imdecode(np.fromfile(PICTURE, np.uint8), cv2.IMREAD_COLOR)
    upper, lower = np.split(np.asarray(picture), 2)
    small = cv2.resize(lower, None, fx=1 / 6, fy=1 / 6, interpolation=cv2.INTER_AREA)
    return [view[..., ::-1] for view in (upper, lower, small)]


def _fitted(view: Array, blank: Array) -> Array:
    """`view`, repeated or cut to fill pixels [N, H, W, C] or [N, C, H, W]. All else gets ones."""
    if blank.dtype != np.uint8 or blank.ndim != 4:
        return np.ones_like(blank)
    axes = (0, 1, 2, 3) if blank.shape[3] <= 3 else (0, 2, 3, 1)
    pixels = np.empty_like(blank)
    batch = pixels.transpose(axes)
    for number, image in enumerate(batch):  # along the diagonal
        rows, columns = (number * side + np.arange(side) for side in image.shape[:2])
        cut = view.take(rows, 0, mode="wrap").take(columns, 1, mode="wrap")
        image[:] = cut.take(range(image.shape[2]), 2, mode="wrap")
    return pixels


def _finite(outputs: Tensors) -> bool:
    return all(np.isfinite(output).all() for output in outputs.values())


def _largest(actual: Array, expected: Array) -> float:
    """Row by row, since one may hold coordinates and the next scores."""
    return float(np.max(abs(actual - expected) / abs(expected).max(-1, keepdims=True).clip(1)))


def _typical(actual: Array, expected: Array) -> float:
    """For INT8, which clips outliers. Against what varies, lest a constant background pass."""
    rows = expected.squeeze()  # a map of one cell varies by channel
    variation = rows - np.median(rows, axis=-1, keepdims=True)
    return float(
        np.linalg.norm(actual - expected) / np.linalg.norm(variation).clip(LEAST_VARIATION)
    )


def _rows(outputs: Tensors) -> Array:
    """One tile's detections [N, 6], as box, score and label."""
    columns = (outputs[name][0] for name in ("boxes", "scores", "labels"))
    return np.column_stack([*columns])[: outputs["count"][0]]


def _detection_fault(actual: Sequence[Array], expected: Sequence[Array]) -> str | None:
    scores, confirmed = [], []
    for rows, others in (*zip(actual, expected, strict=True), *zip(expected, actual, strict=True)):
        for row in rows[rows[:, 4] > CLAIM]:
            slack = 1 + BOX_TOLERANCE * abs(row[2:4] - row[:2]).max()
            near = abs(others - row) <= [*[slack] * 4, SCORE_TOLERANCE, 0]
            scores.append(row[4])
            confirmed.append(near.all(axis=1).any())
    if sum(scores) - np.dot(scores, confirmed) > STRAY_SHARE * sum(scores) + STRAY_SCORE:
        return f"only {sum(confirmed)} of {len(scores)} detections agree"
    return None
