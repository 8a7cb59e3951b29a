"""What a watcher has done, kept beside its results so that no crash loses or repeats any of it.

A result is staged, its record is written, and only then is the result moved into place. So a
staged result that matches its record is finished work, and any other is an attempt cut short.
"""

import fcntl
import hashlib
import json
import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from rsrt.runtime.bundles.migrations import migrated_record
from rsrt.runtime.results.writers import PLACERS, suffix_of
from rsrt.runtime.service.batch import file_key, result_names
from rsrt.utils.errors import OutputError, one_line
from rsrt.utils.files import DRAFTS, sync_folder, write_atomically, writing
from rsrt.utils.records import from_json

FORMAT_VERSION = 2
FOLDER = ".rsrt-watch"


@dataclass(frozen=True)
class Record:
    scene: str  # its name in the inbox
    format: str
    stamp: str
    digest: str
    result: str  # the file name that is kept for it, even if it failed
    entry: dict[str, Any] = field(default_factory=dict)  # its log line
    settings: str = ""  # the key of the models and the flags; empty if that is not known
    cut_short: bool = False  # by a deadline


class Ledger:
    """The records for one format in the folder `out`, which is locked until `close`."""

    def __init__(self, out: Path, format: str) -> None:
        self._out, self._folder, self._format = out, out / FOLDER, format
        with writing(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
            self._lock = (self._folder / "lock").open("ab")
        try:
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise OutputError(f"another rsrt watch is writing to {out}") from None
            records = map(_read_record, self._folder.glob(f"*.{format}.record"))
            self.records = {record.scene: record for record in records}
        except OutputError:
            self.close()
            raise
        self._taken = {file_key(record.result) for record in self.records.values()}

    def close(self) -> None:
        self._lock.close()

    def recover(self) -> Iterator[Record]:
        """Deliver what the last watcher finished and did not hand over, and drop the rest."""
        for record in self.records.values():
            if self._staged(record).exists():
                self._deliver(record)
                yield record
        for path in (*self._folder.glob(f"*.{self._format}.staged"), *self._folder.glob(DRAFTS)):
            with writing(path):
                path.unlink()

    def result_name(self, scene: Path) -> str:
        if scene.name in self.records:
            return self.records[scene.name].result
        names = (name + suffix_of(self._format) for name in result_names(scene))
        return next(name for name in names if file_key(name) not in self._taken)

    def begin(self, scene: Path) -> None:
        """Note an attempt, which `commit` wipes."""
        with writing(path := self._path(scene.name, "begun")):
            path.touch()

    def last_attempt(self, scene: Path) -> int:
        """When an attempt that never finished began, or 0."""
        path = self._path(scene.name, "begun")
        return path.stat().st_mtime_ns if path.exists() else 0

    def commit(self, record: Record, result: bytes | None = None) -> None:
        if result is not None:
            write_atomically(self._staged(record), result)
        content = json.dumps({"format_version": FORMAT_VERSION, **asdict(record)})
        write_atomically(self._path(record.scene, "record"), content.encode())
        with writing(self._folder):
            sync_folder(self._folder)
            self._path(record.scene, "begun").unlink(missing_ok=True)
        if result is not None:
            self._deliver(record)
        self.records[record.scene] = record
        self._taken.add(file_key(record.result))

    def _deliver(self, record: Record) -> None:
        with writing(target := self._out / record.result):
            if self._format in PLACERS:  # which can be done twice, should a crash come between
                PLACERS[self._format](self._staged(record).read_bytes(), target)
                sync_folder(self._out)
                self._staged(record).unlink()
            else:
                self._staged(record).replace(target)

    def _staged(self, record: Record) -> Path:
        return self._path(f"{record.scene}/{record.stamp}", "staged")

    def _path(self, name: str, kind: str) -> Path:
        key = hashlib.sha256(os.fsencode(name)).hexdigest()[:32]
        return self._folder / f"{key}.{self._format}.{kind}"


def _read_record(path: Path) -> Record:
    try:
        content = json.loads(path.read_bytes())
        if content["format_version"] > FORMAT_VERSION:
            raise OutputError(
                f"{path} has watch state format {content['format_version']}, and this rsrt reads "
                f"up to {FORMAT_VERSION}; upgrade rsrt"
            )
        record = from_json(Record, migrated_record(content))
        if Path(record.result).name != record.result:
            raise ValueError("its result lies in another folder")
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise OutputError(
            f"{path} is damaged: {one_line(error)}; delete it, and its scene will be done again"
        ) from error
    return record
