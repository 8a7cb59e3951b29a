"""Attention, a block of queries at a time, so that its weights never leave the cache."""

import math

import onnx

from rsrt.graphs.editing import Chain, Shapes, Wiring, setting

WEIGHTS_AT_ONCE = 2**18
_SWAP = [0, 1, 3, 2]


def attention_in_blocks(
    node: onnx.NodeProto, wiring: Wiring, shapes: Shapes
) -> list[onnx.NodeProto]:
    """What replaces `node`, if that is W V or V W', where W is softmax(Q K), perhaps scaled.

    The second becomes (W V')', which spares transposing W.
    """
    if node.op_type != "MatMul":
        return []
    softmax, swap = wiring.maker(node.input[0], "Softmax"), None
    if not softmax and (swap := wiring.maker(node.input[1], "Transpose")):
        softmax = wiring.maker(swap.input[0], "Softmax")
    if not softmax or (swap and setting(swap, "perm") != _SWAP):
        return []
    scaling = wiring.maker(softmax.input[0], "Mul")
    factor = wiring.constant(scaling.input[1]) if scaling else None
    scaled = scaling if factor is not None and factor.size == 1 else None
    if not (product := wiring.maker((scaled or softmax).input[0], "MatMul")):
        return []
    queries, keys = product.input
    shape = shapes[product.output[0]]
    if len(shape) < 3 or setting(softmax, "axis") not in (-1, len(shape) - 1):
        return []

    chain = Chain(wiring.graph, queries, node.output[0])
    values = chain.beside("Transpose", node.input[0], perm=_SWAP) if swap else node.input[1]
    rows, blocks = math.ceil(WEIGHTS_AT_ONCE * shape[-2] / math.prod(shape)), []
    for first in range(0, shape[-2], rows):
        chain.last = chain.beside("Slice", queries, [first], [first + rows], [-2])
        chain.then("MatMul", keys)
        if scaled:
            chain.then("Mul", scaled.input[1])
        blocks.append(chain.then("Softmax", axis=-1).then("MatMul", values).last)
    chain.last = chain.beside("Concat", *blocks, axis=-2)
    return (chain.then("Transpose", perm=_SWAP) if swap else chain).nodes()
