"""Plots of precision against recall, and of a training run's progress."""

import cv2
import numpy as np

from rsrt.datasets.evaluation import Evaluation
from rsrt.datasets.sheet import PAPER
from rsrt.runtime.results.writers.captions import caption
from rsrt.runtime.results.writers.picture import COLOURS, encode
from rsrt.utils.arrays import Array

_SIDE, _LEFT, _TOP = 500, 70, 50
_INK, _GRID = (225, 228, 232), (60, 66, 76)


def plot_curves(evaluation: Evaluation) -> bytes:
    """A PNG with one curve for each class."""
    lines = {
        f"{name}: AP {curve.ap:.3f}": np.column_stack(
            [np.append(0, curve.recall), np.append(curve.precision[:1].sum(), curve.precision)]
        )
        for name, curve in reversed(evaluation.curves.items())
    }
    return encode(_chart(lines, "recall", f"precision at IoU {evaluation.iou:g}", (1, 1)), ".png")


def plot_progress(losses: Array, aps: Array) -> bytes:
    """A PNG of the `losses` [N, 2] and of any `aps` [M, 2], each a step and the value there."""
    steps = _round_up(max(losses[-1, 0], 5))
    highest = _round_up(losses[len(losses) // 50 :, 1].max())  # the first few dwarf the rest
    charts = [_chart({f"last: {losses[-1, 1]:.3f}": losses}, "step", "loss", (steps, highest))]
    if len(aps):
        lines = {f"last: {aps[-1, 1]:.3f}": aps}
        charts.append(_chart(lines, "step", "validation AP50", (steps, 1), dots=True))
    return encode(np.hstack(charts), ".png")


def _chart(
    lines: dict[str, Array], across: str, up: str, ends: tuple[float, float], dots: bool = False
) -> Array:
    """Named `lines` [N, 2], on axes from zero to `ends`."""
    canvas = np.full((_TOP + _SIDE + 60, _LEFT + _SIDE + 30, 3), PAPER, np.uint8)

    def write(text: str, x: int, y: int) -> None:
        cv2.putText(canvas, text, (x, y), cv2.FONT_HERSHEY_SIMPLEX, 0.5, _INK, 1, cv2.LINE_AA)

    for tick in range(6):
        x, y = _LEFT + _SIDE * tick // 5, _TOP + _SIDE - _SIDE * tick // 5
        cv2.line(canvas, (x, _TOP), (x, _TOP + _SIDE), _GRID)
        cv2.line(canvas, (_LEFT, y), (_LEFT + _SIDE, y), _GRID)
        write(f"{ends[0] * tick / 5:g}", x - 12, _TOP + _SIDE + 20)
        write(f"{ends[1] * tick / 5:g}", _LEFT - 40, y + 5)
    write(across, _LEFT + _SIDE // 2 - 20, _TOP + _SIDE + 46)
    write(up, _LEFT - 40, _TOP - 20)

    for n, (name, line) in enumerate(lines.items()):
        colour, shares = COLOURS[n % len(COLOURS)], (line / ends).clip(0, 1)
        points = np.rint((_LEFT, _TOP + _SIDE) + shares * (_SIDE, -_SIDE)).astype(np.int32)
        cv2.polylines(canvas, [points], False, colour, 2, cv2.LINE_AA)
        for point in points.tolist() if dots else []:
            cv2.circle(canvas, point, 4, colour, -1, cv2.LINE_AA)
        caption(canvas, name, _LEFT + 10, _TOP + _SIDE - 10 - 24 * n, colour)
    return canvas


def _round_up(value: float) -> float:
    """To a number whose fifths are short to write."""
    unit = 10 ** np.floor(np.log10(max(value, 1e-3)))
    return float(
        unit * next(own for own in (1, 1.5, 2, 2.5, 3, 4, 5, 7.5, 10) if own * unit >= value)
    )
