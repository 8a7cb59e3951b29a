"""The peer's side of `imports.py`. Runs in an environment of its own, since Ultralytics is AGPL.

usage: ultralytics_side.py FOLDER

Trains a small OBB model on the drawn shapes there, unless that is done, and writes each kind of
export as NAME.onnx, with what Ultralytics finds with it in the `val` images as NAME.json.
"""

import json
import os
import sys
from pathlib import Path

SIDE, MIN_SCORE, MINUTES = 128, 0.1, 3.3
EXPORTS = {
    "obb, raw": ("obb", {}),
    "obb, end to end": ("obb", {"nms": False}),
    "obb, with NMS": ("obb", {"nms": True, "conf": MIN_SCORE}),
    "obb, dynamic": ("obb", {"dynamic": True}),
    "detect, raw": ("detect", {}),
    "detect, end to end": ("detect", {"nms": False}),
    "segment, raw": ("segment", {}),
    "segment, end to end": ("segment", {"nms": False}),
    "RT-DETR": ("detr", {}),
}


def trained(folder):
    weights = folder / "run" / "weights" / "last.pt"
    if not weights.exists():
        YOLO("yolo26n-obb.yaml").train(
            data=folder / "data.yaml", imgsz=SIDE, time=MINUTES / 60, nbs=16, workers=0,
            device="cpu", mosaic=0, hsv_h=0, scale=0.1, optimizer="AdamW", lr0=0.003,
            warmup_epochs=0, plots=False, val=False, project=folder, name="run", exist_ok=True,
        )  # fmt: skip
    return weights


def model_of(kind, weights):
    """The other heads borrow the OBB model's weights: their boxes need not be good to compare."""
    if kind == "obb":
        return YOLO(weights)
    design = {"detect": "yolo26n", "segment": "yolo26n-seg", "detr": "yolov8n-rtdetr"}[kind]
    own = weights.with_name(f"{design}-two.yaml")
    own.write_text(json.dumps(yaml_model_load(f"{design}.yaml") | {"nc": 2}))
    torch.manual_seed(0)
    if kind != "detr":
        model = YOLO(own, task=kind).load(weights)
        for name, values in model.model.named_parameters():
            if name.endswith("bias") and ("proto.cv3." in name or "cv4." in name):
                values.data[:] = 3  # Ultralytics drops a box whose mask is empty
        return model
    model = RTDETR(own)
    for layer in model.model.model[-1].dec_score_head:
        layer.bias.data[:] = -1.5  # so that it reports something
    return model


def rows(result):
    found = result.boxes if result.obb is None else result.obb
    shapes = found.xyxy if result.obb is None else found.xyxyxyxy
    return {"shapes": shapes.tolist(), "scores": found.conf.tolist(), "labels": found.cls.tolist()}


if __name__ == "__main__":
    os.environ |= {"YOLO_OFFLINE": "1", "YOLO_AUTOINSTALL": "false"}
    import torch
    from ultralytics import RTDETR, YOLO
    from ultralytics.nn.tasks import yaml_model_load

    folder = Path(sys.argv[1]).resolve()
    os.chdir(folder)
    weights, images = trained(folder), sorted((folder / "images" / "val").iterdir())
    for name, (kind, flags) in EXPORTS.items():
        written = model_of(kind, weights).export(format="onnx", imgsz=SIDE, **flags)
        path = Path(written).replace(f"{name}.onnx")
        model = RTDETR(path) if kind == "detr" else YOLO(path, task=kind)
        found = [model(image, conf=MIN_SCORE, iou=0.5, imgsz=SIDE)[0] for image in images]
        path.with_suffix(".json").write_text(json.dumps([rows(result) for result in found]))
