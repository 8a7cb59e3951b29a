"""Running a tile detector over a view, with reading ahead of inference."""

from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future
from itertools import islice
from typing import TypeAlias

from rsrt.arrays import Array
from rsrt.engines.base import MOST_AT_ONCE
from rsrt.runtime.detectors.base import Detections
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.scene.view import View, Windows
from rsrt.runtime.workers import workers

# Each tile's index and its detections; None for a tile with no valid pixel.
Findings: TypeAlias = Generator[tuple[int, Detections | None], None, None]


def sweep_model(
    model: Model, view: View, tiles: Array, cores: Array, threads: int, ranked: bool = False
) -> Findings:
    """What `model` finds in `tiles`, given their `own_cores`. It is the last to read `view`."""

    def detect(index: int, pixels: Array, alone: bool) -> Detections:
        return model.detect(pixels, alone, cores[index])

    return sweep(view, tiles, detect, threads, ranked=ranked, last=True)


def sweep(
    view: View,
    tiles: Array,
    detect: Callable[[int, Array, bool], Detections],
    threads: int,
    stage: str = "detect",
    ranked: bool = False,
    last: bool = False,
) -> Findings:
    """`detect` is given a tile's index, its pixels, and whether it is called alone."""
    threads, alone = min(threads, MOST_AT_ONCE), go_alone(tiles, threads)

    def work(index: int, read: Callable[[], Array]) -> Detections | None:
        pixels = read()
        if not (pixels[::16, ::16].any() or pixels.any()):
            return None
        with view.scene.stopwatch.stage(stage):
            return detect(index, pixels, alone)

    # Reading shares the threads, since more of them would only queue for the GIL. It goes first
    # by a few tiles, so that no thread waits for another.
    pending: deque[tuple[int, Future[Detections | None]]] = deque()
    with (
        workers(1 if alone else threads) as submit,
        view.reading(tiles, threads if alone else submit, ranked, last) as windows,
    ):
        for index, read in _delayed(windows, threads + 1):
            pending.append((index, submit(work, index, read)))
            if len(pending) > threads:
                index, future = pending.popleft()
                yield index, future.result()
        for index, future in pending:
            yield index, future.result()


def go_alone(tiles: Array, threads: int) -> bool:
    """With tiles enough, each thread takes whole tiles, which is faster than sharing each tile."""
    return len(tiles) < min(threads, MOST_AT_ONCE) or len(tiles) == 1


def _delayed(windows: Windows, steps: int) -> Windows:
    begun = deque(islice(windows, steps))
    for window in windows:
        begun.append(window)
        yield begun.popleft()
    yield from begun
