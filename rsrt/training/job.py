"""What a user asks of a training run, and what the run tells them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from rsrt.datasets.dataset import Dataset, LabelledImage
from rsrt.training.catalog import read_named, terms_of
from rsrt.training.checkpoint import Checkpoint
from rsrt.training.config import Shipped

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
    val_share: float | None = None  # of `data`, held out if there is no `val`; None for the usual
    pretrained: str | None = None  # a folder, a name on the hub, or `none`; None for the trunk's
    workers: int | None = None
    shipped: Shipped | None = None  # the config's, if this run is to make the bundled weights
    terms: Mapping[str, str] = field(default_factory=dict)  # of the data, by its source

    @classmethod
    def of_shipped(cls, shipped: Shipped, root: Path, out: Path) -> "TrainingJob":
        """The run that makes a model's bundled weights, from the datasets under `root`."""
        return cls(
            read_named(root, shipped.data, "train"),
            out,
            read_named(root, shipped.val, "val"),
            gsd=shipped.gsd,
            background=read_named(root, shipped.background, "train").images,
            optical=read_named(root, shipped.optical, "train") if shipped.optical else None,
            shipped=shipped,
            terms=terms_of(shipped),
        )

    @property
    def iou(self) -> float:
        """Of a hit in validation."""
        return self.shipped.iou if self.shipped else 0.5

    @property
    def measure(self) -> str:
        return f"AP{100 * self.iou:.0f}"
