"""Reading polygons from GeoJSON and, with the `[gis]` extra, from GeoPackages and Shapefiles.

GDAL chooses a driver by what a file holds, some drivers follow links, and pyogrio takes a `!` in a
name for an archive. So it is shown only a private copy, under a plain name, of a file that starts
as its format should.
"""

import json
import math
import re
import shutil
import sqlite3
import sys
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from rasterio.crs import CRS

from rsrt.runtime.io import gdal
from rsrt.runtime.io.files.entry import MAX_DEPTH
from rsrt.runtime.io.georeference import WGS84, reproject
from rsrt.utils.arrays import Array
from rsrt.utils.errors import RsrtError, UsageError, one_line
from rsrt.utils.install_hints import install_command

SUFFIXES = (".geojson", ".json", ".gpkg", ".shp", ".zip")
SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".scenes")
ABOUT = "RSRT"  # the key of `Layer.about` in a GeoPackage's metadata

Polygon: TypeAlias = list[Array]  # rings [N, 2], not closed: the outline, and then any holes

_STARTS = {".gpkg": b"SQLite format 3\0", ".shp": b"\0\0\x27\x0a"}
_CRS_NAME = re.compile(r"\b(EPSG|ESRI|IGNF|OGC(?!:def))[:/]+(?:[\d.]+[:/])?(\w+)", re.IGNORECASE)


@dataclass(frozen=True)
class Feature:
    polygons: list[Polygon]  # none for a point, a line or a feature without geometry
    properties: dict[str, Any]  # None stands for an empty cell


@dataclass(frozen=True)
class Layer:
    """Features whose coordinates are east before north, whatever the CRS's own order."""

    path: Path
    name: str
    crs: CRS | None  # None if the file states none; for GeoJSON, if they cannot be degrees either
    features: list[Feature]
    about: dict[str, Any] = field(default_factory=dict)  # what rsrt wrote of its scenes

    @property
    def scenes(self) -> list[dict[str, Any]]:
        """For each scene of a result: its JSON keys, its `id`, and the ground `searched`."""
        return self.about.get("scenes", [self.about] if "scene" in self.about else [])

    @property
    def polygons(self) -> list[Polygon]:
        return [polygon for feature in self.features for polygon in feature.polygons]

    def to_crs(self, crs: CRS | str) -> "Layer":
        """The layer with each vertex moved to `crs`; NaN for one that `crs` cannot hold."""
        source, target = self.known_crs(), CRS.from_user_input(crs)
        rings = [ring for polygon in self.polygons for ring in polygon]
        if source == target or not rings:
            return replace(self, crs=target)
        ends = np.cumsum([len(ring) for ring in rings])
        moved = iter(np.split(reproject(np.vstack(rings), source, target), ends))
        features = [
            Feature([[next(moved) for _ in polygon] for polygon in own.polygons], own.properties)
            for own in self.features
        ]
        return replace(self, crs=target, features=features)

    def known_crs(self) -> CRS:
        if self.crs is None:
            raise UsageError(
                f"{self.path} does not say which CRS it is in; assign one in a GIS, and save it"
            )
        return self.crs


def read_layer(path: Path) -> Layer:
    """The layer of polygons in a file. `FILE:LAYER` chooses among several."""
    named = re.fullmatch(r"(.+\.(?:gpkg|zip)):(.+)", str(path), re.IGNORECASE)
    file, name = (Path(named[1]), named[2]) if named and not path.exists() else (path, None)
    layers = read_layers(file)
    suited = [layer for layer in layers if (layer.name == name if name else layer.polygons)]
    ours = [layer for layer in layers if layer.scenes]
    if not name and len(ours) == 1 and all(own.name in (ours[0].name, "change") for own in suited):
        return ours[0]  # a result, which may be empty, and perhaps the change that it shows
    if len(suited) == 1 or (len(layers) == 1 and not name):
        return (suited or layers)[0]
    if not (suited or name):
        raise UsageError(f"{file} holds no polygons")
    names = ", ".join(layer.name for layer in suited or layers)
    raise UsageError(f"{file} has the layers {names}; choose one as {file}:LAYER")


def read_layers(path: Path) -> list[Layer]:
    """Every layer with geometry in a local file. A UsageError if it cannot be read."""
    suffix = path.suffix.lower()
    if suffix not in SUFFIXES:
        raise UsageError(f"{path} is not GeoJSON, a GeoPackage or a Shapefile, zipped or not")
    try:
        if suffix in (".geojson", ".json"):
            return [from_geojson(path.read_bytes(), path)]
        with tempfile.TemporaryDirectory(prefix="rsrt-") as folder:
            copies = (_unzip if suffix == ".zip" else _copy)(path, Path(folder))
            return [layer for name, copy in copies for layer in _read_copy(path, name, copy)]
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror or one_line(error)}") from error
    except (zipfile.BadZipFile, zlib.error, sqlite3.Error, RuntimeError, UnicodeError) as error:
        raise UsageError(f"cannot read {path}: {one_line(error)}") from error


