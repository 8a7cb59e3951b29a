"""Frames from a sensor: the next are read and searched while the last is being used."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from queue import SimpleQueue
from typing import TypeVar

from rsrt.runtime.workers import workers

AHEAD = 2  # frames in work; one is prepared while the other is in the engine

Outcome = TypeVar("Outcome")


def in_order(jobs: Iterable[Callable[[], Outcome]]) -> Iterator[Outcome]:
    """Each job's outcome as soon as it is known, even while `jobs` waits for its next."""
    begun: SimpleQueue[Future[Outcome] | BaseException | None] = SimpleQueue()
    room, submitting, ended = threading.Semaphore(AHEAD), threading.Lock(), False

    def feed() -> None:
        try:
            pending = iter(jobs)
            while room.acquire() and not ended and (job := next(pending, None)):
                with submitting:
                    begun.put(None if ended else submit(job))
        except BaseException as error:  # it is raised to the caller, in its turn
            begun.put(error)
        begun.put(None)

    with workers(AHEAD) as submit:
        # A sensor may never send again, so nothing waits for this thread.
        threading.Thread(target=feed, name="rsrt-frames", daemon=True).start()
        try:
            while (own := begun.get()) is not None:
                if isinstance(own, BaseException):
                    raise own
                outcome = own.result()
                room.release()
                yield outcome
        finally:
            with submitting:
                ended = True
            room.release()
