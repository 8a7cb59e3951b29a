"""Each plugin node in standard ONNX operators, for the engines that have no plugins."""

from collections.abc import Callable
from typing import Any

import numpy as np
import onnx
import onnx.inliner
import onnx.parser

from rsrt.engines.operators import DOMAIN, MAX_LOG_GROWTH, MIN_SIDE, level_areas
from rsrt.export.graphs.padding import skip_padding

OPSET = 18
IR_VERSION = 8  # the oldest that has the opset, for the sake of JetPack's parsers


def lower(plugin_graph: onnx.ModelProto) -> onnx.ModelProto:
    """A copy of `plugin_graph` with standard operators in place of its plugin nodes."""
    model = onnx.ModelProto()
    model.CopyFrom(plugin_graph)
    shapes = _shapes(model.graph)
    skip_padding(model.graph)
    for number, node in enumerate(n for n in model.graph.node if n.domain == DOMAIN):
        fields = {a.name: onnx.helper.get_attribute_value(a) for a in node.attribute}
        body = _BODIES[node.op_type](*(shapes[name] for name in node.input), **_numbers(fields))
        node.op_type += str(number)
        del node.attribute[:]
        header = f'<domain: "{DOMAIN}", opset_import: ["": {OPSET}]> {node.op_type} '
        model.functions.append(onnx.parser.parse_function(header + body))
    model = onnx.inliner.inline_local_functions(model)
    del model.opset_import[:]
    model.opset_import.append(onnx.helper.make_opsetid("", OPSET))
    return model


def _shapes(graph: onnx.GraphProto) -> dict[str, list[int]]:
    values = [*graph.input, *graph.value_info, *graph.output]
    shapes = {v.name: [d.dim_value for d in v.type.tensor_type.shape.dim] for v in values}
    return shapes | {tensor.name: list(tensor.dims) for tensor in graph.initializer}


def _numbers(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if not name.startswith("plugin_")}


def _constants(**values: list[int] | list[float]) -> str:
    """One-dimensional constants, int64 or float by the type of their first item."""
    kinds = {int: "value_ints", float: "value_floats"}
    return "\n".join(
        f"{name} = Constant <{kinds[type(items[0])]} = {items}> ()"
        for name, items in values.items()
    )


def _proposals(
    scores: list[int],
    *_: list[int],
    width: int,
    height: int,
    candidates: int,
    limit: int,
    iou: float,
    min_score: float,
) -> str:
    ranked = min(candidates + 1, scores[0])
    kept = min(candidates, scores[0])
    constants = _constants(
        zero=[0], one=[1], two=[2], three=[3], four=[4], flat=[-1], batch=[1, -1, 4],
        row=[1, 1, -1], ranked_count=[ranked], kept=[kept], after_kept=[kept + 1], limit=[limit],
        probe=[limit + 1], spare_rows=[0, 0, 1, 0], spare=[0, 1], blanks=[kept] * (limit + 1),
        nothing=[0.0], half=[0.5], growth=[MAX_LOG_GROWTH], side=[MIN_SIDE], iou=[iou],
        floor=[min_score], filling=[0, ranked],
        corner=[float(width), float(height)] * 2,
    )  # fmt: skip
    return f"""(scores, deltas, anchors) => (boxes, count, overflow) {{
        {constants}
        # Few anchors pass the floor, and only those are ranked; scores of zero fill up the rest.
        passing = Greater (scores, floor)
        passed = NonZero (passing)
        listed = Squeeze (passed, zero)
        few_scores = Gather (scores, listed)
        filled_scores = Pad (few_scores, filling)
        first_anchors = Expand (zero, ranked_count)
        filled_places = Concat <axis = 0> (listed, first_anchors)
        ranked, ranking = TopK (filled_scores, ranked_count)
        best = Slice (ranked, zero, kept)
        top = Slice (ranking, zero, kept)
        order = Gather (filled_places, top)
        references = Gather (anchors, order)
        near, far = Split <axis = 1, num_outputs = 2> (references)
        changes = Gather (deltas, order)
        shifts, logs = Split <axis = 1, num_outputs = 2> (changes)

        sizes = Sub (far, near)
        shares = Add (shifts, half)
        offsets = Mul (sizes, shares)
        centres = Add (near, offsets)
        capped = Min (logs, growth)
        factors = Exp (capped)
        sides = Mul (sizes, factors)
        halves = Mul (sides, half)
        starts = Sub (centres, halves)
        ends = Add (centres, halves)
        loose = Concat <axis = 1> (starts, ends)
        above = Max (loose, nothing)
        clipped = Min (above, corner)

        clipped_near, clipped_far = Split <axis = 1, num_outputs = 2> (clipped)
        extents = Sub (clipped_far, clipped_near)
        shortest = ReduceMin <keepdims = 0> (extents, one)
        large = GreaterOrEqual (shortest, side)
        eligible = Where (large, best, nothing)
        nms_boxes = Reshape (clipped, batch)
        nms_scores = Reshape (eligible, row)
        triples = NonMaxSuppression (nms_boxes, nms_scores, probe, iou, floor)
        column = Slice (triples, two, three, one)
        survivors = Reshape (column, flat)

        # Pad to a fixed length with the index of a spare row of zeros.
        too_many = Concat <axis = 0> (survivors, blanks)
        rows = Slice (too_many, zero, limit)
        with_spare = Pad (clipped, spare_rows)
        boxes = Gather (with_spare, rows)
        real = Less (rows, kept)
        ones = Cast <to = 6> (real)
        count = ReduceSum (ones)

        first_cut = Slice (too_many, limit, probe)
        best_with_spare = Pad (best, spare)
        cut_by_limit = Gather (best_with_spare, first_cut)
        ranked_with_spare = Pad (ranked, spare)
        next_best = Slice (ranked_with_spare, kept, after_kept)
        worthy = Greater (next_best, floor)
        cut_by_rank = Where (worthy, next_best, nothing)
        overflow = Max (cut_by_limit, cut_by_rank)
    }}"""


