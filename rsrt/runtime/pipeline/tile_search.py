"""Running a tile detector over a view, with reading ahead of inference."""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future
from itertools import islice
from typing import TypeAlias

import cv2
import numpy as np

from rsrt.engines.base import BATCH, GPU_CALLS, MOST_AT_ONCE
from rsrt.runtime.detectors.base import Detections, TakesBatches, TileDetector
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.preprocess.view import View, Windows
from rsrt.runtime.workers import workers
from rsrt.utils.arrays import Array

_STEP = 16  # pixels between the samples that tell where a tile has data

# Each tile's index and its detections; None for a tile with no valid pixel.
Findings: TypeAlias = Generator[tuple[int, Detections | None], None, None]


def sweep_model(
    model: Model, view: View, tiles: Array, threads: int, ranked: bool = False
) -> Findings:
    """What `model` finds in `tiles`. It is the last to read `view`."""
    detector = model.detect
    if ranked or not isinstance(detector, TakesBatches):  # a deadline is kept to within a tile
        return sweep(view, tiles, detector, threads, ranked=ranked, last=True)
    return _sweep(view, tiles, detector.batch, threads, BATCH, detector.on_gpu, last=True)


def sweep(
    view: View,
    tiles: Array,
    detect: TileDetector,
    threads: int,
    stage: str = "detect",
    ranked: bool = False,
    last: bool = False,
) -> Findings:
    """What `detect` finds in `tiles`, one at a time."""

    def each(batch: Sequence[Array], intra_op: bool) -> list[Detections]:
        return [detect(pixels, intra_op) for pixels in batch]

    return _sweep(view, tiles, each, threads, stage=stage, ranked=ranked, last=last)


def _sweep(
    view: View,
    tiles: Array,
    detect: Callable[[Sequence[Array], bool], Sequence[Detections]],
    threads: int,
    most: int = 1,
    on_gpu: bool = False,
    stage: str = "detect",
    ranked: bool = False,
    last: bool = False,
) -> Findings:
    """In batches of at `most` so many tiles."""
    threads, intra_op = min(threads, MOST_AT_ONCE), wants_intra_op(tiles, threads)

    def work(batch: dict[int, Callable[[], Array]]) -> dict[int, Detections | None]:
        valid = {n: pixels for n, read in batch.items() if _has_data(pixels := read())}
        found: dict[int, Detections | None] = dict.fromkeys(batch)
        if valid:
            with view.scene.stopwatch.stage(stage):
                each = detect(list(valid.values()), intra_op)
            for (n, pixels), own in zip(valid.items(), each, strict=True):
                found[n] = own._replace(covered=_covered(pixels))
        return found

    # Where detecting keeps the cores busy, reading shares its threads, since more of them would
    # only queue for the GIL. It goes first by a few tiles, so that no thread waits for another.
    callers = GPU_CALLS if on_gpu else 1 if intra_op else threads
    pending: deque[Future[dict[int, Detections | None]]] = deque()
    with (
        workers(callers) as submit,
        view.reading(tiles, threads if intra_op or on_gpu else submit, ranked, last) as windows,
    ):
        delayed, busy = _delayed(windows, threads + 1), callers if on_gpu else threads
        for size in _batch_sizes(len(tiles), most, busy):
            pending.append(submit(work, dict(islice(delayed, size))))
            if len(pending) > busy:
                yield from pending.popleft().result().items()
        for future in pending:
            yield from future.result().items()


def _batch_sizes(count: int, most: int, threads: int) -> Iterator[int]:
    """They shrink towards the end, so that all threads finish together."""
    while count:
        yield (size := max(min(most, MOST_AT_ONCE // threads, count // (2 * threads)), 1))
        count -= size


def _has_data(pixels: Array) -> bool:
    return bool(pixels[::16, ::16].any() or pixels.any())


def _covered(pixels: Array) -> Array | None:
    """Boxes around the data, in rows; None if all is. Pixels that are only dark are scattered."""
    sample = (pixels[::_STEP, ::_STEP].max(axis=2) > 0).view(np.uint8)
    if sample.all() or (sample := cv2.morphologyEx(sample, cv2.MORPH_CLOSE, np.ones((5, 5)))).all():
        return None
    rows, ends = np.nonzero(np.diff(sample, axis=1, prepend=0, append=0))
    boxes = np.column_stack([ends[::2], rows[::2], ends[1::2], rows[::2] + 1]) * _STEP
    return np.minimum(boxes, pixels.shape[1::-1] * 2)


def wants_intra_op(tiles: Array, threads: int) -> bool:
    """With tiles enough, each thread takes whole tiles, which is faster than sharing each tile."""
    return len(tiles) < min(threads, MOST_AT_ONCE) or len(tiles) == 1


def _delayed(windows: Windows, steps: int) -> Windows:
    begun = deque(islice(windows, steps))
    for window in windows:
        begun.append(window)
        yield begun.popleft()
    yield from begun
