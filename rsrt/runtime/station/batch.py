"""Which scenes a command means, and where each one's result goes."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import NamedTuple

from rsrt.errors import SceneError, UsageError
from rsrt.files import check_writable
from rsrt.runtime.results.writers import WRITERS, format_of
from rsrt.runtime.scene.gdal import SUFFIXES
from rsrt.runtime.scene.source import SceneSource

STREAMABLE = ("json", "geojson", "coco", "csv")  # several results can follow each other
_SIDECARS = (".xml", ".ovr", ".msk", ".aux", ".prj", ".wld", ".rpb", ".imd", ".txt", ".json")


@dataclass(frozen=True)
class Batch:
    targets: dict[Path, Path | None]  # each scene's result file; None for stdout
    format: str | None  # None for a table
    notes: list[str]


def plan_batch(inputs: Sequence[Path], out: str | None, format: str | None) -> Batch:
    scenes, notes = _find_scenes(inputs)
    if out is None or out == "-":
        format = format or (out and "json")
        if len(scenes) > 1 and format not in (None, *STREAMABLE):
            raise UsageError(f"several {format} results cannot share stdout; give --out a folder")
        if out is None and format in ("png", "zip"):
            raise UsageError(f"a {format} result needs --out")
        return Batch(dict.fromkeys(scenes), format, notes)

    target = Path(out)
    several = len(inputs) > 1 or os.path.isdir(inputs[0])  # noqa: PTH112 (never raises)
    if target.is_dir() or out.endswith(("/", os.sep)) or not (target.suffix or target.exists()):
        return _into_folder(scenes, target, format or "json", notes)
    if several:
        if target.exists() or target.suffix[1:].lower() in WRITERS:
            raise UsageError(f"several scenes need a folder for --out, and {out} names a file")
        return _into_folder(scenes, target, format or "json", notes)
    SceneSource(scenes[0]).protect_from(target)
    if format == "zip" and target.suffix[1:].lower() in set(WRITERS) - {"zip"}:
        raise UsageError(f"the result is a zip, so {target} should end in .zip")
    format = format or format_of(target)
    check_writable(target)
    return Batch({scenes[0]: target}, format, notes)


def is_done(scene: Path, target: Path) -> bool:
    """Whether `target` holds a result that was written since `scene` last changed."""
    try:
        return target.stat().st_size > 0 and target.stat().st_mtime >= scene.stat().st_mtime
    except OSError:
        return False


class Listing(NamedTuple):
    """A folder's entries by name, without the hidden ones."""

    scenes: list[Path]
    folders: list[Path]
    others: list[Path]


def list_folder(folder: Path) -> Listing:
    listing = Listing([], [], [])
    try:
        with os.scandir(folder) as entries:
            for entry in sorted(entries, key=lambda entry: entry.name):
                path = folder / entry.name
                files = listing.scenes if path.suffix.lower() in SUFFIXES else listing.others
                if not entry.name.startswith("."):
                    (listing.folders if entry.is_dir() else files).append(path)
    except OSError as error:
        raise SceneError(f"{folder}: cannot be read: {error.strerror}") from error
    return listing


def is_sidecar(path: Path, scene: Path) -> bool:
    suffix = path.suffix.lower()
    return (
        (suffix in _SIDECARS or suffix.endswith("w"))  # world files end in w
        and path.parent == scene.parent
        and re.match(rf"{re.escape(scene.stem)}(\.|_rpc\.)", path.name, re.I) is not None
    )


def result_names(scene: Path, ambiguous: bool = False) -> Iterator[str]:
    """Ever longer names for a scene's result, without the suffix."""
    if not ambiguous:
        yield scene.stem
    yield scene.name
    yield from (f"{scene.name}-{number}" for number in count(2))


def file_key(path: Path | str) -> str:
    """Equal for paths that some file system would take for one."""
    return unicodedata.normalize("NFC", str(path)).casefold()


def _find_scenes(inputs: Sequence[Path]) -> tuple[list[Path], list[str]]:
    scenes, notes = [], []
    for path in inputs:
        if not os.path.isdir(path):  # noqa: PTH112
            scenes.append(path)
            continue
        listing = list_folder(path)
        if not listing.scenes:
            notes.append(f"{path} holds no images")
        if folders := [folder.name for folder in listing.folders]:
            notes.append(f"the folders in {path} were not searched: {', '.join(folders[:5])}")
        scenes += listing.scenes
    if not scenes:
        raise SceneError("; ".join(notes))
    # A shell pattern such as `inbox/*` brings sidecars along.
    images = {scene for scene in scenes if scene.suffix.lower() in SUFFIXES}
    scenes = [p for p in scenes if p in images or not any(is_sidecar(p, own) for own in images)]
    return list({os.path.realpath(scene): scene for scene in scenes}.values()), notes


def _into_folder(scenes: list[Path], folder: Path, format: str, notes: list[str]) -> Batch:
    """`<stem>.<format>`, made longer where it would overwrite a scene or another result."""
    check_writable(folder / "result")
    stems = Counter(file_key(scene.stem) for scene in scenes)
    taken = {file_key(scene.resolve()) for scene in scenes}
    targets: dict[Path, Path | None] = {}
    for scene in scenes:
        for name in result_names(scene, ambiguous=stems[file_key(scene.stem)] > 1):
            targets[scene] = target = folder / f"{name}.{format}"
            if file_key(target.resolve()) not in taken:
                taken.add(file_key(target.resolve()))
                break
    return Batch(targets, format, notes)
