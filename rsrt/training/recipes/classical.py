"""The recipe of any detector whose model is plain arrays, with no network."""

from dataclasses import asdict, replace
from typing import ClassVar

from rsrt.runtime.bundles.bundle import Bundle, array_members
from rsrt.runtime.detectors.model import Model
from rsrt.training.checkpoint import Checkpoint
from rsrt.training.job import TrainingJob
from rsrt.training.recipes.base import Recipe
from rsrt.training.settings import group


class ClassicalRecipe(Recipe):
    runtime_settings: ClassVar[tuple[type, ...]]  # the dataclasses that its tile detector reads

    def bundle(self, checkpoint: Checkpoint) -> Bundle:
        about = checkpoint.about
        parameters = {
            k: v
            for kind in self.runtime_settings
            for k, v in asdict(group(kind, about.settings)).items()
        }
        bundle = Bundle(
            about.spec, array_members(checkpoint.weights), parameters, about.full_card()
        )
        Model.open(bundle, "auto", 1)  # refuses malformed arrays
        return bundle

    def finish(self, job: TrainingJob, checkpoint: Checkpoint) -> Checkpoint:
        """Validate a finished run, if there is data for that, and save the figures with it."""
        if job.val:
            model = Model.open(self.bundle(checkpoint), "auto", 1)
            checkpoint = replace(checkpoint, about=self.validated(job, checkpoint.about, model))
            checkpoint.save_run(job.out)
        return checkpoint
