"""Writing files so that a reader sees the old content or the new, never a part."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from zipfile import ZipInfo

from rsrt.utils.errors import OutputError

DRAFTS = ".rsrt-*.part"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure in the block as one to write `path`."""
    try:
        yield
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror}") from error


def write_atomically(path: Path, content: bytes) -> None:
    """Write `content` to `path`, creating its folder. A failure leaves any old file as it was."""
    with writing(path):
        if path.exists() and not path.is_file():  # a pipe or device must not be replaced
            path.write_bytes(content)
            return
    write_together({path: content})


def write_together(contents: Mapping[Path, bytes], stale: Iterable[Path] = ()) -> None:
    """Only once all are safely on disk is what is `stale` removed, and each moved into place."""
    drafts = {path: path.parent / DRAFTS.replace("*", os.urandom(6).hex()) for path in contents}
    try:
        for path, draft in drafts.items():
            with writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                with draft.open("xb") as file:
                    file.write(contents[path])
                    file.flush()
                    os.fsync(file.fileno())
        for path in stale:
            with writing(path):
                path.unlink(missing_ok=True)
        for path, draft in drafts.items():
            with writing(path):
                draft.replace(path)
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """For a library that writes only to files."""
    from tempfile import TemporaryDirectory

    with writing(Path("a temporary file")), TemporaryDirectory(prefix="rsrt-") as folder:
        yield Path(folder)


def cache_folder() -> Path:
    """For what takes time to build, and can be built again."""
    if own := os.environ.get("RSRT_CACHE"):
        return Path(own)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "rsrt")  # noqa: PTH111


def sync_folder(folder: Path) -> None:
    """Make what was renamed in `folder` outlast a power cut."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def zip_member(name: str) -> ZipInfo:
    """A readable member with no date, so that equal contents give equal archives."""
    entry = ZipInfo(name)
    entry.external_attr = 0o644 << 16
    return entry


def check_writable(path: Path) -> None:
    """Fail now, and not after the work, if `path` plainly cannot be written."""
    if path.exists() and not path.is_file():
        return
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise OutputError(f"cannot write {path}: {folder} is not a writable folder")