def from_geojson(content: Any, path: Path) -> Layer:
    """From a GeoJSON object, or from the bytes of a file. `path` names it."""
    try:
        if isinstance(content, bytes):
            content = json.loads(content, object_hook=_compact)  # it knows a BOM, and UTF-16
        features = list(_features(content))
        stated, about = content.get("crs"), dict(content.get("rsrt") or {})
    except UnicodeError as error:
        raise UsageError(f"{path} is not UTF-8 text, as GeoJSON must be; save it so") from error
    except RecursionError as error:
        raise UsageError(f"{path} is nested deeper than the limit of {MAX_DEPTH} levels") from error
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else one_line(error)
        raise UsageError(f"{path} is not valid GeoJSON: {cause}") from error
    layer = Layer(path, path.stem, None, features, about)
    if stated:
        return replace(layer, crs=_named_crs(stated, path))
    degrees = all((np.abs(polygon[0]) <= (360, 90)).all() for polygon in layer.polygons)
    return replace(layer, crs=CRS.from_string(WGS84)) if degrees else layer


def load_pyogrio(subject: object, failure: type[RsrtError] = UsageError) -> ModuleType:
    """The library of the `[gis]` extra, or else a `failure` that says `subject` needs it."""
    try:
        import pyogrio.raw
    except ImportError as missing:
        advice = f"run: {install_command('gis')}"
        raise failure(f"{subject} needs the gis extra, unlike GeoJSON; {advice}") from missing
    return pyogrio


def check_geopackage(file: Path, shown: Path) -> None:
    """Refuse `file`, by the name `shown`, unless it is a GeoPackage that links to no other file."""
    if not starts_as(file, ".gpkg"):
        raise UsageError(f"{shown} is not a GeoPackage")
    with closing(sqlite3.connect(file)) as database:
        tables = dict(database.execute("SELECT name, coalesce(sql, '') FROM sqlite_master"))
    if "gpkg_contents" not in tables:
        raise UsageError(f"{shown} is not a GeoPackage")
    for name, sql in tables.items():
        if re.search(r"(?is)\bVIRTUAL\b.+\bUSING\b.+\bVirtual\w", sql):
            raise UsageError(f"{shown}: its table {name} is a link to another file")


def starts_as(file: Path, suffix: str) -> bool:
    with file.open("rb") as content:
        return content.read(16).startswith(_STARTS[suffix])


def _compact(node: dict[str, Any]) -> dict[str, Any]:
    """A JSON object in less memory: with its texts shared, and a feature's polygons as arrays."""
    if node.get("type") == "Feature" and isinstance(node.get("geometry"), dict):
        node["geometry"] = tuple(_polygons(node["geometry"]))
    return {key: sys.intern(own) if isinstance(own, str) else own for key, own in node.items()}


def _features(node: dict[str, Any]) -> Iterator[Feature]:
    if node["type"] == "FeatureCollection":
        for member in node["features"]:
            yield from _features(member)
    elif node["type"] == "Feature":
        shape, properties = node.get("geometry"), dict(node.get("properties") or {})
        yield Feature(list(shape) if isinstance(shape, tuple) else _polygons(shape), properties)
    else:
        yield Feature(_polygons(node), {})


def _polygons(geometry: dict[str, Any] | None) -> list[Polygon]:
    if not geometry or geometry["type"].removeprefix("Multi") in ("Point", "LineString"):
        return []
    if geometry["type"] == "GeometryCollection":
        return [polygon for member in geometry["geometries"] for polygon in _polygons(member)]
    if geometry["type"] not in ("Polygon", "MultiPolygon"):
        raise ValueError(f"{geometry['type']} is no type of geometry")
    parts = [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]
    polygons = ([_ring([(x, y) for x, y, *_ in ring]) for ring in part] for part in parts)
    return [
        [ring for ring in rings if len(ring) >= 3]
        for rings in polygons
        if rings and len(rings[0]) >= 3
    ]


def _ring(points: list[tuple[float, float]]) -> Array:
    ring = np.array(points[:-1] if points[:1] == points[-1:] else points, float)
    if not np.isfinite(ring).all():
        raise ValueError("a coordinate is not a number")
    return ring


