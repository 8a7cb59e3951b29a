"""Telling which scenes in a folder are completely written."""

import hashlib
import logging
import time
from pathlib import Path
from typing import NamedTuple

from rsrt.runtime.service.listing import delivers, files_in, list_folder, stamp
from rsrt.runtime.service.watch.writers import State, Writers

log = logging.getLogger("rsrt")


class Arrival(NamedTuple):
    scene: Path
    parts: tuple[Path, ...]  # files and folders; a sidecar changes the result too
    stamp: str  # differs once any of its files has been touched

    def is_unchanged(self) -> bool:
        return stamp(*self.parts) == self.stamp

    def digest(self) -> str:
        """Of the content. Empty if it cannot be read, which opening the scene will explain."""
        digest = hashlib.sha256()
        try:
            for path in filter(Path.is_file, files_in(*self.parts)):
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
        self._writers = Writers()
        self._writers.follow([folder])

    def close(self) -> None:
        self._writers.close()

    def look(self) -> dict[Arrival, bool]:
        """Every scene that is there, and whether it has settled."""
        listing, now = list_folder(self._folder), time.monotonic()
        for folder in {path.resolve() for path in listing.folders} - self._known_folders:
            log.warning("%s is a folder but as yet no product, and is not searched", folder)
            self._known_folders.add(folder)
        scenes = listing.scenes | {archive: [archive] for archive in listing.archives}
        folders = {file.parent for parts in scenes.values() for file in files_in(*parts)}
        self._writers.follow({*folders, *listing.folders})
        arrivals = [Arrival(scene, tuple(own), stamp(*own)) for scene, own in scenes.items()]
        self._since = {own: self._since.get(own, now) for own in arrivals if own.stamp}
        settled = {own: now - since >= self._settle for own, since in self._since.items()}
        archives = set(listing.archives)  # one that still grows is not worth unpacking
        return {
            own: still
            for own, still in settled.items()
            if not (still and own.scene in archives) or delivers(own.scene)
        }

    def state(self, arrival: Arrival) -> State:
        """That of its least finished file."""
        states = {self._writers.state(file) for file in files_in(*arrival.parts)}
        return next((own for own in (State.OPEN, State.DOUBTFUL) if own in states), State.FINISHED)
