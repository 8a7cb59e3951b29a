"""GeoPackage. One that exists may hold other layers, so only rsrt's own is changed."""

import hashlib
import logging
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import count
from pathlib import Path

from rsrt.runtime.io.vectors import ABOUT, Layer, check_geopackage, read_layer, starts_as
from rsrt.runtime.results.writers.layer import about_json, layer_of, updated, write_layer
from rsrt.runtime.results.writers.report import Report
from rsrt.utils.errors import OutputError, UsageError
from rsrt.utils.files import scratch_folder, write_atomically, writing

PATIENCE = 5.0  # seconds to wait for another program's lock
_LOCKED = (5, 6)  # SQLite's codes
log = logging.getLogger("rsrt")


def to_gpkg(report: Report) -> bytes:
    return layer_to_gpkg(layer_of([report]))


def layer_to_gpkg(layer: Layer) -> bytes:
    with scratch_folder() as folder:
        _add(layer, file := folder / "new.gpkg")
        return file.read_bytes()


def check_gpkg(path: Path) -> None:
    """Fail now if `path` is a database that cannot take a layer."""
    with _updating(path):
        if _is_database(path):
            check_geopackage(path, path)


def place_gpkg(content: bytes, path: Path) -> None:
    """An existing file is changed in one transaction, so a GIS may have it open."""
    with _updating(path):
        if not _is_database(path):
            for ending in ("-wal", "-shm", "-journal"):  # a dead file's log would spoil the new one
                Path(f"{path}{ending}").unlink(missing_ok=True)
            write_atomically(path, content)
            return
        with scratch_folder() as folder, closing(sqlite3.connect(path, PATIENCE)) as theirs:
            (new := folder / "new.gpkg").write_bytes(content)
            layer, version, tables = read_layer(new), _version(theirs), _tables(theirs)
            with closing(sqlite3.connect(copy := folder / "copy.gpkg")) as ours:
                theirs.backup(ours, progress=_give_up_if_locked)
                name = _free_name(ours, layer.name)
            check_geopackage(copy, path)
            merged = replace(layer, name=name)
            if name in tables and layer.scenes:
                merged = updated(read_layer(Path(f"{copy}:{name}")), merged)
            _add(merged, copy)
            with closing(sqlite3.connect(copy)) as ours:
                if not tables <= _tables(ours):  # a file that GDAL cannot open is started afresh
                    raise sqlite3.DatabaseError("it is damaged, and was left as it is")
                if _version(theirs) != version:
                    raise sqlite3.OperationalError("another program is changing it")
                ours.backup(theirs, progress=_give_up_if_locked)
    if name != layer.name:
        log.warning("%s: its layer %s holds your own work, so this is %s", path, layer.name, name)


@contextmanager
def _updating(path: Path) -> Iterator[None]:
    try:
        with writing(path):
            yield
    except (sqlite3.Error, UsageError) as error:
        raise OutputError(f"cannot add a layer to {path}: {error}") from error


def _is_database(path: Path) -> bool:
    return path.is_file() and starts_as(path, ".gpkg")


def _add(layer: Layer, file: Path) -> None:
    """Version 1.2 is what older programs open without a warning."""
    write_layer(
        layer, file, dataset_options={"VERSION": "1.2"}, layer_metadata={ABOUT: about_json(layer)}
    )
    with closing(sqlite3.connect(file)) as database, database:
        change = "UPDATE gpkg_contents SET description = ? WHERE table_name = ?"
        database.execute(change, (_signature(database, layer.name), layer.name))


def _free_name(database: sqlite3.Connection, stem: str) -> str:
    """The first that is unused, or whose layer is just as rsrt left it."""
    described = dict(database.execute("SELECT table_name, description FROM gpkg_contents"))
    taken = _tables(database)
    names = (stem if number == 1 else f"{stem}_{number}" for number in count(1))
    return next(n for n in names if n not in taken or described.get(n) == _signature(database, n))


def _signature(database: sqlite3.Connection, name: str) -> str:
    digest = hashlib.sha256()
    for row in database.execute(f"SELECT * FROM {name}"):
        digest.update(repr(row).encode())
    return f"Found by rsrt ({digest.hexdigest()[:12]})"


def _tables(database: sqlite3.Connection) -> set[str]:
    listing = "SELECT lower(name) FROM sqlite_master WHERE type IN ('table', 'view')"
    return {name for (name,) in database.execute(listing)}


def _version(database: sqlite3.Connection) -> int:
    return database.execute("PRAGMA data_version").fetchone()[0]


def _give_up_if_locked(status: int, *pages: int) -> None:
    """A backup would wait for ever."""
    if status in _LOCKED:
        raise sqlite3.OperationalError("another program has locked it")
