"""Failures in code that TensorRT calls.

It only prints an exception, and may go on with a default, such as a workspace of no bytes. So each
is recorded for whoever called TensorRT.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar, cast

from rsrt.utils.errors import EngineError, one_line

Callback = TypeVar("Callback", bound=Callable[..., Any])

_failures: dict[int, list[str]] = {}  # of each thread that is inside TensorRT


@contextmanager
def checked_callbacks() -> Iterator[None]:
    """An EngineError if any callback fails during the block, whatever else it raises."""
    failures = _failures[threading.get_ident()] = []
    try:
        yield
    finally:
        del _failures[threading.get_ident()]
        if failures:
            raise EngineError(f"a TensorRT plugin failed in {failures[0]}")


def callback(method: Callback) -> Callback:
    @wraps(method)
    def recorded(*arguments: Any) -> Any:
        try:
            return method(*arguments)
        except BaseException as error:  # Ctrl-C would be swallowed too
            for failures in _concerned():
                failures.append(f"{method.__name__}: {one_line(error)}")
            raise

    return cast(Callback, recorded)


def any_failed() -> bool:
    return any(_concerned())


def _concerned() -> list[list[str]]:
    """A thread of TensorRT's own may be working for any caller."""
    own = _failures.get(threading.get_ident())
    return list(_failures.values()) if own is None else [own]
