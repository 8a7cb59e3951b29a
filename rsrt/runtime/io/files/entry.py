"""A file or folder, wherever it lies."""

import os
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import IO
from xml.etree import ElementTree

from rsrt.utils.errors import SceneError, one_line

MAX_METADATA = 2**25  # bytes of a sidecar or a product's document; real ones have a few million
MAX_DEPTH = 100  # of nested elements, and of folders in an archive

_RESTLESS = 2.0  # seconds; a folder changed so lately may change again with no new time stamp


@dataclass(frozen=True)
class Entry:
    """One on a disk. Those in an archive or at a URL are subclasses."""

    path: Path

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()

    @property
    def gdal_name(self) -> str:
        return str(self.path.absolute())

    @property
    def gdal_settings(self) -> Mapping[str, str]:
        return {}

    @property
    def is_plain(self) -> bool:
        """Whether any part of it is as cheap to reach as on a disk."""
        return True

    @property
    def parent(self) -> "Entry":
        return self.at(self.path.parent)

    def at(self, path: Path) -> "Entry":
        """The entry at `path` in the same store."""
        return Entry(path)

    def is_file(self) -> bool:
        return os.path.isfile(self.path)  # noqa: PTH113 (never raises)

    def is_folder(self) -> bool:
        return os.path.isdir(self.path)  # noqa: PTH112

    def size(self) -> int:
        return self.path.stat().st_size

    def changed(self) -> int:
        """When, in nanoseconds."""
        return self.path.stat().st_ctime_ns

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            with self.path.open("rb") as file:
                yield file
        except OSError as error:
            raise SceneError(f"cannot be read: {error.strerror}") from error

    def names(self) -> Mapping[str, list[str]]:
        """What this folder holds, by `first_word`. Hidden entries are left out."""
        try:
            status = self.path.stat()
            settled = time.time() - status.st_ctime > _RESTLESS
            return (_listing if settled else _listing.__wrapped__)(
                self.path.absolute(), status.st_ino, status.st_ctime_ns
            )
        except OSError as error:
            raise SceneError(f"cannot be read: {error.strerror}") from error

    def children(self) -> list["Entry"]:
        names = sorted(name for alike in self.names().values() for name in alike)
        return [self.at(self.path / name) for name in names]

    def find(self, relative: str) -> "Entry":
        """The entry that a product's metadata names, in any letter case. It may not exist."""
        entry = self
        for part in relative.replace("\\", "/").split("/"):
            if part == "..":
                raise SceneError(f"it names {relative}, which lies outside it")
            alike = entry.names().get(first_word(part), []) if entry.is_folder() else []
            if part not in alike:
                part = next((name for name in alike if name.lower() == part.lower()), part)
            entry = self.at(entry.path / part)
        return entry

    def require(self) -> "Entry":
        """This file, as a part of something larger."""
        if not self.is_file():
            raise SceneError(f"{self.name} is missing")
        return self

    def verify(self) -> None:
        """Hold it to any checksum that its store keeps."""

    def as_metadata(self) -> "Entry":
        """This file, if it is small enough to be read whole."""
        check_metadata_size(self.name, self.require().size())
        return self

    def text(self) -> str:
        with self.as_metadata().open() as file:
            return file.read().decode("utf-8-sig", "replace")

    def xml(self) -> ElementTree.Element:
        """Its document, without namespaces."""
        try:
            with self.as_metadata().open() as file:
                root = ElementTree.parse(file).getroot()
        except (ElementTree.ParseError, LookupError, ValueError) as error:
            raise SceneError(f"{self.name} is truncated or damaged: {one_line(error)}") from error
        level = [root]
        for _ in range(MAX_DEPTH):
            for element in level:
                element.tag = element.tag.rpartition("}")[2]
            level = [child for element in level for child in element]
        if level:
            raise SceneError(f"{self.name} is nested deeper than the limit of {MAX_DEPTH} levels")
        return root


def check_metadata_size(name: str, size: int) -> None:
    if size > MAX_METADATA:
        raise SceneError(
            f"{name} has {size / 2**20:,.0f} MiB, over the limit of {MAX_METADATA >> 20} MiB "
            "for a sidecar or metadata"
        )


def first_word(name: str) -> str:
    """What a file's name shares with those of its sidecars."""
    return name.lower().partition(".")[0].partition("_rpc")[0]


def by_first_word(names: list[str]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for name in sorted(names):
        if not name.startswith(".") and name != "__MACOSX":
            groups[first_word(name)].append(name)
    return dict(groups)


@lru_cache(maxsize=16)
def _listing(folder: Path, *version: int) -> dict[str, list[str]]:
    """Kept, since each of a folder's thousands of images looks for its sidecars."""
    return by_first_word(os.listdir(folder))  # noqa: PTH208
