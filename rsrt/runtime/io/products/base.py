"""What every kind of product offers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from rsrt.runtime.io.bands import Band
from rsrt.runtime.io.description import describe
from rsrt.runtime.io.files.entry import Entry
from rsrt.runtime.io.files.formats import open_image
from rsrt.runtime.io.files.image import blaming
from rsrt.runtime.io.georeference import Georeference
from rsrt.runtime.io.missions import band_number
from rsrt.runtime.io.terrain import RadarGrid
from rsrt.utils.errors import SceneError


class Layer(NamedTuple):
    """One band of a scene."""

    name: str
    tiles: Mapping[tuple[int, int], Entry]  # by row and column, from 0
    band: int = 1  # in each tile, from 1
    unit: str = ""
    calibration: tuple[float, float] | None = None  # scale and offset, if not the files' own


@dataclass(frozen=True)
class Layout:
    layers: Sequence[Layer]  # one, two polarisations, or red, green and blue
    sensor: str = ""  # what the metadata calls it
    place: Callable[[], Georeference | RadarGrid | None] = lambda: None  # for files that do not say
    overlap: tuple[int, int] = (0, 0)  # of tiles, in rows and columns
    size: tuple[int, int] | None = None  # width and height, if the metadata states them
    warnings: list[str] = field(default_factory=list)
    time: str = ""  # as the metadata states it, if the product's name may not


class Product(NamedTuple):
    """Files that make one scene. Finding one is cheap, and only `layout` judges if it is whole."""

    name: str
    entries: Sequence[Entry]  # those of its folder that belong to it, quicklooks and all
    layout: Callable[[Sequence[int] | None], Layout]  # given --bands
    documents: Sequence[Entry] = ()  # metadata that may be given in its place


Finder: TypeAlias = Callable[[Entry, list[Entry]], list[Product]]  # a folder, and its entries


def whole_files(files: Mapping[str, Entry], names: Sequence[str]) -> list[Layer]:
    """A layer for each of `names`, from `files` that hold one band each."""
    if missing := [name for name in names if name not in files]:
        raise SceneError(
            f"its band {' and '.join(missing)} is missing; it has {', '.join(files) or 'none'}"
            + (", which --bands can choose from" if files else "")
        )
    return [Layer(name, {(0, 0): files[name]}) for name in names]


def bands_in(file: Entry) -> tuple[Band, ...]:
    file.require()
    with blaming(file.name), open_image(file) as (_, dataset):
        return describe("", dataset).bands


def asked_for(names: Sequence[str], wanted: Sequence[int]) -> list[str]:
    """What --bands means: the mission's own band numbers if it has any, else places."""
    numbered = {band_number(name): name for name in reversed(names)}
    if set(numbered) != {None}:
        return [numbered.get(number, f"B{number}") for number in wanted]
    if max(wanted) > len(names):
        raise SceneError(f"--bands asks for band {max(wanted)}, but it has {', '.join(names)}")
    return [names[number - 1] for number in wanted]
