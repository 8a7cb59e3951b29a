"""The forms that a detector's graph takes. One description of it builds them all."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rsrt.engines.operators import DOMAIN, OPERATORS, VERSION, TensorSpec
from rsrt.graphs.builder import Builder, Tensor
from rsrt.graphs.lowering import LOWERINGS, pixels
from rsrt.graphs.rows import Choice, padded

Body = Callable[[Tensor], Sequence[Tensor]]


class Form(Builder, ABC):
    @abstractmethod
    def each_tile(self, body: Body, name: str, shape: Sequence[int]) -> Sequence[Tensor]:
        """What `body` gives for each tile [1, *shape] of the input `name`, stacked."""

    @abstractmethod
    def operator(self, name: str, *inputs: Tensor, **fields: Any) -> Sequence[Tensor]:
        """The outputs of one of rsrt's own operators."""

    @abstractmethod
    def halved(self, image: Tensor) -> Tensor:
        """The mean of each 2 x 2 pixels of `image` [1, H, W, C], rounded."""

    def in_batches(self, body: Body, rows: Tensor, scores: Tensor, size: int) -> Sequence[Tensor]:
        """What `body` gives for `rows`. A CPU takes `size` at a time, and none if all the `scores`
        are zero."""
        return body(rows)

    def row_by_row(self, body: Body, rows: Tensor, scores: Tensor, most: int) -> Sequence[Tensor]:
        """As `in_batches`, for a `body` that takes one of at `most` so many rows."""
        filled = padded(rows, scores, most)
        answers = zip(*(body(filled[n : n + 1]) for n in range(most)), strict=True)
        return [self.concat(*own)[: rows.shape[0] or rows.length()] for own in answers]

    def top_k(self, scores: Tensor, limit: int, min_score: float = 0.0) -> Choice:
        return Choice(*self.operator("RsrtTopK", scores, limit=limit, min_score=min_score))

    def nms(
        self, boxes: Tensor, scores: Tensor, limit: int, iou: float, min_score: float = 0.0
    ) -> Choice:
        """Of upright `boxes` [K, 4], or oriented ones [K, 5]."""
        name = "RsrtNms" if boxes.shape[1] == 4 else "RsrtRotatedNms"
        return Choice(
            *self.operator(name, boxes, scores, limit=limit, iou=iou, min_score=min_score)
        )


class PluginForm(Form):
    """For TensorRT: one tile, static shapes, and plugin nodes. Pixels are floats, since it takes
    bytes only as an input."""

    def each_tile(self, body: Body, name: str, shape: Sequence[int]) -> Sequence[Tensor]:
        return [x[None] for x in body(self.input(name, "uint8", (1, *shape)).astype("float32"))]

    def operator(self, name: str, *inputs: Tensor, **fields: Any) -> Sequence[Tensor]:
        typed = {key: kind(fields[key]) for key, kind in OPERATORS[name].fields.items()}
        outputs = OPERATORS[name].outputs([TensorSpec(x.dtype, x.shape) for x in inputs], typed)
        marks = {"plugin_version": VERSION, "plugin_namespace": ""}
        return self.declared(name, inputs, outputs, domain=DOMAIN, **typed, **marks)

    def halved(self, image: Tensor) -> Tensor:
        planes = image.transpose(*pixels.TO_PLANES)
        means = self.AveragePool(planes, kernel_shape=[2, 2], strides=[2, 2])
        return self.Floor(means + 0.5).transpose(*pixels.TO_PIXELS)


class EagerForm(Form):
    """One tile, in standard operators, whose rows follow the data. It has no subgraphs around its
    networks, so that PyTorch can run those."""

    def each_tile(self, body: Body, name: str, shape: Sequence[int]) -> Sequence[Tensor]:
        return [x[None] for x in body(self.input(name, "uint8", (1, *shape)))]

    def operator(self, name: str, *inputs: Tensor, **fields: Any) -> Sequence[Tensor]:
        return LOWERINGS[name](*inputs, **fields)

    def halved(self, image: Tensor) -> Tensor:
        return pixels.halved(image)


class StandardForm(EagerForm):
    """Any number of tiles. It takes them in turn, and their chips a few at a time, so that its
    work stays in the cache and its memory is bounded."""

    def each_tile(self, body: Body, name: str, shape: Sequence[int]) -> Sequence[Tensor]:
        return self.scan(lambda tile: body(tile[None]), self.input(name, "uint8", (None, *shape)))

    def in_batches(self, body: Body, rows: Tensor, scores: Tensor, size: int) -> Sequence[Tensor]:
        outer, self.nodes = self.nodes, []  # a trial, which tells what it gives
        blanks = [self.constant(np.zeros((1, *x.shape[1:]), x.dtype)) for x in body(rows[:size])]
        self.nodes = outer
        total = rows.length()

        def step(turn: Tensor, *done: Tensor) -> Sequence[Tensor]:
            stop = (start := turn.reshape(1) * size) + size
            new = body(rows[start:stop])
            return (stop < total)[0], *map(self.concat, (own[:start] for own in done), new)

        return self.loop(step, scores.max(0) > 0, *blanks)

    def row_by_row(self, body: Body, rows: Tensor, scores: Tensor, most: int) -> Sequence[Tensor]:
        return self.in_batches(body, rows, scores, 1)