def _named_crs(member: Any, path: Path) -> CRS:
    """Of the `crs` member of 2008. Only a code is passed on, since GDAL would follow a link."""
    try:
        about = member if isinstance(member, str) else member["properties"]
        if not isinstance(about, str):
            about = about.get("name") or about.get("href") or f"EPSG:{about['code']}"
        authority, code = _CRS_NAME.findall(about)[0]
        with gdal.environment():
            name = f"{authority}:{code}".upper()
            return CRS.from_string(WGS84 if name == "OGC:CRS84" else name)
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise UsageError(f"{path} names an unknown CRS: {json.dumps(member)}") from error


def _copy(path: Path, folder: Path) -> Iterator[tuple[str, Path]]:
    copy = folder / f"layer{path.suffix.lower()}"
    shutil.copyfile(path, copy)
    if copy.suffix == ".gpkg":  # while a GIS has it open, the latest edits are in its log
        beside = {"layer.gpkg-wal": [Path(f"{path.resolve()}-wal")]}
    else:
        beside = {
            f"layer{part}": [path.with_suffix(part), path.with_suffix(part.upper())]
            for part in SHAPEFILE_PARTS[1:]
        }
    for name, spellings in beside.items():
        if found := next(filter(Path.is_file, spellings), None):
            shutil.copyfile(found, folder / name)
    yield path.stem, copy


def _unzip(path: Path, folder: Path) -> Iterator[tuple[str, Path]]:
    with zipfile.ZipFile(path) as archive:
        members = {PurePosixPath(name): name for name in archive.namelist()}
        mains = [m for m in members if m.suffix.lower() in _STARTS and not m.name.startswith(".")]
        if not mains:
            raise UsageError(f"{path} holds no Shapefile or GeoPackage")
        for number, main in enumerate(mains):
            for member, name in members.items():
                suffix = member.suffix.lower()
                kin = (member.parent, member.stem) == (main.parent, main.stem)
                if member == main or (kin and suffix in SHAPEFILE_PARTS):
                    with (
                        archive.open(name) as old,
                        (folder / f"{number}{suffix}").open("wb") as new,
                    ):
                        shutil.copyfileobj(old, new)
            yield main.stem, folder / f"{number}{main.suffix.lower()}"


def _read_copy(path: Path, stem: str, copy: Path) -> list[Layer]:
    pyogrio = load_pyogrio(path)
    if copy.suffix == ".gpkg":
        check_geopackage(copy, path)
    else:
        if not starts_as(copy, ".shp"):
            raise UsageError(f"{path} is not a Shapefile")
        if not copy.with_suffix(".shx").exists():
            raise UsageError(f"{path} lacks {stem}.shx; a Shapefile is several files")
        with copy.open("rb") as file:  # GDAL would give features without geometry
            if copy.stat().st_size < 2 * int.from_bytes(file.read(28)[24:], "big"):
                raise UsageError(f"{path} is cut short")
    layers = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of measures that are dropped, and the like
            for name in (name for name, kind in pyogrio.list_layers(copy) if kind):
                read = pyogrio.raw.read(copy, layer=name, force_2d=True, datetime_as_string=True)
                layer = _layer(path, name if copy.suffix == ".gpkg" else stem, *read)
                layers.append(replace(layer, about=_about(copy, name)))
    except (RuntimeError, ValueError) as error:
        cause = one_line(error).replace(str(copy), path.name)
        raise UsageError(f"cannot read {path}: {cause}") from error
    return layers


def _about(copy: Path, name: str) -> dict[str, Any]:
    """A GeoPackage has it as the layer's metadata, and a Shapefile as a file beside it."""
    if (beside := copy.with_suffix(".scenes")).exists():
        return json.loads(beside.read_bytes())
    metadata = load_pyogrio(copy).read_info(copy, layer=name)["layer_metadata"] or {}
    return json.loads(metadata.get(ABOUT, "{}"))


def _layer(
    path: Path, name: str, about: dict[str, Any], _: None, shapes: Array, columns: list[Array]
) -> Layer:
    import shapely

    kinds = map(str, about["dtypes"])
    cells = {
        key: [_cell(value, kind) for value in column.tolist()]
        for key, kind, column in zip(about["fields"], kinds, columns, strict=True)
    }
    features = [
        Feature(
            _polygons(None if shape is None else shape.__geo_interface__),
            {key: column[row] for key, column in cells.items()},
        )
        for row, shape in enumerate(shapely.from_wkb(shapes, on_invalid="fix"))
    ]
    with gdal.environment():
        crs = CRS.from_string(about["crs"]) if about["crs"] else None
    placed = crs and (crs.is_geographic or crs.is_projected) and "Undefined" not in crs.wkt[:24]
    return Layer(path, name, crs if placed else None, features)


def _cell(value: Any, kind: str) -> Any:
    """A column of whole numbers with an empty cell comes as floats."""
    if not isinstance(value, float):
        return sys.intern(value) if isinstance(value, str) else value
    return None if math.isnan(value) else int(value) if kind.startswith("int") else value
