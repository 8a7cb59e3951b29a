"""The Main-Side network over every window, as its paper has it.

Windows are labelled as centred, close-range or far-range, and each kind is learnt from alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F
from torch.nn.utils.rnn import pad_sequence

from rsrt.graphs.detectors.windows import PATCH, REFERENCE_SIDE, STRIDE
from rsrt.training.networks.box_coding import encode
from rsrt.training.networks.losses import mean
from rsrt.training.networks.mainside import MainSide, MainSideSettings
from rsrt.training.networks.matcher import BACKGROUND, IGNORED, Truth

CENTRED, CLOSE = 3.0, (4.0, 20.0)  # pixels from a vehicle's centre
FIT_REACH = 7.0  # windows this near a centre learn its box, since they vote on it
_NOWHERE = -1e4  # pads a batch's lists of boxes


@dataclass(frozen=True)
class WindowSettings:
    tile: int = 640
    leeway: float = 0.0  # of a vehicle's length, that counts as its centre if more than 3 px
    hard_negatives: bool = False  # learn most from the negatives with the highest loss
    label_smoothing: float = 0.0


class WindowClassifier(MainSide):
    def __init__(self, settings: MainSideSettings, windows: WindowSettings, classes: int) -> None:
        super().__init__(settings, 3, classes, 4)
        self._windows = windows

    def losses(self, images: Tensor, truths: Sequence[Truth], done: float) -> dict[str, Tensor]:
        answers = self.learning(images)
        main, side, deltas = (x.permute(0, 2, 3, 1).flatten(0, 2) for x in answers)
        windows = match_windows(truths, answers.main.shape[-1], self._windows)
        losses, rows = window_losses(main + side, deltas, windows, self._windows)
        return losses | self.side_loss(main[rows], side[rows], windows.classes[rows])

    def examples(self, images: Tensor, truths: Sequence[Truth]) -> tuple[Tensor, Tensor]:
        """Patches [M, 48, 48, 3] from crops, which here are just that size, and their classes."""
        return images, match_windows(truths, 1, self._windows).classes


class Windows(NamedTuple):
    """What each of M windows should say."""

    classes: Tensor  # [M]: IGNORED, BACKGROUND, or the label plus one
    close: Tensor  # [M] bool: a close-range negative
    certain: Tensor  # [M] bool: no unlabelled vehicle can be centred here
    fitted: Tensor  # [M] bool: `deltas` is to be learnt
    deltas: Tensor  # [M, 4]


def match_windows(truths: Sequence[Truth], side: int, settings: WindowSettings) -> Windows:
    """For crops of `side` x `side` windows each, row by row."""
    boxes, ignored = _padded([t.boxes for t in truths]), _padded([t.ignored for t in truths])
    labels = pad_sequence([F.pad(t.labels, (0, 1)) for t in truths], batch_first=True)
    exhaustive, tight = boxes.new_tensor([(t.exhaustive, t.tight) for t in truths]).bool().T
    axis = torch.arange(side, device=boxes.device) * STRIDE + PATCH / 2
    points = torch.stack(torch.meshgrid(axis, axis, indexing="xy"), dim=-1).view(1, -1, 1, 2)

    middles = (boxes[:, None, :, :2] + boxes[:, None, :, 2:]) / 2
    distance, nearest = (points - middles).norm(dim=3).min(dim=2)
    own = boxes.gather(1, nearest[..., None].expand(-1, -1, 4))
    reach = (settings.leeway * (own[..., 2:] - own[..., :2]).amax(dim=2)).clamp(min=CENTRED)
    unsure = distance < (CLOSE[0] if not settings.leeway else 1.7 * reach)
    unsure |= _inside(points, ignored[:, None]).any(dim=2)
    classes = torch.where(unsure, IGNORED, BACKGROUND)
    classes = torch.where(distance <= reach, labels.gather(1, nearest) + 1, classes)

    points = points[:, :, 0]
    fitted = (distance <= reach.clamp(min=FIT_REACH)) & tight[:, None]
    references = torch.cat([points - REFERENCE_SIDE / 2, points + REFERENCE_SIDE / 2], dim=2)
    return Windows(
        classes.flatten(),
        (distance <= CLOSE[1]).flatten(),
        (exhaustive[:, None] | (_inside(points, own) & (distance < 4 * reach))).flatten(),
        fitted.flatten(),
        encode(torch.where(fitted[..., None], own, references), references).flatten(0, 1),
    )


def window_losses(
    logits: Tensor, deltas: Tensor, windows: Windows, settings: WindowSettings
) -> tuple[dict[str, Tensor], Tensor]:
    """The losses of `logits` [M, 1 + classes] and `deltas` [M, 4], and the rows that count most.

    Negatives that might hide an unlabelled vehicle are never mined, only averaged.
    """
    each = F.cross_entropy(
        logits,
        windows.classes,
        ignore_index=IGNORED,
        reduction="none",
        label_smoothing=settings.label_smoothing,
    )
    negative = windows.classes == BACKGROUND
    kinds = {
        "centred": windows.classes > BACKGROUND,
        "close": negative & windows.close,
        "far": negative & ~windows.close,
    }
    rows = {name: torch.where(kind)[0] for name, kind in kinds.items()}
    losses = {}
    if settings.hard_negatives:
        for name in ("close", "far"):
            safe = rows[name][windows.certain[rows[name]]]
            count = min(2 * len(rows["centred"]) + 8, len(safe))
            rows[name] = safe[each[safe].topk(count).indices]
        # Clamped, so that an unlabelled vehicle that the network is sure of costs nothing more.
        losses["unlabelled"] = 2 * mean(each[negative & ~windows.certain].clamp(max=2.0))
    losses |= {name: mean(each[own]) for name, own in rows.items()}
    losses["box"] = mean((deltas - windows.deltas)[windows.fitted].abs().sum(dim=1))
    return losses, torch.cat(list(rows.values()))


def _padded(boxes: list[Tensor]) -> Tensor:
    """[N, most + 1, 4]"""
    longer = [F.pad(own, (0, 0, 0, 1), value=_NOWHERE) for own in boxes]
    return pad_sequence(longer, batch_first=True, padding_value=_NOWHERE)


def _inside(points: Tensor, boxes: Tensor) -> Tensor:
    return ((points > boxes[..., :2]) & (points < boxes[..., 2:])).all(dim=-1)
