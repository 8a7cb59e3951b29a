"""Landsat 4 to 9 at levels 1 and 2: a file a band, each named after the scene."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from rsrt.runtime.io.files.entry import Entry
from rsrt.runtime.io.gdal import SUFFIXES
from rsrt.runtime.io.missions import LANDSAT_OLI, LANDSAT_TM
from rsrt.runtime.io.products.base import Layout, Product, whole_files

_SCENE = re.compile(
    r"L[COTE](?:0[4-9]_\w{4}_\d{6}_\d{8}_\d{8}_\d\d_[A-Z\d]{2}|[4-9]\d{13}[A-Z]{3}\d\d)", re.I
)
_BAND = re.compile(r"_(?:SR_|ST_|TOA_)?B(?:AND)?(\d\d?)(?:_VCID_1)?\.TIFF?", re.I)
_DELIVERED = re.compile(
    r"(_(SR|ST|QA|B\d|BQA|GM|[SV][AZ]A|thumb|TIR|QB|pixel|radsat).*)?\.\w+", re.I
)


def find(folder: Entry, entries: list[Entry]) -> list[Product]:
    scenes: defaultdict[str, dict[str, Entry]] = defaultdict(dict)
    for entry in entries:
        if (scene := _SCENE.match(entry.name)) and entry.is_file():
            scenes[scene[0]][entry.name[scene.end() :]] = entry
    found = (_product(name, files) for name, files in scenes.items())
    return [product for product in found if product]


def _product(name: str, files: dict[str, Entry]) -> Product | None:
    """`files` are by what follows the scene's name. A lone band or a user's stack is an image."""
    bands = {f"B{int(band[1])}": f for end, f in files.items() if (band := _BAND.fullmatch(end))}
    documents = [file for end, file in files.items() if end.upper().startswith("_MTL.")]
    own = [f for end, f in files.items() if _is_delivered(end, f) or f in documents]
    stacked = any(file.suffix in SUFFIXES and file not in own for file in files.values())
    if len(bands) < 2 and (stacked or not documents):
        return None
    return Product(name, own, partial(_layout, name, bands), documents)


def _is_delivered(end: str, file: Entry) -> bool:
    if file.suffix not in SUFFIXES:
        return end.startswith("_")
    stack = file.suffix.startswith(".tif") and re.fullmatch(r"(_SR|_SR_stack)?\.\w+", end, re.I)
    return not stack and _DELIVERED.fullmatch(end) is not None


def _layout(name: str, bands: dict[str, Entry], wanted: Sequence[int] | None) -> Layout:
    mission = LANDSAT_OLI if re.match(r"L.0?[89]", name, re.I) else LANDSAT_TM
    return Layout(whole_files(bands, [f"B{n}" for n in wanted or mission.numbers or ()]), name)
