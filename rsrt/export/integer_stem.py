"""A network's first convolution in integers, straight from its uint8 pixels.

Integer kernels are quick only on channels that come in fours. Four pixels of a row are therefore
read as one, which moves no memory, and the convolution gives all that they yield side by side.
"""

import math

import numpy as np
import onnx

from rsrt.graphs.editing import Chain, Shapes, Wiring, setting
from rsrt.graphs.lowering.pixels import LEVEL, TO_PIXELS, TO_PLANES
from rsrt.utils.arrays import Array


def integer_stem(node: onnx.NodeProto, wiring: Wiring, shapes: Shapes) -> list[onnx.NodeProto]:
    """What replaces `node`, if that quantises a convolution of pixels, or the ReLU after one."""
    conv, relu = wiring.quantised_by(node)
    if not conv or (weights := wiring.constant(conv.input[1])) is None or weights.ndim != 4:
        return []
    source, unit = _pixels(conv.input[0], wiring)
    if not source or setting(conv, "group", 1) > 1 or max(setting(conv, "dilations", [1])) > 1:
        return []
    count, bands, height, width = shapes[conv.input[0]]
    _, maps, rows, columns = shapes[conv.output[0]]
    down, along = setting(conv, "strides", [1, 1])
    top, left, bottom, _ = setting(conv, "pads", [0] * 4)
    packed = math.lcm(along, 4)
    if width % packed or setting(conv, "auto_pad", b"NOTSET") != b"NOTSET":
        return []

    bias = wiring.constant(conv.input[2]) if len(conv.input) > 2 else np.zeros(maps)
    if bias is None:
        return []
    integers, steps = _rounded(weights * unit, bias)
    abreast, before, margins = packed // along, math.ceil(left / packed), (0, 0)
    kernel = _side_by_side(integers, packed, along, before * packed - left)
    if (narrow := _side_by_side(integers, packed, along, 0)).size < kernel.size:
        kernel, before, margins = narrow, 0, (left, -left % packed)  # which is worth a copy
    if count > 1 and (any(margins) or packed * bands == 4):  # their zeros would fix the batch
        return []
    groups = before + (width + sum(margins)) // packed
    after = math.ceil(columns / abreast) + kernel.shape[3] - 1 - groups
    steps, bias = np.tile(steps, abreast), np.tile(np.rint(bias / steps), abreast).astype(np.int32)

    levels = np.array(LEVEL, np.float32), np.array(0, np.uint8)
    chain = Chain(wiring.graph, source, node.output[0])
    if any(margins):  # CUDA has no Pad for bytes
        first, last = (np.zeros((count, height, side * bands), np.uint8) for side in margins)
        middle = chain.then("Reshape", [count, height, width * bands]).last
        chain.last = chain.beside("Concat", first, middle, last, axis=2)
    if packed * bands == 4:  # so few that finding each tap would cost more than its products
        taps = np.arange(rows)[:, None] * down + np.arange(kernel.shape[2]) - top
        _stack_rows(chain, (count, height, (width + sum(margins)) * bands), taps)
        kernel = kernel.swapaxes(1, 2).reshape(len(kernel), -1, 1, kernel.shape[3])
        height, down, top, bottom = rows, 1, 0, 0
    chain.then("DequantizeLinear", *levels)
    chain.then("Reshape", [count, height, -1, kernel.shape[1]]).then("Transpose", perm=TO_PLANES)
    chain.round_trip(*levels)
    constants = [
        chain.beside("DequantizeLinear", own, scale, np.zeros(len(own), own.dtype), axis=0)
        for own, scale in ((kernel, steps / LEVEL), (bias, steps))
    ]
    chain.then("Conv", *constants, strides=[down, 1], pads=[top, before, bottom, max(after, 0)])
    if relu:
        chain.then("Relu")
    chain.round_trip(*node.input[1:]).then("Transpose", perm=TO_PIXELS)
    chain.then("Reshape", [count, rows, -1, maps])
    if columns % abreast or after < 0:
        chain.then("Slice", [0], [columns], [2])
    return chain.then("Transpose", perm=TO_PLANES).then("QuantizeLinear", *node.input[1:]).nodes()


def _stack_rows(chain: Chain, shape: tuple[int, int, int], taps: Array) -> None:
    """Give each four bytes of pixels [N, H, W] those of all the rows `taps` [rows, K] as channels.

    Rows beyond the picture are black.
    """
    count, height, width = shape
    chain.then("Reshape", list(shape))
    chain.then("Concat", np.zeros((count, 1, width), np.uint8), axis=1)
    chain.then("Gather", np.where((taps >= 0) & (taps < height), taps, height), axis=1)
    chain.then("Reshape", [-1, taps.shape[1], width // 4, 4]).then("Transpose", perm=[0, 2, 1, 3])


def _pixels(name: str, wiring: Wiring) -> tuple[str | None, float]:
    """The graph's input, if the planes `name` are just its pixels times a factor; and that."""
    unit, interleaved = 1.0, False
    if scaling := wiring.maker(name, "Mul"):
        if (factor := wiring.constant(scaling.input[1])) is None or factor.size > 1:
            return None, unit
        name, unit = scaling.input[0], factor.item()
    if (turn := wiring.maker(name, "Transpose")) and setting(turn, "perm") == TO_PLANES:
        name, interleaved = turn.input[0], True
    cast, (given, *_) = wiring.maker(name, "Cast"), wiring.graph.input
    one_plane = given.type.tensor_type.shape.dim[1].dim_value == 1
    is_pixels = cast and cast.input[0] == given.name and (interleaved or one_plane)
    return given.name if is_pixels else None, unit


def _rounded(weights: Array, bias: Array) -> tuple[Array, Array]:
    """Integers of 7 bits, and each map's step, in which its bias fits 32 bits.

    Each error is passed on to the next weight, so that they cancel on ground of even brightness.
    """
    steps = np.maximum(np.abs(weights).max(axis=(1, 2, 3)) / 63, np.abs(bias) / 2**30)
    steps = steps.clip(1e-9).astype(np.float32)
    totals = np.rint(weights.reshape(len(weights), -1).cumsum(axis=1, dtype=float) / steps[:, None])
    return np.diff(totals, prepend=0).reshape(weights.shape).astype(np.int8), steps


def _side_by_side(weights: Array, packed: int, stride: int, first: int) -> Array:
    """`weights` [M, C, H, W] as [M * packed / stride, packed * C, H, W'], for packed pixels.

    The leftmost of the copies begins `first` pixels into its window.
    """
    maps, bands, height, width = weights.shape
    starts = range(first, first + packed, stride)
    span = math.ceil((starts[-1] + width) / packed)
    copies = np.zeros((len(starts), maps, bands, height, span * packed), weights.dtype)
    for copy, start in zip(copies, starts, strict=True):
        copy[..., start : start + width] = weights
    copies = copies.reshape(-1, bands, height, span, packed).transpose(0, 4, 1, 2, 3)
    return copies.reshape(-1, packed * bands, height, span)
