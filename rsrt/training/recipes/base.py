"""What training and export do alike for every detector."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from rsrt.datasets.dataset import Dataset, LabelledImage
from rsrt.datasets.evaluation import Evaluation, check_classes, evaluate
from rsrt.datasets.mistakes import draw_mistakes
from rsrt.datasets.plot import plot_curves
from rsrt.runtime.api import Detector
from rsrt.runtime.bundles.bundle import Bundle
from rsrt.runtime.bundles.catalog import MODELS
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.pipeline.scene_search import Ensemble
from rsrt.runtime.workers import usable_threads
from rsrt.training.checkpoint import CHECKPOINT_FILE, Checkpoint, Description, load_checkpoint
from rsrt.training.data.pictures import Picture, load_pictures, working_gsd
from rsrt.training.job import (
    MISTAKES_FILE,
    PRECISION_FILE,
    SAMPLES_FILE,
    TrainingJob,
    Update,
)
from rsrt.training.samples import draw_samples
from rsrt.training.settings import Settings, flatten
from rsrt.utils.errors import DatasetError, ModelError, UsageError
from rsrt.utils.files import write_atomically


class Recipe(ABC):
    spec: ClassVar[ModelSpec]  # the classes and resolution are replaced by those of the data
    presets: ClassVar[Mapping[str, tuple[Any, ...]]]  # each a few dataclasses of settings
    tunes_threshold: ClassVar[bool] = True  # to the best F1 on the validation data
    cross_shaped: ClassVar[bool] = False  # its objects leave the corners of a rectangle empty
    site: ClassVar[str] = ""  # a class of --background's labels; such images may show its objects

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
            job = replace(job, data=self.lessons(job.data, start.about.settings)[0])
            pictures = self._pictures(job, start.about.spec)
            return self.fit(job, start, pictures)
        if (job.out / CHECKPOINT_FILE).exists():
            raise UsageError(
                f"{job.out} already holds a run; add --resume, or choose another --out"
            )
        preset = job.preset or "edge"
        settings = self.settings(preset, job.overrides)
        data, classes = self.lessons(job.data, settings)
        job = replace(job, data=data)
        spec = replace(self.spec, classes=classes, **self._resolutions(job))
        pictures = self._pictures(job, spec)
        images = len(data.images) + len(self._background(job))
        images += len(job.optical.images) if job.optical else 0
        card = {"train": {"images": images, "objects": data.objects}}
        if not any(picture.objects for picture in pictures):
            raise DatasetError("every labelled object lies where its scene has no pixels")
        about = self.plan(Description(spec, preset, settings, job.seed, card=card), pictures)
        _show(job, about.spec, pictures)
        return self.fit(job, Checkpoint(about), pictures)

    def settings(self, preset: str, overrides: Mapping[str, str]) -> Settings:
        if preset not in self.presets:
            raise UsageError(
                f"no preset is called {preset!r}; choose from {', '.join(self.presets)}"
            )
        return flatten(self.presets[preset], overrides)

    def lessons(self, data: Dataset, settings: Settings) -> tuple[Dataset, tuple[str, ...]]:
        """The labels of `data` that are learnt from, and the classes that the model will name."""
        return data, data.classes

    def weights(self, path: Path | None, preset: str | None = None) -> Checkpoint:
        """The checkpoint at `path`, or the bundled one; it must be of `preset` if that is given."""
        name = self.spec.name
        checkpoint = load_checkpoint(path or MODELS / f"{name}.safetensors", name)
        if preset not in (None, checkpoint.about.preset):
            raise ModelError(
                f"{path or 'the bundled weights'}: the preset is {checkpoint.about.preset}, not "
                f"{preset}; run `rsrt train {name} --preset {preset}` and pass that with --weights"
            )
        return checkpoint

    def baseline(self, checkpoint: Checkpoint, threads: int) -> dict[str, Detector]:
        """The model as its training framework runs it, by name, to time the engines against."""
        return {}

    def validated(self, job: TrainingJob, about: Description, model: Model) -> Description:
        """`about` with `model`'s figures on the validation data, and the threshold they favour."""
        assert job.val
        evaluation = self.evaluation(detector_for(model, job.threads), job.val, about)
        threshold = evaluation.best_threshold() if self.tunes_threshold else about.spec.min_score
        figures = evaluation.figures(threshold)
        summary = ", ".join(f"{key} {figures[key]:.3f}" for key in ("precision", "recall"))
        news = f"step {about.progress.steps}: AP50 {figures['ap']:.3f}; {summary} at {threshold}"
        job.report(Update(news=news))
        write_atomically(job.out / PRECISION_FILE, plot_curves(evaluation))
        mistakes = draw_mistakes(evaluation, threshold, about.spec.sensor == "sar")
        write_atomically(job.out / MISTAKES_FILE, mistakes)
        spec = replace(about.spec, min_score=threshold)
        return replace(about, spec=spec, card={**about.card, "val": figures})

    def evaluation(self, detector: Detector, val: Dataset, about: Description) -> Evaluation:
        return evaluate(detector, val)

    def _background(self, job: TrainingJob) -> list[LabelledImage]:
        return [
            replace(image, annotations=[], exhaustive=True)
            for image in job.background
            if not any(a.name == self.site for a in image.annotations)
        ]

    def _pictures(self, job: TrainingJob, spec: ModelSpec) -> list[Picture]:
        images = job.data.images + self._background(job)
        pictures = load_pictures(replace(job.data, images=images), spec)
        if self.cross_shaped:
            pictures = [replace(p, outlines=[o.rounded() for o in p.outlines]) for p in pictures]
        if job.optical:
            if spec.sensor != "sar" or not set(job.optical.classes) <= set(spec.classes):
                raise UsageError(
                    "--optical is for a radar detector, and for classes that --data has"
                )
            optical = load_pictures(
                replace(job.optical, classes=spec.classes), replace(spec, sensor="optical")
            )
            pictures += [replace(picture, optical=True) for picture in optical]
        return pictures

    def _resolutions(self, job: TrainingJob) -> dict[str, Any]:
        """The spec's own resolutions, moved to the one that is asked for or suits the data."""
        own = self.spec
        suited = None if job.gsd else working_gsd(job.data, longest=own.overlap)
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
        return {"gsd": gsd, "gsd_range": span, "native": moved(own.native)}

    def _check_resumable(self, job: TrainingJob, about: Description) -> None:
        if about.spec.classes != self.lessons(job.data, about.settings)[1]:
            raise UsageError(
                f"{job.out} was trained on other classes: {', '.join(about.spec.classes)}"
            )
        asked = self.settings(about.preset, job.overrides)
        changed = [
            f"--set {k}" for k in job.overrides if not _same(asked[k], about.settings.get(k))
        ]
        changed += ["--preset"] * (job.preset not in (None, about.preset))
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
