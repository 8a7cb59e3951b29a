"""Thread pools that outlive a scene. OpenCV keeps a little memory for each thread that ever called
it, so new threads for every frame would add up."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeAlias

from rsrt.errors import UsageError

Submit: TypeAlias = Callable[..., Future[Any]]

_idle: defaultdict[int, list[ThreadPoolExecutor]] = defaultdict(list)  # by size
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # threads do not survive a fork


@contextmanager
def workers(threads: int) -> Iterator[Submit]:
    """The `submit` of a pool for the caller alone. Leaving cancels or awaits what is unfinished."""
    try:
        pool = _idle[threads].pop()
    except IndexError:
        pool = ThreadPoolExecutor(threads, "rsrt")
    unfinished: set[Future[Any]] = set()

    def submit(work: Callable[..., Any], *arguments: Any) -> Future[Any]:
        unfinished.add(future := pool.submit(work, *arguments))
        future.add_done_callback(unfinished.discard)
        return future

    try:
        yield submit
    finally:
        wait([future for future in unfinished.copy() if not future.cancel()])
        _idle[threads].append(pool)


def usable_threads(threads: int | None) -> int:
    if threads is not None and threads < 1:
        raise UsageError(f"--threads must be 1 or more, not {threads}")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return threads or cores or 1
