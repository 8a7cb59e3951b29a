"""A last batch is padded only for an engine that needs it."""

import numpy as np
import pytest
from helpers import working_engines

from rsrt.engines import open_engine
from rsrt.export.recipes import find_recipe
from rsrt.runtime.bundles.catalog import find_bundle
from rsrt.runtime.detectors.base import run_in_batches
from rsrt.runtime.detectors.chips import CHIP
from rsrt.runtime.detectors.judge import CHIP_BATCH

CHIPS = np.random.default_rng(0).integers(0, 256, (2 * CHIP_BATCH, 1, CHIP, CHIP), np.uint8)


@pytest.fixture(scope="module", params=["bundled", "exported"])
def verifier(request):
    if request.param == "bundled":
        return find_bundle("aircraft").graph("verifier")
    recipe = find_recipe("aircraft")
    return recipe.export(recipe.weights(None), "fp32").graph("verifier")


@pytest.mark.parametrize("name", working_engines())
def test_a_verdict_does_not_depend_on_its_batch(verifier, name, monkeypatch):
    engine, sizes = open_engine(name, verifier, 1), []
    whole, run = run_in_batches(engine, "chips", CHIPS, CHIP_BATCH, True), engine.run

    def counted(inputs, alone):
        sizes.append(len(inputs["chips"]))
        return run(inputs, alone)

    monkeypatch.setattr(engine, "run", counted)
    fewer = run_in_batches(engine, "chips", CHIPS[: CHIP_BATCH + 2], CHIP_BATCH, True)
    assert sizes == [CHIP_BATCH, 2 if name == "ort" else CHIP_BATCH]
    for key, values in fewer.items():
        assert values == pytest.approx(whole[key][: CHIP_BATCH + 2], abs=1e-5)
