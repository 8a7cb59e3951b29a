"""Tiny drawn datasets, with a user's own class name and resolution."""

import json

from helpers import write_png

from rsrt.runtime.diagnostics.synthetic.airport import render_scene
from rsrt.runtime.diagnostics.synthetic.probes import (
    render_anchorage,
    render_apron,
    render_port,
    render_sea,
    render_street,
)

CLASS, GSD = "机场 <1>", 7.0
QUICK = "--set", "batch=2", "--set", "trunk=plain"  # for an R-CNN, with nothing to download


def tanks_by_the_sea(seed):
    pixels, boxes = render_port(seed)
    return pixels, boxes[6:]


RENDERERS = {
    "hemcnn": render_scene,
    "gbvs": render_scene,
    "aircraft": render_apron,
    "lsdcff": render_apron,
    "mabn": render_sea,
    "mainside": render_street,
    "ships": render_anchorage,
    "tanks": tanks_by_the_sea,
}


def write_toy_data(folder, detector, images=2, name=CLASS, gsd=GSD):
    coco = {"images": [], "annotations": [], "categories": [{"id": 1, "name": name}]}
    for number in range(images):
        pixels, boxes = RENDERERS[detector](number)
        write_png(folder / f"{number}.png", pixels)
        coco["images"].append({"id": number, "file_name": f"{number}.png", "gsd": gsd})
        for left, top, right, bottom in boxes.reshape(-1, 4).tolist():
            box = [left, top, right - left, bottom - top]
            coco["annotations"].append({"image_id": number, "category_id": 1, "bbox": box})
    (folder / "labels.json").write_text(json.dumps(coco))
    return folder / "labels.json"
