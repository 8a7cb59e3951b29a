"""The bundled `hemcnn` on a real city, on a scene that one airport fills, and on bare land."""

import cv2
import numpy as np
import pytest

from rsrt.datasets.evaluation import evaluate
from rsrt.datasets.read import read_dataset
from rsrt.runtime.bundles.catalog import find_bundle
from rsrt.runtime.ops.boxes import areas


def test_it_finds_the_airports_of_a_real_city(hemcnn, data):
    city = read_dataset(data / "sentinel2/val.json", "val")
    figures = evaluate(hemcnn, city, 0.1).figures(find_bundle("hemcnn").spec.min_score)
    assert figures["recall"] >= 0.8 and not figures["false_alarms"]


@pytest.mark.parametrize("turns", range(4))
def test_it_finds_an_airport_that_fills_the_scene(hemcnn, data, turns):
    pixels = cv2.imread(str(data / "rasters/planet_airport_1.png"))[..., ::-1]
    found = hemcnn.detect(np.rot90(pixels, turns), gsd=3)
    assert len(found) == 1 and areas(found.boxes[0]) > 0.3 * found.width * found.height


def test_ports_and_refineries_are_no_airports(hemcnn, data):
    for image in read_dataset(data / "land/val.json", "val").images:
        assert not len(hemcnn.detect(image.path, gsd=image.gsd))
