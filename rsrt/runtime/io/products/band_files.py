"""Files that hold a band each and differ in name only by that: `B04.tif`, `a_VV.tif`, `red.jp2`."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache, partial

import numpy as np

from rsrt.runtime.io.bands import COLOURS, guess_at, polarisations
from rsrt.runtime.io.files.entry import Entry
from rsrt.runtime.io.files.formats import open_image
from rsrt.runtime.io.gdal import PICTURES, SUFFIXES
from rsrt.runtime.io.missions import colour_numbers, mentions, mission_in
from rsrt.runtime.io.products.base import Layout, Product, asked_for, whole_files
from rsrt.utils.errors import SceneError

_NAME = re.compile(
    r"(?P<before>(?:.*[\W_])?)"
    r"(?P<band>b(?:and_?)?\d\d?|b8a|[hv]{2}|red|green|blue|nir\d*|swir\d*|rededge\d?|coastal|pan)"
    r"(?:_\d+m)?(?P<after>(?:[\W_].*?)??)(?:-00\d)?",  # a resolution; Sentinel-1's image number
    re.I,
)
_COMPANIONS = (
    r"scl|aot|wvp|tci|pvi|cld|snw|qa\w*|msk|\w*mask|[sv][az]a|angle|inc|ls|dem|area|rgb|visual"
    r"|true ?colou?r|thumb\w*|preview|overview|quick ?look|ql|browse"
)


def find(folder: Entry, entries: list[Entry]) -> list[Product]:
    groups: defaultdict[tuple[str, str], dict[str, Entry]] = defaultdict(dict)
    spares = defaultdict(list)  # a band again, coarser or in another format
    images = [entry for entry in entries if entry.suffix in SUFFIXES]
    for entry in sorted(images, key=lambda entry: entry.suffix in PICTURES):
        if parts := _NAME.fullmatch(entry.path.stem):
            key, band = (parts["before"], parts["after"]), _band_name(parts["band"])
            if groups[key].setdefault(band, entry) != entry:
                spares[key].append(entry)
    products = []
    marked = [entry for entry in images if mentions(_COMPANIONS, entry.path.stem)]
    pictures = {entry.path.stem: entry for entry in images if entry.suffix in PICTURES}
    for (before, after), files in groups.items():
        stem = before.rstrip("_-. ")
        if (len(files) < 2 and not polarisations(files)) or set(files) == {"B1", "B2"}:
            continue
        companions = [entry for entry in marked if _is_companion(entry, stem)]
        companions += [pictures[stem]] if stem in pictures else []
        if (len(files) > 1 or companions) and _are_bands(files):
            own = list(dict.fromkeys([*files.values(), *spares[before, after], *companions]))
            name = (stem + after).strip("_-. ") or "bands"
            layout = partial(_layout, f"{name} {folder.path.absolute().name}", files)
            products.append(Product(name, own, layout))
    return products


def _band_name(text: str) -> str:
    return re.sub("AND_?", "", text.upper()) if re.search(r"^b.*\d", text, re.I) else text.lower()


def _is_companion(entry: Entry, stem: str) -> bool:
    """A quicklook or a quality band of the scene whose files begin with `stem`."""
    rest = entry.path.stem.removeprefix(stem)
    if stem and entry.name.startswith(stem):
        return not rest[:1].isalnum() and mentions(_COMPANIONS, rest)
    return re.fullmatch(rf"(L2A_)?({_COMPANIONS})(_\w+)?", rest, re.I) is not None


def _are_bands(files: dict[str, Entry]) -> bool:
    """Tiles B1 and B2 of a grid are not, nor are photographs of a red and a blue car."""
    headers = []
    for file in files.values():
        with suppress(OSError):  # it has just gone
            if file.is_file() and (header := _header(file, file.size(), file.changed())):
                headers.append(header)
    if any(count > 2 for count, _ in headers):
        return False
    extents = np.array([extent for _, extent in headers]).reshape(-1, 4)
    return all(
        np.abs(extent - extents[0]).max() <= 0.02 * np.abs(extent[2:] - extent[:2]).max()
        for extent in extents
    )


@lru_cache(maxsize=4096)
def _header(file: Entry, *version: int) -> tuple[int, tuple[float, ...]] | None:
    """The count of bands, and the bounds or else the shape. None if it is half copied."""
    try:
        with open_image(file) as (_, dataset):
            shape = (0, 0, 1, dataset.height / dataset.width)
            return dataset.count, shape if dataset.transform.is_identity else tuple(dataset.bounds)
    except SceneError:
        return None


def _layout(about: str, files: dict[str, Entry], wanted: Sequence[int] | None) -> Layout:
    warnings = []
    if wanted:
        names = asked_for(polarisations(files) or sorted(files), wanted)
    elif polarised := polarisations(files):
        names = polarised
    elif any(name.startswith("B") for name in files):
        numbers, sure = colour_numbers(files, mission_in(about))
        padded = any(name.startswith("B0") for name in files)
        names = [
            n if n in files or not padded else f"B{n[1:]:0>2}"
            for n in asked_for(list(files), numbers)
        ]
        warnings = [] if sure else [guess_at(names)]
    else:
        names = list(COLOURS)
    return Layout(whole_files(files, names), warnings=warnings)
