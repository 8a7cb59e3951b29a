"""The models that ship with rsrt."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from rsrt.runtime.bundles.bundle import Bundle, read_bundle
from rsrt.utils.errors import ModelError

MODELS = Path(__file__).resolve().parents[2] / "models"
HEADLINES = MODELS / "headlines.json"

# The networks that `auto` chooses from, by resolution and sensor.
AUTOMATIC = ("hemcnn", "aircraft", "mainside", "ships", "tanks", "mabn")
NEED_RESOLUTION = ("mainside",)  # of those, the ones that it never guesses for


def bundled_names() -> list[str]:
    return sorted(path.stem for path in MODELS.glob("*.rsrt"))


def headlines() -> dict[str, dict[str, Any]]:
    """By model: its `ap`, what that was measured `on`, and the bundle's `checksum` then."""
    return json.loads(HEADLINES.read_text("utf-8"))


def find_bundle(model: str | Path) -> Bundle:
    """The bundled model of that name, or else the bundle at that path."""
    if isinstance(model, str) and model in bundled_names():
        return read_bundle(MODELS / f"{model}.rsrt", shipped=True)
    if not Path(model).exists():
        names = ", ".join(bundled_names())
        raise ModelError(f"{model} is neither a bundle file nor a bundled model ({names})")
    if Path(model).suffix.lower() == ".onnx":
        raise ModelError(f"{model} is not a bundle; make one of it with: rsrt import {model}")
    return read_bundle(Path(model))


def named_bundle(model: str | Path) -> Bundle:
    """As `find_bundle`. A user's own goes by its file's name, and not by that of its recipe."""
    bundle = find_bundle(model)
    if bundle.spec.name not in bundled_names() or Path(model).stem == bundle.spec.name:
        return bundle
    renamed = replace(bundle, spec=replace(bundle.spec, name=Path(model).stem))
    vars(renamed)["manifest"] = bundle.manifest  # so that it keeps its checksum and its plans
    return renamed
