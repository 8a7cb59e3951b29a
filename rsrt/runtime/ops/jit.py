"""How rsrt compiles its Numba kernels."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])


class _HealingCache(FunctionCache):
    """A damaged file, as after a power cut, or a full disk costs only a compilation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # saving reads the index first
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, and cache the result wherever that is possible."""
    options: Any = {"nogil": True, "error_model": "numpy"}  # checks for division by zero stop SIMD
    compiled: Any = numba.njit(**options)(function)
    with suppress(RuntimeError):  # neither the package nor the home folder is writable
        compiled._cache = _HealingCache(function)  # as `cache=True` does with Numba's own
    return cast(Function, compiled)
