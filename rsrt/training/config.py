"""Each model's config file: its spec, its presets, and the run that makes its bundled weights."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.utils.errors import UsageError
from rsrt.utils.records import from_json

CONFIGS = Path(__file__).parent / "configs"
SHIPPED_PRESET = "edge"


@dataclass(frozen=True)
class Shipped:
    """The run that makes the bundled weights. Its datasets are named as in the catalog."""

    data: tuple[str, ...]
    val: tuple[str, ...]
    background: tuple[str, ...] = ()
    optical: tuple[str, ...] = ()
    gsd: float | None = None
    iou: float = 0.5  # of a hit in validation
    settings: dict[str, Any] = field(default_factory=dict)  # beyond those of its preset


@dataclass(frozen=True)
class Preset:
    recipe: str
    settings: dict[str, Any] = field(default_factory=dict)  # that differ from the recipe's own


@dataclass(frozen=True)
class Config:
    spec: ModelSpec  # the classes and resolution are replaced by those of the data
    presets: Mapping[str, Preset]
    shipped: Shipped
    site: str = ""  # a class of --background's labels; such images may show the model's objects

    def preset(self, name: str) -> Preset:
        if name not in self.presets:
            raise UsageError(f"no preset is called {name!r}; choose from {', '.join(self.presets)}")
        return self.presets[name]


def model_names() -> list[str]:
    return sorted(path.stem for path in CONFIGS.glob("*.yaml"))


def read_config(name: str) -> Config:
    if name not in model_names():
        raise UsageError(f"no detector is called {name!r}; choose from {', '.join(model_names())}")
    content = yaml.safe_load((CONFIGS / f"{name}.yaml").read_bytes())
    return Config(
        from_json(ModelSpec, {"name": name, **content["spec"]}),
        {key: from_json(Preset, own) for key, own in content["presets"].items()},
        from_json(Shipped, content["shipped"]),
        content.get("site", ""),
    )
