"""Keeping pieces of a scene that were costly to make: the latest in memory, the rest on disk."""

import tempfile
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import suppress
from typing import IO, Generic, NamedTuple, TypeVar

import numpy as np

from rsrt.utils.arrays import Array

Key = TypeVar("Key", bound=Hashable)


class _Record(NamedTuple):
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype


class TileCache(Generic[Key]):
    """Arrays by key, for several threads. A piece that is lost is made again, so a full disk costs
    only time. The file has no name, so nothing is left of it however the process ends."""

    def __init__(self, memory: float, spills: Callable[[Key], bool] = lambda key: False) -> None:
        """Holds `memory` bytes. What it lets go is written to disk if its key `spills`."""
        self._room, self._spills, self._disk_full = memory, spills, False
        self._recent: OrderedDict[Key, Array] = OrderedDict()
        self._written: dict[Key, _Record] = {}
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()
        self._claims: dict[Hashable, threading.Lock] = {}

    def gather(
        self,
        keys: Iterable[Key],
        make: Callable[[Key], Array],
        job: Callable[[Key], Hashable] = lambda key: key,
    ) -> Iterator[tuple[Key, Array]]:
        """Each key's array, in any order. `make` gives one that is missing, and may `put` others
        of the same `job`. A thread does all the jobs that are free before it waits for any."""
        for waits in (False, True):
            taken = []
            for key in keys:
                if (piece := self.get(key)) is None:
                    claim = self._claims.setdefault(job(key), threading.Lock())
                    if not claim.acquire(waits):
                        taken.append(key)
                        continue
                    try:
                        if (piece := self.get(key)) is None:
                            self.put(key, piece := make(key))
                    finally:
                        claim.release()
                yield key, piece
            keys = taken

    def put(self, key: Key, piece: Array) -> None:
        with self._lock:
            if key not in self._written:
                self._hold(key, piece)

    def get(self, key: Key) -> Array | None:
        with self._lock:
            if key in self._recent:
                self._recent.move_to_end(key)
                return self._recent[key]
            if self._file and (record := self._written.get(key)):
                piece = np.empty(record.shape, record.dtype)
                with suppress(OSError):
                    self._file.seek(record.offset)
                    if self._file.readinto(piece) == piece.nbytes:  # type: ignore[attr-defined]
                        self._hold(key, piece)
                        return piece
                del self._written[key]
            return None

    def drop(self, key: Key) -> None:
        with self._lock:
            if (piece := self._recent.pop(key, None)) is not None:
                self._room += piece.nbytes

    def _hold(self, key: Key, piece: Array) -> None:
        if key in self._recent:
            return
        self._recent[key], self._room = piece, self._room - piece.nbytes
        while self._room < 0 and len(self._recent) > 1:
            key, piece = self._recent.popitem(last=False)
            self._room += piece.nbytes
            if self._spills(key) and key not in self._written and not self._disk_full:
                self._disk_full = not self._write(key, np.ascontiguousarray(piece))

    def _write(self, key: Key, piece: Array) -> bool:
        """Whether there was room."""
        with suppress(OSError):
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            offset = self._file.seek(0, 2)
            if self._file.write(piece.data) == piece.nbytes:
                self._written[key] = _Record(offset, piece.shape, piece.dtype)
                return True
        if self._file:  # give the room back, since the result needs some
            self._file.close()
        self._file, self._written = None, {}
        return False
