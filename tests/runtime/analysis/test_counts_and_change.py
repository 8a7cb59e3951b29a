"""Counts by date and zone, and what changed between two dates."""

import csv
import json

import numpy as np
import pytest
from browser import page_of
from helpers import assert_one_line, blob_detector, blobs, run, write_raster
from rasterio import Affine

import rsrt
from rsrt.runtime.io.vectors import read_layer

WEST, EAST = "=west</script><img src=x onerror=alert(1)>", "东"
LAYERS = ["a.geojson", "a.gpkg", "a.shp"]


def squares(*corners, side=12):
    return [(x, y, x + side, y + side) for x, y in corners]


def result(folder, name, boxes, width=400, shift=(0, 0), gsd=1, label="blob", blank=0, **options):
    grid = Affine(gsd, 0, 5e5 + shift[0], 0, -gsd, 5.3e6 - shift[1])
    pixels = blobs((width, 200), *boxes)
    pixels[:, :blank] = 0
    path = write_raster(folder / f"{name}.tif", pixels, crs="EPSG:32633", transform=grid)
    return blob_detector(label).detect(path, **options)


@pytest.fixture
def zones(tmp_path):
    def zone(name, left, right):
        ring = [(5e5 + x, 5.3e6 - y) for x, y in ((left, 0), (right, 0), (right, 200), (left, 200))]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        return {"type": "Feature", "geometry": geometry, "properties": {"Name": name}}

    content = {"type": "FeatureCollection", "features": [zone(WEST, 0, 200), zone(EAST, 200, 400)]}
    (path := tmp_path / "zones.geojson").write_text(json.dumps(content | {"crs": "EPSG:32633"}))
    return path


@pytest.fixture
def season(tmp_path, zones):
    """In June the east is empty, and in July it is not seen."""
    return [
        result(tmp_path, "2024-05-01", squares((20, 20), (60, 20), (300, 50)), aoi=zones),
        result(tmp_path, "2024-06-01", squares((20, 20)), aoi=zones),
        result(tmp_path, "2024-07-01", squares((20, 20), (90, 90)), width=180, aoi=zones),
    ]


EXPECTED = [
    ("2024-05-01", WEST, "blob", 2), ("2024-05-01", EAST, "blob", 1),
    ("2024-06-01", WEST, "blob", 1), ("2024-06-01", EAST, "blob", 0),
    ("2024-07-01", WEST, "blob", 2),
]  # fmt: skip


@pytest.mark.parametrize("name", [*LAYERS, "a.shp.zip"])
def test_zero_differs_from_not_seen(season, tmp_path, name):
    rsrt.save_layer(season, tmp_path / name)
    assert rsrt.count(tmp_path / name) == EXPECTED
    assert run("count", tmp_path / name, "--out", tmp_path / "a.csv").code == 0
    header, first, *_ = csv.reader((tmp_path / "a.csv").open(encoding="utf-8"))
    assert (header, first) == (
        ["date", "zone", "label", "count"],
        ["2024-05-01", f"'{WEST}", "blob", "2"],
    )
    assert len(run("count", tmp_path / name).out.splitlines()) == 6


def test_the_page_charts_the_counts_and_keeps_names_as_text(season, tmp_path):
    rsrt.save_layer(season, tmp_path / "a.gpkg")
    rsrt.count(tmp_path / "a.gpkg", tmp_path / "a.html")
    with page_of(tmp_path / "a.html") as page:
        heights = page.eval_on_selector_all("circle", "all => all.map(own => own.cy.baseVal.value)")
        assert np.argsort(-np.array(heights), kind="stable").tolist() == [4, 1, 3, 0, 2]
        assert (
            page.locator("li").all_inner_texts() == [WEST, EAST] and not page.locator("img").count()
        )
        assert page.locator("tbody tr").count() == 5


def test_two_passes_in_a_day_are_counted_apart_and_no_date_is_said(tmp_path):
    passes = [result(tmp_path, f"20240501T{hour}0000", squares((20, 20))) for hour in (10, 15)]
    rsrt.save_layer(passes, tmp_path / "a.geojson")
    assert [own.date[-8:] for own in rsrt.count(tmp_path / "a.geojson")] == ["10:00:00", "15:00:00"]
    result(tmp_path, "apron", squares((20, 20))).save(tmp_path / "b.geojson")
    done = run("count", tmp_path / "b.geojson")
    assert done.err.count("\n") == 1 and "no dates" in done.err and done.out.split()[-1] == "1"
    assert_one_line(run("count", tmp_path / "b.geojson", "--out", "a.xlsx"), ".csv", code=2)


def changes(path):
    return sorted(own.properties["change"] for own in read_layer(path).features)


@pytest.mark.parametrize("name", LAYERS)
def test_objects_arrive_leave_stay_or_are_unseen(tmp_path, name):
    before, after, out = (tmp_path / f"{own}{name}" for own in ("before", "after", "change"))
    result(tmp_path, "may", squares((120, 20), (160, 20), (350, 50), (10, 10))).save(before)
    result(tmp_path, "june", squares((120, 20), (200, 150)), 300, (3, -2), blank=80).save(after)
    done = run("compare", before, after, "--out", out)
    assert done.out == "1 arrived, 1 left, 1 stayed, 2 unseen\n" and not done.err
    assert changes(out) == ["arrived", "left", "stayed", "unseen", "unseen"]


def test_cars_are_matched_though_the_scenes_are_more_than_a_space_apart(tmp_path):
    rng = np.random.default_rng(0)
    cars = [
        (x, y, x + 9, y + 22) for x in range(40, 360, 13) for y in (50, 120) if rng.random() < 0.7
    ]
    result(tmp_path, "a", cars[1:], gsd=0.2).save(tmp_path / "a.geojson")
    result(tmp_path, "b", cars[:-2], gsd=0.2, shift=(3.1, 1)).save(tmp_path / "b.geojson")
    change = rsrt.compare(tmp_path / "a.geojson", tmp_path / "b.geojson")
    assert change.counts == {"arrived": 1, "left": 2, "stayed": len(cars) - 3, "unseen": 0}
    assert len(change.__geo_interface__["features"]) == len(change) == len(cars)


def test_two_dates_of_one_geopackage(season, tmp_path):
    rsrt.save_layer(season, layer := tmp_path / "a.gpkg")
    assert_one_line(run("compare", layer, layer), "2024-05-01, 2024-06-01", "@DATE", code=2)
    done = run("compare", f"{layer}@2024-05", f"{layer}@2024-07-01", "--out", layer)
    assert done.out == "1 arrived, 1 left, 1 stayed, 1 unseen\n"
    assert len(changes(tmp_path / "a.gpkg:change")) == 4 and rsrt.count(layer) == EXPECTED


@pytest.mark.parametrize("other", [{"shift": (9000, 0)}, {"label": "ship"}])
def test_layers_that_share_no_ground_say_so(tmp_path, other):
    result(tmp_path, "a", squares((20, 20))).save(tmp_path / "a.geojson")
    result(tmp_path, "b", squares((20, 20)), **other).save(tmp_path / "b.geojson")
    done = run("compare", tmp_path / "a.geojson", tmp_path / "b.geojson")
    assert_one_line(done, "share no ground", code=2)
