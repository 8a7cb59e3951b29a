"""Files inside a zip or a tar, which are read in place."""

import tarfile
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, NamedTuple

from rsrt.runtime.io.files.entry import MAX_DEPTH, Entry, by_first_word, check_metadata_size
from rsrt.utils.errors import SceneError, one_line

ARCHIVE_SUFFIXES = (".zip", ".tar", ".tar.gz", ".tgz")
_FAILURES = (OSError, EOFError, RuntimeError, UnicodeError, zlib.error, zipfile.BadZipFile,
             tarfile.TarError)  # fmt: skip


class _Index(NamedTuple):
    archive: Path
    files: dict[Path, zipfile.ZipInfo | tarfile.TarInfo]  # by their paths inside it
    folders: dict[Path, dict[str, list[str]]]
    verified: set[Path]  # the files that have passed their checksums


@dataclass(frozen=True)
class Member(Entry):
    """Its path goes through the archive, as through a folder."""

    index: _Index = field(compare=False)

    @property
    def _inside(self) -> Path:
        return self.path.relative_to(self.index.archive)

    @property
    def gdal_name(self) -> str:
        return f"/{'vsizip' if _is_zip(self.index.archive) else 'vsitar'}/{self.path.absolute()}"

    @property
    def is_plain(self) -> bool:
        info = self.index.files[self._inside]
        if isinstance(info, zipfile.ZipInfo):
            return info.compress_type == zipfile.ZIP_STORED
        return self.index.archive.suffix.lower() == ".tar"

    def at(self, path: Path) -> Entry:
        return Member(path, self.index) if path.is_relative_to(self.index.archive) else Entry(path)

    def is_file(self) -> bool:
        return self._inside in self.index.files

    def is_folder(self) -> bool:
        return self._inside in self.index.folders

    def size(self) -> int:
        info = self.index.files[self._inside]
        return info.file_size if isinstance(info, zipfile.ZipInfo) else info.size

    def changed(self) -> int:
        return self.index.archive.stat().st_ctime_ns

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        info = self.index.files[self._inside]
        with _reading():
            if isinstance(info, zipfile.ZipInfo):
                with zipfile.ZipFile(self.index.archive) as packed, packed.open(info) as file:
                    yield file
            else:
                with tarfile.open(self.index.archive) as tar:
                    yield tarfile.ExFileObject(tar, info)

    def verify(self) -> None:
        """GDAL skips a zip's checksums. That of a .tar.gz is checked as it is listed."""
        if _is_zip(self.index.archive) and self._inside not in self.index.verified:
            with self.open() as file:
                _read_to_end(file)
            self.index.verified.add(self._inside)

    def names(self) -> Mapping[str, list[str]]:
        return self.index.folders.get(self._inside, {})


def is_archive(entry: Entry) -> bool:
    return type(entry) is Entry and entry.name.lower().endswith(ARCHIVE_SUFFIXES)


def open_archive(entry: Entry) -> Entry:
    """The archive as a folder."""
    with _reading():
        status = entry.path.stat()
        index = _index(entry.path.absolute(), status.st_size, status.st_ctime_ns)
    return Member(index.archive, index)


@lru_cache(maxsize=8)
def _index(archive: Path, *version: int) -> _Index:
    """Kept, since a .tar.gz is listed only by unpacking all of it."""
    files: dict[Path, zipfile.ZipInfo | tarfile.TarInfo]
    if _is_zip(archive):
        with zipfile.ZipFile(archive) as packed:
            files = {Path(info.filename): info for info in packed.infolist() if not info.is_dir()}
    else:
        with tarfile.open(archive) as tar:
            files = {}
            for info in filter(tarfile.TarInfo.isfile, tar):
                if info.name.lower().endswith(".xml"):  # before it is unpacked, to reach the next
                    check_metadata_size(Path(info.name).name, info.size)
                files[Path(info.name)] = info
            _read_to_end(tar.fileobj)
    held = defaultdict(set)
    for path in files:
        if len(path.parts) > MAX_DEPTH:
            raise SceneError(f"its folders are nested deeper than the limit of {MAX_DEPTH}")
        for part in (path, *path.parents[:-1]):
            held[part.parent].add(part.name)
    folders = {path: by_first_word(list(own)) for path, own in held.items()}
    return _Index(archive, files, folders, set())


def _read_to_end(file: Any) -> None:
    """Where the libraries compare the checksum."""
    while file.read(2**20):
        pass


def _is_zip(archive: Path) -> bool:
    return archive.suffix.lower() == ".zip"


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except PermissionError as error:
        raise SceneError(f"cannot be read: {error.strerror}") from error
    except _FAILURES as error:
        reason = one_line(str(error).partition("\n")[0])
        raise SceneError(f"the archive is truncated or damaged: {reason}") from error
