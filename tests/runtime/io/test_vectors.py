"""Reading polygons from the files of a GIS."""

import json
import shutil
import sqlite3
import struct
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pyogrio.raw
import pytest

from rsrt import UsageError
from rsrt.runtime.io.vectors import read_layer, read_layers

OUTLINE = [[500000, 5300000], [500100, 5300000], [500100, 5300100], [500000, 5300100]]
HOLE = [[500010, 5300010], [500010, 5300020], [500020, 5300020]]
SQUARE = {"type": "Polygon", "coordinates": [[[1, 2], [3, 2], [3, 4], [1, 4], [1, 2]]]}


def write_layer(path, layer=None, crs="EPSG:32633"):
    """A raised polygon with a hole, and a feature with nothing in it."""
    shape = struct.pack("<BII", 1, 0x80000003, 2)
    for ring in (OUTLINE, HOLE):
        points = np.column_stack([[*ring, ring[0]], np.full(len(ring) + 1, 9.0)])
        shape += struct.pack("<I", len(points)) + points.tobytes()
    pyogrio.raw.write(
        path, np.array([shape, None]), [np.array(["лодка", None]), np.array([7, 0])],
        ["class", "id"], [None, np.array([False, True])], layer, geometry_type="Polygon Z", crs=crs,
    )  # fmt: skip
    return path


def geojson(folder, content, encoding="utf-8"):
    (folder / "a.geojson").write_text(json.dumps(content), encoding)
    return folder / "a.geojson"


@pytest.mark.parametrize("name", ["a.geojson", "a.gpkg", "a.shp", "a.zip", "b!c;d?.gpkg", "A.SHP"])
def test_each_format_gives_the_same_layer(tmp_path, name):
    path = tmp_path / name
    written = write_layer(tmp_path / f"a{path.suffix.lower().replace('.zip', '.shp')}")
    if name == "a.zip":
        with zipfile.ZipFile(path, "w") as archive:
            for part in set(tmp_path.iterdir()) - {path}:
                archive.write(part, f"folder/{part.name}")
                archive.writestr(f"__MACOSX/folder/._{part.name}", "")
    elif name == "A.SHP":
        for part in list(tmp_path.iterdir()):
            part.rename(part.with_name(part.name.upper()))
    else:
        written.rename(path)
    layer = read_layer(path)
    assert layer.crs.to_epsg() == 32633
    assert [f.properties["class"] for f in layer.features] == ["лодка", None]
    assert [repr(f.properties.get("id")) for f in layer.features] == ["7", "None"]
    assert [len(f.polygons) for f in layer.features] == [1, 0]
    assert [sorted(ring.tolist()) for ring in layer.polygons[0]] == [sorted(OUTLINE), sorted(HOLE)]
    outline, hole = layer.to_crs("EPSG:4326").polygons[0]
    assert (outline[0].round(5).tolist(), len(hole)) == ([15, 47.85334], 3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_geojson_may_be_a_geometry_a_feature_or_a_collection(tmp_path, encoding):
    both = {"type": "MultiPolygon", "coordinates": [SQUARE["coordinates"]] * 2}
    mixed = {"type": "GeometryCollection", "geometries": [{"type": "Point"}, both, SQUARE]}
    feature = {"type": "Feature", "geometry": mixed, "properties": None}
    for content, count in ((SQUARE, 1), (both, 2), (feature, 3)):
        layer = read_layer(geojson(tmp_path, content, encoding))
        assert layer.crs.to_epsg() == 4326
        assert [p[0].tolist() for p in layer.polygons] == [SQUARE["coordinates"][0][:4]] * count


@pytest.mark.parametrize(
    ("about", "code"),
    [
        ({"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}, 4326),
        ({"name": "urn:ogc:def:crs:EPSG:6.6:3857"}, 3857),
        ({"name": "epsg:2154"}, 2154),
        ({"name": "http://www.opengis.net/def/crs/EPSG/0/27700"}, 27700),
        ({"code": 32633}, 32633),
    ],
)
def test_the_old_crs_member_is_honoured(tmp_path, about, code):
    assert (
        read_layer(geojson(tmp_path, SQUARE | {"crs": {"properties": about}})).crs == f"EPSG:{code}"
    )


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_a_layer_without_a_crs_is_not_taken_for_degrees(tmp_path):
    for name in ("a.geojson", "a.gpkg", "a.shp"):
        with pytest.raises(UsageError, match="does not say which CRS"):
            read_layer(write_layer(tmp_path / name, crs=None)).to_crs("EPSG:4326")


def test_one_of_several_layers_is_chosen_by_name(tmp_path):
    path = write_layer(write_layer(tmp_path / "a.gpkg", "boats"), "ground", "EPSG:32634")
    assert [layer.name for layer in read_layers(path)] == ["boats", "ground"]
    assert read_layer(Path(f"{path}:ground")).crs.to_epsg() == 32634
    for wrong in (path, Path(f"{path}:other")):
        with pytest.raises(UsageError, match="has the layers boats, ground"):
            read_layer(wrong)


def test_edits_that_a_gis_still_holds_in_the_log_are_read(tmp_path):
    with closing(sqlite3.connect(write_layer(tmp_path / "a.gpkg"), isolation_level=None)) as gis:
        gis.executescript("PRAGMA journal_mode=WAL; DELETE FROM a WHERE fid = 2")
        assert len(read_layer(tmp_path / "a.gpkg").features) == 1


def test_no_other_file_is_opened(tmp_path):
    other = write_layer(tmp_path / "other.shp")
    source = f"<OGRVRTLayer name='other'><SrcDataSource>{other}</SrcDataSource></OGRVRTLayer>"
    for name in ("a.gpkg", "a.shp", "a.geojson", "a.zip", "a.vrt"):
        (tmp_path / name).write_text(f"<OGRVRTDataSource>{source}</OGRVRTDataSource>")
        with pytest.raises(UsageError, match="is not"):
            read_layer(tmp_path / name)
    with pytest.raises(UsageError, match="unknown CRS"):
        crs = {"properties": {"name": str(other.with_suffix(".prj"))}}
        read_layer(geojson(tmp_path, SQUARE | {"crs": crs}))
    with closing(sqlite3.connect(write_layer(tmp_path / "b.gpkg"), isolation_level=None)) as base:
        base.execute("PRAGMA writable_schema=ON")
        link = f"CREATE VIRTUAL TABLE t USING VirtualOGR('{other}')"
        base.execute("INSERT INTO sqlite_master VALUES ('table', 't', 't', 0, ?)", [link])
    with pytest.raises(UsageError, match="a link to another file"):
        read_layer(tmp_path / "b.gpkg")


def test_what_is_wrong_is_named(tmp_path, monkeypatch):
    whole = write_layer(tmp_path / "whole.shp")
    shutil.copy(whole, tmp_path / "alone.shp")
    for name in ("cut.shp", "cut.gpkg"):
        cut = write_layer(tmp_path / name)
        cut.write_bytes(cut.read_bytes()[: cut.stat().st_size // 2])
    geojson(tmp_path, {"images": []})
    causes = {"alone.shp": r"lacks alone\.shx", "cut.shp": "cut short", "cut.gpkg": "malformed",
              "a.geojson": "'type' is missing", "none.gpkg": "No such file"}  # fmt: skip
    for name, cause in causes.items():
        with pytest.raises(UsageError, match=cause):
            read_layer(tmp_path / name)
    monkeypatch.setitem(sys.modules, "pyogrio.raw", None)
    with pytest.raises(UsageError, match=r"needs the gis extra.*pip install"):
        read_layer(whole)
