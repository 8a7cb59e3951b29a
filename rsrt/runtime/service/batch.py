"""Which scenes a command means, and where each one's result goes."""

import os
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path

from rsrt.runtime.io.contents import product_at, short_name, survey
from rsrt.runtime.io.files.archive import is_archive
from rsrt.runtime.io.files.entry import Entry, first_word
from rsrt.runtime.io.files.formats import is_image
from rsrt.runtime.io.files.remote import Remote, is_url
from rsrt.runtime.io.files.sidecars import is_sidecar
from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.results.writers import (
    WRITERS,
    check_joinable,
    format_of,
    format_within,
    suffix_of,
)
from rsrt.runtime.service.listing import Address, delivers, list_folder, parts_of
from rsrt.utils.errors import SceneError, UsageError
from rsrt.utils.files import check_writable

STREAMABLE = ("json", "geojson", "coco", "csv")  # several results can follow each other


@dataclass
class Batch:
    targets: dict[Address, Path | None] = field(default_factory=dict)  # None for stdout
    format: str | None = None  # None for a table
    layer: Path | None = None  # the one target of them all, where they are joined
    folder: bool = False  # each target was named after its scene
    notes: list[str] = field(default_factory=list)
    passed_over: list[Path] = field(default_factory=list)  # folders' files that are no scene


def plan_batch(inputs: Sequence[str], out: str | None, format: str | None) -> Batch:
    addresses = [text if is_url(text) else Path(text) for text in inputs]
    batch = _find_scenes(addresses)
    scenes = list(batch.targets)
    if out is None or out == "-":
        format = format or (out and "json")
        if len(scenes) > 1 and format not in (None, *STREAMABLE):
            raise UsageError(f"several {format} results cannot share stdout; give --out a folder")
        if out is None and format in ("png", "zip", "gpkg", "shp"):
            raise UsageError(f"a {format} result needs --out")
        return replace(batch, format=format)

    target = Path(out)
    if target.is_dir() or out.endswith(("/", os.sep)) or not (target.suffix or target.exists()):
        return _into_folder(batch, target, format or "json")
    many = len(scenes) > 1 or any(_is_folder(own) and not delivers(Path(own)) for own in addresses)
    if many and not (target.exists() or target.suffix[1:].lower() in WRITERS):
        return _into_folder(batch, target, format or "json")
    if many:
        check_joinable(format or format_of(target))
    for part in (part for scene in scenes if target.exists() for part in parts_of(scene)):
        SceneSource(part).protect_from(target)
    if format == "zip" and target.suffix[1:].lower() in set(WRITERS) - {"zip"}:
        raise UsageError(f"the result is a zip, so {target} should end in .zip")
    format = format_within(format or format_of(target), None)
    check_writable(target)
    targets: dict[Address, Path | None] = dict.fromkeys(scenes, target)
    return replace(batch, targets=targets, format=format, layer=target if many else None)


def result_names(scene: Address, ambiguous: bool = False) -> Iterator[str]:
    """Ever longer names for a scene's result, without the suffix."""
    entry = Remote.of(scene) if isinstance(scene, str) else Entry(Path(os.path.abspath(scene)))  # noqa: PTH100
    if not ambiguous:
        yield short_name(entry)
    yield entry.name
    yield from (f"{entry.name}-{number}" for number in count(2))


def file_key(path: Path | str) -> str:
    """Equal for paths that some file system would take for one."""
    return unicodedata.normalize("NFC", str(path)).casefold()


def _find_scenes(inputs: Sequence[Address]) -> Batch:
    batch = Batch()
    scenes: list[Address] = []
    for address in _without_parts(inputs):
        folder = Path(address)
        if not _is_folder(address) or _is_product(folder):
            scenes.append(address)
            continue
        listing = list_folder(folder)
        packed = [archive for archive in listing.archives if delivers(archive)]
        if not (listing.scenes or packed):
            batch.notes.append(f"{folder} holds no images")
        if names := [own.name for own in listing.folders]:
            batch.notes.append(f"the folders in {folder} were not searched: {', '.join(names[:5])}")
        scenes += sorted([*listing.scenes, *packed])
        batch.passed_over += sorted({*listing.passed_over, *listing.archives} - set(packed))
    if not scenes:
        raise SceneError("; ".join(batch.notes))
    distinct = {own if is_url(own) else os.path.realpath(own): own for own in scenes}
    return replace(batch, targets=dict.fromkeys(distinct.values()))


def _without_parts(inputs: Sequence[Address]) -> list[Address]:
    """A shell pattern such as `inbox/*` brings sidecars along, and all of a product's files."""
    entries = {own: Entry(own.absolute()) for own in inputs if isinstance(own, Path)}
    images = defaultdict(list)  # by folder and first word
    for entry in filter(is_image, entries.values()):
        images[entry.parent, first_word(entry.name)].append(entry)
    parts: set[Entry] = set()
    for entry in entries.values():
        alike = images.get((entry.parent, first_word(entry.name)), [])
        if any(is_sidecar(entry.name, image) for image in alike):
            parts.add(entry)
        elif entry not in parts and entry.is_file() and (product := product_at(entry)):
            parts |= set(product.entries) - {entry}
    return [own for own in inputs if isinstance(own, str) or entries[own] not in parts]


def _is_folder(address: Address) -> bool:
    return isinstance(address, Path) and Entry(address).is_folder()


def _is_product(folder: Path) -> bool:
    """Whether it is one itself, and does not merely hold one."""
    try:
        contents = survey(Entry(folder.absolute()))
    except SceneError:
        return False
    beside = [entry.path for entry in (*contents.folders, *filter(is_archive, contents.others))]
    return len(contents.products) == 1 and not (contents.images or any(map(delivers, beside)))


def _into_folder(batch: Batch, folder: Path, format: str) -> Batch:
    """`<name>.<format>`, made longer where it would overwrite a scene or another result."""
    check_writable(folder / "result")
    names = {scene: file_key(next(result_names(scene))) for scene in batch.targets}
    uses = Counter(names.values())
    taken = {file_key(Path(scene).resolve()) for scene in batch.targets}
    targets: dict[Address, Path | None] = {}
    for scene in batch.targets:
        for name in result_names(scene, ambiguous=uses[names[scene]] > 1):
            targets[scene] = target = folder / (name + suffix_of(format))
            if file_key(target.resolve()) not in taken:
                taken.add(file_key(target.resolve()))
                break
    return replace(batch, targets=targets, format=format, folder=True)
