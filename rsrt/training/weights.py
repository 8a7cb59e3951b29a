"""Finding the weights that a command names."""

from pathlib import Path

from rsrt.runtime.bundles.catalog import MODELS
from rsrt.training.checkpoint import WEIGHTS_FILE, Checkpoint, load_checkpoint
from rsrt.utils.errors import ModelError


def find_weights(name: str, path: Path | None = None, preset: str | None = None) -> Checkpoint:
    """The checkpoint at `path`, or the bundled one; it must be of `preset` if that is given."""
    if path and (path / WEIGHTS_FILE).is_file():  # of a run, which may have kept its start
        path = path / WEIGHTS_FILE
    checkpoint = load_checkpoint(path or MODELS / f"{name}.safetensors", name)
    if preset not in (None, checkpoint.about.preset):
        raise ModelError(
            f"{path or 'the bundled weights'}: the preset is {checkpoint.about.preset}, not "
            f"{preset}; run `rsrt train {name} --preset {preset}` and pass that with --weights"
        )
    return checkpoint
