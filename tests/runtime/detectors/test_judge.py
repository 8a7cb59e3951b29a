"""The glance settles plain chips, and leaves the verifier the rest."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from rsrt.runtime.boxes import iou
from rsrt.runtime.bundles.catalog import find_bundle
from rsrt.runtime.detectors.judge import Judge
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.diagnostics.synthetic.probes import render_apron


class Reader:
    """A network that reads each chip's score, in thousandths, from one row of it."""

    any_batch = True

    def __init__(self, row):
        self.row = row

    def run(self, inputs, alone):
        scores = inputs["chips"][:, 0, self.row, :1] / 1000
        return {"scores": scores, "deltas": np.full((len(scores), 4), self.row)}


@pytest.mark.parametrize(
    ("score", "prior", "verified"),
    [(1, 1, False), (1, 50, True), (500, 1, True), (500, 1e-3, False), (900, 50, True),
     (999, 1, False), (999, 0.01, True)],
)  # fmt: skip
def test_only_what_is_doubtful_is_verified(score, prior, verified):
    judge = Judge({"glance": Reader(0), "verifier": Reader(1)}.get, doubtful=(0.02, 0.98))
    chips, priors = np.array([[[0], [750]], [[score], [750]]]), np.array([1, prior])
    odds, deltas = judge.look(chips, priors, True)
    assert odds[:, 0] == pytest.approx([0, prior * (3 if verified else score / (1000 - score))])
    assert deltas[:, 0].tolist() == [0, verified]


def test_the_bundled_glance_spares_the_verifier_and_finds_the_same(monkeypatch):
    pixels = cv2.cvtColor(render_apron()[0], cv2.COLOR_RGB2GRAY)[..., None]
    bundle = find_bundle("aircraft")

    def search(parameters):
        model = Model.open(replace(bundle, parameters=parameters), "ort", 1)
        verifier, counts = model.engines[2], []
        run = verifier.run
        monkeypatch.setattr(
            verifier, "run", lambda own, alone: counts.append(len(own["chips"])) or run(own, alone)
        )
        found = model.detect(pixels, True)
        return found.boxes[found.scores > bundle.spec.min_score], sum(counts)

    quick, few = search(bundle.parameters)
    slow, many = search(bundle.parameters | {"doubtful": None})
    assert len(quick) == len(slow) > 3 and few < many / 2
    assert (iou(quick[:, None], slow).max(axis=1) > 0.8).all()
