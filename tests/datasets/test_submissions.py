"""`rsrt eval --out`, as COCO's and DOTA's own tools read it."""

import json

import pytest
from helpers import assert_one_line, run, run_json
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval
from toy_data import write_toy_data


@pytest.fixture
def labels(tmp_path):
    """With ids that are not those that rsrt would choose."""
    path = write_toy_data(tmp_path, "aircraft", name="airplane", gsd=1)
    content = json.loads(path.read_text()) | {"info": {}}
    content["categories"][0]["id"] = 37
    for image in content["images"]:
        image["id"] += 500
    for n, own in enumerate(content["annotations"], 1):
        own |= {"id": n, "image_id": own["image_id"] + 500, "category_id": 37, "iscrowd": 0}
        own["area"] = own["bbox"][2] * own["bbox"][3]
    path.write_text(json.dumps(content))
    return path


def test_coco_results_score_the_same_in_pycocotools(labels, tmp_path):
    out = tmp_path / "results.json"
    ours = run_json("eval", "aircraft", "--data", labels, "--out", out, "--json")["ap"]
    scoring = COCOeval(truth := COCO(labels), truth.loadRes(str(out)), "bbox")
    scoring.evaluate(), scoring.accumulate(), scoring.summarize()
    assert ours > 0.5 and scoring.stats[1] == pytest.approx(ours, abs=1e-3)
    assert_one_line(run("eval", "aircraft", "--data", labels, "--out", labels), "labels", code=2)


def test_dota_results_have_a_file_for_each_class_and_a_score_on_each_line(labels, tmp_path):
    assert run("eval", "aircraft", "--data", labels, "--out", tmp_path / "dota").code == 0
    (file,) = (tmp_path / "dota").iterdir()
    image, score, *corners = file.read_text().splitlines()[0].split()
    assert (file.name, image, len(corners)) == ("Task1_airplane.txt", "0", 8) and float(score) > 0.5
