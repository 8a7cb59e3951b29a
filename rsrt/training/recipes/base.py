"""What training and export do alike for every detector."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from rsrt.datasets.dataset import Dataset, LabelledImage
from rsrt.datasets.evaluation import Evaluation, check_classes, evaluate
from rsrt.datasets.holding_out import hold_out
from rsrt.datasets.mistakes import draw_mistakes
from rsrt.datasets.plot import plot_curves
from rsrt.datasets.summary import summarise
from rsrt.runtime.api import Detector
from rsrt.runtime.bundles.bundle import Bundle
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.pipeline.scene_search import Ensemble
from rsrt.runtime.workers import usable_threads
from rsrt.training.catalog import checksum
from rsrt.training.checkpoint import CHECKPOINT_FILE, Checkpoint, Description, load_checkpoint
from rsrt.training.config import SHIPPED_PRESET, Config
from rsrt.training.data.backscatter import as_radar
from rsrt.training.data.pictures import Picture, load_pictures, working_gsd
from rsrt.training.job import (
    MISTAKES_FILE,
    PRECISION_FILE,
    SAMPLES_FILE,
    TrainingJob,
    Update,
)
from rsrt.training.samples import draw_samples
from rsrt.training.settings import Settings, completed, flatten
from rsrt.utils.errors import DatasetError, UsageError
from rsrt.utils.files import write_atomically

FINE_TUNING = 0.4  # of the learning rate, from --weights
VAL_SHARE = 0.15  # of the objects, that are held out where there is no other validation data


class Recipe(ABC):
    groups: ClassVar[tuple[type, ...]]  # the dataclasses of its settings
    inherited: ClassVar[tuple[str, ...]] = ()  # settings that come with --weights
    tunes_threshold: ClassVar[bool] = True  # to the best F1 on the validation data
    shortest: ClassVar[float] = 0  # pixels, that short objects keep when long ones ask for fewer

    def __init__(self, config: Config, preset: str) -> None:
        self.config, self.spec, self.preset = config, config.spec, preset

    @abstractmethod
    def plan(self, about: Description, pictures: list[Picture]) -> Description:
        """`about` with whatever depends on the data, such as anchors and overlap, filled in."""

    @abstractmethod
    def fit(self, job: TrainingJob, start: Checkpoint, pictures: list[Picture]) -> Checkpoint:
        """Train on from `start`, which has no weights in a new run, and save to `job.out`."""

    def train(self, job: TrainingJob) -> Checkpoint:
        if not job.data.objects:
            raise DatasetError("the training labels hold no objects")
        if job.val:
            check_classes(job.val, job.data.classes)
        if job.resume:
            start = load_checkpoint(job.out / CHECKPOINT_FILE, self.spec.name)
            if start.about.spec.classes[1:] == job.data.classes:  # Roboflow's parent was once kept
                job = replace(job, data=replace(job.data, classes=start.about.spec.classes))
            self._check_resumable(job, start.about)
            job = self._split(job, start.about.card.get("train", {}).get("val_share", 0))
            job = replace(job, data=self.lessons(job.data, start.about.settings)[0])
            return self.fit(job, start, self._pictures(job, start.about.spec))
        if (job.out / CHECKPOINT_FILE).exists():
            raise UsageError(
                f"{job.out} already holds a run; add --resume, or choose another --out"
            )
        settings = self.settings(job.overrides, job)
        job = self._split(job, VAL_SHARE * self.tunes_threshold)
        data, classes = self.lessons(job.data, settings)
        job = replace(job, data=data)
        spec = replace(self.spec, classes=classes, **self._resolutions(job))
        if job.weights:
            spec = replace(spec, min_score=job.weights.about.spec.min_score)
        pictures = self._pictures(job, spec)
        if not any(picture.objects for picture in pictures):
            raise DatasetError("every labelled object lies where its scene has no pixels")
        about = self.plan(
            Description(spec, self.preset, settings, job.seed, card=self._card(job)), pictures
        )
        _show(job, about.spec, pictures)
        return self.fit(job, Checkpoint(about), pictures)

    def settings(self, overrides: Mapping[str, str], job: TrainingJob | None = None) -> Settings:
        """The preset's, those of the `job`'s shipped run and of its start, and `overrides`."""
        values = self.config.preset(self.preset).settings
        if job and job.shipped and self.preset == SHIPPED_PRESET:
            values = values | job.shipped.settings
        values = flatten(self.groups, values, {})
        if job and job.weights and job.weights.about.preset == self.preset:
            theirs = completed(self.groups, job.weights.about.settings)
            values |= {name: theirs[name] for name in self.inherited}
            if "learning_rate" in values:
                values["learning_rate"] *= FINE_TUNING
        return flatten(self.groups, values, overrides)

    def lessons(self, data: Dataset, settings: Settings) -> tuple[Dataset, tuple[str, ...]]:
        """The labels of `data` that are learnt from, and the classes that the model will name."""
        return data, data.classes

    def baseline(self, checkpoint: Checkpoint, threads: int) -> dict[str, Detector]:
        """The model as its training framework runs it, by name, to time the engines against."""
        return {}

    def validated(self, job: TrainingJob, about: Description, model: Model) -> Description:
        """`about` with `model`'s figures on the validation data, and the threshold they favour."""
        assert job.val
        evaluation = self.evaluation(detector_for(model, job.threads), job.val, about, job.iou)
        threshold = evaluation.best_threshold() if self.tunes_threshold else about.spec.min_score
        figures = evaluation.figures(threshold)
        summary = ", ".join(f"{key} {figures[key]:.3f}" for key in ("precision", "recall"))
        scored = f"{job.measure} {figures['ap']:.3f}; {summary} at {threshold}"
        news = f"step {about.progress.steps}: {scored}"
        job.report(Update(news=news))
        write_atomically(job.out / PRECISION_FILE, plot_curves(evaluation))
        mistakes = draw_mistakes(evaluation, threshold, about.spec.sensor == "sar")
        write_atomically(job.out / MISTAKES_FILE, mistakes)
        spec = replace(about.spec, min_score=threshold)
        return replace(about, spec=spec, card={**about.card, "val": figures})

    def evaluation(
        self, detector: Detector, val: Dataset, about: Description, iou: float
    ) -> Evaluation:
        return evaluate(detector, val, iou)

    def _split(self, job: TrainingJob, usual: float) -> TrainingJob:
        """With some ground held out, if there is nothing else to validate on."""
        share = usual if job.val_share is None else job.val_share
        notes = job.data.notes
        if share and not job.val:
            try:
                data, val = hold_out(job.data, share)
                job = replace(job, data=data, val=val, val_share=share)
            except DatasetError as error:
                if job.val_share:
                    raise
                notes += (f"{error} to score the model and choose its threshold",)
        lines = [*notes, f"train: {summarise(job.data)}"]
        for line in lines + ([*job.val.notes, f"val: {summarise(job.val)}"] if job.val else []):
            job.report(Update(news=line))
        return job

    def _card(self, job: TrainingJob) -> dict[str, Any]:
        images = [*job.data.images, *self._background(job)]
        images += job.optical.images if job.optical else []
        train = {"images": len(images), "objects": job.data.objects, "sha256": checksum(images)}
        inherited = job.weights.about.card.get("terms", {}) if job.weights else {}
        return {
            "train": train | {"val_share": job.val_share or 0},
            "terms": {**inherited, **job.terms},
        }

    def _background(self, job: TrainingJob) -> list[LabelledImage]:
        return [
            replace(image, annotations=[], exhaustive=True)
            for image in job.background
            if not any(a.name == self.config.site for a in image.annotations)
        ]

    def _pictures(self, job: TrainingJob, spec: ModelSpec) -> list[Picture]:
        images = job.data.images + self._background(job)
        pictures = load_pictures(
            replace(job.data, images=images), spec, usable_threads(job.threads)
        )
        if job.optical:
            if spec.sensor != "sar" or not set(job.optical.classes) <= set(spec.classes):
                raise UsageError(
                    "--optical is for a radar detector, and for classes that --data has"
                )
            optical = load_pictures(
                replace(job.optical, classes=spec.classes), replace(spec, sensor="optical")
            )
            pictures += [as_radar(picture) for picture in optical if picture.objects]
        return pictures

    def _resolutions(self, job: TrainingJob) -> dict[str, Any]:
        """The spec's own resolutions, moved to the one that is asked for or suits the data."""
        own = self.spec
        suited = None if job.gsd else working_gsd(job.data, own.overlap, self.shortest)
        gsd, usual = suited or (job.gsd, None)

        def moved(ends: tuple[float, float] | None) -> tuple[float, ...] | None:
            return (
                tuple(round(end * gsd / own.gsd, 6) for end in ends)
                if ends and gsd and own.gsd
                else None
            )

        span = moved(own.gsd_range) or (gsd and (gsd / 3, gsd * 2))
        if span and usual:  # scenes like the data suit it, however far they are reduced
            span = min(span[0], round(0.75 * usual, 6)), span[1]
        lengths = own.lengths if job.shipped or not own.gsd else None  # a user's objects may differ
        return {"gsd": gsd, "gsd_range": span, "native": moved(own.native), "lengths": lengths}

    def _check_resumable(self, job: TrainingJob, about: Description) -> None:
        if about.spec.classes != self.lessons(job.data, about.settings)[1]:
            raise UsageError(
                f"{job.out} was trained on other classes: {', '.join(about.spec.classes)}"
            )
        asked = self.settings(job.overrides)
        changed = [
            f"--set {k}" for k in job.overrides if not _same(asked[k], about.settings.get(k))
        ]
        changed += ["--preset"] * (self.preset != about.preset)
        changed += ["--gsd"] * (job.gsd not in (None, about.spec.gsd))
        if changed:
            raise UsageError(f"--resume keeps the run's own settings, and {changed[0]} differs")


def _show(job: TrainingJob, spec: ModelSpec, pictures: list[Picture]) -> None:
    """What the model will see."""
    write_atomically(job.out / SAMPLES_FILE, draw_samples(pictures))
    short, long = np.quantile([o.length for p in pictures for o in p.objects], [0.05, 0.95])
    scale = f"at {spec.gsd:g} m a pixel" if spec.gsd else "with no known resolution"
    sizes = f"{scale}, most objects are {short:.0f} to {long:.0f} px long"
    job.report(Update(news=f"{sizes}; check their labels in {job.out / SAMPLES_FILE}"))


def detector_for(model: Model, threads: int | None) -> Detector:
    """The whole scene pipeline around a model that is not yet a bundle."""
    return Detector(Ensemble([Bundle(model.spec, {})], lambda _: model, usable_threads(threads)))


def _same(setting: object, stored: object) -> bool:
    return (list(setting) if isinstance(setting, tuple) else setting) == stored
