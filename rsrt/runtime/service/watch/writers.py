"""Telling whether a file is still open for writing, also when it is another user's.

Linux refuses a read lease while there is a writer, but only the owner may ask for one. Anybody who
may read a folder can follow its writes and closes, though only from now on. For the rest there are
the marks of a file that was given its length before its content.
"""

import fcntl
import os
import signal
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from enum import Enum
from pathlib import Path

if sys.platform == "linux":
    from inotify_simple import INotify, flags

SEEN_OPEN_PATIENCE, BLANK_PATIENCE = 3600.0, 60.0  # seconds with no change, until it is taken
_TAIL = 2**14  # bytes; more than the zeros that end a tar


class State(Enum):
    FINISHED = "finished"
    OPEN = "open"
    DOUBTFUL = "doubtful"  # it looks unfinished, but has rested too long to wait for


class Writers:
    def __init__(self) -> None:
        self._events = INotify() if sys.platform == "linux" else None
        self._folders: dict[int, Path] = {}  # by watch
        self._written: dict[Path, bool] = {}  # since it was last closed; absent if never seen

    def close(self) -> None:
        if self._events:
            self._events.close()

    def follow(self, folders: Iterable[Path]) -> None:
        """Take note of what has happened, and from now on in `folders` too."""
        if self._events:
            self._note(self._events.read(timeout=0))
            kinds = flags.MODIFY | flags.CLOSE_WRITE | flags.MOVED_FROM | flags.MOVED_TO
            for folder in folders:
                with suppress(OSError):  # it has gone, or cannot be read
                    self._folders[self._events.add_watch(folder, kinds | flags.DELETE)] = folder

    def state(self, path: Path) -> State:
        try:
            descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        except OSError:  # opening the scene will explain
            return State.FINISHED
        try:
            return _by_lease(descriptor) or self._by_signs(path, descriptor)
        except OSError:
            return State.FINISHED
        finally:
            os.close(descriptor)

    def _by_signs(self, path: Path, descriptor: int) -> State:
        self.follow(())
        written = self._written.get(path)
        if written is False or (written is None and not _has_blanks(descriptor)):
            return State.FINISHED
        rest = time.time() - os.fstat(descriptor).st_ctime
        patience = SEEN_OPEN_PATIENCE if written else BLANK_PATIENCE
        return State.OPEN if abs(rest) < patience else State.DOUBTFUL

    def _note(self, events: Iterable[tuple[int, int, int, str]]) -> None:
        moving: dict[int, bool | None] = {}
        for watch, kind, cookie, name in events:
            if kind & flags.Q_OVERFLOW:
                self._written.clear()
            elif kind & flags.IGNORED:
                self._folders.pop(watch, None)
            elif watch in self._folders:
                path = self._folders[watch] / name
                if kind & (flags.MODIFY | flags.CLOSE_WRITE):
                    self._written[path] = bool(kind & flags.MODIFY)
                elif kind & flags.MOVED_TO:  # from elsewhere, so a finished file is handed over
                    self._written[path] = bool(moving.get(cookie))
                else:
                    moving[cookie] = self._written.pop(path, None)


def _by_lease(descriptor: int) -> State | None:
    """None wherever that cannot be asked."""
    if sys.platform == "linux":
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)  # a broken lease must not kill
            try:
                fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            except BlockingIOError:
                return State.OPEN
            return State.FINISHED
    return None


def _has_blanks(descriptor: int) -> bool:
    """Whether a part was never written, or its end is all zeros."""
    size = os.fstat(descriptor).st_size
    if not size:
        return True
    ends_blank = not any(os.pread(descriptor, _TAIL, max(size - _TAIL, 0)))
    return ends_blank or os.lseek(descriptor, 0, os.SEEK_HOLE) < size
