"""One small dataset in every format, as people save it, and with every kind of fault."""

import json
import re

import numpy as np
import pytest
from helpers import write_png

from rsrt import RsrtError
from rsrt.datasets.read import read_dataset

CLASSES = ("机场", "piste d'envol")
OBJECTS = [("机场", [10, 20, 50, 60]), ("piste d'envol", [100, 0, 200, 25])]


def voc_object(name, box):
    edges = zip(("xmin", "ymin", "xmax", "ymax"), np.add(box, (1, 1, 0, 0)), strict=True)
    lines = [
        f"<name>{name}</name>",
        "<bndbox>",
        *(f"<{t}>{v}</{t}>" for t, v in edges),
        "</bndbox>",
    ]
    return "\n".join(["<object>", *lines, "</object>"])


COCO = {
    "images": [
        {"id": 1, "file_name": "images/a.png", "width": 200, "height": 100},
        {"id": 2, "file_name": "images/empty.png"},
    ],
    "categories": [{"id": 5, "name": CLASSES[0]}, {"id": 9, "name": CLASSES[1]}],
    "annotations": [
        {"image_id": 1, "category_id": 5, "bbox": [10, 20, 40, 40]},
        {"image_id": 1, "category_id": 9, "bbox": [100, 0, 100, 25]},
    ],
}
YOLO_LINES = "0 0.15 0.4 0.2 0.4\n1 0.5 0 1 0 1 0.25 0.5 0.25\n"
FORMATS = {
    "coco": {"train.json": json.dumps(COCO, ensure_ascii=False).replace("{", "\n{").strip()},
    "voc": {
        "Annotations/a.xml": "\n".join(
            ["<annotation>", *(voc_object(*o) for o in OBJECTS), "</annotation>"]
        )
    },
    "yolo": {"labels/a.txt": YOLO_LINES, "classes.txt": "\n".join(CLASSES)},
    "yaml": {
        "labels/a.txt": YOLO_LINES,
        "data.yaml": f"train: images\nnames:\n  0: {CLASSES[0]}\n  1: {CLASSES[1]}\n",
    },
    "dota": {
        "labelTxt/a.txt": "imagesource:GoogleEarth\ngsd:0.5\n10 20 50 20 50 60 10 60 机场 0\n"
        "100 0 200 0 200 25 100 25 piste d'envol 0\n"
    },
}
SAVED = {
    "clean": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", " \n\n") + "\n\n").encode(),
}


def write(root, files, encode=str.encode, images=("images/a.png", "images/empty.png")):
    for name in images:
        write_png(root / name, np.full((100, 200), 99, np.uint8))
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(encode(text))
    return root


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_reads_alike_however_it_was_saved(tmp_path, kind, saved):
    dataset = read_dataset(write(tmp_path, FORMATS[kind], SAVED[saved]), "train")
    labelled, empty = dataset.images
    assert set(dataset.classes) == set(CLASSES) and not empty.annotations
    assert [(a.name, a.box.round(6).tolist()) for a in labelled.annotations] == OBJECTS
    assert labelled.gsd == (0.5 if kind == "dota" else None)


@pytest.mark.parametrize(
    ("kind", "right", "wrong", "message"),
    [
        (
            "coco",
            "[100, 0, 100, 25]",
            "[100, 0, -5, 25]",
            "train.json, line 7: annotations[1]: the box",
        ),
        ("coco", '"category_id": 9', '"category_id": 3', "line 7: annotations[1]: category_id 3"),
        ("coco", ', "bbox": [10, 20, 40, 40]', "", "line 6: 'bbox' is missing"),
        ("coco", "empty.png", "gone.png", "line 3: images[1]: the image images/gone.png"),
        ("coco", '"width": 200', '"width": 400', "line 2: images[0]: a.png is 200 x 100 px"),
        ("coco", '"id": 9,', '"id": 9', "train.json, line 5: not JSON"),
        ("voc", "<xmax>200", "<xmax>wide", "a.xml, line 16: 'wide' is not a number"),
        ("voc", "<name>机场</name>", "", "a.xml, line 2: the object has no <name>"),
        ("voc", "</ymin>\n<xmax>50", "\n<xmax>50", "a.xml, line 9: not XML"),
        ("yolo", "1 0.5 0 1", "7 0.5 0 1", "a.txt, line 2: class 7"),
        (
            "yolo",
            "0.15 0.4 0.2 0.4",
            "30 40 40 40",
            "a.txt, line 1: coordinates should be fractions",
        ),
        ("yolo", "0.2 0.4", "0.2", "a.txt, line 1: expected a class and 4 numbers"),
        ("yolo", "0.15", "nan", "a.txt, line 1: 'nan' is not a number"),
        ("yaml", "train: images", "train: elsewhere", "names elsewhere, which does not exist"),
        ("dota", "10 60 机场 0", "机场", "a.txt, line 3: expected 8 coordinates"),
        ("dota", "100 0 200 0 200 25 100", "300 0 400 0 400 25 300", "a.txt, line 4: the box"),
    ],
)
def test_a_fault_is_placed_by_file_and_line(tmp_path, kind, right, wrong, message):
    files = {name: text.replace(right, wrong) for name, text in FORMATS[kind].items()}
    with pytest.raises(RsrtError, match=re.escape(message)):
        read_dataset(write(tmp_path, files), "train")


def test_a_legacy_code_page_is_read_if_declared_and_never_guessed(tmp_path):
    with pytest.raises(RsrtError, match="line 3: not utf-8 text"):
        read_dataset(
            write(tmp_path / "bare", FORMATS["dota"], lambda text: text.encode("gbk")), "train"
        )
    declared = lambda text: f'<?xml version="1.0" encoding="GBK"?>{text}'.encode("gbk")  # noqa: E731
    assert (
        "机场" in read_dataset(write(tmp_path / "xml", FORMATS["voc"], declared), "train").classes
    )


@pytest.mark.parametrize("layout", ["{kind}/{split}", "{split}/{kind}"])
def test_validation_images_stay_out_of_training(tmp_path, layout):
    splits = {"train": "train", "val": "valid"}
    labels = {
        layout.format(kind="labels", split=s) + "/a.txt": f"{n} 0.5 0.5 0.1 0.1"
        for n, s in enumerate(splits.values())
    }
    write(
        tmp_path,
        labels,
        images=[layout.format(kind="images", split=s) + "/a.png" for s in splits.values()],
    )
    for n, (split, folder) in enumerate(splits.items()):
        (image,) = read_dataset(tmp_path, split).images
        assert folder in image.path.parts and image.annotations[0].name == str(n)


def test_voc_image_sets_and_difficult_objects(tmp_path):
    text = FORMATS["voc"]["Annotations/a.xml"].replace(
        "<bndbox>", "<difficult>1</difficult><bndbox>", 1
    )
    write(tmp_path, {"Annotations/a.xml": text, "ImageSets/Main/train.txt": "a\n"})
    (image,) = read_dataset(tmp_path, "train").images
    assert [a.ignore for a in image.annotations] == [True, False]


def test_labels_with_no_image_and_folders_with_no_labels_are_refused(tmp_path):
    with pytest.raises(RsrtError, match="holds no COCO"):
        read_dataset(write(tmp_path, {}), "train")
    with pytest.raises(RsrtError, match="has no image named b"):
        read_dataset(write(tmp_path, {"labels/b.txt": YOLO_LINES}), "train")
