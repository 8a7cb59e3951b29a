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
LABELME = {
    "shapes": [
        {"label": "机场", "points": [[50, 60], [10, 20]], "shape_type": "rectangle"},
        {"label": CLASSES[1], "points": [[100, 0], [200, 0], [150, 25]], "shape_type": "polygon"},
    ],
    "imagePath": "..\\elsewhere\\a.png",
    "imageWidth": 200,
    "imageHeight": 100,
}
CVAT = """<annotations>
<image id="0" name="a.png" width="200" height="100">
<box label="机场" xtl="10.00" ytl="20.00" xbr="50.00" ybr="60.00"></box>
<polygon label="piste d'envol" points="100,0;200,0;150,25"></polygon>
</image>
<image id="1" name="empty.png" width="200" height="100"></image>
</annotations>"""
STALE = ("..\\..\\media\\upload\\4\\a.png", "/data/local-files/?d=old%20set/em%70ty.png")
FORMATS = {
    "labelme": {"a.json": json.dumps(LABELME, ensure_ascii=False).replace("{", "\n{").strip()},
    "cvat": {"annotations.xml": CVAT},
    "cvat ultralytics": {
        "labels/a.txt": YOLO_LINES,
        "Train.txt": "data/images/a.png\ndata/images/empty.png\n",
        "data.yaml": f"Train: Train.txt\nnames:\n  0: {CLASSES[0]}\n  1: {CLASSES[1]}\npath: .\n",
    },
    "label studio": {
        "result.json": json.dumps(
            COCO | {"images": [{"id": n, "file_name": name} for n, name in enumerate(STALE, 1)]}
        )
    },
    "roboflow": {
        "_annotations.coco.json": json.dumps(
            COCO
            | {
                "categories": [
                    {"id": 0, "name": "airfields", "supercategory": "none"},
                    *(own | {"supercategory": "airfields"} for own in COCO["categories"]),
                ]
            }
        )
    },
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
            "train.json, annotations[1]: the box",
        ),
        ("coco", '"category_id": 9', '"category_id": 3', "annotations[1]: category_id 3"),
        ("coco", ', "bbox": [10, 20, 40, 40]', "", "annotations[0]: 'bbox' is missing"),
        ("coco", "empty.png", "gone.png", "images[1]: the image images/gone.png"),
        ("coco", '"width": 200', '"width": 400', "images[0]: a.png is 200 x 100 px"),
        ("coco", '"id": 9,', '"id": 9', "train.json, line 5: not JSON"),
        ("label studio", "em%70ty", "a", "both lead to"),
        ("labelme", "[150, 25]", "[150, 0]", "a.json, shapes[1]: the polygon has no area"),
        ("labelme", '"rectangle"', '"blob"', "a.json, shapes[0]: the shape_type 'blob' is unknown"),
        ("labelme", ": 200,", ": 400,", "a.png is 200 x 100 px, but was labelled at 400 x 100"),
        ("cvat", 'xbr="50.00"', 'xbr="wide"', "annotations.xml, line 3: 'wide' is not a number"),
        ("cvat", "empty.png", "gone.png", "annotations.xml, line 6: the image gone.png"),
        ("cvat", "</annotations>", "<track/></annotations>", 'export it as "CVAT for images"'),
        ("cvat ultralytics", "empty.png", "gone.png", "Train.txt, line 2: the image"),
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


def shapes_of(dataset):
    return [(a.box.round(4).tolist(), a.ignore) for a in dataset.images[0].annotations]


def test_every_shape_of_labelme(tmp_path):
    def shape(kind, *points, label="a", **more):
        return {"label": label, "shape_type": kind, "points": points, **more}

    shapes = [
        shape("circle", [50, 50], [56, 58]),
        shape("mask", [10, 10], [19, 29]),
        shape("point", [5, 5]),
        shape("polygon", [0, 0], [9, 0], [9, 9], group_id=0),
        shape("polygon", [20, 0], [30, 0], [30, 9], group_id=0),
        shape("rectangle", [100, 0], [200, 50], label="__ignore__"),
    ]
    dataset = read_dataset(write(tmp_path, {"a.json": json.dumps({"shapes": shapes})}), "train")
    objects = [[40, 40, 60, 60], [10, 10, 20, 30], [0, 0, 30, 9]]
    assert shapes_of(dataset) == [*((box, False) for box in objects), ([100, 0, 200, 50], True)]
    assert dataset.classes == ("a",) and "1 point" in dataset.notes[0]
    assert len(read_dataset(tmp_path / "a.json", "train").images) == 1


def test_every_shape_of_cvat_and_its_subsets(tmp_path):
    text = """<annotations><image name="a.png" subset="Train">
    <box label="a" xtl="10" ytl="40" xbr="50" ybr="50" rotation="90.00"/>
    <ellipse label="a" cx="100" cy="50" rx="20" ry="5" rotation="90"/>
    <mask label="a" rle="5, 2, 2, 1, 2" left="60" top="70" width="4" height="3">
    <attribute name="difficult">true</attribute></mask>
    <polyline label="a" points="1,1;9,9"/><tag label="cloudy"/>
    </image><image name="a.png" subset="Validation"/></annotations>"""
    write(
        tmp_path,
        {"annotations.xml": text},
        images=["images/Train/a.png", "images/Validation/a.png"],
    )
    dataset = read_dataset(tmp_path / "annotations.xml", "train")
    boxes = [[25, 25, 35, 65], [95, 30, 105, 70], [61, 71, 63, 73]]
    assert shapes_of(dataset) == list(zip(boxes, [False, False, True], strict=True))
    assert len(dataset.images) == 1 and "1 polyline" in dataset.notes[0]
    assert [own.path.parent.name for own in read_dataset(tmp_path, "val").images] == ["Validation"]


def test_a_damaged_labelme_file_does_not_make_its_image_empty_ground(tmp_path):
    with pytest.raises(RsrtError, match=r"empty\.json, line 1: not JSON"):
        read_dataset(write(tmp_path, FORMATS["labelme"] | {"empty.json": ""}), "train")


def test_the_xml_of_the_first_labelme(tmp_path):
    points = "".join(f"<pt><x>{x}</x><y>{y}</y></pt>" for x, y in [(5, 6), (30, 6), (9, 40)])
    one = "<object><name>a</name><deleted>{}</deleted><polygon>" + points + "</polygon></object>"
    write(tmp_path, {"a.xml": f"<annotation>{one.format(0)}{one.format(1)}</annotation>"})
    assert shapes_of(read_dataset(tmp_path, "train")) == [([5, 6, 30, 40], False)]


def test_a_result_that_lies_among_other_labels_is_passed_over(tmp_path):
    found = {"found.geojson": '{"type": "FeatureCollection", "features": []}'}
    for kind in ("yolo", "voc", "coco", "labelme"):
        assert read_dataset(write(tmp_path / kind, FORMATS[kind] | found), "train").objects == 2


def test_labels_with_no_image_and_folders_with_no_labels_are_refused(tmp_path):
    with pytest.raises(RsrtError, match="holds no COCO"):
        read_dataset(write(tmp_path, {}), "train")
    with pytest.raises(RsrtError, match="has no image named b"):
        read_dataset(write(tmp_path, {"labels/b.txt": YOLO_LINES}), "train")
