"""What `mainside`'s side network adds. Each variant goes on from the bundled main network.

The RPN stays as it is, so its candidates' patches are cut once and serve every run.
"""

from dataclasses import replace

import numpy as np
import torch
from common import arguments, labelled, table
from vehicles import patch_scores, typed_patches

from rsrt.datasets.read import read_datasets
from rsrt.training.data.pictures import load_pictures
from rsrt.training.hardware import prepare_device
from rsrt.training.networks.two_stage_mainside import Candidates
from rsrt.training.optimisers import OptimiserSettings
from rsrt.training.recipes import find_recipe
from rsrt.training.selection import MEASURED_BATCHES, measure_and_select
from rsrt.training.settings import group
from rsrt.training.trainer import Trainer

RECIPE, BATCH = find_recipe("mainside"), 96
SETTINGS = {"learning_rate": 0.001, "crop": 160, "patches": 4, "batch": BATCH // 4}
VARIANTS = {
    "Main alone": {"extension": "none"},
    "Plain extension": {"extension": "plain"},
    "Main-Side, global": {"penalty_mode": "global"},
    "Main-Side, local": {"penalty_mode": "local"},
    "Main-Side, batch-wise": {"penalty_mode": "batch"},
}


class PatchTrainer(Trainer):
    def losses(self, batch, done):
        return self.network.patch_losses(*batch)


def cut_pool(shipped, data, steps, device):
    """The patches of that many steps of training, and what each should say."""
    about, rng = shipped.about, np.random.default_rng(0)
    files = [data / name / "train.json" for name in ("vehicles", "vehicles-dota")]
    labels, _ = RECIPE.lessons(read_datasets(files, "train"), about.settings)
    pictures = load_pictures(labels, about.spec)
    crop, network = RECIPE.crops(about, pictures), RECIPE.trained(shipped)
    tensors = Trainer(network, OptimiserSettings(), device).tensors
    batches = ([crop(rng) for _ in range(SETTINGS["batch"])] for _ in range(steps))
    patches, chosen = zip(*(network.eval().lessons(*tensors(b)) for b in batches), strict=True)
    return torch.cat(patches), Candidates(*map(np.concatenate, zip(*chosen, strict=True)))


def go_on(shipped, variant, pool, steps, seed, device):
    """The bundled main network, with a new extension, after `steps` more."""
    about = replace(shipped.about, settings=shipped.about.settings | variant)
    (patches, chosen), rng = pool, np.random.default_rng(seed)
    torch.manual_seed(seed)
    network = RECIPE.build(about)
    network.main.load_state_dict(RECIPE.trained(shipped).main.state_dict())
    measured, learnt = (
        rng.integers(len(patches), size=(n, BATCH)) for n in (MEASURED_BATCHES, steps)
    )
    if network.extension:
        classes = torch.from_numpy(chosen.classes())
        network.extend(measure_and_select(network, ((patches[r], classes[r]) for r in measured)))
    trainer = PatchTrainer(network, group(OptimiserSettings, about.settings), device)
    for step, rows in enumerate(learnt):
        trainer.step((patches[rows], chosen.take(rows)), step, step / steps)
    return trainer.average


def main():
    parser = arguments(__doc__, data="the labelled imagery")
    parser.add_argument("--steps", type=int, default=200)
    parser.add_argument("--seeds", type=int, default=3)
    given, device, shipped = parser.parse_args(), prepare_device("cpu", 1), RECIPE.weights(None)
    shipped = replace(
        shipped, about=replace(shipped.about, settings=shipped.about.settings | SETTINGS)
    )
    simd = labelled(given.data / "vehicles/val.json", "simd")
    pool, tests = cut_pool(shipped, given.data, given.steps, device), typed_patches(shipped, simd)
    rows, sizes = [], []
    for name, variant in VARIANTS.items():
        networks = [
            go_on(shipped, variant, pool, given.steps, seed, device) for seed in range(given.seeds)
        ]
        scores = np.array([patch_scores(network, *tests) for network in networks])
        sizes.append(sum(p.numel() for p in networks[0].parameters()))
        cells = [f"{precision:.2f} / {f1:.2f}" for precision, f1 in scores.mean(axis=0).T]
        macro = scores[:, 1].mean(axis=1)
        spread = macro.std(ddof=given.seeds > 1)
        rows.append((name, sizes[-1] - sizes[0], *cells, f"{macro.mean():.3f} ± {spread:.3f}"))
    table(["precision / F1", "added parameters", *simd.classes, "macro F1"], rows)


if __name__ == "__main__":
    main()
