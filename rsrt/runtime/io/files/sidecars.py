"""The files beside an image that belong to it, in any letter case."""

import re

from rsrt.runtime.io.files.entry import Entry, first_word
from rsrt.runtime.io.files.remote import Remote
from rsrt.utils.errors import SceneError

_SUFFIXES = (".xml", ".ovr", ".msk", ".aux", ".prj", ".wld", ".rpb", ".imd", ".txt", ".json",
             ".ige", ".rrd", ".rde", ".hdr", ".tab")  # fmt: skip


def is_sidecar(name: str, image: Entry) -> bool:
    """Whether a file called `name` would be one, if it lay beside `image`."""
    name = name.lower()
    return (
        name != image.name.lower()
        and (name.endswith(_SUFFIXES) or (name.endswith("w") and not name.endswith(".raw")))
        and re.match(rf"{re.escape(image.path.stem.lower())}(\.|_rpc\.)", name) is not None
    )  # world files end in w


def sidecars_of(image: Entry, alike: list[str] | None = None) -> list[Entry]:
    """`alike` are the names in its folder with the same first word, if they are at hand."""
    alike = _alike(image) if alike is None else alike
    stem = image.path.stem
    own = [name for name in alike if is_sidecar(name, image)]
    # Where a.tif lies beside A.tif, each keeps the files that are spelled like it.
    rivals = tuple(
        name[: len(stem)]
        for name in alike
        if name not in own and name.lower().startswith(f"{stem.lower()}.") and stem not in name
    )
    return [image.at(image.path.with_name(name)) for name in own if not name.startswith(rivals)]


def is_oddly_spelled(own: Entry, image: Entry) -> bool:
    """Whether GDAL would miss it without a listing: it tries only all small and all capital."""
    ending = own.name.removeprefix(image.name).removeprefix(image.path.stem)
    return ending == own.name or ending not in (ending.lower(), ending.upper())


def _alike(image: Entry) -> list[str]:
    if isinstance(image, Remote):
        return []
    try:
        return image.parent.names().get(first_word(image.name), [])
    except SceneError:  # a folder may let its files be read, and not listed
        endings = [spell(suffix) for suffix in _SUFFIXES for spell in (str.lower, str.upper)]
        names = [start + end for start in (image.name, image.path.stem) for end in endings]
        return [name for name in names if image.at(image.path.with_name(name)).is_file()]
