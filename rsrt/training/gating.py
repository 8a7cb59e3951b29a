"""Measuring a trained gate, before it is allowed to skip anything."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import nn

from rsrt.runtime.detectors.gated import GATE_CELL, GATE_REDUCTION
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.ops.boxes import holds
from rsrt.training.checkpoint import Checkpoint
from rsrt.training.data.pictures import Picture

SAFE_GATE = "safe_gate_threshold"  # in the card, and 0 until a run has ended
MOST_PICTURES = 300
LOST = 0.015  # the share of objects that the gate may miss, were each alone in its tile


def with_limit(checkpoint: Checkpoint, limit: float) -> Checkpoint:
    """`checkpoint` with the highest threshold at which its gate is known to be safe."""
    card = checkpoint.about.card | {SAFE_GATE: limit}
    return replace(checkpoint, about=replace(checkpoint.about, card=card))


def as_found(model: Model, pictures: Sequence[Picture]) -> list[Picture]:
    """Some of `pictures`, with only the objects that a grey `model` finds in their first tile.

    A gate can lose no others.
    """
    occupied, side, kept = [p for p in pictures if p.objects], model.spec.tile, []
    for picture in occupied[:: len(occupied) // MOST_PICTURES + 1]:
        found = model.detect(picture.pixels()[:side, :side], True)
        seen = holds(found.boxes[found.scores >= model.spec.min_score], picture.centres[:, None])
        own = np.flatnonzero(seen.any(axis=1))
        kept.append(replace(picture, outlines=[picture.outlines[n] for n in own]))
    return kept


@torch.inference_mode()
def safe_threshold(gate: nn.Module, pictures: Sequence[Picture]) -> float:
    """Just under the highest threshold at which `gate` sees nearly all objects.

    An object gets no credit for its neighbours, only for the cells that it touches.
    """
    occupied, best = [picture for picture in pictures if picture.objects], []
    for picture in occupied[:: len(occupied) // MOST_PICTURES + 1]:
        small = picture.shrunk(1 / GATE_REDUCTION)
        scores = gate(torch.from_numpy(small.pixels())[None, None, ..., 0])[0][0].numpy()
        for outline in small.objects[:: len(small.objects) // 50 + 1]:
            cells = (outline.points.clip(0, small.size - 1) // GATE_CELL).astype(int)
            (left, top), (right, bottom) = cells.min(axis=0), cells.max(axis=0)
            best.append(scores[top : bottom + 1, left : right + 1].max())
    return 0.99 * float(np.quantile(best, LOST, method="lower")) if best else 0.0
