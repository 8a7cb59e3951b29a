"""Telling which scenes in a folder are completely written."""

import bisect
import fcntl
import hashlib
import logging
import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rsrt.runtime.station.batch import is_sidecar, list_folder

log = logging.getLogger("rsrt")


class Arrival(NamedTuple):
    scene: Path
    sidecars: tuple[Path, ...]  # such as a world file, which changes the result too
    stamp: str  # differs once any of its files has been touched

    def is_unchanged(self) -> bool:
        return _stamp(self.scene, *self.sidecars) == self.stamp

    def is_being_written(self) -> bool:
        return any(map(_open_for_writing, (self.scene, *self.sidecars)))

    def digest(self) -> str:
        """Of the content. Empty if it cannot be read, which opening the scene will explain."""
        digest = hashlib.sha256()
        try:
            for path in filter(Path.is_file, (self.scene, *self.sidecars)):
                with path.open("rb") as file:
                    while block := file.read(2**20):
                        digest.update(block)
        except OSError:
            return ""
        return digest.hexdigest()


class Inbox:
    def __init__(self, folder: Path, settle: float, out: Path) -> None:
        """A scene has settled when it has not changed for `settle` seconds."""
        self._folder, self._settle = folder, settle
        self._since: dict[Arrival, float] = {}
        self._known_folders = {out.resolve()}

    def look(self) -> dict[Arrival, bool]:
        """Every scene that is there, and whether it has settled."""
        listing, now = list_folder(self._folder), time.monotonic()
        for folder in {path.resolve() for path in listing.folders} - self._known_folders:
            log.warning("%s is a folder, and is not searched", folder)
            self._known_folders.add(folder)
        names, arrivals = [path.name for path in listing.others], []
        for scene in listing.scenes:
            first, last = (
                bisect.bisect_left(names, scene.stem + end) for end in ("", "\U0010ffff")
            )
            sidecars = tuple(p for p in listing.others[first:last] if is_sidecar(p, scene))
            if stamp := _stamp(scene, *sidecars):
                arrivals.append(Arrival(scene, sidecars, stamp))
        self._since = {arrival: self._since.get(arrival, now) for arrival in arrivals}
        return {arrival: now - since >= self._settle for arrival, since in self._since.items()}


def _stamp(*paths: Path) -> str:
    """Empty if a file has gone."""
    try:
        return " ".join(f"{s.st_size}:{s.st_mtime_ns}:{s.st_ctime_ns}" for s in map(os.stat, paths))
    except OSError:
        return ""


def _open_for_writing(path: Path) -> bool:
    """Linux refuses a read lease while there is a writer. False wherever that cannot be asked."""
    if sys.platform == "linux":
        with suppress(OSError), open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:  # noqa: PTH123
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # a broken lease must not kill us
            try:
                fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            except BlockingIOError:
                return True
    return False
