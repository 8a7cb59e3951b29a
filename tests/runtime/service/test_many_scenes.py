"""Many scenes in one layer: pieces, dates, failures, and runs that are stopped or repeated."""

import csv
import json
import os
import resource
import signal
import subprocess
import sys

import numpy as np
import pytest
import rasterio
import rasterio.vrt
from helpers import assert_one_line, run, run_json, utm, write_raster
from rasterio import Affine

import rsrt
from rsrt.datasets.read import read_dataset
from rsrt.runtime.detectors.network import NetworkDetector
from rsrt.runtime.diagnostics.synthetic.probes import render_apron
from rsrt.runtime.io.acquisition import acquired
from rsrt.runtime.io.source import SceneSource, as_mosaics
from rsrt.runtime.io.vectors import read_layer

APRON = render_apron()[0][..., 0].clip(1)  # 600 x 300 px, with ten aircraft
OTHER = APRON[::-1, ::-1].copy()
FAST = "--model", "aircraft"


def piece(path, pixels=APRON, at=(0, 0), **profile):
    path.parent.mkdir(parents=True, exist_ok=True)
    place = utm(1) | {"transform": Affine(1, 0, 5e5 + at[0], 0, -1, 5.3e6 - at[1])}
    return write_raster(path, pixels, **place, **profile)


def cut(folder, pixels=APRON, step=130, side=130, name="", **profile):
    for y in range(0, pixels.shape[0], step):
        for x in range(0, pixels.shape[1], step):
            piece(
                folder / f"{name}r{y}c{x}.tif",
                pixels[y : y + side, x : x + side],
                (x, y),
                **profile,
            )
    return folder


def infer(*arguments, code=0):
    done = run("infer", *arguments, *FAST)
    assert done.code == code, done.err
    return done


def outlines(path):
    return sorted(own.polygons[0][0].round(7).tolist() for own in read_layer(path).features)


def rows(path):
    return [own.properties for own in read_layer(path).features]


@pytest.mark.parametrize("side", [130, 190], ids=["abutting", "overlapping"])
@pytest.mark.parametrize("suffix", ["geojson", "gpkg"])
def test_pieces_give_the_objects_of_the_whole(tmp_path, side, suffix):
    infer(piece(tmp_path / "whole.tif"), "--out", whole := tmp_path / f"a.{suffix}")
    done = infer(cut(tmp_path / "in", side=side), "--out", joined := tmp_path / f"b.{suffix}")
    assert outlines(joined) == outlines(whole) and len(rows(joined)) == 10 and not done.err
    assert len({row["scene"] for row in rows(joined)}) > 4


def test_pieces_in_python_in_a_csv_and_on_a_cluster(tmp_path, aircraft):
    folder = cut(tmp_path / "in", side=190, compress="jpeg")
    results = aircraft.detect_many(sorted(folder.iterdir()))
    assert len(results) == 15 and sum(map(len, results)) == 10
    assert all(
        (own.corners.mean(1) >= 0).all() and (own.corners.mean(1) < 190).all() for own in results
    )
    infer(folder, "--out", tmp_path / "a.csv")
    infer(folder, "--out", tmp_path / "b.csv", "--cluster", "local")
    assert (tmp_path / "a.csv").read_text() == (tmp_path / "b.csv").read_text()
    assert len(list(csv.DictReader((tmp_path / "a.csv").open()))) == 10


def test_a_pieces_blank_corner_hides_nothing(tmp_path):
    left, right = APRON[:, :400].copy(), APRON[:, 200:].copy()
    left[:, 300:] = right[:, :100] = 7
    (
        piece(tmp_path / "in/a.tif", left, nodata=7),
        piece(tmp_path / "in/b.tif", right, (200, 0), nodata=7),
    )
    infer(tmp_path / "in", "--out", tmp_path / "a.geojson")
    assert len(rows(tmp_path / "a.geojson")) == 10


@pytest.mark.parametrize("names", [("20240501_", "20240601_"), ("may_", "june_")])
def test_two_dates_are_never_merged(tmp_path, names):
    for name, pixels in zip(names, (APRON, OTHER), strict=True):
        cut(tmp_path / "in", pixels, name=name)
    mosaics = as_mosaics([SceneSource(own) for own in sorted((tmp_path / "in").iterdir())])
    dates = [{own.content.name.partition("_")[0] for own in source.members} for source in mosaics]
    assert sorted(map(sorted, dates)) == sorted([name[:-1]] for name in names)


