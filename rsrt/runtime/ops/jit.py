"""How rsrt compiles its Numba kernels."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, and cache the result wherever that is possible."""
    options: Any = {"nogil": True, "error_model": "numpy"}  # checks for division by zero stop SIMD
    compiled: Any = numba.njit(**options)(function)
    with suppress(RuntimeError):  # neither the package nor the home folder is writable
        compiled.enable_caching()
    return cast(Function, compiled)
