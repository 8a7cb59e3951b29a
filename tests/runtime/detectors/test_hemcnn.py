"""The bundled `hemcnn` on a real city, and on land that has no airport."""

from rsrt.datasets.evaluation import evaluate
from rsrt.datasets.read import read_dataset
from rsrt.runtime.bundles.catalog import find_bundle


def test_it_finds_the_airports_of_a_real_city(hemcnn, data):
    city = read_dataset(data / "sentinel2/val.json", "val")
    figures = evaluate(hemcnn, city, 0.1).figures(find_bundle("hemcnn").spec.min_score)
    assert figures["recall"] >= 0.6 and figures["false_alarms"] <= 1


def test_ports_and_refineries_are_no_airports(hemcnn, data):
    for image in read_dataset(data / "land/val.json", "val").images:
        assert not len(hemcnn.detect(image.path, gsd=image.gsd))
