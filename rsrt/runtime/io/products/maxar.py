"""Maxar's orders: WorldView, GeoEye and QuickBird scenes in tiles, which a `.TIL` lists."""

import re
from collections.abc import Sequence
from functools import partial

from rsrt.runtime.io.bands import choose_bands
from rsrt.runtime.io.files.entry import Entry
from rsrt.runtime.io.missions import mission_in
from rsrt.runtime.io.products.base import Layer, Layout, Product, bands_in
from rsrt.utils.errors import SceneError

_TILE = re.compile(r"(?is)BEGIN_GROUP\s*=\s*TILE_\d+(.*?)END_GROUP")


def find(folder: Entry, entries: list[Entry]) -> list[Product]:
    products = []
    for listing in (entry for entry in entries if entry.suffix == ".til"):
        name = listing.path.stem
        own = [e for e in entries if re.sub(r"(?i)_R\d+C\d+", "", e.name).startswith(name)]
        documents = [e for e in own if e.path.stem == name and e.suffix in (".til", ".imd", ".xml")]
        products.append(Product(name, own, partial(_layout, listing), documents))
    return products


def _layout(listing: Entry, wanted: Sequence[int] | None) -> Layout:
    text = listing.text()
    groups = [dict(re.findall(r'(\w+)\s*=\s*"?([^";]*)', own)) for own in _TILE.findall(text)]
    try:
        edges = [
            [int(own[f"{key}Offset"]) for key in ("ULRow", "ULCol", "LRRow", "LRCol")]
            for own in groups
        ]
        files = [listing.parent.find(own["filename"]) for own in groups]
    except (KeyError, ValueError) as error:
        raise SceneError(
            f"{listing.name} is damaged: a tile lacks its name or its place"
        ) from error
    stated = re.search(r"numTiles\s*=\s*(\d+)", text)
    if not files or (stated and int(stated[1]) != len(files)):
        raise SceneError(f"{listing.name} is truncated or damaged: it lists {len(files)} tiles")
    tops, lefts, bottoms, rights = (sorted(set(own)) for own in zip(*edges, strict=True))
    tiles = {
        (tops.index(top), lefts.index(left)): file
        for (top, left, *_), file in zip(edges, files, strict=True)
    }
    down, across = (
        ends[0] + 1 - starts[1] if starts[1:] else 0
        for starts, ends in ((tops, bottoms), (lefts, rights))
    )
    bands = bands_in(files[0])
    choice = choose_bands(bands, wanted, mission_in("Maxar"))
    layers = [Layer(bands[n].name, tiles, n + 1) for n in choice.shown]
    return Layout(layers, "Maxar", overlap=(down, across), warnings=[*filter(None, [choice.doubt])])
