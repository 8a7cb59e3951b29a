"""Reading a file that cannot seek, with the decoder kept busy."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack

from rsrt.arrays import Array
from rsrt.runtime.workers import Submit, workers


class InOrder:
    """Gives a level's strips from the top. The next is decoded while the last is being used."""

    def __init__(self) -> None:
        self.lock = threading.Lock()  # to be held around `up_to`
        self._next = (0, 0)  # level and strip
        self._ahead: Future[Array] | None = None
        self._submit: Submit | None = None
        self._thread = ExitStack()

    def up_to(
        self, level: int, last: int, count: int, decode: Callable[[int, int], Array]
    ) -> Iterator[tuple[int, Array]]:
        """Each of `count` strips on the way to `last`, and that one. To go back is to begin again.

        `decode` takes a level and a strip's number.
        """
        if self._next[0] != level or self._next[1] > last:
            self.stop()
            self._next = (level, 0)
        self._submit = self._submit or self._thread.enter_context(workers(1))
        for strip in range(self._next[1], last + 1):
            values = (self._ahead or self._submit(decode, level, strip)).result()
            self._next, self._ahead = (level, strip + 1), None
            if strip + 1 < count:
                self._ahead = self._submit(decode, *self._next)
            yield strip, values

    def stop(self) -> None:
        self._thread.close()
        self._next, self._ahead, self._submit = (0, 0), None, None
