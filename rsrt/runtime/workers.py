"""Thread pools that outlive a scene. OpenCV keeps a little memory for each thread that ever called
it, so new threads for every frame would add up."""

import math
import os
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from rsrt.engines.base import MOST_AT_ONCE
from rsrt.utils.errors import UsageError

Submit: TypeAlias = Callable[..., Future[Any]]

CGROUPS, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# Between them they say `quota period`: the first in cgroup v2, the others in v1.
_QUOTA_FILES = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")

_this_thread = threading.local()
_idle: defaultdict[int, list[ThreadPoolExecutor]] = defaultdict(list)  # by size
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)  # threads do not survive a fork


@contextmanager
def workers(threads: int) -> Iterator[Submit]:
    """The `submit` of a pool for the caller alone. Leaving cancels or awaits what is unfinished.

    Work in hand holds memory, so no pool has more than MOST_AT_ONCE threads.
    """
    threads = min(threads, MOST_AT_ONCE)
    try:
        pool = _idle[threads].pop()
    except IndexError:
        pool = ThreadPoolExecutor(threads, "rsrt", setattr, (_this_thread, "is_ours", True))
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


def on_a_worker() -> bool:
    """Whether this thread runs nothing but rsrt's own work."""
    return getattr(_this_thread, "is_ours", False)


def usable_threads(threads: int | None) -> int:
    if threads is not None and threads < 1:
        raise UsageError(f"--threads must be 1 or more, not {threads}")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return threads or min([cores or 1, *_quotas()])


def _quotas() -> Iterator[int]:
    """In cores, each CPU quota on this process: a container's, a service's, or one above them."""
    with suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "cpu" not in controllers.split(","):
                continue
            own = Path(group.lstrip("/"))
            # A container may see its own group at the top, whatever the host calls it.
            for folder in (CGROUPS / controllers / part for part in (own, *own.parents)):
                files = [folder / name for name in _QUOTA_FILES]
                words = [w for file in files if file.is_file() for w in file.read_text().split()]
                if len(words) == 2 and words[0].isdigit():  # no quota is `max` or -1
                    yield math.ceil(int(words[0]) / int(words[1]))
