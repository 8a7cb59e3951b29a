"""A scene's result, for a person at a terminal."""

from collections import Counter
from typing import TYPE_CHECKING

from rsrt.cli.console import show, show_table

if TYPE_CHECKING:
    from rsrt.runtime.results.result import Result

TABLE_ROWS = 10


def show_result(result: "Result") -> None:
    resolution = f" at {result.gsd:.3g} m" if result.gsd else ""
    show(f"{result.scene} ({result.width} x {result.height} px{resolution}): {_tally(result)}")
    if len(result):
        best = zip(result.labels[:TABLE_ROWS], result.scores, result.boxes, strict=False)
        rows = [(label, f"{score:.2f}", *(f"{v:.0f}" for v in box)) for label, score, box in best]
        show_table([("label", "score", "left", "top", "right", "bottom"), *rows])
    if len(result) > TABLE_ROWS:
        show(f"and {len(result) - TABLE_ROWS} more; --out saves them all")
    about = result.to_dict()
    show(f"sought {', '.join(result.sought)}")
    for model in about["left_out"]:
        show(f"left out {model['name']} ({', '.join(model['classes'])}): {model['reason']}")
    for model in about["models"]:
        if model["skipped"] >= 0.005:
            show(f"{model['name']} skipped {model['skipped']:.0%} of the scene")


def in_one_line(result: "Result") -> str:
    names = [model["name"] for model in result.to_dict()["left_out"]]
    left_out = f"; left out {', '.join(names)}" if names else ""
    return f"{result.scene}: {_tally(result)}; sought {', '.join(result.sought)}{left_out}"


def _tally(result: "Result") -> str:
    counts = Counter(result.labels.tolist()).most_common()
    return ", ".join(f"{count} {label}" for label, count in counts) or "nothing found"
