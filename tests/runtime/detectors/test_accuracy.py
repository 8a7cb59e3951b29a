"""The bundled models on real validation images."""

import pytest
from helpers import run_json

import rsrt
from rsrt.datasets.read import read_dataset


@pytest.mark.parametrize(
    ("model", "folder", "threshold", "label", "least"),
    [
        ("hemcnn", "airports", 0.4, "airport", 0.95),
        ("aircraft", "airplanes", 0.5, "airplane", 0.94),
        ("lsdcff", "airplanes", 0.5, "airplane", 0.6),
        ("mabn", "sar", 0.5, "ship", 0.94),
        ("mabn", "sar", 0.3, "bridge", 0.55),
        ("mainside", "vehicles", 0.4, "car", 0.8),
        ("ships", "ships", 0.3, "ship", 0.85),
        ("tanks", "tanks", 0.3, "storage tank", 0.9),
    ],
)
def test_a_bundled_model_keeps_its_accuracy(data, model, folder, threshold, label, least):
    labels = data / folder / "val.json"
    figures = run_json("eval", model, "--data", labels, "--iou", threshold, "--json")
    assert figures["classes"][label]["ap"] >= least


def test_calm_water_is_seldom_taken_for_aircraft(data):
    images, detector = read_dataset(data / "ships/val.json", "val").images, rsrt.load("aircraft")
    counts = [len(detector.detect(own.path)) for own in images if own.source == "masati"]
    assert len(counts) == 139 and sum(counts) <= 12