def test_one_time_on_two_grids_is_merged_on_the_ground(tmp_path):
    first = piece(tmp_path / "in/a_20240501T100000.tif")
    with rasterio.open(first) as file, rasterio.vrt.WarpedVRT(file, crs="EPSG:32632") as warped:
        place = {"crs": warped.crs, "transform": warped.transform}
        write_raster(second := first.with_name("b_20240501T100003.tif"), warped.read(1), **place)
    infer(tmp_path / "in", "--out", tmp_path / "a.geojson")
    for scene in (first, second):
        infer(scene, "--out", tmp_path / "a.gpkg")
    assert len(rows(tmp_path / "a.geojson")) == len(rows(tmp_path / "a.gpkg")) == 10
    second.rename(first.with_name("b_20240502T100003.tif"))
    infer(tmp_path / "in", "--out", tmp_path / "a.geojson")
    assert len(rows(tmp_path / "a.geojson")) == 20


@pytest.mark.parametrize(
    ("name", "tags", "time"),
    [
        ("S2A_MSIL2A_20230625T234621_N0509_R073_T01WCP_20230626T022157", {}, "2023-06-25T23:46:21"),
        ("LC08_L2SP_008059_20191201_20200825_02_T1", {}, "2019-12-01"),
        ("21JUN05103015-P2AS_R1C1-010000000010_01_P001", {}, "2021-06-05T10:30:15"),
        ("IMG_PHR1A_PMS_202401011000123_ORT_1", {}, "2024-01-01T10:00:12"),
        ("20240501_101500_24_2479_3B_Visual", {}, "2024-05-01T10:15:00"),
        ("apron 2024-05-01", {"TIFFTAG_DATETIME": "2025:01:01 00:00:00"}, "2024-05-01"),
        ("apron", {"TIFFTAG_DATETIME": "2025:01:02 03:04:05"}, "2025-01-02T03:04:05"),
        ("x_20200101", {"ACQUISITION_DATE": "2024-05-01T01:00:00+02:00"}, "2024-04-30T23:00:00Z"),
        ("tile_20481024_5020240501", {"PROCESSING_DATE": "2024-05-01"}, None),
    ],
)
def test_the_time_comes_from_the_tags_or_the_name(name, tags, time):
    assert acquired(name, tags) == time


def test_a_geopackage_gains_each_date_and_a_scene_replaces_only_its_own(tmp_path):
    out = tmp_path / "a.gpkg"
    may, june = (piece(tmp_path / f"2024-0{month}-01.tif") for month in (5, 6))
    for scene in (may, june, piece(may, APRON[:150]), piece(tmp_path / "moved" / june.name)):
        infer(scene, "--out", out)
    assert [row["acquired"] for row in rows(out)] == ["2024-05-01"] * 5 + ["2024-06-01"] * 10
    assert len(read_layer(out).scenes) == 2


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp", "csv", "kml"])
def test_a_scene_that_fails_keeps_its_features_and_is_named(tmp_path, suffix):
    scenes = [piece(tmp_path / f"in/{n}.tif", at=(1000 * n, 0)) for n in range(3)]
    infer(tmp_path / "in", "--out", out := tmp_path / f"a.{suffix}")
    scenes[1].write_text("no image")
    infer(tmp_path / "in", "--out", out, code=1)
    if suffix == "csv":
        assert len(out.read_text().splitlines()) == 31
    elif suffix == "kml":
        assert out.read_text().count("<Placemark>") == 30
    else:
        assert len(rows(out)) == 30
        assert [own["scene"] for own in read_layer(out).about["failed"]] == [str(scenes[1])]


def test_a_damaged_piece_costs_only_itself(tmp_path):
    bad = cut(tmp_path / "in", compress="deflate", name="20240501_") / "20240501_r260c520.tif"
    bad.write_bytes(bad.read_bytes()[:-900] + b"\xff" * 900)
    done = infer(tmp_path / "in", "--out", tmp_path / "a.geojson", code=1)
    assert f"1 of 15 scenes failed: {bad}" in done.err and len(rows(tmp_path / "a.geojson")) == 10


def test_a_batch_that_is_stopped_keeps_what_it_did_and_goes_on(tmp_path, monkeypatch):
    for n in range(4):
        piece(tmp_path / f"in/{n}.tif", at=(1000 * n, 0))
    calls, batch = [], NetworkDetector.batch

    def counted(*arguments):
        calls.append(1)
        if len(calls) == 3:
            os.kill(os.getpid(), signal.SIGTERM)
        return batch(*arguments)

    monkeypatch.setattr(NetworkDetector, "batch", counted)
    done = infer(tmp_path / "in", "--out", out := tmp_path / "a.geojson", code=1)
    assert "2 scenes to do" in done.err and len(rows(out)) == 20
    assert len(read_layer(out).about["failed"]) == 2
    infer(tmp_path / "in", "--out", out)
    infer(tmp_path / "in", "--out", tmp_path / "b.geojson")
    assert len(calls) == 4 + 4 and rows(out) == rows(tmp_path / "b.geojson")
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("command", ["infer", "watch"])
def test_a_result_is_made_again_when_it_could_differ(tmp_path, command):
    scene, out = piece(tmp_path / "in/a.tif"), tmp_path / "out"
    own = {"infer": ["--skip-existing"], "watch": ["--once", "--settle", 0]}[command]

    def is_made(*flags):
        before = [path.stat().st_ino for path in out.glob("a.json")]
        assert run(command, scene.parent, "--out", out, *own, *flags).code == 0
        return before != [(out / "a.json").stat().st_ino]

    assert is_made(*FAST, "--deadline", 1e-9) and is_made(*FAST) and not is_made(*FAST)
    assert not is_made(*FAST, "--threads", 1, "--deadline", 100)
    for flags in (["--model", "hemcnn"], [*FAST, "--min-score", 0.5], [*FAST, "--gsd", 1.1], FAST):
        assert is_made(*flags) and not is_made(*flags)
    times = scene.stat().st_atime_ns, scene.stat().st_mtime_ns
    os.utime(piece(scene, OTHER), ns=times)
    assert is_made(*FAST)


