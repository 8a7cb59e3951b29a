"""Training `gbvs`: SIFT features go into an HDR tree, labelled by whether they lie on an object."""

import hashlib
import time
from dataclasses import replace

import numpy as np

from rsrt.runtime.detectors.gbvs import DIMENSIONS, DecisionSettings, tree_from
from rsrt.runtime.ops.saliency.maps import SaliencySettings
from rsrt.training.checkpoint import Checkpoint, Description
from rsrt.training.data.pictures import Picture
from rsrt.training.data.sift_examples import ExampleSettings, SiftExamples
from rsrt.training.hdr import empty_tree, learn
from rsrt.training.job import TrainingJob, Update
from rsrt.training.recipes.classical import ClassicalRecipe
from rsrt.training.settings import group
from rsrt.utils.arrays import Array

BATCH = 200  # pictures that the tree takes at a time


class GbvsRecipe(ClassicalRecipe):
    groups = SaliencySettings, DecisionSettings, ExampleSettings
    runtime_settings = (SaliencySettings, DecisionSettings)
    tunes_threshold = False  # beta is its threshold

    def plan(self, about: Description, pictures: list[Picture]) -> Description:
        return about

    def fit(self, job: TrainingJob, start: Checkpoint, pictures: list[Picture]) -> Checkpoint:
        """A step learns one picture. A resumed run adds those that the tree has not yet seen."""
        about, rng = start.about, np.random.default_rng(start.about.seed)
        classes = len(about.spec.classes)
        tree = tree_from(start.weights, classes) if start.weights else empty_tree(DIMENSIONS)
        seen = set(start.state.get("seen", np.zeros(0)).tolist())
        progress = about.progress.with_budget(job.steps, job.minutes, len(pictures))
        examples = SiftExamples(
            group(ExampleSettings, about.settings),
            group(SaliencySettings, about.settings),
            group(DecisionSettings, about.settings),
            pictures=len(pictures),
        )
        for number, index in enumerate(rng.permutation(len(pictures)), 1):
            began, picture = time.perf_counter(), pictures[index]
            if (fingerprint := _fingerprint(picture)) not in seen:
                seen.add(fingerprint)
                examples.collect(picture, rng)
                progress = progress.after_step(time.perf_counter() - began)
            job.report(Update(number / len(pictures), f"{len(seen)} pictures learnt"))
            last = number == len(pictures) or bool(
                (job.steps or job.minutes) and progress.done >= 1
            )
            if last or number % BATCH == 0:
                tree = learn(tree, *examples.take(rng))
                counts = {"images": len(seen), "features": len(tree.labels)}
                card = about.card | {"train": about.card["train"] | counts}
                state: dict[str, Array] = {"seen": np.array(sorted(seen), np.int64)}
                about = replace(about, progress=progress, card=card)
                checkpoint = Checkpoint(about, tree._asdict(), state)
                checkpoint.save_run(job.out)
            if last:
                break
        return self.finish(job, checkpoint)


def _fingerprint(picture: Picture) -> int:
    parts = (picture.pixels(), *(outline.points for outline in picture.outlines))
    return int.from_bytes(hashlib.sha256(b"".join(p.tobytes() for p in parts)).digest()[:7], "big")
