"""Short training runs of equal budgets, with one part of a method changed in each."""

import tempfile
from pathlib import Path

import numpy as np
from common import arguments, labelled, table
from vehicles import patch_scores

from rsrt.datasets.evaluation import evaluate
from rsrt.datasets.read import read_datasets
from rsrt.export.recipes import find_recipe
from rsrt.export.recipes.base import detector_for
from rsrt.export.training.job import TrainingJob

DOTA_SETS = "small vehicle=car|van,large vehicle=truck|long vehicle|bus,boat="


def train(name, data, steps, settings, fixed=None, **options):
    overrides = dict(setting.split("=") for setting in settings.split()) | (fixed or {})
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


def mainside(data, steps, start=None, seeds=3):
    """For each seed, all go on from one main network, for a quarter as long again.

    That network is trained here, unless `start` names a run with extension=none.
    """
    training = read_datasets(
        [data / "vehicles/train.json", data / "vehicles-dota/train.json"], "train"
    )
    simd = labelled(data / "vehicles/val.json", "simd")
    variants = [
        "extension=none",
        "extension=plain",
        *(f"penalty_mode={mode}" for mode in ("global", "local", "batch")),
    ]
    scores, sizes = {variant: [] for variant in variants}, {}
    for seed in range(seeds):
        options = {"gsd": 0.2, "fixed": {"sets": DOTA_SETS}}
        if start:
            main = find_recipe("mainside").weights(start)
        else:
            main = train("mainside", training, steps, "extension=none", seed=seed, **options)
        for variant in variants:
            settings = f"{variant} main_share=0 learning_rate=0.001 hard_share=0"
            own = train(
                "mainside", training, steps // 4, settings, seed=seed + 3, weights=main, **options
            )
            scores[variant].append(patch_scores(own, simd))
            sizes[variant] = sum(
                p.numel() for p in find_recipe("mainside").trained(own).parameters()
            )
    rows = []
    for variant, runs in scores.items():
        cells = [f"{precision:.2f} / {f1:.2f}" for precision, f1 in np.mean(runs, axis=0).T]
        macro = np.array(runs)[:, 1].mean(axis=1)
        rows.append(
            (
                variant,
                sizes[variant] - sizes[variants[0]],
                *cells,
                f"{macro.mean():.3f} ± {macro.std(ddof=seeds > 1):.3f}",
            )
        )
    table(["precision / F1", "added parameters", *simd.classes, "macro F1"], rows)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (hemcnn, mabn, mainside)}
    parser = arguments(__doc__, data="the labelled imagery")
    parser.add_argument("study", choices=studies)
    parser.add_argument("--steps", type=int, default=800)
    parser.add_argument("--start", type=Path, help="for mainside, a run with extension=none")
    parser.add_argument("--seeds", type=int, default=3, help="for mainside")
    given = parser.parse_args()
    more = (given.start, given.seeds) if given.study == "mainside" else ()
    studies[given.study](given.data, given.steps, *more)
