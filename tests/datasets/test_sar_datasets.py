"""The layouts in which the large radar datasets come, with the flags that the manual gives."""

import json

import numpy as np
import pytest
from helpers import write_png

from rsrt.datasets.read import read_dataset

PIXELS = np.full((40, 40), 9, np.uint8)


def put(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, "utf-8")


def rsar(root, split):
    write_png(root / split / "images" / f"{split}-1.png", PIXELS)
    lines = (f"2 2 9 2 9 9 2 9 {name} 0" for name in ("tank", "bridge", "ship"))
    put(root / split / "annfiles" / f"{split}-1.txt", "\n".join(lines))
    return root, "bridge,ship"


def sardet(root, split):
    write_png(root / "JPEGImages" / split / f"{split}.png", PIXELS)
    coco = {
        "images": [{"id": 0, "file_name": f"{split}.png"}],
        "categories": [{"id": n, "name": c} for n, c in enumerate(("tank", "bridge", "ship"))],
        "annotations": [{"image_id": 0, "category_id": n, "bbox": [2, 2, 7, 7]} for n in range(3)],
    }
    put(root / "Annotations" / f"{split}.json", json.dumps(coco))
    return root / "Annotations" / "train.json", "bridge,ship"


def msar(root, split):
    write_png(root / "JPEGImages" / f"{split}.png", PIXELS)
    box = "<bndbox><xmin>3</xmin><ymin>3</ymin><xmax>9</xmax><ymax>9</ymax></bndbox>"
    objects = "".join(f"<object><name>{c}</name>{box}</object>" for c in ("油罐", "桥梁", "船只"))
    put(root / "Annotations" / f"{split}.xml", f"<annotation>{objects}</annotation>")
    put(root / f"{split}.txt", split)
    return root, "桥梁=bridge,船只=ship"


@pytest.mark.parametrize("layout", [rsar, sardet, msar])
def test_bridges_and_ships_of_the_training_split_are_read(layout, tmp_path):
    layout(tmp_path, "val")
    path, classes = layout(tmp_path, "train")
    (image,) = read_dataset(path, "train", classes).images
    assert image.path.name.startswith("train") and image.boxes().tolist() == [[2, 2, 9, 9]] * 2
    assert [annotation.name for annotation in image.annotations] == ["bridge", "ship"]
