"""The precision-recall plot."""

import cv2
import numpy as np

from rsrt.datasets.evaluation import Evaluation
from rsrt.runtime.results.writers.captions import caption
from rsrt.runtime.results.writers.picture import COLOURS, encode

_SIDE, _LEFT, _TOP = 500, 70, 50
_INK, _GRID = (225, 228, 232), (60, 66, 76)


def plot_curves(evaluation: Evaluation) -> bytes:
    """A PNG with one curve for each class."""
    canvas = np.full((_TOP + _SIDE + 60, _LEFT + _SIDE + 30, 3), (20, 23, 28), np.uint8)

    def point(recall: float, precision: float) -> tuple[int, int]:
        return round(_LEFT + _SIDE * recall), round(_TOP + _SIDE * (1 - precision))

    def write(text: str, x: int, y: int) -> None:
        cv2.putText(canvas, text, (x, y), cv2.FONT_HERSHEY_SIMPLEX, 0.5, _INK, 1, cv2.LINE_AA)

    for tick in np.linspace(0, 1, 6).tolist():
        cv2.line(canvas, point(tick, 0), point(tick, 1), _GRID)
        cv2.line(canvas, point(0, tick), point(1, tick), _GRID)
        write(f"{tick:.1f}", point(tick, 0)[0] - 12, _TOP + _SIDE + 20)
        write(f"{tick:.1f}", _LEFT - 34, point(0, tick)[1] + 5)
    write("recall", _LEFT + _SIDE // 2 - 20, _TOP + _SIDE + 46)
    write(f"precision at IoU {evaluation.iou:g}", _LEFT - 34, _TOP - 20)

    for n, (name, curve) in enumerate(reversed(evaluation.curves.items())):
        colour = COLOURS[n % len(COLOURS)]
        line = [point(*pair) for pair in zip(curve.recall, curve.precision, strict=True)]
        if line:
            cv2.polylines(
                canvas, [np.array([(_LEFT, line[0][1]), *line])], False, colour, 2, cv2.LINE_AA
            )
        caption(
            canvas, f"{name}: AP {curve.ap:.3f}", _LEFT + 10, _TOP + _SIDE - 10 - 24 * n, colour
        )
    return encode(canvas, ".png")
