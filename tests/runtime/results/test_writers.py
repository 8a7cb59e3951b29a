"""Each output format, read back by something other than rsrt."""

import csv
import io
import json
import os
import shutil
import subprocess
from xml.etree import ElementTree

import cv2
import numpy as np
import pytest
from helpers import blob_detector, blobs, utm, write_raster
from pycocotools.coco import COCO

from rsrt import OutputError, SceneError, UsageError
from rsrt.runtime.results.writers import WRITERS

LABEL = '=机场 </script><img src=x onerror="document.title=1"> & ]]> {{data}}'
NAME = "<b>é & 'co', \"x\".tif"
BOXES = [[10, 20, 50, 40], [200, 100, 230, 160]]


@pytest.fixture
def result(tmp_path):
    image = blobs((600, 200), *BOXES)
    image[:, 300:] = 0
    found = blob_detector(LABEL).detect(
        write_raster(tmp_path / NAME, image, **utm(2)), min_score=0.2
    )
    found.scores[:] = 0.9, 0.4
    return found


def test_json_holds_the_contract(result):
    content = json.loads(result.to_bytes("json"))
    assert content["scene"].endswith(NAME)
    assert (content["width"], content["height"], content["gsd"]) == (600, 200, 2.0)
    assert content["detections"][0] == {
        "label": LABEL, "score": 0.9, "box": BOXES[0], "model": "blobs",
        "width_m": 80, "height_m": 40,
    }  # fmt: skip


def test_csv_keeps_text_as_text(result):
    first, _ = csv.DictReader(io.StringIO(result.to_bytes("csv").decode()))
    assert first["label"] == f"'{LABEL}" and first["scene"].endswith(NAME)
    assert (first["left"], first["bottom"], first["width_m"]) == ("10.0", "40.0", "80.0")
    assert (float(first["longitude"]), float(first["latitude"])) == pytest.approx(
        (15.0008, 47.8528), abs=1e-3
    )


def test_kml_keeps_text_as_text(result):
    names = [
        node.text for node in ElementTree.fromstring(result.to_bytes("kml")).findall(".//{*}name")
    ]
    assert names[0].endswith(NAME) and names[2:] == [LABEL, LABEL]


def test_pycocotools_loads_coco_results(tmp_path):
    blob_detector().detect(write_raster(tmp_path / "0042.tif", blobs((99, 99), BOXES[0]))).save(
        tmp_path / "a.coco.json"
    )
    truth = COCO()
    truth.dataset = {
        "info": {},
        "images": [{"id": 42}],
        "categories": [{"id": 1}],
        "annotations": [],
    }
    truth.createIndex()
    (row,) = truth.loadRes(str(tmp_path / "a.coco.json")).anns.values()
    assert (row["bbox"], row["category_id"]) == ([10, 20, 40, 20], 1)


@pytest.mark.skipif(not shutil.which("ogrinfo"), reason="needs ogrinfo, from GDAL's programs")
@pytest.mark.parametrize("suffix", ["geojson", "kml"])
def test_ogrinfo_opens_map_formats(result, tmp_path, suffix):
    result.save(tmp_path / f"a.{suffix}")
    done = subprocess.run(
        ["ogrinfo", "-al", tmp_path / f"a.{suffix}"], capture_output=True, text=True, check=True
    )
    assert "Feature Count: 2" in done.stdout and done.stdout.count("POLYGON ((15.00") == 2
    assert LABEL in done.stdout and not done.stderr


def test_png_shows_the_scene_and_its_boxes(result):
    picture = cv2.imdecode(np.frombuffer(result.to_bytes("png"), np.uint8), cv2.IMREAD_COLOR)
    assert picture.shape == (200, 600, 3)
    assert picture[130, 215].tolist() == [250] * 3 and picture[130, 200].tolist() == [0, 213, 255]


@pytest.mark.parametrize("name", list(WRITERS))
def test_nothing_found_is_still_a_file(tmp_path, name):
    blob_detector().detect(write_raster(tmp_path / "a.tif", blobs((50, 50)), **utm(2))).save(
        tmp_path / f"b.{name}"
    )
    assert (tmp_path / f"b.{name}").stat().st_size


def test_what_cannot_be_written_is_refused(result, tmp_path):
    with pytest.raises(SceneError, match="no georeferencing"):
        blob_detector().detect(blobs((50, 50))).save(tmp_path / "a.geojson")
    with pytest.raises(UsageError, match="known format"):
        result.save(tmp_path / "a.pdf")
    with pytest.raises(UsageError, match="the scene itself"):
        result.save(result.scene, "png")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(result, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    target = tmp_path / "out" / "a.json"
    result.save(target)
    before = target.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OutputError, match="No space left"):
        result.save(target, "csv")
    assert list(target.parent.iterdir()) == [target] and target.read_bytes() == before


def test_the_html_report_works_in_a_browser(result, tmp_path):
    browser = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if not browser:
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    result.save(report := tmp_path / "report.html")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser).new_page()
        faults, requests = [], []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(report.as_uri())

        def view():
            return [float(value) for value in page.get_attribute("#map", "viewBox").split()]

        assert page.title().endswith(NAME) and page.locator("img, b").count() == 0
        assert page.locator(".chip span").first.inner_text() == f"{LABEL} 0.90"
        assert (
            page.locator(".chip:visible").count() == page.locator("#map .box:visible").count() == 2
        )
        page.locator("#score").fill("0.5")
        assert (
            page.locator(".chip:visible").count() == page.locator("#map .box:visible").count() == 1
        )

        assert view() == [0, 0, 600, 200]
        page.click("#zoom-in")
        assert view() == [150, 50, 300, 100]
        page.mouse.move(400, 400)
        page.mouse.down()
        page.mouse.move(300, 400)
        page.mouse.up()
        assert view()[0] > 170
        page.locator(".chip").first.click()
        left, _, width, _ = view()
        assert left < 10 and 50 < left + width < 150

        assert page.locator(".skipped").is_visible()
        page.get_by_label("that blobs skipped").uncheck()
        assert not page.locator(".skipped").is_visible()
        assert not faults and {url for url in requests if not url.startswith("data:")} == {
            report.as_uri()
        }
