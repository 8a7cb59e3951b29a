"""Telling whether a result is still what a new search would give."""

import hashlib
import json
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from rsrt.runtime.bundles.bundle import Bundle
from rsrt.runtime.io.files.entry import Entry
from rsrt.runtime.io.files.remote import is_url
from rsrt.runtime.io.files.sidecars import sidecars_of
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.pipeline.scene_search import Search
from rsrt.runtime.service.listing import parts_of, stamp

RECORD = ".rsrt-done"


def settings_key(
    bundles: Sequence[Bundle], source: SceneSource, search: Search, max_bytes: int | None = None
) -> str:
    """Of the models and the flags that bear on a result. The engine and a deadline do not."""
    area = search.area and (
        [[ring.tolist() for ring in polygon] for polygon in search.area.polygons],
        search.area.names,
        search.area.crs.to_wkt(),
    )
    models = [(own.spec.name, own.checksum) for own in bundles]
    flags = search.min_score, search.prefilter, search.classes, max_bytes
    return _digest(models, area, flags, _options(source))


def content_key(source: SceneSource) -> str:
    """Of its files and how they are read. A URL is taken never to change."""
    if source.members:
        return _digest([content_key(own) for own in source.members])
    if is_url(source.content):
        return _digest(source.name, _options(source))
    parts = parts_of(Path(source.name))
    sidecars = [own.path for own in sidecars_of(Entry(parts[0])) if own.suffix != ".json"]
    return _digest(os.path.realpath(source.name), stamp(*parts, *sidecars), _options(source))


class Record:
    """What each result in a folder was made from: a line of JSON each, of which the last counts."""

    def __init__(self, folder: Path, settings: str) -> None:
        self._path, self._settings, self._keys = folder / RECORD, settings, dict[str, str]()
        with suppress(OSError):
            for line in self._path.read_bytes().splitlines():
                with suppress(ValueError, TypeError):
                    name, key = json.loads(line)
                    self._keys[name] = key

    def exists(self) -> bool:
        return self._path.exists()

    def key(self, source: SceneSource) -> str:
        return _digest(content_key(source), self._settings)

    def is_fresh(self, target: Path, key: str) -> bool:
        return self._keys.get(target.name) == key and target.is_file() and target.stat().st_size > 0

    def note(self, target: Path, key: str) -> None:
        """An empty `key` marks a result that must be made again."""
        with suppress(OSError), self._path.open("a") as file:
            file.write(f"\n{json.dumps([target.name, key])}")


def _options(source: SceneSource) -> object:
    dem = source.dem and stamp(Path(source.dem))
    return source.gsd, source.bands, source.sar_scale, source.height, dem


def _digest(*facts: object) -> str:
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:24]
