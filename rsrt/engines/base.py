"""What every engine is given, and what it does."""

import os
import threading
import weakref
from collections.abc import Callable, Mapping
from typing import Any, Generic, NamedTuple, Protocol, TypeVar, runtime_checkable

from rsrt.utils.arrays import Array

Session = TypeVar("Session")

# The most tiles in work at once. Each holds its own activations, so further cores share these.
MOST_AT_ONCE = 16
# A detector's graph takes uint8 tiles [N, S, S, bands]. It gives boxes [N, K, 4], scores and
# labels [N, K], count and overflow [N], and, if its boxes are oriented, corners [N, K, 4, 2].
INPUT, OUTPUTS = "image", ("boxes", "scores", "labels", "count", "overflow", "corners")
BATCH = 4  # the most tiles at a call
GPU_CALLS = 2  # at once: one copies while the other computes


class Graph(NamedTuple):
    """One network as serialised ONNX, in both its forms."""

    standard: bytes  # standard operators only
    plugin: bytes  # with rsrt's plugin nodes, for TensorRT
    key: str  # names this graph of this bundle in caches


class Engine(Protocol):
    """Runs one graph. Safe to call from several threads."""

    name: str
    on_gpu: bool

    def run(self, inputs: Mapping[str, Array], intra_op: bool = True) -> dict[str, Array]:
        """Named arrays in, named arrays out. A detector's graph takes up to BATCH tiles.

        With `intra_op` a call may use all the engine's threads. Otherwise the caller is keeping
        the cores busy with up to MOST_AT_ONCE calls, and this one should keep to its share.
        """


@runtime_checkable
class StartsOnDemand(Protocol):
    """An engine whose first call would take longer."""

    def warm(self, intra_op: bool) -> None:
        """Get ready for calls of that kind."""


class EngineClass(Protocol):
    def remedy(self) -> str:
        """What to do when it does not work."""

    def installed(self) -> bool:
        """Whether it is worth trying. Quick, since `auto` asks at every start."""

    def probe(self) -> str:
        """What it would run on. An EngineError if it cannot run."""

    def __call__(self, graph: Graph, threads: int) -> Engine: ...


class PerCallCount(Generic[Session]):
    """A session for lone calls and another for concurrent ones, each started on demand.

    `start` is told how many calls are to share the threads.
    """

    def __init__(self, start: Callable[[int], Session], threads: int) -> None:
        self._start, self._most = start, min(threads, MOST_AT_ONCE)
        self._sessions: dict[int, Session] = {}
        self._lock = threading.Lock()
        _EVERY.add(self)

    def get(self, intra_op: bool) -> Session:
        calls = 1 if intra_op else self._most
        with self._lock:
            if calls not in self._sessions:
                self._sessions[calls] = self._start(calls)
            return self._sessions[calls]

    def stop(self) -> None:
        with self._lock:
            self._sessions.clear()


def _stop_sessions() -> None:
    """A session's threads do not survive a fork, and a child would wait for them as it exits."""
    for sessions in list(_EVERY):
        sessions.stop()


_EVERY: weakref.WeakSet[PerCallCount[Any]] = weakref.WeakSet()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_stop_sessions)
