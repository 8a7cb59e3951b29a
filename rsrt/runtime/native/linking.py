"""Making machine code callable, with llvmlite alone."""

import ctypes
from collections.abc import Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np

Kind: TypeAlias = type[int | float] | tuple[np.dtype, int]  # of an argument; an array has a rank

ENTRY = "entry"  # the name of a loop in its object file
# How it is called, which is part of its name in the cache: a version, and where an object's own
# fields begin.
CONVENTION = 2, object.__basicsize__
FAILED = -(2**63)  # what it returns in place of raising an exception

_NUMBERS: dict[Kind, Any] = {int: ctypes.c_int64, float: ctypes.c_double}


@cache
def host() -> tuple[str, str, str, str]:
    """llvmlite's version, and this machine's system, processor and features."""
    import llvmlite
    import llvmlite.binding as llvm

    llvm.check_jit_execution()  # a system that forbids it would otherwise end the process
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = llvm.get_host_cpu_features().flatten()
    return llvmlite.__version__, llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def machine() -> Any:
    import llvmlite.binding as llvm

    _, triple, processor, features = host()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(processor, features, opt=3, jit=True)


def link(code: bytes, kinds: Sequence[Kind]) -> Any:
    import llvmlite.binding as llvm

    linker = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine())
    linker.add_object_file(llvm.ObjectFileRef.from_data(code))
    linker.finalize_object()
    signature = ctypes.CFUNCTYPE(
        ctypes.c_int64, *(_NUMBERS.get(kind, ctypes.py_object) for kind in kinds)
    )
    function: Any = signature(linker.get_function_address(ENTRY))
    function.linker = linker  # which owns the code
    return function