def _roi_pool(*_: list[int], size: int, scale: float) -> str:
    return f"""(features, boxes) => (pooled) {{
        {_constants(image_column=[0, 1, 0, 0])}
        rois = Pad (boxes, image_column)
        wide = CastLike (features, rois)
        maxima = MaxRoiPool <pooled_shape = [{size}, {size}], spatial_scale = {scale}> (wide, rois)
        pooled = CastLike (maxima, features)
    }}"""


def _roi_align(*shapes: list[int], size: int, scale: float, samples: int, split: float) -> str:
    """Each level pools only its own boxes, and one of zeros lest it have none; a gather then
    restores the order. The rows of zeros that pad `boxes` all take the first level's."""
    levels, count = range(len(shapes) - 1), shapes[-1][0]
    bounds = np.clip(level_areas(len(levels), split), -3e38, 3e38).tolist()
    pooling = (
        f"output_height = {size}, output_width = {size}, sampling_ratio = {samples}, "
        'coordinate_transformation_mode = "half_pixel"'
    )
    per_level = "".join(
        f"""
        {_constants(**{f"low{n}": [bounds[n]], f"high{n}": [bounds[n + 1]]})}
        large{n} = GreaterOrEqual (areas, low{n})
        small{n} = Less (areas, high{n})
        sized{n} = And (large{n}, small{n})
        own{n} = And (sized{n}, real)
        chosen{n} = NonZero (own{n})
        listed{n} = Squeeze (chosen{n}, zero)
        rows{n} = Concat <axis = 0> (listed{n}, spare)
        rois{n} = Gather (with_spare, rows{n})
        images{n} = Mul (rows{n}, zero)
        wide{n} = CastLike (map{n}, boxes)
        pooled{n} = RoiAlign <{pooling}, spatial_scale = {scale / 2**n}>
            (wide{n}, rois{n}, images{n})
        """
        for n in levels
    )

    def every(name: str) -> str:
        return ", ".join(f"{name}{n}" for n in levels)

    return f"""({every("map")}, boxes) => (pooled) {{
        {_constants(zero=[0], one=[1], spare=[count], spare_row=[0, 0, 1, 0])}
        {_constants(nothing=[0.0], places=[count + 1])}
        near, far = Split <axis = 1, num_outputs = 2> (boxes)
        sides = Sub (far, near)
        areas = ReduceProd <keepdims = 0> (sides, one)
        reach = ReduceL1 <keepdims = 0> (boxes, one)
        real = Greater (reach, nothing)
        with_spare = Pad (boxes, spare_row)
        {per_level}
        by_level = Concat <axis = 0> ({every("pooled")})
        rows = Concat <axis = 0> ({every("rows")})
        firsts = Cast <to = 7> (own0)
        first_count = ReduceSum (firsts)
        unplaced = Expand (first_count, places)
        all_rows = GreaterOrEqual (rows, zero)
        numbered = NonZero (all_rows)
        numbers = Squeeze (numbered, zero)
        placed = ScatterElements (unplaced, rows, numbers)
        order = Slice (placed, zero, spare)
        restored = Gather (by_level, order)
        pooled = CastLike (restored, map0)
    }}"""


def _class_nms(
    _: list[int], scores: list[int], *__: list[int], iou: float, min_score: float, limit: int
) -> str:
    rows, classes = scores
    constants = _constants(
        zero=[0], one=[1], flat=[-1], batch=[1, -1, 4], limit=[limit], probe=[limit + 1],
        rows=[rows], row_numbers=list(range(rows)), strides=[0, rows, 1],
        canvas_size=[rows * classes + limit + 1], nothing=[0.0], iou=[iou], floor=[min_score],
    )  # fmt: skip
    return f"""(candidates, class_scores, real_rows) => (boxes, scores, labels, count, overflow) {{
        {constants}
        real_count = Cast <to = 7> (real_rows)
        real = Less (row_numbers, real_count)
        by_class = Transpose (class_scores)
        eligible = Where (real, by_class, nothing)
        nms_boxes = Reshape (candidates, batch)
        nms_scores = Unsqueeze (eligible, zero)
        triples = NonMaxSuppression (nms_boxes, nms_scores, probe, iou, floor)

        # Survivors' scores go back to their places in a fixed canvas of zeros, to be ranked there.
        terms = Mul (triples, strides)
        places = ReduceSum <keepdims = 0> (terms, one)
        all_scores = Reshape (eligible, flat)
        surviving = Gather (all_scores, places)
        blank = Expand (nothing, canvas_size)
        canvas = ScatterElements (blank, places, surviving)
        ranked, ranking = TopK (canvas, probe)
        scores = Slice (ranked, zero, limit)
        overflow = Slice (ranked, limit, probe)

        found = Greater (scores, nothing)
        ones = Cast <to = 6> (found)
        count = ReduceSum (ones)
        top = Slice (ranking, zero, limit)
        order = Where (found, top, zero)
        wide_labels = Div (order, rows)
        labels = Cast <to = 6> (wide_labels)
        chosen = Mod (order, rows)
        gathered = Gather (candidates, chosen)
        found_rows = Unsqueeze (found, one)
        boxes = Where (found_rows, gathered, nothing)
    }}"""


_BODIES: dict[str, Callable[..., str]] = {
    "RsrtProposals": _proposals,
    "RsrtRoiPool": _roi_pool,
    "RsrtRoiAlign": _roi_align,
    "RsrtClassNms": _class_nms,
}
