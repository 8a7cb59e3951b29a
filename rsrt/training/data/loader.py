"""Batches of crops, made by other processes while the network learns."""

import multiprocessing
import signal
import sys
from collections.abc import Iterator

import numpy as np
from torch.utils.data import DataLoader, Dataset

from rsrt.training.data.crop import Crop, CropSource


class Batches(Dataset[list[Crop]]):
    """Each is seeded by its step, so neither the workers nor a resume change it."""

    def __init__(self, make_crop: CropSource, size: int, seed: int) -> None:
        self._make_crop, self._size, self._seed = make_crop, size, seed

    def __getitem__(self, step: int) -> list[Crop]:
        rng = np.random.default_rng([self._seed, step])
        return [self._make_crop(rng) for _ in range(self._size)]

    def starting_at(self, step: int, workers: int) -> Iterator[list[Crop]]:
        """The workers are forks: they share the pictures, as those are at this call."""
        return iter(
            DataLoader(
                self,
                batch_size=None,
                sampler=range(step, sys.maxsize),
                num_workers=workers,
                collate_fn=list,
                worker_init_fn=_leave_signals_to_the_parent,
                multiprocessing_context=multiprocessing.get_context("fork") if workers else None,
            )
        )


def _leave_signals_to_the_parent(worker: int) -> None:
    """It has a checkpoint to write first."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
