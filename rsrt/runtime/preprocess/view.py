"""A scene as an 8-bit picture at another resolution, read window by window.

The picture is made in fixed cells. So a pixel never depends on the window or the thread that asked
for it, and overlapping windows share cells instead of making them again.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future
from contextlib import closing, contextmanager, nullcontext, suppress
from functools import cached_property, partial
from typing import Literal, TypeAlias

import cv2
import numpy as np

from rsrt.runtime.io.cells import Cell, Window, assemble, cell_window, cells_under
from rsrt.runtime.io.scene import Scene
from rsrt.runtime.io.tile_cache import TileCache
from rsrt.runtime.preprocess.contrast import (
    BLOCK,
    MOST_DETAILS,
    REACH,
    is_blank,
    measure_optical,
    measure_radar,
    normalised,
    optical_ranges,
    radar_ranges,
)
from rsrt.runtime.preprocess.resampling import Resampler
from rsrt.runtime.workers import Submit, workers
from rsrt.utils.arrays import Array

CELL_SIDE = 1024  # picture pixels, at most
CELL_REACH = 2048  # pixels of the file, roughly, under the side of a reduced cell
SMALL_CELL = 256  # picture pixels; a smaller cell is mostly Python, so it reaches twice as far
SWATH = 8192  # picture pixels; a scene is crossed in swaths, so memory ignores its width
MEMORY = 16 * 2**20  # bytes of cells that wait to be normalised, or else of those that have been
LEAD = 2  # cells
OVERVIEW_SIDE = 4096
WELL_EXPOSED = 96  # grey levels that an 8-bit scene spans, at least
DARK = 64  # grey levels
EXPOSURE_CELLS = 16  # that are looked at to find such a span

# `local` normalises all ground by what is around it. `natural` does so unless the scene is a
# well-exposed 8-bit one.
Contrast: TypeAlias = Literal["local", "natural"]
Windows: TypeAlias = Generator[tuple[int, Callable[[], Array]], None, None]


class View:
    def __init__(
        self,
        scene: Scene,
        reduction: tuple[float, float],
        bands: int,
        contrast: Contrast = "natural",
    ) -> None:
        """`scene` made about `reduction` times smaller, across and down, in 1 or 3 `bands`."""
        self.scene, self.reduction, self.bands = scene, reduction, bands
        self.contrast: Contrast = contrast
        self._resampler = Resampler(scene, reduction, bands)
        self.size = self._resampler.size
        self.scale = np.tile(self._resampler.scale, 2)  # scene pixels per pixel, to multiply boxes
        side = min(CELL_SIDE, CELL_REACH / self._resampler.decoded)
        self._side = math.ceil((2 * side if side < SMALL_CELL else side) / BLOCK) * BLOCK
        self._waiting: TileCache[Cell] = TileCache(MEMORY)  # resampled already, for their measures
        self._made: TileCache[Cell] = TileCache(MEMORY)  # for the next swath, or the next reader
        self._measures: TileCache[Cell] = TileCache(math.inf)
        self._shared = False

    def share(self) -> None:
        """Several models will search it, so every cell that is made is kept, mostly on disk."""
        self._made, self._shared = TileCache(MEMORY, spills=lambda cell: True), True

    def whole(self, threads: int = 1) -> Array:
        """The entire picture [H, W, bands]."""
        pixels = self.read(np.array([0, 0, *self.size]), threads)
        return np.require(pixels, requirements=["OWNDATA", "WRITEABLE"])

    def read(self, window: Array, threads: int = 1) -> Array:
        """The pixels [H, W, bands] of one `window` [4], which must not be changed."""
        with self.reading(window[None], threads) as windows:
            return next(windows)[1]()

    @contextmanager
    def reading(
        self,
        windows: Array,
        threads: int | Submit,
        ranked: bool = False,
        last: bool = False,
    ) -> Iterator[Windows]:
        """Go through `windows` [N, 4] in the order that suits the file or, if `ranked`, in about
        their own: in rounds, each half as large again as the last.

        Each step starts reading one window in the background, and gives its index and a function
        that waits for its pixels [H, W, bands], which must not be changed. If this is the view's
        `last` reading, what has been read is let go. `threads` is a count, or a pool to share.
        """
        # Where decoding sets the pace, the work on each strip should be done in its shadow.
        swaths = windows[:, 0] // (2 * SWATH if self.scene.raster.sequential else SWATH)
        if ranked:
            swaths = (np.log1p(np.arange(len(windows)) / 4) / math.log(1.5)).astype(int)
        with nullcontext(threads) if callable(threads) else workers(threads) as submit:
            steps = self._schedule(windows, swaths, submit, last)
            if not self.scene.raster.sequential or len(windows) < 2:
                yield steps
                return
            with closing(self._with_lead(steps, windows, submit)) as led:
                yield led

    def _with_lead(self, steps: Windows, windows: Array, submit: Submit) -> Windows:
        """`steps`, with the file decoded some way below each.

        The decoder sets the pace, so one of the pool's threads waits for it and leaves it a core.
        """
        pixels: deque[tuple[int, int]] = deque()  # to reach, near enough to stop between

        def lead() -> None:
            with suppress(IndexError):
                while True:
                    self._resampler.lead(*pixels.popleft())

        asked, end, leading = int(windows[:, 1].min()), windows[:, 3].max(), None
        try:
            for n, read in steps:
                left, bottom = int(windows[n, 0]), int(min(windows[n, 3] + LEAD * self._side, end))
                while asked < bottom:
                    asked = min(asked + self._side // 4, bottom)
                    pixels.append((left, asked - 1))
                if pixels and (leading is None or leading.done()):
                    leading = submit(lead)
                yield n, read
        finally:
            pixels.clear()

    def _schedule(self, windows: Array, swaths: Array, submit: Submit, last: bool) -> Windows:
        order = np.lexsort((windows[:, 0], windows[:, 1], swaths))
        under = {n: self._under(windows[n]) for n in order.tolist()}
        last_swath = {cell: swaths[n] for n, cells in under.items() for cell in cells}
        for swath in sorted(set(swaths.tolist())):
            needs = {n: under[n] for n in order[swaths[order] == swath].tolist()}
            last_use = {cell: n for n, cells in needs.items() for cell in cells}
            held: dict[Cell, Future[Array]] = {}
            for n, cells in needs.items():
                held |= {
                    cell: submit(self._make, cell, last and last_swath[cell] == swath)
                    for cell in cells
                    if cell not in held
                }
                own = {
                    cell: held.pop(cell) if last_use[cell] == n else held[cell] for cell in cells
                }
                yield n, partial(self._assemble, windows[n].tolist(), own)

    def _assemble(self, window: list[int], cells: dict[Cell, Future[Array]]) -> Array:
        pieces = ((cell, future.result()) for cell, future in cells.items())
        pixels = np.ascontiguousarray(assemble(window, (self._side, self._side), pieces))
        return pixels if pixels.shape[2] == self.bands else cv2.cvtColor(pixels, cv2.COLOR_GRAY2RGB)

    def _under(self, window: Array) -> list[Cell]:
        return cells_under(window.tolist(), (self._side, self._side))

    def _window(self, cell: Cell) -> Window:
        return cell_window(cell, (self._side, self._side), self.size)

    def _make(self, cell: Cell, release: bool) -> Array:
        if (pixels := self._made.get(cell)) is None:
            with self.scene.stopwatch.stage("read"):
                pixels = self._normalised(cell)
        if release:
            self._waiting.drop(cell)
            self._resampler.release(self._window(cell))
        # Where it resizes, the memory is taken by cells that wait.
        if self._shared or not (release or self._resampler.resizes):
            self._made.put(cell, pixels)
        elif release:
            self._made.drop(cell)
        return pixels

    def _normalised(self, cell: Cell) -> Array:
        if self._well_exposed:
            return self._resampler.read(self._window(cell))
        blocks = _in_blocks(self._window(cell))
        if is_blank(values := self._values(cell)):
            self._measures_around(blocks, 0)  # for its neighbours, before it is let go
            return np.zeros(values.shape, np.uint8)
        ranges = radar_ranges if self.scene.sar_scale else optical_ranges
        return normalised(values, *ranges(self._measures_around(blocks)))

    def _measure(self, cell: Cell) -> Array:
        measure = measure_radar if self.scene.sar_scale else measure_optical
        return measure(self._values(cell))

    def _values(self, cell: Cell) -> Array:
        def read(cell: Cell) -> Array:
            return self._resampler.read(self._window(cell))

        if not self._resampler.resizes:
            return read(cell)
        return dict(self._waiting.gather([cell], read))[cell]

    def _measures_around(self, blocks: Sequence[int], reach: int = REACH) -> Array:
        """Of the window `blocks` and of `reach` more all round, NaN beyond the picture."""
        wanted = blocks[0] - reach, blocks[1] - reach, blocks[2] + reach, blocks[3] + reach
        limits, cell = _in_blocks((*self.size, *self.size)), (self._side // BLOCK,) * 2
        there = [min(max(edge, 0), most) for edge, most in zip(wanted, limits, strict=True)]
        pieces = self._measures.gather(cells_under(there, cell), self._measure)
        return assemble(wanted, cell, pieces, beyond=np.nan)

    @cached_property
    def _well_exposed(self) -> bool:
        """Whether the scene is shown as it is. The first cell that is read mostly settles it."""
        if self.contrast == "local" or self.scene.sar_scale or not self.scene.raster.display_ready:
            return False
        cells, darkest, brightest = self._under(np.array([0, 0, *self.size])), 255, 0
        blocks = []
        for n in np.linspace(0, len(cells) - 1, min(EXPOSURE_CELLS, len(cells)), dtype=int):
            values = self._values(cells[n])
            darkest = min(darkest, int((values - np.uint8(1)).min()) + 1)  # zero is no data
            brightest = max(brightest, int(values.max()))
            blocks.append(measures := measure_optical(values).reshape(-1, 4))
            spanned = brightest - darkest >= WELL_EXPOSED
            if spanned and (MOST_DETAILS * measures[:, 2] >= WELL_EXPOSED).any():
                return True
        # What is bright has no detail, so it may be cloud over dark ground.
        _, highs, details, _ = np.vstack(blocks).T
        dark_ground = (highs[details > 0] < DARK).sum() > (highs >= DARK).sum() / 4
        return brightest <= darkest or (spanned and not dark_ground)


def _in_blocks(edges: Sequence[int]) -> list[int]:
    return [math.ceil(edge / BLOCK) for edge in edges]


def overview_of(scene: Scene, longest: int = OVERVIEW_SIDE) -> View:
    """The scene as people are shown it: in colour, and at most about `longest` px a side."""
    reduction = -(-max(scene.size) // longest)
    return View(scene, (reduction, reduction), bands=3)
