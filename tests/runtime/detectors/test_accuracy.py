"""The bundled models on real validation images."""

import numpy as np
import pytest
from helpers import run_json, seen

from rsrt.datasets.read import read_dataset
from rsrt.runtime.boxes import iou


@pytest.mark.parametrize(
    ("model", "folder", "threshold", "label", "least"),
    [
        ("hemcnn", "airports", 0.4, "airport", 0.95),
        ("aircraft", "airplanes", 0.5, "airplane", 0.94),
        ("lsdcff", "airplanes", 0.5, "airplane", 0.6),
        ("mabn", "sar", 0.5, "ship", 0.94),
        ("mainside", "vehicles", 0.4, "car", 0.8),
    ],
)
def test_a_bundled_model_keeps_its_accuracy(data, model, folder, threshold, label, least):
    labels = data / folder / "val.json"
    figures = run_json("eval", model, "--data", labels, "--iou", threshold, "--json")
    assert figures["classes"][label]["ap"] >= least


def test_the_gate_keeps_real_aprons_that_have_no_runway(aircraft, data):
    images = read_dataset(data / "airplanes/val.json", "val").images
    aprons = [seen(image.path, reduction=2, bands=1) for image in images if image.annotations]
    scene = np.full((9000, 9000, 1), 100, np.uint8)
    for apron, (row, column) in zip(aprons[::3], np.ndindex(2, 2), strict=True):
        scene[700 + 5000 * row :, 900 + 5000 * column :][: len(apron), : len(apron)] = apron
    gated, whole = (aircraft.detect(scene, gsd=1, prefilter=name) for name in ("auto", "none"))
    assert len(whole) > 80 and gated.to_dict()["skipped"] > 0.5
    assert (iou(whole.boxes[:, None], gated.boxes).max(axis=1) > 0.9).mean() >= 0.99
