"""The step between the two stages of Main-Side training: choosing the maps that the side reuses."""

from collections.abc import Iterable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from rsrt.training.data.crop import Crop, CropSource
from rsrt.training.networks.mainside import MainSide
from rsrt.training.networks.matcher import IGNORED
from rsrt.training.optimisers import OptimiserSettings
from rsrt.training.trainer import Trainer
from rsrt.utils.arrays import Array

MEASURED_BATCHES = 32


class MainSideTrainer(Trainer):
    """Trains the main network, then selects maps and trains on with the extension."""

    def __init__(
        self,
        network: nn.Module,
        settings: OptimiserSettings,
        device: torch.device,
        patches: CropSource,
    ) -> None:
        _classifier(network).extend(None)  # borrowed weights bring a selection made for other data
        super().__init__(network, settings, device)
        self._patches = patches

    def step(self, crops: Sequence[Crop], number: int, done: float) -> dict[str, float]:
        network = _classifier(self.network)
        if network.extension and not network.extended and done >= network.settings.main_share:
            self._extend(np.random.default_rng(number))
        return super().step(crops, number, done)

    def _extend(self, rng: np.random.Generator) -> None:
        batches = (
            self.tensors([self._patches(rng) for _ in range(self.settings.batch)])
            for _ in range(MEASURED_BATCHES)
        )
        examples = (self.network.examples(*batch) for batch in batches)
        chosen = measure_and_select(_classifier(self.network), examples)
        for each in (self.network, self.average):
            _classifier(each).extend(chosen)


def _classifier(network: nn.Module) -> MainSide:
    """The network itself, or an R-CNN's head."""
    return next(own for own in network.modules() if isinstance(own, MainSide))


def measure_and_select(network: MainSide, examples: Iterable[tuple[Tensor, Tensor]]) -> Tensor:
    """Give the penalty its accuracies on batches of patches and classes, and select the maps."""
    assert network.extension
    network.eval()
    parts = [_measure(network, *batch) for batch in examples]
    logits, classes, importance = (torch.cat(column) for column in zip(*parts, strict=True))
    network.train().penalty.measure(logits, classes)
    by_class = importance.new_zeros(logits.shape[1], importance.shape[1])
    by_class.index_add_(0, classes, importance)
    errors = (1 - network.penalty.overall).numpy(force=True)
    count = len(network.extension.selected)
    return torch.tensor(select_maps(by_class.numpy(force=True), errors, count))


def class_importance(network: MainSide, patches: Tensor, classes: Tensor) -> tuple[Tensor, Tensor]:
    """The main logits [M, C] of `patches` [M, 48, 48, 3], and for each conv3 and conv4 map its
    share [M, maps] in the chance of the patch's class: activation times gradient, summed."""
    maps = network.maps(patches)
    logits = network.answers(*maps).main.flatten(1)
    chances = logits.softmax(dim=1).gather(1, classes[:, None])
    pairs = zip(maps, torch.autograd.grad(chances.sum(), maps), strict=True)
    shares = torch.cat([(x * gradient).sum(dim=(2, 3)) for x, gradient in pairs], dim=1)
    return logits.detach(), shares.detach()


def select_maps(importance: Array, errors: Array, count: int) -> list[int]:
    """`count` maps, shared among the classes by their `errors` [C], by `importance` [C, maps].

    A class whose favourite is already taken gets its next, so that the network's size is fixed.
    """
    left, taken = importance.astype(float), np.zeros(len(errors))
    chosen = []
    for _ in range(count):
        neediest = int(np.argmax((errors + 1e-9) / (taken + 0.5)))
        chosen.append(int(left[neediest].argmax()))
        left[:, chosen[-1]], taken[neediest] = -np.inf, taken[neediest] + 1
    return sorted(chosen)


def _measure(network: MainSide, crops: Tensor, classes: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    usable = classes != IGNORED
    logits, importance = class_importance(network, crops[usable], classes[usable])
    return logits, classes[usable], importance
