"""The scenes that a folder or an archive holds, and the scene that a path means."""

import os
import re
from typing import NamedTuple, TypeAlias

from rsrt.runtime.io.files.archive import ARCHIVE_SUFFIXES, is_archive, open_archive
from rsrt.runtime.io.files.entry import Entry, by_first_word, first_word
from rsrt.runtime.io.files.formats import data_file, is_image
from rsrt.runtime.io.files.sidecars import sidecars_of
from rsrt.runtime.io.gdal import PICTURES
from rsrt.runtime.io.products.base import Finder, Product
from rsrt.utils.errors import SceneError
from rsrt.utils.registry import Registry

# Each sees only the entries that those before it have left.
PRODUCTS: Registry[Finder] = Registry(
    "product",
    sentinel2="rsrt.runtime.io.products.sentinel2:find",
    sentinel1="rsrt.runtime.io.products.sentinel1:find",
    dimap="rsrt.runtime.io.products.dimap:find",
    maxar="rsrt.runtime.io.products.maxar:find",
    landsat="rsrt.runtime.io.products.landsat:find",
    band_files="rsrt.runtime.io.products.band_files:find",
)
DOCUMENT_SUFFIXES = (".xml", ".safe", ".dim", ".txt", ".json", ".til", ".imd")
MAX_WRAPPING = 4  # folders that hold nothing but the next

_NEVER_A_SCENE = re.compile(
    r"(^|[_-])(udm2?|qa_(pixel|radsat|aerosol)|st_qa|bqa|msk_[a-z]{6})([_.-]|$)"
    r"|^(preview|icon)_(phr|spot|pneo)|^s[12][a-d]_.*-ql$|^\d{12}_\d\d_layout$",
    re.I,
)
_QUICKLOOK = re.compile(r"(^|[_.-])(quick[_-]?look|thumb(nail)?|browse|preview)([_.-]|$)", re.I)

Found: TypeAlias = Entry | Product  # one scene


class Contents(NamedTuple):
    """A folder's entries, each in one place. Hidden ones are left out."""

    products: list[Product]
    images: list[Entry]
    sidecars: dict[Entry, list[Entry]]  # of the images, and of the products' files
    extras: list[Entry]  # the images' quicklooks and quality bands
    folders: list[Entry]
    others: list[Entry]  # archives too


def survey(folder: Entry) -> Contents:
    left, products = (entries := folder.children()), []
    for kind in PRODUCTS:
        products += (found := PRODUCTS[kind](folder, left))
        taken = {entry for product in found for entry in product.entries}
        left = [entry for entry in left if entry not in taken]
    folders = [entry for entry in left if entry.is_folder()]
    files, alike = set(left) - set(folders), by_first_word([entry.name for entry in entries])
    images = [
        entry for entry in left if entry in files and is_image(entry, alike[first_word(entry.name)])
    ]
    extras = _extras(images, products)
    owners = (*images, *(entry for product in products for entry in product.entries))
    sidecars = {own: sidecars_of(own, alike[first_word(own.name)]) for own in owners}
    files -= {*images, *(file for own in sidecars.values() for file in own)}
    images = sorted(set(images) - set(extras), key=lambda entry: entry.name)
    return Contents(products, images, sidecars, extras, folders, [e for e in left if e in files])


def delivery(folder: Entry, depth: int = 0) -> Found | None:
    """The one scene that a folder or an archive was made to deliver, if it is such."""
    if is_archive(folder) and folder.is_file():
        folder = open_archive(folder)
    contents = survey(folder)
    if contents.products:
        return None if contents.products[1:] or contents.images else contents.products[0]
    if contents.images:
        image, *others = contents.images
        # Any folder may happen to hold one image. Only its company makes it a delivery.
        meant = contents.extras or type(folder) is not Entry
        return image if meant and not others and image.suffix not in PICTURES else None
    if depth >= MAX_WRAPPING or len(contents.folders) > (1 if type(folder) is Entry else 8):
        return None
    inner = [found for own in contents.folders if (found := delivery(own, depth + 1))]
    return inner[0] if len(inner) == 1 else None


def resolve(entry: Entry) -> Found:
    """The scene at a path: an image, a delivery, a product's metadata, or its files' name."""
    if entry.is_folder() or (is_archive(entry) and entry.is_file()):
        return delivery(entry) or _only_image(entry)
    if entry.suffix == ".hdr" and entry.is_file():
        return data_file(entry)
    return product_at(entry) or entry


def product_at(entry: Entry) -> Product | None:
    """The product whose metadata `entry` is or, if there is no such file, which has its name."""
    absent = not os.path.lexists(entry.path)
    if type(entry) is not Entry or not (absent or entry.suffix in DOCUMENT_SUFFIXES):
        return None
    entry = Entry(entry.path.absolute())
    try:
        products = survey(entry.parent).products
    except SceneError:
        return None
    return next(
        (p for p in products if (p.name == entry.name if absent else entry in p.documents)), None
    )


def short_name(entry: Entry) -> str:
    """A scene's name without what only says how it is packed."""
    name = entry.name
    if entry.is_file() and not is_archive(entry):
        product = product_at(entry)
        name = product.name if product else entry.path.stem
    elif not entry.is_folder() and is_image(entry):  # it is missing
        name = entry.path.stem
    endings = "|".join(map(re.escape, ARCHIVE_SUFFIXES))
    return re.sub(rf"(?<=.)(\.safe)?({endings})?$", "", name, count=1, flags=re.I)


def _only_image(entry: Entry) -> Entry:
    contents = survey(open_archive(entry) if entry.is_file() else entry)
    count = len(contents.images) + len(contents.products)
    if count == 1 and not (contents.folders and contents.images[0].suffix in PICTURES):
        return contents.images[0]  # a picture beside folders would be their quicklook
    held = f"{count} scenes" if count > 1 else "no single product or image"
    raise SceneError(f"it holds {held}; {'unpack it' if entry.is_file() else 'give one scene'}")


def _extras(images: list[Entry], products: list[Product]) -> list[Entry]:
    """Quality bands, and the quicklooks of another scene in their folder."""
    looks = {image: found for image in images if (found := _QUICKLOOK.search(image.path.stem))}
    scenes = [image for image in images if image not in looks]
    names = [own.name for own in scenes] + [product.name for product in products]
    starts = {name[: end.start()] for name in names for end in re.finditer("(?<=.)[_.-]|$", name)}
    delivered = bool(products) or any(own.suffix not in PICTURES for own in scenes)

    def shows_another(found: re.Match[str]) -> bool:
        bare = found[0] == found.string  # such as thumbnail.jpg
        return delivered if bare else found.string[: found.start()] in starts

    return [
        image
        for image in images
        if _NEVER_A_SCENE.search(image.path.stem)
        or (image in looks and shows_another(looks[image]))
    ]
