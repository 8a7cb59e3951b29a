"""Several sets as one, and false alarms on empty ground."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import blob_detector, blobs, run, run_json, write_png

from rsrt import RsrtError
from rsrt.datasets.evaluation import evaluate, score
from rsrt.datasets.read import read_datasets

FIRST, SECOND = (10, 10, 30, 30), (60, 40, 80, 60)


@pytest.fixture
def write_set(tmp_path):
    def write(stem, labels=(), **about):
        """One image of 200 x 100 px that shows two blobs, whatever its `labels` say."""
        write_png(tmp_path / f"{stem}.png", blobs((200, 100), FIRST, SECOND))
        content = {
            "images": [{"id": 1, "file_name": f"{stem}.png", **about}],
            "annotations": [
                {"image_id": 1, "category_id": n, "bbox": [*box[:2], 20, 20]}
                for n, (_, box) in enumerate(labels)
            ],
        }
        if labels:
            content["categories"] = [{"id": n, "name": name} for n, (name, _) in enumerate(labels)]
        (path := tmp_path / f"{stem}.json").write_text(json.dumps(content))
        return path

    return write


def figures(paths, classes=None):
    return evaluate(blob_detector(), read_datasets(paths, "val", classes)).figures(0.5)


def test_sets_join_by_class_name(write_set):
    paths = [
        write_set("a", [("ship", FIRST)], source="ssdd"),
        write_set("land"),
        write_set("b", [("pont", FIRST), ("ship", SECOND)]),
    ]
    joined = read_datasets(paths, "val")
    assert joined.classes == ("ship", "pont") and joined.objects == 3
    assert [image.source for image in joined.images] == ["ssdd", None, None]
    chosen = read_datasets(paths, "val", "pont=bridge")
    assert chosen.classes == ("bridge",) and chosen.objects == 1 and len(chosen.images) == 3
    with pytest.raises(RsrtError, match="has no class car, only ship, pont"):
        read_datasets(paths, "val", "car")


def test_the_rate_counts_only_exhaustive_images_of_known_resolution(write_set):
    paths = [
        write_set("a", [("blob", FIRST)], gsd=10),
        write_set("land", gsd=20),
        write_set("unknown"),
        write_set("partial", [("blob", FIRST)], gsd=10, exhaustive=False),
    ]
    found = figures(paths)
    assert (found["false_alarms"], found["km2"], found["false_alarms_per_km2"]) == (5, 10, 0.3)
    assert found["classes"]["blob"]["false_alarms_per_km2"] == 0.3


def test_a_class_that_no_label_names_is_judged_on_empty_ground_alone(write_set):
    land, ships = write_set("land", gsd=10), write_set("ships", [("ship", FIRST)], gsd=10)
    alone = figures([land])
    assert alone["classes"]["blob"]["false_alarms"] == 2 and alone["false_alarms_per_km2"] == 1
    assert figures([land], "ship")["false_alarms"] == 0
    both = read_datasets([ships, land], "val")
    results = [blob_detector().detect(image.path, gsd=10) for image in both.images]
    blob = score(both, results, 0.5).figures(0.5)["classes"]["blob"]
    assert (blob["false_alarms"], blob["false_alarms_per_km2"]) == (2, 1)


def test_the_best_threshold_counts_empty_ground(write_set):
    labelled = write_set("a", [("blob", FIRST), ("blob", SECOND)])
    dataset = read_datasets([labelled, write_set("land")], "val")
    results = [blob_detector().detect(image.path) for image in dataset.images]
    results[1].scores = np.array([0.72, 0.6])
    without = replace(dataset, images=dataset.images[:1])
    assert score(without, results[:1], 0.5).best_threshold() == 0.5
    assert score(dataset, results, 0.5).best_threshold() > 0.72


def test_the_command_takes_sets_with_no_objects(write_set, tmp_path):
    command = ["eval", "hemcnn", "--data", write_set("a"), "--data", write_set("b")]
    unknown = run_json(*command, "--json", "--plot", tmp_path / "pr.png")
    assert unknown["images"] == 2 and unknown["km2"] is unknown["false_alarms_per_km2"] is None
    table = run(*command, "--gsd", 20).out
    assert "16 km2" in table and "false alarms" in table
