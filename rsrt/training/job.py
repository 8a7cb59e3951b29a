"""What a user asks of a training run, and what the run tells them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from rsrt.datasets.dataset import Dataset, LabelledImage
from rsrt.training.checkpoint import Checkpoint

# The pictures that a run leaves beside its checkpoints.
SAMPLES_FILE, CURVES_FILE = "samples.png", "curves.png"
PRECISION_FILE, MISTAKES_FILE = "precision-recall.png", "mistakes.png"


class Update(NamedTuple):
    done: float | None = None  # share of the budget
    status: str = ""  # replaces the last status
    news: str = ""  # worth a line of its own


@dataclass(frozen=True)
class TrainingJob:
    data: Dataset
    out: Path
    val: Dataset | None = None
    preset: str | None = None  # edge, or the resumed run's
    overrides: dict[str, str] = field(default_factory=dict)  # settings, as typed
    gsd: float | None = None
    minutes: float | None = None
    steps: int | None = None
    seed: int = 0
    weights: Checkpoint | None = None  # to start from
    resume: bool = False
    device: str = "auto"
    threads: int | None = None
    background: Sequence[LabelledImage] = ()  # of other datasets, which show none of the objects
    optical: Dataset | None = None  # to turn into simulated radar
    report: Callable[[Update], None] = lambda update: None
