"""Boxes as offsets (dx, dy, log dw, log dh) from reference boxes, as in Faster R-CNN."""

import torch
from torch import Tensor

from rsrt.engines.operators import MAX_LOG_GROWTH


def encode(boxes: Tensor, references: Tensor) -> Tensor:
    """Deltas [..., 4] that turn `references` [..., 4] into `boxes` [..., 4]."""
    sizes = references[..., 2:] - references[..., :2]
    centres = (boxes[..., :2] + boxes[..., 2:]) / 2
    shifts = (centres - references[..., :2]) / sizes - 0.5
    return torch.cat([shifts, torch.log((boxes[..., 2:] - boxes[..., :2]) / sizes)], dim=-1)


def decode(deltas: Tensor, references: Tensor) -> Tensor:
    """The inverse of `encode`."""
    sizes = references[..., 2:] - references[..., :2]
    centres = references[..., :2] + sizes * (deltas[..., :2] + 0.5)
    halves = sizes * torch.exp(deltas[..., 2:].clamp(max=MAX_LOG_GROWTH)) * 0.5
    return torch.cat([centres - halves, centres + halves], dim=-1)


def jitter(boxes: Tensor, shift: float, growth: float) -> Tensor:
    """`boxes` [N, 4] moved and resized at random, with these spreads as shares of their sides."""
    return decode(torch.randn_like(boxes) * boxes.new_tensor([shift, shift, growth, growth]), boxes)
