"""Time spent in each stage of a run, and time left for it."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TypeVar

Item = TypeVar("Item")


class Stopwatch:
    """Adds up seconds by stage, over all threads."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._lock = threading.Lock()

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            with self._lock:
                self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start


@dataclass(frozen=True)
class Deadline:
    """A moment on the monotonic clock. False if it is never."""

    at: float = math.inf

    @classmethod
    def after(cls, seconds: float | None) -> "Deadline":
        return cls() if seconds is None else cls(time.monotonic() + seconds)

    def __bool__(self) -> bool:
        return self.at < math.inf

    def limit(self, items: Iterator[Item]) -> Iterator[Item]:
        """`items`, for as long as there is time to ask for another."""
        with suppress(StopIteration):
            while time.monotonic() < self.at:
                yield next(items)

    def later(self, seconds: float) -> "Deadline":
        return Deadline(self.at + seconds)

    def share(self, part: float) -> "Deadline":
        """When that `part` of the time left will be spent."""
        return Deadline.after(part * (self.at - time.monotonic()))

    def split(self, count: int) -> Iterator["Deadline"]:
        """One for each of `count` jobs in turn. Time that one leaves goes to the rest."""
        return (self.share(1 / left) for left in range(count, 0, -1))


NEVER = Deadline()
