"""From a loop to an object file. Only a process that finds none in the cache imports this."""

from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba.extending import lower_builtin, register_jitable, type_callable

from rsrt.runtime.native.entry import entry_to
from rsrt.runtime.native.linking import Kind, machine
from rsrt.runtime.native.words import load_word, store_word

_BARE = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
_OPTIONS: Any = {"error_model": "numpy", **_BARE}
_registered: set[Callable[..., Any]] = {load_word, store_word}


def compile_loop(loop: Any, kinds: Sequence[Kind]) -> bytes:
    types = tuple(
        numba.types.Array(numba.from_dtype(kind[0]), kind[1], "A" if kind[1] == 3 else "C")
        if isinstance(kind, tuple)
        else numba.typeof(kind())
        for kind in kinds
    )
    _register_helpers(loop)
    compiled: Any = numba.njit(numba.int64(*types), **_OPTIONS)(loop)
    module = llvm.parse_assembly(compiled.inspect_llvm(types))
    inner = module.get_function(compiled.overloads[types].fndesc.mangled_name)
    entry, words = entry_to(inner.name, kinds)
    # Either fault would end the process, instead of raising an error.
    foreign = (f for f in module.functions if f.is_declaration and not f.name.startswith("llvm."))
    if any(foreign) or len(list(inner.arguments)) != words:
        raise TypeError(f"Numba did not compile {loop.__name__} to code that stands alone")
    entry.triple, entry.data_layout = module.triple, module.data_layout
    module.link_in(llvm.parse_assembly(str(entry)))
    return machine().emit_object(module)


def _register_helpers(function: Any) -> None:
    """Let Numba compile the functions that `function` calls."""
    for name in function.__code__.co_names:
        helper = function.__globals__.get(name)
        if isinstance(helper, FunctionType) and helper not in _registered:
            _registered.add(helper)
            register_jitable(**_OPTIONS)(helper)
            _register_helpers(helper)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(start, [arguments[1]]), ir.IntType(64).as_pointer())


@type_callable(load_word)
def _type_load(context: Any) -> Any:
    return lambda data, at: numba.uint64(data, numba.int64)


@lower_builtin(load_word, numba.types.Array, numba.int64)
def _lower_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments), align=1)


@type_callable(store_word)
def _type_store(context: Any) -> Any:
    return lambda data, at, word: numba.void(data, numba.int64, numba.uint64)


@lower_builtin(store_word, numba.types.Array, numba.int64, numba.uint64)
def _lower_store(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    builder.store(arguments[2], _address(context, builder, signature, arguments), align=1)
