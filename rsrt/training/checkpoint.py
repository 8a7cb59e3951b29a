"""Checkpoints: safetensors files that describe themselves, so that export needs nothing else."""

import json
import math
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from rsrt.runtime.bundles.migrations import migrated_spec
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.training.migrations import migrated_run
from rsrt.utils.arrays import Array
from rsrt.utils.errors import ModelError, one_line
from rsrt.utils.files import write_atomically
from rsrt.utils.records import from_json

FORMAT_VERSION = 3
CHECKPOINT_FILE = "checkpoint.safetensors"  # with the optimiser's state, for resuming
WEIGHTS_FILE = "weights.safetensors"  # without it, for keeping
START_FILE = "start.safetensors"  # what a run fine-tunes, if that could be scored


@dataclass(frozen=True)
class Progress:
    """How much training has been done, and how much of the current budget that leaves."""

    steps: int = 0
    seconds: float = 0.0
    step_budget: int | None = None
    time_budget: float | None = None  # seconds
    earlier_steps: int = 0  # done before this budget began
    earlier_seconds: float = 0.0

    @property
    def done(self) -> float:
        """The share that is spent of whichever budget runs out first."""
        by_steps = (self.steps - self.earlier_steps) / (self.step_budget or math.inf)
        return max(by_steps, (self.seconds - self.earlier_seconds) / (self.time_budget or math.inf))

    def with_budget(self, steps: int | None, minutes: float | None, default: int) -> "Progress":
        """An unfinished run goes on to the end of its budget; a finished one gets another."""
        budget = self
        if steps or minutes:
            budget = replace(self, step_budget=steps, time_budget=minutes and 60 * minutes)
        elif not (self.step_budget or self.time_budget):
            budget = replace(self, step_budget=default)
        if self.done >= 1 or budget.done >= 1:
            budget = replace(budget, earlier_steps=self.steps, earlier_seconds=self.seconds)
        return budget

    def after_step(self, seconds: float) -> "Progress":
        return replace(self, steps=self.steps + 1, seconds=self.seconds + seconds)


@dataclass(frozen=True)
class Description:
    spec: ModelSpec
    preset: str
    settings: dict[str, Any]
    seed: int = 0
    progress: Progress = field(default_factory=Progress)
    card: dict[str, Any] = field(default_factory=dict)  # what it was trained on, and how it scored

    def full_card(self) -> dict[str, Any]:
        """With all that a repeat of the run needs."""
        run = {"preset": self.preset, "seed": self.seed, "steps": self.progress.steps}
        return {**self.card, **run, "settings": self.settings}


@dataclass(frozen=True)
class Checkpoint:
    about: Description
    weights: dict[str, Array] = field(default_factory=dict)
    state: dict[str, Array] = field(default_factory=dict)  # whatever else resuming needs

    def save(self, path: Path) -> None:
        groups = {"weights": self.weights, "state": self.state}
        arrays = {
            f"{group}/{name}": np.asarray(array, order="C")
            for group, members in groups.items()
            for name, array in members.items()
        }
        header = json.dumps({"format_version": FORMAT_VERSION, **asdict(self.about)})
        write_atomically(path, safetensors.numpy.save(arrays, {"rsrt": header}))

    def save_run(self, folder: Path) -> None:
        """Write both files of a training run."""
        self.save(folder / CHECKPOINT_FILE)
        self.for_keeping().save(folder / WEIGHTS_FILE)

    def for_keeping(self) -> "Checkpoint":
        """Without its state, and with its convolutions in 16 bits, which halves the file."""
        kernels = {k: x.astype(np.float16) for k, x in self.weights.items() if x.ndim == 4}
        return Checkpoint(self.about, self.weights | kernels)


def load_checkpoint(path: Path, name: str) -> Checkpoint:
    """The checkpoint of the detector `name` at `path`, which may be a training run's folder."""
    if path.is_dir():
        path = path / CHECKPOINT_FILE
    if not path.is_file():
        raise ModelError(f"{path}: no such checkpoint")
    groups: dict[str, dict[str, Array]] = {"weights": {}, "state": {}}
    try:
        with safetensors.safe_open(path, "numpy") as file:
            header = json.loads((file.metadata() or {})["rsrt"])
            if header["format_version"] > FORMAT_VERSION:
                raise ModelError(
                    f"{path} has checkpoint format {header['format_version']}, and this rsrt "
                    f"reads up to {FORMAT_VERSION}; upgrade rsrt"
                )
            about = from_json(Description, header)
            for key in file.keys():  # noqa: SIM118 (not a dict)
                group, _, member = key.partition("/")
                groups[group][member] = file.get_tensor(key)
        if header["format_version"] < FORMAT_VERSION:
            preset, settings, groups = migrated_run(
                about.spec, about.preset, about.settings, groups
            )
            about = replace(about, spec=migrated_spec(about.spec), preset=preset, settings=settings)
    except (safetensors.SafetensorError, OSError, KeyError, TypeError, ValueError) as error:
        raise ModelError(f"{path} is damaged or no rsrt checkpoint: {one_line(error)}") from error
    if about.spec.name != name:
        raise ModelError(f"{path} holds {about.spec.name} weights, not {name}")
    return Checkpoint(about, **groups)
