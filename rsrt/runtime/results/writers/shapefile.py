"""Shapefile. It is several files, which travel as one zip until they are put in place."""

import io
import zipfile
from contextlib import suppress
from pathlib import Path

from rasterio.crs import CRS

from rsrt.runtime.io import gdal
from rsrt.runtime.io.vectors import Layer
from rsrt.runtime.results.writers.layer import about_json, layer_of, write_layer
from rsrt.runtime.results.writers.report import Report
from rsrt.utils.errors import OutputError
from rsrt.utils.files import scratch_folder, write_atomically, write_together, writing, zip_member

LONGEST_TEXT = 254  # bytes
_STALE = (".qix", ".sbn", ".sbx", ".qpj")  # an index or a CRS that a GIS kept for the old features


def to_shp(report: Report) -> bytes:
    return layer_to_shp(layer_of([report]))


def layer_to_shp(layer: Layer) -> bytes:
    buffer = io.BytesIO()
    with scratch_folder() as folder, zipfile.ZipFile(buffer, "w") as archive:
        write_layer(layer, folder / f"{layer.name}.shp", LONGEST_TEXT)
        (folder / f"{layer.name}.scenes").write_text(about_json(layer))
        for part in sorted(folder.iterdir()):
            archive.writestr(zip_member(part.name), part.read_bytes(), zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def place_shp(content: bytes, path: Path) -> None:
    """As files side by side or, unless `path` ends in .shp, as the zip."""
    if path.suffix.lower() != ".shp":
        write_atomically(path, content)
        return

    def beside(suffix: str) -> Path:
        return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {beside(Path(name).suffix): archive.read(name) for name in archive.namelist()}
    shapes, prj = parts.pop(beside(".shp")), beside(".prj")
    with writing(path):
        image = _image_beside(path) if prj.exists() else None
        if image and not _same_crs(prj.read_bytes(), parts.pop(prj, b"")):
            raise OutputError(f"{prj} is the CRS of {image.name}; give {path} another name")
    write_together(parts | {path: shapes}, stale=[path, *map(beside, _STALE)])


def _image_beside(path: Path) -> Path | None:
    names = (path.with_suffix(spell(s)) for s in gdal.SUFFIXES for spell in (str.lower, str.upper))
    return next(filter(Path.exists, names), None)


def _same_crs(*texts: bytes) -> bool:
    with suppress(ValueError), gdal.environment():
        first, second = (CRS.from_wkt(text.decode("utf-8-sig").strip()) for text in texts)
        return first.to_dict() == second.to_dict()  # dialects name one CRS differently
    return False
