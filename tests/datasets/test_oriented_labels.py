"""Oriented labels in each format, and scoring by rotated IoU."""

import json

import numpy as np
import pytest
from helpers import assert_one_line, run, run_json, write_png
from oriented_shapes import assert_found_once, draw, lorries, lorry_detector

from rsrt.datasets.evaluation import evaluate
from rsrt.datasets.read import read_dataset
from rsrt.runtime.ops import oriented_boxes

SIZE = (200, 100)
TRUTH = lorries((60, 50, 70, 12, 45), (140, 50, 60, 14, 160))


def words(values):
    return " ".join(f"{value:.6f}" for value in np.ravel(values))


def coco(shapes, outlined=True, **more):
    annotations = [
        {"image_id": 1, "category_id": 1, "bbox": [*box[:2], *(box[2:] - box[:2])], **more}
        | ({"segmentation": [shape.ravel().tolist()]} if outlined else {})
        for shape, box in zip(shapes, oriented_boxes.bounds(np.array(shapes)), strict=True)
    ]
    images, categories = [{"id": 1, "file_name": "a.png"}], [{"id": 1, "name": "lorry"}]
    return {"images": images, "categories": categories, "annotations": annotations}


def dataset(folder, content, name="val.json"):
    write_png(folder / "a.png", draw(SIZE, TRUTH))
    (folder / name).write_text(content if isinstance(content, str) else json.dumps(content))
    return read_dataset(folder, "val")


def with_midpoints(shape):
    return np.stack([shape, (shape + np.roll(shape, -1, 0)) / 2], axis=1).reshape(-1, 2)


CVAT = coco(lorries((60, 50, 70, 12, 0), (140, 50, 60, 14, 0)), outlined=False, segmentation=[])
for entry, degrees in zip(CVAT["annotations"], (45, 340), strict=True):
    entry["attributes"] = {"occluded": False, "rotation": degrees}
FORMS = {
    "coco, from CVAT": (CVAT,),
    "dota": ("\n".join(f"{words(shape)} lorry 0" for shape in TRUTH), "a.txt"),
    "dota, crossed": ("\n".join(f"{words(s[[0, 2, 1, 3]])} lorry 0" for s in TRUTH), "a.txt"),
    "yolo": ("\n".join(f"0 {words(shape / SIZE)}" for shape in TRUTH), "a.txt"),
    "coco": (coco(TRUTH),),
    "coco, a longer outline": (coco([with_midpoints(shape) for shape in TRUTH]),),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_format_gives_the_same_rectangles(tmp_path, form):
    (image,) = dataset(tmp_path, *FORMS[form]).images
    assert_found_once(np.array([a.corners for a in image.annotations]), TRUTH, 0.999)


def test_a_rectangle_on_oblong_pixels_keeps_its_slant(tmp_path):
    (image,) = dataset(tmp_path, coco(TRUTH * (1, 0.4))).images
    assert image.annotations[0].corners == pytest.approx(TRUTH[0] * (1, 0.4))


def test_only_rotated_iou_tells_a_lorry_from_one_across_it(tmp_path):
    labels = dataset(tmp_path, coco([lorries((60, 50, 70, 12, 135))[0], TRUTH[1]]))
    assert evaluate(lorry_detector(), labels).figures(0.5)["recall"] == 1
    figures = evaluate(lorry_detector(), labels, oriented=True).figures(0.5)
    assert (figures["recall"], figures["false_alarms"], figures["oriented"]) == (0.5, 1, True)
    assert 0.9 < figures["median_iou"] < 1


def test_an_ignored_rectangle_excuses_only_what_lies_in_it(tmp_path):
    for degrees, alarms in ((45, 0), (135, 1)):
        content = coco([lorries((60, 50, 76, 16, degrees))[0], TRUTH[1]])
        content["annotations"][0]["iscrowd"] = 1
        scored = evaluate(lorry_detector(), dataset(tmp_path, content), oriented=True)
        assert scored.figures(0.5)["false_alarms"] == alarms


def test_a_bare_box_among_oriented_labels_is_held_to_upright_bounds(tmp_path):
    content = coco(TRUTH)
    del content["annotations"][0]["segmentation"]
    assert evaluate(lorry_detector(), dataset(tmp_path, content), oriented=True).ap == 1


def test_the_command_wants_oriented_labels(tmp_path):
    command = ["eval", "hemcnn", "--data", tmp_path, "--any-class", "--oriented"]
    dataset(tmp_path, coco(TRUTH))
    assert run_json(*command, "--json")["oriented"] is True
    dataset(tmp_path, coco(TRUTH, outlined=False))
    assert_one_line(run(*command), "only boxes")


@pytest.mark.parametrize(
    "shape",
    [
        "<bndbox><xmin>50</xmin><ymin>78</ymin><xmax>150</xmax><ymax>102</ymax></bndbox><attributes>"
        "<attribute><name>rotation</name><value>30.0</value></attribute></attributes>",
        "<robndbox><cx>100</cx><cy>90</cy><w>100</w><h>24</h><angle>0.5236</angle></robndbox>",
    ],
    ids=["cvat", "rolabelimg"],
)
def test_voc_keeps_a_boxs_rotation(tmp_path, shape):
    truth = lorries((100, 90, 100, 24, 30))
    write_png(tmp_path / "a.png", draw((200, 200), truth))
    (tmp_path / "a.xml").write_text(
        f"<annotation><object><name>a</name>{shape}</object></annotation>"
    )
    (label,) = read_dataset(tmp_path, "val").images[0].annotations
    assert_found_once(label.corners[None], truth, 0.99)
