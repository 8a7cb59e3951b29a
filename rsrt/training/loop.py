"""The training loop: the budget, checkpoints, validation and interruption."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Protocol

import numpy as np
import torch

from rsrt.datasets.plot import plot_progress
from rsrt.training.checkpoint import Checkpoint, Description
from rsrt.training.data.crop import Crop, CropSource
from rsrt.training.history import History
from rsrt.training.job import CURVES_FILE, TrainingJob, Update
from rsrt.training.trainer import Trainer
from rsrt.utils.arrays import Array
from rsrt.utils.files import write_atomically
from rsrt.utils.signals import deferred_interrupt

SAVE_EVERY = 60.0  # seconds
VALIDATIONS = 5  # in a long run
MINING_ROUNDS, MINING_STEPS = 8, 150  # in a run, and the fewest steps for each
LONG_RUN = 240.0  # seconds between validations, at the least


class Mining(Protocol):
    """Changes which crops are made, by what the network gets wrong."""

    def run(self, rng: np.random.Generator) -> None: ...

    def state(self) -> dict[str, Array]:
        """What a resumed run needs of it."""


def run_loop(
    job: TrainingJob,
    about: Description,
    trainer: Trainer,
    make_crop: CropSource,
    validate: Callable[[Description], Description],
    mining: Mining | None = None,
    history: History | None = None,
) -> Checkpoint:
    """Train until the budget is spent. Each step is seeded by its number, so resuming is exact."""
    progress = about.progress.with_budget(job.steps, job.minutes, trainer.settings.steps)
    past = history or History({})

    def batch(step: int) -> list[Crop]:
        rng = np.random.default_rng([about.seed, step])
        return [make_crop(rng) for _ in range(trainer.settings.batch)]

    def save() -> Checkpoint:
        state = trainer.state() | past.state() | (mining.state() if mining else {})
        checkpoint = Checkpoint(replace(about, progress=progress), trainer.weights(), state)
        checkpoint.save_run(job.out)
        return checkpoint

    def checked_at(about: Description) -> Description:
        about = validate(about)
        past.aps += [[progress.steps, about.card["val"]["ap"]]] if "val" in about.card else []
        write_atomically(job.out / CURVES_FILE, plot_progress(*past.curves()))
        return about

    about = replace(about, card={k: v for k, v in about.card.items() if k != "val"})  # soon stale
    save()  # a folder that cannot be written should fail now
    saved = checked = progress
    recent: deque[float] = deque(maxlen=50)
    with ThreadPoolExecutor(1, "rsrt-crops") as cropper, deferred_interrupt() as interrupted:
        upcoming = cropper.submit(batch, progress.steps)
        while progress.done < 1 and not interrupted.is_set():
            start = time.perf_counter()
            crops, upcoming = upcoming.result(), cropper.submit(batch, progress.steps + 1)
            torch.manual_seed(about.seed * 10**7 + progress.steps)
            recent.append(sum(trainer.step(crops, progress.steps, progress.done).values()))
            before, progress = progress, progress.after_step(time.perf_counter() - start)
            past.losses.append([progress.steps, recent[-1]])
            rounds = int(progress.done * MINING_ROUNDS)
            turned = int(before.done * MINING_ROUNDS) < rounds < MINING_ROUNDS
            if mining and turned and progress.steps >= rounds * MINING_STEPS:
                upcoming.result()  # made from the old places, and so dropped
                mining.run(np.random.default_rng([about.seed, progress.steps, 1]))
                upcoming = cropper.submit(batch, progress.steps)
            job.report(Update(progress.done, f"step {progress.steps}, loss {np.mean(recent):.3f}"))

            if progress.seconds - saved.seconds > SAVE_EVERY:
                saved = save().about.progress
            due = checked.done + 1 / VALIDATIONS <= progress.done < 0.95
            if due and progress.seconds - checked.seconds > LONG_RUN:
                checked = checked_at(replace(about, progress=progress)).progress
        checkpoint = save()
    if interrupted.is_set():
        job.report(Update(news=f"stopped at step {progress.steps}; go on with --resume"))
        raise KeyboardInterrupt
    about = checked_at(checkpoint.about)
    checkpoint = replace(checkpoint, about=about, state=checkpoint.state | past.state())
    checkpoint.save_run(job.out)
    return checkpoint
