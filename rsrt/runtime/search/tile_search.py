"""Running a tile detector over a view, with reading ahead of inference."""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future
from itertools import islice
from typing import TypeAlias

from rsrt.arrays import Array
from rsrt.engines.base import MOST_AT_ONCE
from rsrt.runtime.detectors.base import Detections, SharesWork
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.scene.view import View, Windows
from rsrt.runtime.workers import workers

# Each tile's index and its detections; None for a tile with no valid pixel.
Findings: TypeAlias = Generator[tuple[int, Detections | None], None, None]
# Given some tiles' indices and pixels, and whether it is called alone.
_Detect: TypeAlias = Callable[[Sequence[int], Sequence[Array], bool], Sequence[Detections]]

TOGETHER = 4  # tiles that a thread takes at once, for a detector that gains by it


def sweep_model(
    model: Model, view: View, tiles: Array, cores: Array, threads: int, ranked: bool = False
) -> Findings:
    """What `model` finds in `tiles`, given their `own_cores`. It is the last to read `view`."""
    detector = model.detect
    if ranked or not isinstance(detector, SharesWork):  # a deadline is kept to within a tile

        def detect(index: int, pixels: Array, alone: bool) -> Detections:
            return detector(pixels, alone, cores[index])

        return sweep(view, tiles, detect, threads, ranked=ranked, last=True)

    def together(lot: Sequence[int], pixels: Sequence[Array], alone: bool) -> list[Detections]:
        return detector.together(pixels, alone, [cores[index] for index in lot])

    return _sweep_lots(view, tiles, together, TOGETHER, threads, "detect", ranked, last=True)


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

    def each(lot: Sequence[int], pixels: Sequence[Array], alone: bool) -> list[Detections]:
        return [detect(*tile, alone) for tile in zip(lot, pixels, strict=True)]

    return _sweep_lots(view, tiles, each, 1, threads, stage, ranked, last)


def _sweep_lots(
    view: View,
    tiles: Array,
    detect: _Detect,
    most: int,
    threads: int,
    stage: str,
    ranked: bool,
    last: bool,
) -> Findings:
    """As `sweep`, for at `most` so many tiles at a call."""
    threads, alone = min(threads, MOST_AT_ONCE), go_alone(tiles, threads)

    def work(lot: dict[int, Callable[[], Array]]) -> dict[int, Detections | None]:
        valid = {n: pixels for n, read in lot.items() if _has_data(pixels := read())}
        found: dict[int, Detections | None] = dict.fromkeys(lot)
        if valid:
            with view.scene.stopwatch.stage(stage):
                found |= zip(valid, detect(list(valid), list(valid.values()), alone), strict=True)
        return found

    # Reading shares the threads, since more of them would only queue for the GIL. It goes first
    # by a few tiles, so that no thread waits for another.
    pending: deque[Future[dict[int, Detections | None]]] = deque()
    with (
        workers(1 if alone else threads) as submit,
        view.reading(tiles, threads if alone else submit, ranked, last) as windows,
    ):
        delayed = _delayed(windows, threads + 1)
        for size in _lot_sizes(len(tiles), most, threads):
            pending.append(submit(work, dict(islice(delayed, size))))
            if len(pending) > threads:
                yield from pending.popleft().result().items()
        for future in pending:
            yield from future.result().items()


def _lot_sizes(count: int, most: int, threads: int) -> Iterator[int]:
    """They shrink towards the end, so that all threads finish together."""
    while count:
        yield (size := max(min(most, MOST_AT_ONCE // threads, count // (2 * threads)), 1))
        count -= size


def _has_data(pixels: Array) -> bool:
    return bool(pixels[::16, ::16].any() or pixels.any())


def go_alone(tiles: Array, threads: int) -> bool:
    """With tiles enough, each thread takes whole tiles, which is faster than sharing each tile."""
    return len(tiles) < min(threads, MOST_AT_ONCE) or len(tiles) == 1


def _delayed(windows: Windows, steps: int) -> Windows:
    begun = deque(islice(windows, steps))
    for window in windows:
        begun.append(window)
        yield begun.popleft()
    yield from begun
