"""Telling whether a file is still open for writing, also when it is another user's.

Linux refuses a read lease while there is a writer, but only the owner may ask for one. Anybody who
may read a folder can follow its writes and closes, though only from now on. For the rest there are
the marks of a file that was given its length before its content.
"""

import ctypes
import fcntl
import os
import signal
import struct
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from enum import Enum
from pathlib import Path

SEEN_OPEN_PATIENCE, BLANK_PATIENCE = 3600.0, 60.0  # seconds with no change, until it is taken
_TAIL = 2**14  # bytes; more than the zeros that end a tar
_MODIFY, _CLOSE_WRITE, _MOVED_FROM, _MOVED_TO, _DELETE = 0x2, 0x8, 0x40, 0x80, 0x200
_OVERFLOW, _UNWATCHED = 0x4000, 0x8000
_EVENT = struct.Struct("iIII")  # inotify's: watch, kind, cookie, length of the name


class State(Enum):
    FINISHED = "finished"
    OPEN = "open"
    DOUBTFUL = "doubtful"  # it looks unfinished, but has rested too long to wait for


class Writers:
    def __init__(self) -> None:
        self._library = ctypes.CDLL(None)
        self._events = -1
        if sys.platform == "linux":
            self._events = self._library.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)
        self._folders: dict[int, Path] = {}  # by watch
        self._written: dict[Path, bool] = {}  # since it was last closed; absent if never seen

    def close(self) -> None:
        if self._events >= 0:
            os.close(self._events)

    def follow(self, folders: Iterable[Path]) -> None:
        """Take note of what has happened, and from now on in `folders` too."""
        if self._events < 0:
            return
        self._catch_up()
        kinds = _MODIFY | _CLOSE_WRITE | _MOVED_FROM | _MOVED_TO | _DELETE
        for folder in folders:
            watch = self._library.inotify_add_watch(self._events, os.fsencode(folder), kinds)
            if watch >= 0:
                self._folders[watch] = folder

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

    def _catch_up(self) -> None:
        moving: dict[int, bool | None] = {}
        for watch, kind, cookie, name in self._read_events():
            if kind & _OVERFLOW:
                self._written.clear()
            elif kind & _UNWATCHED:
                self._folders.pop(watch, None)
            elif watch in self._folders:
                path = self._folders[watch] / name
                if kind & (_MODIFY | _CLOSE_WRITE):
                    self._written[path] = bool(kind & _MODIFY)
                elif kind & _MOVED_TO:  # from elsewhere, that is how a finished file is handed over
                    self._written[path] = bool(moving.get(cookie))
                else:
                    moving[cookie] = self._written.pop(path, None)

    def _read_events(self) -> Iterator[tuple[int, int, int, str]]:
        with suppress(BlockingIOError):
            while block := os.read(self._events, 2**16):
                end = 0
                while end < len(block):
                    watch, kind, cookie, length = _EVENT.unpack_from(block, end)
                    end += _EVENT.size + length
                    yield watch, kind, cookie, os.fsdecode(block[end - length : end].rstrip(b"\0"))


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
