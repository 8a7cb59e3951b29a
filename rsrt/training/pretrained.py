"""Starting a trunk from ImageNet weights in timm's layout, from the hub or a folder."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import safetensors.torch
from torch import Tensor, nn

from rsrt.training.networks.layers import ConvNorm
from rsrt.utils.errors import ModelError, one_line

FILE = "model.safetensors"
NONE = "none"
HUB_NAMES = {"resnet18": "timm/resnet18.a1_in1k", "resnext50": "timm/resnext50_32x4d.a1h_in1k"}


class Pretrained(NamedTuple):
    weights: Mapping[str, Tensor]
    terms: dict[str, str]


def read_pretrained(source: str) -> Pretrained:
    """`source` is a folder, a file, or a model's name on the hub."""
    path = Path(source)
    if not path.exists():
        from huggingface_hub import hf_hub_download

        try:
            path = Path(hf_hub_download(source, FILE))
        except Exception as error:  # those of the hub and of its HTTP client share no base
            raise ModelError(
                f"{source} is no folder, and cannot be fetched from the Hugging Face hub; give "
                f"--pretrained a folder that holds its {FILE}, or start from random weights with "
                f"--pretrained {NONE}"
            ) from error
    try:
        weights = safetensors.torch.load_file(path / FILE if path.is_dir() else path)
    except (safetensors.SafetensorError, OSError) as error:
        raise ModelError(f"cannot read --pretrained {source}: {one_line(error)}") from error
    if source in HUB_NAMES.values():
        return Pretrained(weights, {f"{source} (R. Wightman), trained on ImageNet": "Apache-2.0"})
    return Pretrained(weights, {f"the pretrained trunk {Path(source).name}": "its own"})


def load_pretrained(trunk: Iterable[nn.Module], weights: Mapping[str, Tensor]) -> None:
    """Fill the layers of `trunk`, in order, from the first of a ResNet's `weights`."""
    layers = [own for part in trunk for own in part.modules() if isinstance(own, ConvNorm)]
    names = sorted(
        (key.removesuffix(".weight") for key, x in weights.items() if x.ndim == 4), key=_place
    )
    try:
        for layer, name in zip(layers, names[: len(layers)], strict=True):
            kernel, norm = weights[f"{name}.weight"], re.sub("0$", "1", name.replace("conv", "bn"))
            grey = layer.conv.in_channels == 1
            layer.conv.load_state_dict({"weight": kernel.sum(1, keepdim=True) if grey else kernel})
            layer.norm.load_state_dict({k: weights[f"{norm}.{k}"] for k in layer.norm.state_dict()})
    except (KeyError, RuntimeError, ValueError) as error:
        raise ModelError(
            "the --pretrained weights are of another network than this trunk"
        ) from error


def _place(name: str) -> list[str]:
    """Sorts as conv1, layer1.0.conv1, layer1.0.downsample.0, layer1.2.conv1, layer1.10.conv1."""
    return [part.zfill(3) for part in name.split(".")]
