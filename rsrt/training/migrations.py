"""Bringing the checkpoints of formats 1 and 2 up to date, as they are read.

There `aircraft` was a `cascade`, and `mainside` either `screened` or `windows`. The first two are
now R-CNNs. A cascade loses its gate and, if it has a student proposal network, that one's teacher.
"""

import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from rsrt.runtime.bundles.migrations import OLD_CODES, rcnn_parameters
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.utils.arrays import Array

Arrays: TypeAlias = dict[str, Array]
Settings: TypeAlias = Mapping[str, Any]

# Each old layer's name, in order, by the module that it is now.
_RPN = ("fine.0", "fine.1", "fine.2", "fine.3", "join")
_LATER = ("conv3", "conv4", "conv5", "flatten", "fc6")
_LAYERS = {
    "rpn": _RPN,
    "roi_head.main": ("common.0", "common.1", "common.2", *_LATER),
    "early_exit.main": ("common.0", *_LATER),
}
_MODULES = {"screen": "rpn", "verifier": "roi_head.main", "glance": "early_exit.main"}
# How many parameters each optimiser has of a cascade's gate, and of either proposal network.
_GATE = {"muon": (6, 14), "sgd": (20,)}
_PROPOSER = {
    "cascade": {"muon": (5, 12), "sgd": (17,)},
    "screened": {"muon": (8, 18), "sgd": (26,)},
}


def migrated_run(
    spec: ModelSpec, preset: str, settings: Settings, groups: Mapping[str, Arrays]
) -> tuple[str, dict[str, Any], dict[str, Arrays]]:
    """The preset, the settings, and the weights and state. Hard places are mined anew."""
    own = {**settings, **_crop_settings(spec, settings)}
    gone: tuple[str, ...] = ("mining/", "gate." if spec.kind == "cascade" else "/")
    gone += ("penalty.",) * (settings.get("extension") == "none")
    groups = {
        key: {k: x for k, x in arrays.items() if not k.removeprefix("network/").startswith(gone)}
        for key, arrays in groups.items()
    }
    if spec.kind in _PROPOSER:
        own |= _rcnn_settings(spec.kind, settings) | rcnn_parameters(spec.kind, settings)
        groups = {key: _rcnn_arrays(spec.kind, settings, arrays) for key, arrays in groups.items()}
    return "dense" if (spec.kind, preset) == ("windows", "edge") else preset, own, dict(groups)


def _crop_settings(spec: ModelSpec, settings: Settings) -> dict[str, Any]:
    """The nearest to what its own maker of crops did."""
    if spec.kind == "windows":
        centred, close, far = settings["shares"]
        shares = {"object_share": 1 - far / (centred + close + far)}
        return shares | {"centred": centred / (centred + close), "rotation_step": 22.5}
    if spec.kind == "screened":
        return {"recolour": True, "lengths": [10, 130], "object_share": 0.67, "coarsest": 2}
    if spec.name == "hemcnn":
        return {"transplant": 0.5 * settings["paste"]}
    if spec.kind == "cascade":
        return {"lengths": settings.get("lengths") or [13, 130], "cross_shaped": True}
    return {"recolour": True} if spec.sensor == "sar" else {}


def _rcnn_settings(kind: str, settings: Settings) -> dict[str, Any]:
    width = settings["screen_width"]
    if kind == "screened":
        chips = settings["patches"] * settings["batch"]
        return {"rpn_stride": 4, "rpn_width": width, "rpn_context": 2 * width, "chips": chips}
    return {
        "rpn_width": width,
        "rpn_context": 0,
        "skim_width": settings.get("skim_width") or 16,
        "trunk": "plain",
        "head_widths": [settings["verifier_width"], settings.get("verifier_top", 64)],
        "extension": "none",
    }


def _rcnn_arrays(kind: str, settings: Settings, arrays: Arrays) -> Arrays:
    student, renamed = bool(settings.get("skim_width")), {}
    for key, array in _reordered(kind, settings, arrays).items():
        prefix, slash, name = key.rpartition("/")
        if prefix in ("", "network"):
            if student and name.startswith("screen."):
                continue
            name = _renamed(kind, name.replace("skim.", "screen."))
            array = _in_todays_units(kind, name, array)
        if kind == "cascade" and array.ndim == 2 and not key.startswith("history"):
            side = 1 if array.shape[1] == 128 else 3  # a linear layer is now a convolution
            array = array.reshape(len(array), -1, side, side)
        renamed[prefix + slash + name] = array
    return renamed


def _reordered(kind: str, settings: Settings, arrays: Arrays) -> Arrays:
    """With each optimiser's state by today's order of parameters, the proposal network's first."""
    slots = {key: key.split("/") for key in arrays if key.startswith("optimiser")}
    kept = {key: array for key, array in arrays.items() if key not in slots}
    for key, (optimiser, number, slot) in slots.items():
        n, method, index = int(optimiser[-1]), settings["optimiser"], int(number)
        moved = _PROPOSER[kind][method][n]
        last = max(int(own[1]) for own in slots.values() if own[0] == optimiser)
        if (kind == "screened" or settings.get("skim_width")) and index > last - moved:
            index -= last + 1 - moved
        else:
            index += moved if kind == "screened" else -_GATE[method][n]
        if index >= 0:
            kept[f"{optimiser}/{index}/{slot}"] = arrays[key]
    return kept


def _renamed(kind: str, name: str) -> str:
    old, _, rest = name.partition(".")
    if kind == "screened":
        return f"rpn.{rest}" if old == "screen" else f"roi_head.{name}"
    module = _MODULES[old]
    rest = re.sub(r"layers\.(\d)", lambda own: _LAYERS[module][int(own[1])], rest)
    return f"{module}.{rest.replace('classify', 'fc8')}"


def _in_todays_units(kind: str, name: str, array: Array) -> Array:
    """The last layers give codes, whose units were each network's own."""
    if name.startswith("rpn.predict."):  # four rows of scores, and then four of each value
        gains, offsets = np.column_stack([(1, 0), OLD_CODES[kind]["rpn"]]).repeat(4, axis=1)
    elif ".regress." in name:  # which was scaled by 0.1 in a cascade, and now always is by 0.2
        gains, offsets = np.array(OLD_CODES[kind]["head"])
        gains, offsets = gains * (0.5 if kind == "cascade" else 1), offsets / 0.2
    else:
        return array
    return ((array.T * gains).T + (offsets if array.ndim == 1 else 0)).astype(array.dtype)
