"""Which kernels each operator launches, on what grids and with what arguments.

A plan names no device, so the GPU and the CPU test harness run the very same one.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

from rsrt.engines.operators import MAX_LOG_GROWTH, MIN_SIDE, OPERATORS, TensorSpec, level_areas

THREADS = 256
ALIGNMENT = 256  # bytes, as TensorRT asks of a tensor
WORD = 64  # as in nms.cu
_KEY, _BOX, _INT, _FLOAT = 8, 16, 4, 4  # bytes


def kernel_source() -> str:
    folder = Path(__file__).with_name("kernels")
    names = "ranking", "boxes", "nms", "roi", "chips"  # each builds on those before it
    return "\n".join((folder / f"{name}.cu").read_text() for name in names)


def aligned_offsets(sizes: Iterable[int]) -> list[int]:
    """Where each of several buffers starts in one allocation, and last, where that ends."""
    return [0, *accumulate(math.ceil(size / ALIGNMENT) * ALIGNMENT for size in sizes)]


class Buffer(NamedTuple):
    number: int  # counting the inputs, then the outputs, then the scratch buffers


class Launch(NamedTuple):
    kernel: str
    grid: tuple[int, int, int]
    block: int
    arguments: tuple[Buffer | int | float, ...]  # an int is 32 bits wide, and so is a float


@dataclass
class Plan:
    inputs: Sequence[TensorSpec]
    outputs: Sequence[TensorSpec]
    scratch: list[int] = field(default_factory=list)  # bytes
    launches: list[Launch] = field(default_factory=list)

    @property
    def tensors(self) -> list[Buffer]:
        return [Buffer(n) for n in range(len(self.inputs) + len(self.outputs))]

    def allocate(self, size: int) -> Buffer:
        self.scratch.append(size)
        return Buffer(len(self.tensors) + len(self.scratch) - 1)

    def each(
        self, kernel: str, count: int, *arguments: Buffer | int | float, lists: int = 1
    ) -> None:
        """Launch a thread for each of `count` items in each of `lists`."""
        self.launches.append(
            Launch(kernel, (math.ceil(count / THREADS), lists, 1), THREADS, arguments)
        )


def plan_launches(operator: str, inputs: Sequence[TensorSpec], fields: Mapping[str, Any]) -> Plan:
    typed = {name: kind(fields[name]) for name, kind in OPERATORS[operator].fields.items()}
    plan = Plan(inputs, OPERATORS[operator].outputs(inputs, typed))
    _PLANNERS[operator](plan, **typed)
    return plan


def _proposals(
    plan: Plan, width: int, height: int, candidates: int, limit: int, iou: float, min_score: float
) -> None:
    scores, deltas, anchors, *outputs = plan.tensors
    count = plan.inputs[0].shape[0]
    length = min(candidates, count)
    ranked = _rank(plan, scores, count, length + 1, min_score)
    boxes, keys = plan.allocate(_BOX * length), plan.allocate(_KEY * length)
    limits = float(width), float(height), MAX_LOG_GROWTH, MIN_SIDE
    plan.each("decode_anchors", length, ranked, deltas, anchors, length, *limits, boxes, keys)
    kept, places = _suppress(plan, boxes, keys, length, 1, iou, limit + 1)
    plan.each("write_proposals", limit + 1, kept, places, boxes, ranked, length, limit, *outputs)


def _class_nms(plan: Plan, limit: int, iou: float, min_score: float) -> None:
    candidates, scores, count, *outputs = plan.tensors
    rows, classes = plan.inputs[1].shape
    total = rows * classes
    keys = plan.allocate(_KEY * total)
    plan.each("class_keys", total, scores, count, rows, classes, min_score, keys)
    keys = _sort(plan, keys, rows, classes)
    boxes = _gather(plan, keys, total, candidates)
    kept, _ = _suppress(plan, boxes, keys, rows, classes, iou, limit + 1)
    ranked = _sort(plan, kept, classes * (limit + 1))
    plan.each("write_detections", limit + 1, ranked, candidates, rows, limit, *outputs)


def _top_k(plan: Plan, limit: int, min_score: float) -> None:
    scores, *outputs = plan.tensors
    ranked = _rank(plan, scores, plan.inputs[0].shape[0], limit + 1, min_score)
    plan.each("write_chosen", limit + 1, ranked, limit, *outputs)


def _nms(plan: Plan, limit: int, iou: float, min_score: float, mask: str = "overlap_mask") -> None:
    candidates, scores, *outputs = plan.tensors
    rows = plan.inputs[0].shape[0]
    keys = _rank(plan, scores, rows, rows, min_score)
    boxes = _gather(plan, keys, rows, candidates)
    kept, _ = _suppress(plan, boxes, keys, rows, 1, iou, limit + 1, mask)
    plan.each("write_chosen", limit + 1, kept, limit, *outputs)


def _chips(plan: Plan, size: int) -> None:
    image, frames, chips = plan.tensors
    (_, *sides), (count, values) = (spec.shape for spec in plan.inputs)
    total = count * size * size
    plan.each("cut_chips", total, image, frames, total, values, *sides, size, chips)


def _roi_pool(plan: Plan, size: int, scale: float) -> None:
    features, boxes, pooled = plan.tensors
    dtype, shape = plan.inputs[0]
    total = math.prod(plan.outputs[0].shape)
    plan.each(f"roi_pool_{dtype}", total, features, boxes, total, *shape[1:], size, scale, pooled)


def _roi_align(plan: Plan, size: int, scale: float, samples: int, split: float) -> None:
    *levels, boxes, pooled = plan.tensors
    total, bounds = math.prod(plan.outputs[0].shape), level_areas(len(levels), split)
    for n, features in enumerate(levels):
        dtype, shape = plan.inputs[n]
        sampling = size, scale / 2**n, samples, *bounds[n : n + 2]
        plan.each(
            f"roi_align_{dtype}", total, features, boxes, total, *shape[1:], *sampling, pooled
        )


def _rank(plan: Plan, scores: Buffer, count: int, length: int, min_score: float) -> Buffer:
    """The `length` best keys of `count` scores, in order."""
    listed, listed_count = plan.allocate(_KEY * count), plan.allocate(_INT)
    best, ordered = plan.allocate(_KEY * length), plan.allocate(_KEY * length)
    plan.launches.append(Launch("clear_count", (1, 1, 1), 1, (listed_count,)))
    plan.each("shortlist", count, scores, count, min_score, listed, listed_count)
    plan.launches.append(
        Launch("select_best", (1, 1, 1), THREADS, (listed, listed_count, length, best))
    )
    plan.each("sort_best", length, best, length, ordered)
    return ordered


def _gather(plan: Plan, keys: Buffer, count: int, source: Buffer) -> Buffer:
    """The rows of an input, `source`, that `count` keys name."""
    rows, width = plan.inputs[source.number].shape
    gathered = plan.allocate(_FLOAT * width * count)
    plan.each("gather_rows", width * count, keys, source, rows, width, width * count, gathered)
    return gathered


def _sort(plan: Plan, keys: Buffer, length: int, lists: int = 1) -> Buffer:
    ordered = plan.allocate(_KEY * length * lists)
    plan.each("sort_keys", length, keys, length, ordered, lists=lists)
    return ordered


def _suppress(
    plan: Plan,
    boxes: Buffer,
    keys: Buffer,
    length: int,
    lists: int,
    iou: float,
    limit: int,
    kernel: str = "overlap_mask",
) -> tuple[Buffer, Buffer]:
    """The keys and the places of each list's survivors."""
    words = math.ceil(length / WORD)
    mask, struck = plan.allocate(_KEY * lists * length * words), plan.allocate(_KEY * lists * words)
    kept, places = plan.allocate(_KEY * lists * limit), plan.allocate(_INT * lists * limit)
    plan.launches += [
        Launch(kernel, (words, words, lists), WORD, (boxes, keys, length, iou, mask)),
        Launch(
            "sweep_mask", (lists, 1, 1), WORD, (keys, mask, length, limit, struck, kept, places)
        ),
    ]
    return kept, places


_PLANNERS: dict[str, Callable[..., None]] = {
    "RsrtProposals": _proposals,
    "RsrtRoiPool": _roi_pool,
    "RsrtRoiAlign": _roi_align,
    "RsrtClassNms": _class_nms,
    "RsrtTopK": _top_k,
    "RsrtNms": _nms,
    "RsrtRotatedNms": partial(_nms, mask="rotated_overlap_mask"),
    "RsrtChips": _chips,
}
