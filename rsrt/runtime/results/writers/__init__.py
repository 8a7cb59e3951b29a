"""Output formats. Each writer turns a report into the bytes of a file."""

from collections.abc import Callable
from pathlib import Path

from rsrt.runtime.io.source import SceneSource
from rsrt.runtime.io.vectors import Layer, load_pyogrio
from rsrt.runtime.results.writers.report import NOT_ON_A_MAP, Report
from rsrt.utils.errors import OutputError, SceneError, UsageError
from rsrt.utils.files import write_atomically
from rsrt.utils.registry import Registry

WRITERS: Registry[Callable[[Report], bytes]] = Registry(
    "format",
    json="rsrt.runtime.results.writers.plain:to_json",
    geojson="rsrt.runtime.results.writers.geojson:to_geojson",
    gpkg="rsrt.runtime.results.writers.geopackage:to_gpkg",
    shp="rsrt.runtime.results.writers.shapefile:to_shp",
    csv="rsrt.runtime.results.writers.plain:to_csv",
    coco="rsrt.runtime.results.writers.plain:to_coco",
    dota="rsrt.runtime.results.writers.dota:to_dota",
    kml="rsrt.runtime.results.writers.kml:to_kml",
    png="rsrt.runtime.results.writers.picture:to_png",
    html="rsrt.runtime.results.writers.html:to_html",
    zip="rsrt.runtime.results.writers.downlink:to_zip",
)
LAYER_WRITERS: Registry[Callable[[Layer], bytes]] = Registry(
    "map format",
    geojson="rsrt.runtime.results.writers.geojson:layer_to_geojson",
    gpkg="rsrt.runtime.results.writers.geopackage:layer_to_gpkg",
    shp="rsrt.runtime.results.writers.shapefile:layer_to_shp",
    kml="rsrt.runtime.results.writers.kml:layer_to_kml",
)
JOINED_FORMATS = (*LAYER_WRITERS, "csv")  # these can hold several scenes
# The formats of the gis extra. It takes more than a rename to put their bytes in place.
PLACERS: Registry[Callable[[bytes, Path], None]] = Registry(
    "format",
    gpkg="rsrt.runtime.results.writers.geopackage:place_gpkg",
    shp="rsrt.runtime.results.writers.shapefile:place_shp",
)
PICTURE_FORMATS = ("png", "html", "zip")  # these show the scene
_ENDINGS = {".coco.json": "coco", ".shp.zip": "shp", ".txt": "dota"}  # besides formats' own names


def suffix_of(format: str) -> str:
    """How a result's file ends, where rsrt chooses the name."""
    return ".txt" if format == "dota" else f".{format}"


def format_of(path: Path) -> str:
    """The format that a file name asks for."""
    named = (format for end, format in _ENDINGS.items() if path.name.lower().endswith(end))
    suffix = next(named, path.suffix[1:].lower())
    if suffix not in WRITERS:
        raise UsageError(f"{path} does not end in a known format: {', '.join(WRITERS)}")
    return suffix


def format_within(format: str | None, max_bytes: int | None) -> str | None:
    """`format`, checked. A limit on the size calls for a zip."""
    if format is not None:
        WRITERS.check(format)
    if format and format in PLACERS:
        load_pyogrio(f"writing {format}", OutputError)
    if max_bytes is None:
        return format
    if format not in (None, "zip"):
        raise UsageError(f"--downlink writes a zip, not {format}")
    if max_bytes < 1:
        raise UsageError(f"--downlink is bytes and must be above zero, not {max_bytes}")
    return "zip"


def check_joinable(format: str) -> None:
    if format not in JOINED_FORMATS:
        raise UsageError(
            f"several scenes need a folder, or one layer of {', '.join(JOINED_FORMATS)}; "
            f"{format} is neither"
        )
    format_within(format, None)


def check_target(format: str | None, path: Path | None) -> None:
    """Refuse a file that is in the way, before any work is done."""
    if format == "gpkg" and path:
        from rsrt.runtime.results.writers.geopackage import check_gpkg

        check_gpkg(path)


def place(content: bytes, format: str, path: Path) -> None:
    """Store what a writer made. A failure leaves what was there as it was."""
    if format in PLACERS:
        PLACERS[format](content, path)
    else:
        write_atomically(path, content)


def check_format_suits(format: str | None, source: SceneSource) -> None:
    """Refuse map output for a scene that has no place, before any work is done on it."""
    if format and format in LAYER_WRITERS:
        with source.open() as scene:
            if scene.georeference is None:
                raise SceneError("; ".join([*scene.warnings, NOT_ON_A_MAP]))
