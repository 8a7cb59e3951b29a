"""What each tile gave, kept on disk, so that a batch that was stopped goes on from there."""

import json
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np

from rsrt.runtime.detectors.base import Detections
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.pipeline.model_search import Searcher
from rsrt.runtime.pipeline.tile_search import Findings
from rsrt.runtime.preprocess.view import View
from rsrt.utils.arrays import Array


class Journal:
    """A line of JSON a tile. It only saves time, so a failure to write or read is passed over."""

    def __init__(self, path: Path) -> None:
        self._path, self._places = path, dict[str, int]()
        with suppress(OSError), path.open("rb") as file:
            while line := file.readline():
                if line.endswith(b"]\n"):
                    self._places[line.partition(b"\t")[0].decode("latin-1")] = file.tell() - len(
                        line
                    )

    def delete(self) -> None:
        with suppress(OSError):
            self._path.unlink()

    def around(self, searcher: Searcher, scene: str) -> Searcher:
        """`searcher`, for the tiles that are not here. `scene` changes whenever its pixels may."""

        def search(model: Model, view: View, tiles: Array, ranked: bool) -> Findings:
            keys = [f"{scene} {model.checksum[:16]} {view.size} {own}" for own in tiles.tolist()]
            new = []
            for n, key in enumerate(keys):
                try:
                    yield n, self._read(key)
                except (KeyError, OSError, TypeError, ValueError):
                    new.append(n)
            if new:
                with closing(searcher(model, view, tiles[new], ranked)) as findings:
                    for n, found in findings:
                        self._write(keys[new[n]], found)
                        yield new[n], found

        return search

    def _read(self, key: str) -> Detections | None:
        place = self._places[key]
        with self._path.open("rb") as file:
            file.seek(place)
            fields = json.loads(file.readline().partition(b"\t")[2])
        return Detections(*map(_from_json, fields)) if fields else None

    def _write(self, key: str, found: Detections | None) -> None:
        line = f"\n{key}\t{json.dumps([_to_json(own) for own in found or ()])}\n"
        with suppress(OSError):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a") as file:
                file.write(line)


def _to_json(field: Any) -> Any:
    is_array = isinstance(field, np.ndarray)
    return [field.ravel().tolist(), field.dtype.name, field.shape] if is_array else field


def _from_json(field: Any) -> Any:
    return np.array(field[0], field[1]).reshape(field[2]) if isinstance(field, list) else field
