"""Reading a file that cannot seek, with the decoder kept busy."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack

from rsrt.runtime.workers import Submit, workers
from rsrt.utils.arrays import Array

AHEAD = 3  # strips; with fewer, the decoder stands idle whenever all threads are on a tile


class SequentialReader:
    """Gives a level's strips from the top. The next are decoded while the last is being used."""

    def __init__(self) -> None:
        self.lock = threading.RLock()  # to be held around `up_to` and `has_passed`
        self._next = (0, 0)  # level and strip
        self._ahead: deque[Future[Array]] = deque()
        self._submit: Submit | None = None
        self._thread = ExitStack()

    def up_to(
        self, level: int, last: int, count: int, decode: Callable[[int, int], Array]
    ) -> Iterator[tuple[int, Array]]:
        """Each of `count` strips on the way to `last`, and that one. To go back is to begin again.

        `decode` takes a level and a strip's number.
        """
        if self._next[0] != level or self.has_passed(level, last):
            self.stop()
            self._next = (level, 0)
        self._submit = self._submit or self._thread.enter_context(workers(1))
        for strip in range(self._next[1], last + 1):
            for later in range(strip + len(self._ahead), min(strip + 1 + AHEAD, count)):
                self._ahead.append(self._submit(decode, level, later))
            values = self._ahead[0].result()
            self._ahead.popleft()
            self._next = (level, strip + 1)
            yield strip, values

    def has_passed(self, level: int, strip: int) -> bool:
        return self._next[0] == level and self._next[1] > strip

    def stop(self) -> None:
        self._thread.close()
        self._next, self._ahead, self._submit = (0, 0), deque(), None