def test_watch_does_not_take_a_layers_name_for_a_folder(tmp_path):
    assert_one_line(run("watch", tmp_path, "--out", tmp_path / "w.gpkg"), "--format gpkg", code=2)


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson", "csv"])
@pytest.mark.parametrize("most", [2000, 5000, 14000])
def test_a_write_that_runs_out_of_room_spares_the_old_result(tmp_path, suffix, most):
    scene, out = piece(tmp_path / "a.tif", np.tile(APRON, (3, 4))), tmp_path / f"out/r.{suffix}"
    infer(scene, "--out", out)
    before = {path: path.read_bytes() for path in out.parent.iterdir()}
    done = subprocess.run(
        [sys.executable, "-B", "-m", "rsrt", "infer", scene, *FAST, "--out", out],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most, most)),
        capture_output=True,
    )
    if max(map(len, before.values())) > most:
        assert done.returncode == 1 and done.stderr.count(b"\n") == 1, done.stderr
        assert {path: path.read_bytes() for path in out.parent.iterdir()} == before


@pytest.mark.parametrize("suffix", ["geojson", "gpkg"])
def test_a_scene_whose_detections_were_all_deleted_is_learnt_from(tmp_path, suffix):
    import sqlite3

    piece(tmp_path / "right.tif"), piece(tmp_path / "wrong.tif", OTHER, (2000, 0))
    infer(tmp_path, "--out", out := tmp_path / f"found.{suffix}")
    piece(tmp_path / "never searched.tif", at=(2000, 0))
    if suffix == "geojson":
        content = json.loads(out.read_text())
        out.write_text(json.dumps(content | {"features": content["features"][:10]}))
    else:
        with sqlite3.connect(out) as gis:
            gis.execute("DELETE FROM detections WHERE scene LIKE '%wrong.tif'")
    images = read_dataset(tmp_path, "train").images
    assert {own.path.stem: len(own.annotations) for own in images} == {"right": 10, "wrong": 0}


def test_an_object_is_a_label_in_every_piece_that_shows_it(tmp_path):
    piece(tmp_path / "a.tif"), piece(tmp_path / "b.tif", APRON[:, 10:], (10, 0))
    infer(tmp_path, "--out", tmp_path / "found.geojson")
    assert [len(own.boxes()) for own in read_dataset(tmp_path, "train").images] == [10, 10]


def test_a_maxar_order_is_one_scene(tmp_path):
    name, tiles = "21JUN05103015-P2AS{}-010000000010_01_P001", ""
    for n, (row, column) in enumerate(np.ndindex(2, 2), 1):
        file, x, y = name.format(f"_R{row + 1}C{column + 1}") + ".TIF", 290 * column, 140 * row
        piece(tmp_path / "order" / file, APRON[y : y + 160, x : x + 310], (x, y))
        edges = {"ULCol": x, "ULRow": y, "LRCol": x + 309, "LRRow": y + 159}
        tiles += f'BEGIN_GROUP = TILE_{n}\r\n filename = "{file}";\r\n'
        tiles += (
            "".join(f" {k}Offset = {v};\r\n" for k, v in edges.items()) + "END_GROUP = TILE\r\n"
        )
    (listing := tmp_path / "order" / f"{name.format('')}.TIL").write_text(f"numTiles = 4;\n{tiles}")
    write_raster(listing.with_name(f"{listing.stem}-BROWSE.JPG"), APRON[::4, ::4], driver="JPEG")
    whole = rsrt.load("aircraft").detect(piece(tmp_path / "a.tif")).to_dict()["detections"]
    for form in (listing, listing.parent):
        found = run_json("infer", form, *FAST, "--out", "-")["detections"]
        assert found == [own | {"acquired": "2021-06-05T10:30:15"} for own in whole]
    (listing.parent / file).unlink()
    assert_one_line(run("infer", listing), file, "missing")
