"""Short runs of a model's own recipe at equal steps, each with some settings changed.

With --without, a source is left out of training and is then the only one scored, since the
validation images otherwise share their sources with the training ones.

    ablations.py DATA aircraft fleets=0 fleets=0.2 --without rsod
    ablations.py DATA hemcnn sampling=mined sampling=random loss=plain
    ablations.py DATA mainside extension=none extension=side --val vehicles
"""

import tempfile
from dataclasses import replace
from pathlib import Path

from common import arguments, table

from rsrt.training.catalog import read_named
from rsrt.training.job import TrainingJob
from rsrt.training.recipes import find_recipe


def only(dataset, source, wanted):
    return replace(
        dataset, images=[i for i in dataset.images if i.source.endswith(source) == wanted]
    )


def main():
    parser = arguments(__doc__, data="the labelled imagery")
    parser.add_argument("model")
    parser.add_argument("variants", nargs="+", metavar="'KEY=VALUE ...'")
    parser.add_argument("--steps", type=int, default=800)
    parser.add_argument("--without", metavar="SOURCE")
    parser.add_argument("--val", metavar="DATASET", help="in place of the config's")
    given = parser.parse_args()
    recipe, rows = find_recipe(given.model), []
    job = replace(
        TrainingJob.of_shipped(recipe.config.shipped, given.data, Path()), steps=given.steps
    )
    if given.val:
        job = replace(job, val=read_named(given.data, [given.val], "val"))
    if source := given.without:
        job = replace(job, data=only(job.data, source, False), val=only(job.val, source, True))
    for variant in given.variants:
        overrides = dict(setting.split("=") for setting in variant.split())
        with tempfile.TemporaryDirectory() as out:
            about = recipe.train(replace(job, out=Path(out), overrides=overrides)).about
        classes = about.card["val"]["classes"]
        rows.append(
            (variant, round(about.progress.seconds), *(own["ap"] for own in classes.values()))
        )
    table([f"{given.steps} steps", "seconds", *(f"{name} {job.measure}" for name in classes)], rows)


if __name__ == "__main__":
    main()
