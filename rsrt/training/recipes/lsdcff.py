"""Training the AdaBoost verifier of `lsdcff`, with hard negatives mined from its own candidates."""

import time
from dataclasses import replace

import numpy as np

from rsrt.runtime.detectors.lsdcff import CandidateSettings, describe, find_candidates, forests_from
from rsrt.runtime.ops.boxes import iou, share_inside
from rsrt.runtime.ops.forest import Forest
from rsrt.training.boosting import BoostingSettings, boost, joined
from rsrt.training.checkpoint import Checkpoint, Description
from rsrt.training.data.crops import CropMaker, CropSettings
from rsrt.training.data.pictures import Picture
from rsrt.training.job import TrainingJob, Update
from rsrt.training.recipes.classical import ClassicalRecipe
from rsrt.training.settings import group
from rsrt.utils.arrays import Array
from rsrt.utils.errors import DatasetError, UsageError

HIT, MISS = 0.55, 0.3  # a candidate's IoU with an object
HARD = -0.12  # the margin above which a negative is worth learning from
USUAL_LENGTH = 50.0  # pixels, of the objects that the preset radii suit


class LsdCffRecipe(ClassicalRecipe):
    groups = CandidateSettings, BoostingSettings, CropSettings
    runtime_settings = (CandidateSettings,)

    def plan(self, about: Description, pictures: list[Picture]) -> Description:
        if about.settings["depth"] > 10:
            raise UsageError("--set depth: trees are stored in full, so 10 is the most")
        usual = np.median([outline.length for picture in pictures for outline in picture.objects])
        if 0.7 < usual / USUAL_LENGTH < 1.4:
            return about
        radii = (np.array(about.settings["radii"]) * usual / USUAL_LENGTH).clip(2).round(1)
        spec = replace(about.spec, overlap=int(np.clip(2.5 * usual, 32, about.spec.tile // 2)))
        return replace(about, spec=spec, settings=about.settings | {"radii": radii.tolist()})

    def fit(self, job: TrainingJob, start: Checkpoint, pictures: list[Picture]) -> Checkpoint:
        """Each step mines with the last step's forests, then boosts new ones on all it has seen."""
        about, settings = start.about, group(BoostingSettings, start.about.settings)
        classes = range(len(about.spec.classes))
        progress = about.progress.with_budget(job.steps, job.minutes, settings.steps)
        miners = [_Miner(about, pictures, label, start.state) for label in classes]
        checkpoint = start
        while progress.done < 1:
            began, rng = time.perf_counter(), np.random.default_rng([about.seed, progress.steps])
            previous = (
                forests_from(checkpoint.weights, len(classes)) if checkpoint.weights else None
            )
            weights: dict[str, Array] = {}
            whole = True
            for label, miner in enumerate(miners):
                job.report(Update(progress.done, f"step {progress.steps + 1}: mining"))
                miner.mine(previous[label] if previous else None, rng)
                trees = []
                for tree in boost(*miner.examples(), settings, rng):
                    trees.append(tree)
                    job.report(
                        Update(progress.done, f"step {progress.steps + 1}: tree {len(trees)}")
                    )
                    spent = replace(
                        progress, seconds=progress.seconds + time.perf_counter() - began
                    )
                    if spent.done >= 1:
                        break
                whole &= len(trees) == settings.rounds
                weights |= {f"{label}.{k}": v for k, v in joined(trees)._asdict().items()}
            progress = progress.after_step(time.perf_counter() - began)
            state = {name: array for miner in miners for name, array in miner.state.items()}
            weights = weights if whole or not previous else checkpoint.weights
            checkpoint = Checkpoint(replace(about, progress=progress), weights, state)
            checkpoint.save_run(job.out)
        return self.finish(job, checkpoint)


class _Miner:
    """Collects one class's examples from the candidates of random crops."""

    def __init__(
        self, about: Description, pictures: list[Picture], label: int, state: dict[str, Array]
    ) -> None:
        self._make = CropMaker(pictures, group(CropSettings, about.settings), about.spec)
        self._candidates = group(CandidateSettings, about.settings)
        self._wanted = group(BoostingSettings, about.settings)
        self._label, self._name = label, about.spec.classes[label]
        self._keys = (f"{label}.positives", f"{label}.negatives")
        self.state = {key: state[key] for key in self._keys if key in state}

    def examples(self) -> tuple[Array, Array]:
        """Descriptors [N, 576], and which are positive."""
        positives, negatives = (self.state[key] for key in self._keys)
        samples = np.vstack([positives, negatives]).astype(np.float32)
        return samples, np.arange(len(samples)) < len(positives)

    def mine(self, forest: Forest | None, rng: np.random.Generator) -> None:
        """Draw fresh positives, and add negatives: random ones, or those that fool `forest`."""
        positives, negatives = [], []
        for _ in range(self._wanted.positives // 6):
            crop = self._make(rng)
            image = crop.pixels[..., 0]
            boxes, headings, _ = find_candidates(image, self._candidates)
            fit = iou(boxes[:, None], crop.boxes[crop.labels == self._label]).max(axis=1, initial=0)
            unsure = (share_inside(boxes[:, None], crop.ignored) > MISS).any(axis=1)
            hits, misses = np.flatnonzero(fit >= HIT), np.flatnonzero((fit < MISS) & ~unsure)
            rows = np.concatenate([hits, misses if forest else rng.permutation(misses)[:12]])
            # The phase gives a heading only to a quarter turn, so all four must be learnt.
            turns = headings[rows] + np.pi / 2 * rng.integers(4, size=len(rows))
            descriptors = describe(image, boxes[rows], turns, self._candidates.window)
            own, others = descriptors[: len(hits)], descriptors[len(hits) :]
            positives.append(own)
            negatives.append(others[forest.margins(others) > HARD] if forest else others)

        fresh = [
            rng.permutation(np.vstack(found)).astype(np.float16) for found in (positives, negatives)
        ]
        kept = self.state.get(self._keys[1], fresh[1][:0])
        examples = (
            fresh[0][: self._wanted.positives],
            np.vstack([kept, fresh[1][: self._wanted.negatives]]),
        )
        if not all(len(kind) for kind in examples):
            raise DatasetError(
                f"the circle-frequency filter gives no usable candidates for {self._name}; "
                "it suits cross-shaped objects, so train aircraft instead"
            )
        self.state = dict(zip(self._keys, examples, strict=True))
