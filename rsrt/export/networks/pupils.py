"""Cheaper networks that learn from a trained cascade's own.

After Hinton, Vinyals and Dean, "Distilling the Knowledge in a Neural Network".
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from rsrt.export.networks.cascade import Cascade, CascadeSettings, Screen, at_half_size
from rsrt.export.networks.glance import candidate_chips, glance_loss, new_glance
from rsrt.export.networks.matcher import Truth
from rsrt.export.networks.skim import skim_losses


@dataclass(frozen=True)
class PupilSettings:
    """With either width, a run teaches only its pupils, and needs --weights."""

    glance_width: int = 0
    skim_width: int = 0  # of its first layer; it is exported in the screen's place

    def __bool__(self) -> bool:
        return bool(self.glance_width or self.skim_width)


class TeachingCascade(Cascade):
    """Only its pupils learn."""

    def __init__(self, settings: CascadeSettings, classes: int, pupils: PupilSettings) -> None:
        super().__init__(settings, classes)
        self.pupils = pupils
        if pupils.glance_width:
            self.glance = new_glance(pupils.glance_width, settings.standardise_chips, classes)
        if pupils.skim_width:
            self.skim = Screen(settings.screen_width, pupils.skim_width)

    def losses(self, images: Tensor, truths: Sequence[Truth], done: float) -> dict[str, Tensor]:
        batch, losses = at_half_size(images), {}
        screen, verifier = self.screen.eval(), self.verifier.eval()
        if self.pupils.glance_width:
            with torch.no_grad():
                chips = candidate_chips(images.numpy(force=True), screen(batch)).to(images.device)
            losses["glance"] = glance_loss(self.glance, verifier, chips)
        if self.pupils.skim_width:
            losses |= skim_losses(self.skim, screen, batch, truths)
        return losses
