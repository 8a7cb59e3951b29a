"""A bundled network is one graph, which takes a batch of tiles at a call."""

from itertools import chain

import numpy as np
import pytest
from helpers import working_engines

import rsrt
from rsrt.engines.base import BATCH
from rsrt.engines.ort import CpuEngine
from rsrt.runtime.bundles.catalog import bundled_names, find_bundle
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.diagnostics.synthetic.probes import probe_tiles, render_apron, render_street

NETWORKS = [name for name in bundled_names() if find_bundle(name).roles]


@pytest.mark.parametrize("engine", working_engines())
@pytest.mark.parametrize("name", NETWORKS)
def test_tiles_together_give_just_what_each_does_alone(name, engine):
    bundle = find_bundle(name)
    assert bundle.roles == ["network", "gate"][: 1 + (name == "mabn")]
    detect, tiles = Model.open(bundle, engine, 1).detect, probe_tiles(bundle.spec)
    together = [*detect.batch(tiles[:BATCH], True), *detect.batch(tiles[BATCH:], True)]
    for found, pixels in zip(together, tiles, strict=True):
        np.testing.assert_equal(found, detect(pixels, True))
    assert max(chain(*(found.scores for found in together))) > bundle.spec.min_score
    assert (together[-1].scores < 0.2).all()  # it is black


@pytest.mark.parametrize(
    ("name", "render", "least"),
    [("aircraft", render_apron, 450), ("mainside", render_street, 1800)],
)
def test_a_busy_scene_takes_one_engine_call_for_each_batch(name, render, least, monkeypatch):
    calls, run = [], CpuEngine.run

    def counted(engine, inputs, intra_op):
        calls.append(len(inputs["image"]))
        return run(engine, inputs, intra_op)

    monkeypatch.setattr(CpuEngine, "run", counted)
    scene = np.tile(render()[0], (7, 31, 1))[:1024, :9000]
    detector = rsrt.load(name, engine="ort", threads=1)
    assert len(detector.detect(scene, gsd=find_bundle(name).spec.gsd)) > least
    assert calls == [4, 3, 1, 1, 1]


def test_a_full_car_park_is_within_the_cap():
    """Bays of 2.6 by 6 m, with no lanes."""
    pixels, boxes = render_street()
    x, y = ((boxes[0, :2] + boxes[0, 2:]) / 2).round().astype(int)
    park = np.tile(pixels[y - 6 : y + 7, x - 15 : x + 15], (78, 34, 1))
    found = Model.open(find_bundle("mainside"), "ort", 2).detect(park, True)
    assert (found.scores > 0.6).sum() > 0.95 * 78 * 34 and found.overflow < 0.6
