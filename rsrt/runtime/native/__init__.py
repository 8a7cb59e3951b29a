"""Loops that Numba compiles once, and that later processes run without importing it.

Loading Numba would cost a scene more than such a loop saves. So its machine code is kept in the
cache folder and linked by llvmlite alone. A loop takes numbers and arrays, allocates nothing,
and returns an integer. It may call functions that keep to the same rules, and those of `words`.
Nothing checks its indices. Pictures [H, W, C] may have any strides; other arrays must be
contiguous, so that loops can use SIMD.
"""

import hashlib
import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from types import FunctionType
from typing import Any, Generic, ParamSpec

import numpy as np

from rsrt.arrays import Array
from rsrt.errors import OutputError, one_line
from rsrt.files import cache_folder, check_writable, write_atomically
from rsrt.runtime.native.linking import CONVENTION, FAILED, Kind, host, link

Arguments = ParamSpec("Arguments")

SMALLEST = 2**23  # pixels in a scene, below which loading llvmlite costs more than is saved
_LINKING = threading.Lock()


def pays(pixels: int) -> bool:
    """Whether to use native loops on a scene of that size."""
    return pixels >= SMALLEST and _works()


def in_use() -> bool:
    """Whether some scene has paid for loading them, so that even a small loop is worth calling."""
    return bool(_works.cache_info().currsize) and _works()


class Loop(Generic[Arguments]):
    """A `loop` to compile, and a `plain` way to the same result for where that fails.

    It runs without the GIL.
    """

    def __init__(self, plain: Callable[Arguments, int], loop: Callable[Arguments, int]) -> None:
        self.plain, self._loop = plain, loop
        self._linked: dict[tuple[Kind, ...], Any] = {}

    def __call__(self, *arguments: Arguments.args, **_: Arguments.kwargs) -> int:
        kinds = tuple(map(_kind, arguments))
        if (function := self._linked.get(kinds)) is None:
            with _LINKING:
                if kinds not in self._linked:
                    self._linked[kinds] = self._function(kinds) or self.plain
            function = self._linked[kinds]
        if (result := function(*arguments)) == FAILED:
            raise RuntimeError(f"{self._loop.__name__} failed")
        return int(result)

    def _function(self, kinds: tuple[Kind, ...]) -> Any:
        try:
            return link(self._code(kinds), kinds)
        except Exception as error:  # whatever is wrong with Numba or the cache costs only speed
            name = self._loop.__name__
            logging.getLogger("rsrt").debug("%s is not compiled: %s", name, one_line(error))
            return None

    def _code(self, kinds: tuple[Kind, ...]) -> bytes:
        """An object file. One that is damaged, or is of other source or hardware, is not used."""
        facts = _meaning(self._loop), kinds, host(), CONVENTION
        identity = hashlib.sha256(repr(facts).encode()).hexdigest()[:24]
        path = cache_folder() / f"{self._loop.__name__.strip('_')}-{identity}.native"
        with suppress(OSError):
            content = path.read_bytes()
            if hashlib.sha256(content[32:]).digest() == content[:32]:
                return content[32:]
        check_writable(path)  # or it would cost every process more than it saves
        from rsrt.runtime.native.compiling import compile_loop

        code = compile_loop(self._loop, kinds)
        with suppress(OutputError):
            write_atomically(path, hashlib.sha256(code).digest() + code)
        return code


def instead_of(
    plain: Callable[Arguments, int],
) -> Callable[[Callable[Arguments, int]], Loop[Arguments]]:
    """A decorator that makes a `Loop`."""
    return partial(Loop, plain)


def _meaning(function: Callable[..., Any]) -> tuple[Any, ...]:
    """Its bytecode, and the numbers and functions that it takes from its module."""
    code, module = function.__code__, function.__globals__
    used = [module.get(name) for name in code.co_names]
    numbers = [own for own in used if isinstance(own, int | float | tuple)]
    helpers = [_meaning(own) for own in used if isinstance(own, FunctionType)]
    return code.co_code, code.co_consts, code.co_names, numbers, helpers


def _kind(argument: Any) -> Kind:
    if not isinstance(argument, np.ndarray):
        return float if isinstance(argument, float) else int
    if argument.ndim != 3 and not argument.flags.c_contiguous:
        raise TypeError("a native loop takes strides only in a picture")
    return argument.dtype, argument.ndim


@instead_of(lambda values, row: 0)
def _probe(values: Array, row: int) -> int:
    return int(values[row, 1])


@cache
def _works() -> bool:
    return _probe(np.arange(6).reshape(2, 3), 1) == 4
