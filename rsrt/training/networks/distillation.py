"""Cheaper networks that learn from a trained cascade's own.

After Hinton, Vinyals and Dean, "Distilling the Knowledge in a Neural Network".
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from rsrt.training.networks.cascade import Cascade, CascadeSettings, ProposalNetwork, at_half_size
from rsrt.training.networks.early_exit import candidate_chips, early_exit_loss, new_early_exit
from rsrt.training.networks.matcher import Truth
from rsrt.training.networks.student_rpn import student_rpn_losses


@dataclass(frozen=True)
class StudentSettings:
    """With either width, a run teaches only its students, and needs --weights."""

    glance_width: int = 0  # of the early exit
    skim_width: int = 0  # of a student RPN's first layer; it is exported in its teacher's place

    def __bool__(self) -> bool:
        return bool(self.glance_width or self.skim_width)


class DistillingCascade(Cascade):
    """Only its students learn."""

    def __init__(self, settings: CascadeSettings, classes: int, students: StudentSettings) -> None:
        super().__init__(settings, classes)
        self.students = students
        if students.glance_width:
            self.early_exit = new_early_exit(
                students.glance_width, settings.standardise_chips, classes
            )
        if students.skim_width:
            self.student_rpn = ProposalNetwork(settings.screen_width, students.skim_width)

    def losses(self, images: Tensor, truths: Sequence[Truth], done: float) -> dict[str, Tensor]:
        batch, losses = at_half_size(images), {}
        rpn, roi_head = self.rpn.eval(), self.roi_head.eval()
        if self.students.glance_width:
            with torch.no_grad():
                chips = candidate_chips(images.numpy(force=True), rpn(batch)).to(images.device)
            losses["early_exit"] = early_exit_loss(self.early_exit, roi_head, chips)
        if self.students.skim_width:
            losses |= student_rpn_losses(self.student_rpn, rpn, batch, truths)
        return losses
