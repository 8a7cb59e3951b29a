"""Running a detector's graph around networks whose answers a test sets."""

import numpy as np
import torch

from rsrt.training.eager import Part, whole_detector


class Answering(torch.nn.Module):
    def __init__(self, answer):
        super().__init__()
        self.answer, self.weight = answer, torch.nn.Parameter(torch.zeros(1))

    def forward(self, pixels):
        return tuple(torch.as_tensor(own) for own in self.answer(pixels.numpy()))


def detect(architecture, image, **networks):
    """The detections in `image`, and what each network, of outputs and a function, was given."""
    parts = {
        role: Part(Answering(answer), {"pixels": ()}, names)
        for role, (names, answer) in networks.items()
    }
    engine = whole_detector(architecture, image.shape, parts, seen := {})
    outputs = {name: own[0] for name, own in engine.run({"image": image[None]}).items()}
    assert not any(own[outputs["count"] :].any() for own in outputs.values() if own.ndim)
    found = {name: own[: outputs["count"]] if own.ndim else own for name, own in outputs.items()}
    return found, {role: np.concatenate(own) for role, own in seen.items()}
