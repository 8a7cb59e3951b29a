"""The resolution of a photograph that was taken straight down, from its height and its lens."""

import re

from rsrt.runtime.io import gdal

FRAME = 36.0  # millimetres: the longer side of 35 mm film
MOST_TILT = 20.0  # degrees from straight down
_MILLIMETRES = {2: 25.4, 3: 10.0, 4: 1.0}  # in each of EXIF's units of length


def photo_gsd(dataset: gdal.Dataset) -> float | None:
    """Metres a pixel. GPS gives no height above the ground, so that must be in the XMP."""
    xmp, tags = " ".join(dataset.tags(ns="xml:XMP").values()), dataset.tags()
    tags |= dataset.tags(ns="EXIF")

    def in_xmp(names: str) -> float | None:
        found = re.search(rf""":(?:{names})\s*(?:=\s*["']|>)([^"'<]*)""", xmp)
        return _number(found[1]) if found else None

    def in_exif(name: str) -> float:
        return _number(tags.get(f"EXIF_{name}", "")) or 0.0

    height = in_xmp("AboveGroundAltitude") or in_xmp("RelativeAltitude")
    pitch = in_xmp("GimbalPitchDegree|CameraPitchDegree")
    if not height or height < 0 or (pitch is not None and abs(pitch + 90) > MOST_TILT):
        return None
    side, unit = max(dataset.shape), _MILLIMETRES.get(int(in_exif("FocalPlaneResolutionUnit")), 0)
    focal = in_exif("FocalLengthIn35mmFilm") * side / FRAME  # in pixels
    if not focal and unit:
        taken = max(in_exif("PixelXDimension"), in_exif("PixelYDimension")) or side
        focal = in_exif("FocalLength") * in_exif("FocalPlaneXResolution") / unit * side / taken
    return float(f"{height / focal:.4g}") if focal > 0 else None


def _number(text: str) -> float | None:
    """From `+93.00`, `(24)` or `930/10`."""
    found = re.fullmatch(r"\(?([+-]?\d+(?:\.\d*)?)(?:/([1-9]\d*))?\)?", text.strip())
    return float(found[1]) / int(found[2] or 1) if found else None
