"""The scenes in a folder, each under one path: images, products and archives."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, TypeAlias

from rsrt.runtime.io.contents import delivery, product_at, survey
from rsrt.runtime.io.files.archive import is_archive
from rsrt.runtime.io.files.entry import Entry
from rsrt.utils.errors import SceneError

Address: TypeAlias = Path | str  # a str is a URL


class Listing(NamedTuple):
    scenes: dict[Path, list[Path]]  # and the files and folders that each consists of
    archives: list[Path]  # not yet looked into; see `delivers`
    folders: list[Path]  # that are no scene
    passed_over: list[Path]  # files that belong to no scene


def list_folder(folder: Path) -> Listing:
    """A product whose files lie among others goes by a path to no file: the name they share."""

    def paths(entries: list[Entry]) -> list[Path]:
        return [folder / entry.name for entry in entries]

    try:
        contents = survey(Entry(folder.absolute()))
    except SceneError as error:
        raise SceneError(f"{folder}: {error}") from error
    scenes = {folder / own.name: paths([own, *contents.sidecars[own]]) for own in contents.images}
    for product in contents.products:
        parts = [part for own in product.entries for part in (own, *contents.sidecars[own])]
        clash = os.path.lexists(folder / product.name) and product.documents
        name = product.documents[0].name if clash else product.name
        scenes[folder / name] = sorted(set(paths(parts)))
    scenes |= {own: [own] for own in paths(contents.folders) if delivers(own)}
    return Listing(
        dict(sorted(scenes.items())),
        paths([entry for entry in contents.others if is_archive(entry)]),
        [own for own in paths(contents.folders) if own not in scenes],
        paths([entry for entry in contents.extras + contents.others if not is_archive(entry)]),
    )


def delivers(path: Path) -> bool:
    """Whether a folder or an archive is one scene. A damaged archive is, so that it is reported."""
    try:
        if path.is_dir():
            return delivery(Entry(path.absolute())) is not None
        return _archive_delivers(path.absolute(), path.stat().st_size, path.stat().st_ctime_ns)
    except (SceneError, OSError):
        return os.path.isfile(path)  # noqa: PTH113 (never raises)


def parts_of(scene: Address) -> list[Path]:
    """The files that hold it; none for a URL."""
    if isinstance(scene, str):
        return []
    entry, found = Entry(scene.absolute()), None
    with suppress(SceneError):
        found = delivery(entry) if entry.is_folder() else product_at(entry)
    if found is None or isinstance(found, Entry):
        return [found.path if found else scene]
    return list(files_in(*(own.path for own in found.entries)))


def files_in(*paths: Path) -> Iterator[Path]:
    """`paths`, with all the files beneath a folder in its place. Hidden ones are left out."""
    for path in paths:
        if not os.path.isdir(path):  # noqa: PTH112
            yield path
        for parent, folders, names in os.walk(path):
            folders[:] = sorted(name for name in folders if not name.startswith("."))
            yield from (Path(parent, name) for name in sorted(names) if not name.startswith("."))


def stamp(*paths: Path) -> str:
    """Differs once any of their files has been touched. Empty if one has gone."""
    try:
        states = map(os.stat, files_in(*paths))
        return " ".join(f"{s.st_size}:{s.st_mtime_ns}:{s.st_ctime_ns}" for s in states)
    except OSError:
        return ""


@lru_cache(maxsize=2**14)
def _archive_delivers(path: Path, *version: int) -> bool:
    return delivery(Entry(path)) is not None
