"""Short training runs of equal budgets, with one part of a method changed in each."""

import tempfile
from pathlib import Path

from common import arguments, labelled, table

from rsrt.datasets.evaluation import evaluate
from rsrt.training.job import TrainingJob
from rsrt.training.recipes import find_recipe
from rsrt.training.recipes.base import detector_for


def train(name, data, steps, settings, **options):
    overrides = dict(setting.split("=") for setting in settings.split())
    with tempfile.TemporaryDirectory() as out:
        job = TrainingJob(data, Path(out), overrides=overrides, steps=steps, threads=1, **options)
        return find_recipe(name).train(job)


def compare(name, folder, steps, threshold, variants, **options):
    recipe, rows = find_recipe(name), []
    training, validation = labelled(folder / "train.json"), labelled(folder / "val.json")
    for settings in variants:
        checkpoint = train(name, training, steps, settings, **options)
        detector = detector_for(recipe.eager(recipe.trained(checkpoint), checkpoint.about), 1)
        curves = evaluate(detector, validation, threshold).curves
        rows.append((settings, *(curve.ap for curve in curves.values())))
    table([f"{name}, {steps} steps", *(f"{c} AP at {threshold}" for c in curves)], rows)


def hemcnn(data, steps):
    variants = (
        "sampling=mined loss=balanced",
        "sampling=random loss=balanced",
        "sampling=mined loss=plain",
    )
    compare("hemcnn", data / "airports", steps, 0.4, variants, gsd=20)


def mabn(data, steps):
    compare("mabn", data / "sar", steps, 0.5, ("balanced_pyramid=true", "balanced_pyramid=false"))


if __name__ == "__main__":
    studies = {study.__name__: study for study in (hemcnn, mabn)}
    parser = arguments(__doc__, data="the labelled imagery")
    parser.add_argument("study", choices=studies)
    parser.add_argument("--steps", type=int, default=800)
    given = parser.parse_args()
    studies[given.study](given.data, given.steps)
