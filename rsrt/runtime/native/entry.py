"""The way into a compiled loop, which takes arrays as the Python objects that they are.

To take them apart in Python would cost more than most brief loops do. Their first fields are part
of NumPy's binary interface: the data, the rank, and where the shape and the strides are.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from rsrt.runtime.native.linking import ENTRY, FAILED, Kind

_WORD = ir.IntType(64)
_POINTER = _WORD.as_pointer()
_NUMBERS: dict[Kind, Any] = {int: _WORD, float: ir.DoubleType()}


def entry_to(name: str, kinds: Sequence[Kind]) -> tuple[Any, int]:
    """A module that calls Numba's function of that `name`, and how many arguments it passes."""
    module = ir.Module()
    types = [_NUMBERS.get(kind, _POINTER) for kind in kinds]
    entry = ir.Function(module, ir.FunctionType(_WORD, types), ENTRY)
    builder = ir.IRBuilder(entry.append_basic_block())
    words = [result := builder.alloca(_WORD), builder.alloca(_WORD)]  # the second, for an exception
    for kind, argument in zip(kinds, entry.args, strict=True):
        words += _array(builder, argument, *kind) if isinstance(kind, tuple) else [argument]
    inner = ir.Function(module, ir.FunctionType(ir.IntType(32), [own.type for own in words]), name)
    status = builder.call(inner, words)
    failed = builder.icmp_signed("!=", status, status.type(0))
    builder.ret(builder.select(failed, _WORD(FAILED), builder.load(result)))
    return module, len(words)


def _array(builder: Any, array: Any, dtype: np.dtype, rank: int) -> list[Any]:
    """As Numba's functions take it. It has no owner there, so nothing is counted."""

    def word(start: Any, index: int) -> Any:
        return builder.load(builder.gep(start, [_WORD(index)]))

    first = object.__basicsize__ // 8
    data, *tables = (builder.inttoptr(word(array, first + n), _POINTER) for n in (0, 2, 3))
    shape, strides = ([word(table, axis) for axis in range(rank)] for table in tables)
    size = _WORD(1)
    for side in shape:
        size = builder.mul(size, side)
    return [_POINTER(None), _POINTER(None), size, _WORD(dtype.itemsize), data, *shape, *strides]
