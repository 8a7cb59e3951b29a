"""From a checkpoint to a bundle."""

from rsrt.datasets.dataset import Dataset
from rsrt.runtime.bundles.bundle import Bundle
from rsrt.training import needs_train_extra
from rsrt.training.checkpoint import Checkpoint
from rsrt.training.recipes import find_recipe
from rsrt.training.recipes.classical import ClassicalRecipe


def export_bundle(checkpoint: Checkpoint, precision: str, data: Dataset | None = None) -> Bundle:
    """A bundle that has been checked against `checkpoint`; `data` calibrates int8."""
    recipe = find_recipe(checkpoint.about.spec.name, checkpoint.about.preset)
    if isinstance(recipe, ClassicalRecipe):
        return recipe.bundle(checkpoint)
    with needs_train_extra():  # only a network needs PyTorch
        from rsrt.export.networks import NetworkRecipe, network_bundle

    assert isinstance(recipe, NetworkRecipe)
    return network_bundle(recipe, checkpoint, precision, data)
