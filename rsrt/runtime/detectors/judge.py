"""A cascade's verdicts on chips. A small network, the glance, may settle the plain ones."""

import numpy as np

from rsrt.arrays import Array
from rsrt.engines.base import Engine
from rsrt.runtime.detectors.base import EngineSource, as_odds, run_in_batches

CHIP_BATCH, GLANCE_BATCH = 8, 32


class Judge:
    def __init__(self, engines: EngineSource, doubtful: tuple[float, float] | None) -> None:
        """The glance hands on chips whose scores are `doubtful`. With None, there is no glance."""
        self._verifier = engines("verifier")
        self._glance = engines("glance") if doubtful else None
        self._doubtful = as_odds(np.array(doubtful or (0, 1)))

    def look(self, chips: Array, priors: Array, alone: bool) -> tuple[Array, Array]:
        """The odds [N, classes], times `priors` [N], and the deltas [N, 4] of `chips` [N, S, S]."""
        if not self._glance:
            odds, deltas = _ask(self._verifier, chips, CHIP_BATCH, alone)
            return odds * priors[:, None], deltas
        odds, deltas = _ask(self._glance, chips, GLANCE_BATCH, alone)
        best, (least, most) = odds.max(axis=1), self._doubtful
        # Priors can make light of a chip, but do not make the glance any surer of one.
        doubtful = (best * priors >= least) & (best * np.minimum(priors, 1) <= most)
        if doubtful.any():
            verdicts = _ask(self._verifier, chips[doubtful], CHIP_BATCH, alone)
            odds[doubtful], deltas[doubtful] = verdicts
        return odds * priors[:, None], deltas

    def look_again(self, chips: Array, alone: bool) -> Array:
        """The product of the odds [N, classes] of well-centred `chips`, from two other sides."""
        turned = np.concatenate([chips.swapaxes(1, 2), chips[:, ::-1, ::-1]])
        odds, _ = _ask(self._verifier, turned, CHIP_BATCH, alone)
        return odds.reshape(2, len(chips), -1).prod(axis=0)


def _ask(network: Engine, chips: Array, batch: int, alone: bool) -> tuple[Array, Array]:
    verdicts = run_in_batches(network, "chips", chips[:, None], batch, alone)
    return as_odds(verdicts["scores"]), verdicts["deltas"]
