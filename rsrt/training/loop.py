"""The training loop: the budget, checkpoints, validation and interruption."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch

from rsrt.datasets.plot import plot_progress
from rsrt.training.checkpoint import Checkpoint, Description
from rsrt.training.data.crop import CropSource
from rsrt.training.data.loader import Batches
from rsrt.training.hardware import usable_workers
from rsrt.training.history import History
from rsrt.training.job import CURVES_FILE, TrainingJob, Update
from rsrt.training.mining import GroundMining
from rsrt.training.trainer import Trainer
from rsrt.utils.files import write_atomically
from rsrt.utils.signals import deferred_interrupt

SAVE_EVERY = 60.0  # seconds
VALIDATIONS = 3  # in a long run
MINING_ROUNDS, MINING_STEPS = 8, 150  # in a run, and the fewest steps for each
LONG_RUN = 400.0  # seconds between validations, at the least


def run_loop(
    job: TrainingJob,
    about: Description,
    trainer: Trainer,
    make_crop: CropSource,
    validate: Callable[[Description], Description],
    mining: GroundMining | None = None,
    history: History | None = None,
) -> Checkpoint:
    """Train until the budget is spent. Each step is seeded by its number, so resuming is exact."""
    progress = about.progress.with_budget(job.steps, job.minutes, trainer.settings.steps)
    past = history or History({})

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
    batches = Batches(make_crop, trainer.settings.batch, about.seed)
    workers = usable_workers(job.workers, trainer.device)
    with deferred_interrupt() as interrupted:
        upcoming = batches.starting_at(progress.steps, workers)
        while progress.done < 1 and not interrupted.is_set():
            start, crops = time.perf_counter(), next(upcoming)
            torch.manual_seed(about.seed * 10**7 + progress.steps)
            recent.append(sum(trainer.step(crops, progress.steps, progress.done).values()))
            before, progress = progress, progress.after_step(time.perf_counter() - start)
            past.losses.append([progress.steps, recent[-1]])
            rounds = int(progress.done * MINING_ROUNDS)
            turned = int(before.done * MINING_ROUNDS) < rounds < MINING_ROUNDS
            if mining and turned and progress.steps >= rounds * MINING_STEPS:
                mining.run(np.random.default_rng([about.seed, progress.steps, 1]))
                upcoming = batches.starting_at(progress.steps, workers)  # which know the new places
                progress = before.after_step(time.perf_counter() - start)
            job.report(Update(progress.done, f"step {progress.steps}, loss {np.mean(recent):.3f}"))

            if progress.seconds - saved.seconds > SAVE_EVERY:
                saved = save().about.progress
            due = checked.done + 1 / VALIDATIONS <= progress.done < 0.95
            if due and progress.seconds - checked.seconds > LONG_RUN:
                checked = checked_at(replace(about, progress=progress)).progress
        del upcoming  # which ends its workers
        checkpoint = save()
    if interrupted.is_set():
        job.report(Update(news=f"stopped at step {progress.steps}; go on with --resume"))
        raise KeyboardInterrupt
    about = checked_at(checkpoint.about)
    checkpoint = replace(checkpoint, about=about, state=checkpoint.state | past.state())
    checkpoint.save_run(job.out)
    return checkpoint
