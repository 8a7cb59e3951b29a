"""GDAL's virtual rasters. One can name any file or host and hold code, so GDAL never sees a user's:
it is given a copy in which each source has been opened here and is bound to its driver."""

import re
from collections.abc import Callable, Iterable
from xml.etree.ElementTree import Element, SubElement, tostring

from rsrt.runtime.io import gdal
from rsrt.runtime.io.files.entry import Entry
from rsrt.runtime.io.files.image import Image, Storage
from rsrt.utils.errors import SceneError

# GDAL ignores letter case here, and takes an attribute for an element of the same name.
_SOURCES = ("sourcefilename", "sourcedataset")
_POINTERS = re.compile("file|dataset|path|geoloc|array|step|pixelfunctioncode|language")
_KINDS = re.compile("vrt(warped|pansharpened)(dataset|rasterband)|vrt(sourced|derived)rasterband")
_ADDRESS = re.compile(r"(^|=)\s*(\w+://|/vsi)", re.I)  # GDAL would fetch a CRS or a grid from it
_DOMAINS = ("", "image_structure", "imagery", "rpc")  # others can name overviews and sources


def vetted(entry: Entry, open_source: Callable[[Entry], Image]) -> Image:
    """The VRT in `entry`, if all that it names are local rasters."""
    root = entry.xml()
    sources: dict[Entry, Image] = {}
    for parent in list(root.iter()):
        parent[:] = [child for child in parent if not _is_dropped(child)]
    for element in root.iter():
        _check(element, is_root=element is root)
        if element.tag.lower() in _SOURCES:
            attributes = {key.lower(): value for key, value in element.items()}
            source = _local(entry, element.text or "", attributes.get("relativetovrt", "0") != "0")
            if source not in sources:
                sources[source] = open_source(source)
            element.clear()
            element.text = source_name(sources[source])
    if not sources:
        raise SceneError("the VRT has no sources")
    return virtual_image(root, sources.values(), (source.name for source in sources))


def virtual_image(root: Element, sources: Iterable[Image], names: Iterable[str]) -> Image:
    """The VRT `root`, to be read in the way that suits its `sources`."""
    sources = list(sources)
    blocks, *flags = zip(*(source.storage for source in sources), strict=True)
    settings = {key: value for source in sources for key, value in source.settings.items()}
    storage = Storage(blocks[0], *map(any, flags))
    return Image(tostring(root, "unicode"), ("VRT",), settings, {}, storage, tuple(names))


def add_source(
    band: Element, image: Image, index: int, size: tuple[int, int], box: Iterable[float]
) -> Element:
    """Put band `index` of `image` at `box`: left, top, width and height."""
    source = SubElement(band, "SimpleSource")
    SubElement(source, "SourceFilename").text = source_name(image)
    SubElement(source, "SourceBand").text = str(index)
    for tag, numbers in (("SrcRect", (0, 0, *size)), ("DstRect", box)):
        keys = "xOff", "yOff", "xSize", "ySize"
        SubElement(source, tag, dict(zip(keys, map(str, numbers), strict=True)))
    return source


def source_name(image: Image) -> str:
    """What a VRT should call `image`, so that no other driver can claim it."""
    name, (driver,) = image.gdal_name, image.drivers
    if driver == "VRT" or (driver == "GTiff" and "<" not in name):  # the first that GDAL tries
        return name
    if "?" in name or image.options:
        raise SceneError(f"{name} cannot be a part of a scene; rename or convert it")
    return f"vrt://{name}?if={driver}"


def check_source(dataset: gdal.Dataset) -> None:
    if dataset.tags(ns="OVERVIEWS"):
        raise SceneError("its OVERVIEW_FILE tag could name anything; remove it")


def _check(element: Element, is_root: bool) -> None:
    tag = element.tag.lower()
    own = [] if is_root or tag in (*_SOURCES, "mdi") else [(tag, element.text)]
    for name, text in (*own, *((key.lower(), value) for key, value in element.items())):
        if _POINTERS.search(name) or _ADDRESS.search(text or ""):
            raise SceneError(f"a VRT's {name} could run code or open anything; convert it first")
        if name == "subclass" and not _KINDS.fullmatch((text or "").lower()):
            raise SceneError(f"a VRT with a {text} is not read; convert it with gdal_translate")


def _is_dropped(element: Element) -> bool:
    tag, attributes = element.tag.lower(), {k.lower(): v.lower() for k, v in element.items()}
    if tag == "metadata":
        plain = all(child.tag == "MDI" for child in element)
        return not plain or attributes.get("domain", "") not in _DOMAINS
    return tag == "ooi" and attributes.get("key") != "overview_level"  # a driver's options


def _local(entry: Entry, name: str, relative: bool) -> Entry:
    if re.match(r"/vsi|[\\/]{2}|\w{2,}:|<", name := name.strip()):
        raise SceneError(f"a VRT is read only if its sources are local files, and one is {name}")
    beside = entry.at(entry.path.parent / name)
    return beside if relative or beside.is_file() else Entry(beside.path.cwd() / name)
