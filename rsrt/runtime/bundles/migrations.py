"""Bringing what earlier releases stored up to date, as it is read.

Format 1 lacks some of the spec and the settings of format 2, and means their defaults. Format 2
kept each network as a graph of its own, and the runtime joined them.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.utils.arrays import Array
from rsrt.utils.errors import one_line
from rsrt.utils.records import from_json

if TYPE_CHECKING:
    from onnx import ModelProto

    from rsrt.graphs.compose import Architecture

Settings = Mapping[str, Any]

_MERGED_KINDS = ("cascade", "screened", "windows", "yolo")  # each is now a `network`
_RENAMED = {  # the networks, as roles in a bundle and as modules in a checkpoint
    "screen": "rpn",
    "skim": "student_rpn",
    "glance": "early_exit",
    "verifier": "roi_head",
}
# The parameters of a cascade's gate, which came first in each optimiser.
_GATE_PARAMETERS = {"muon": (6, 14), "sgd": (20,)}


def migrated_spec(spec: ModelSpec) -> ModelSpec:
    """No prefilter is a default now, since each lost objects. Some models take more scenes."""
    if spec.kind == "yolo" and spec.gsd and spec.gsd_range:
        spec = replace(spec, gsd_range=(spec.gsd_range[0], 8 * spec.gsd))
    if spec.name == "mainside" and spec.gsd and spec.gsd_range:
        spec = replace(
            spec, gsd_range=(spec.gsd_range[0], max(spec.gsd_range[1], round(3 * spec.gsd, 6)))
        )
    if spec.name == "mabn":
        spec = replace(spec, lengths=(15, 400))
    kind = "network" if spec.kind in _MERGED_KINDS else spec.kind
    return replace(spec, kind=kind, prefilter="none")


def migrated_settings(spec: ModelSpec, settings: Settings) -> dict[str, Any]:
    """A cascade chose among its proposals by several thresholds, and now takes all that it might
    have. They are more than its peaks were, so its cap rises."""
    if spec.kind != "cascade":
        return dict(settings)
    least = max(settings["screen_threshold"], settings.get("faint_threshold", 0))
    return {**settings, "screen_threshold": least, "candidates": 4 * settings["candidates"]}


def migrated_arrays(
    spec: ModelSpec, settings: Settings, arrays: Mapping[str, Array]
) -> dict[str, Array]:
    """A checkpoint's weights or its state, by today's names and without a cascade's gate."""
    module = re.compile(rf"\b({'|'.join(_RENAMED)})(?=\.)")
    arrays = {module.sub(lambda old: _RENAMED[old[0]], name): own for name, own in arrays.items()}
    if spec.kind != "cascade":
        return arrays
    kept = {}
    for name, array in arrays.items():
        if name.startswith("optimiser"):
            optimiser, index, slot = name.split("/")
            gone = _GATE_PARAMETERS[settings["optimiser"]][int(optimiser[-1])]
            if int(index) >= gone:
                kept[f"{optimiser}/{int(index) - gone}/{slot}"] = array
        elif not name.removeprefix("network/").startswith("gate."):
            kept[name] = array
    return kept


def migrated_record(record: Settings) -> Settings:
    """A watcher's. Format 1 lacks its settings, and only its warnings tell of a deadline."""
    if record["format_version"] > 1:
        return record
    warnings = record.get("entry", {}).get("warnings", ())
    return {**record, "cut_short": any(own.startswith("the deadline left") for own in warnings)}


def migrated_graphs(
    spec: ModelSpec, parameters: Settings, members: Mapping[str, bytes]
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """A bundle's parameters and members, with its networks joined into one graph."""
    if spec.kind not in (*_MERGED_KINDS, "network", "gated"):
        return dict(parameters), dict(members)
    import onnx

    from rsrt.graphs.compose import compose

    def both_forms(role: str) -> "tuple[ModelProto, ModelProto]":
        standard = members[f"{role}.onnx"]
        plugin = members.get(f"{role}.plugin.onnx", standard)
        return onnx.load_from_string(standard), onnx.load_from_string(plugin)

    roles = {name.split(".")[0] for name in members} - {"gate"}
    try:
        names = _RENAMED | ({"classifier": "roi_head"} if spec.kind == "screened" else {})
        networks = {names.get(role, role): both_forms(role) for role in sorted(roles)}
        architecture, left = _architecture(spec, migrated_settings(spec, parameters), networks)
        standard, plugin = compose(architecture, spec.tile_shape, networks)
    except KeyError:
        raise
    except Exception as error:  # those of protobuf and of ONNX share no narrower base
        raise ValueError(f"its networks cannot be joined: {one_line(error)}") from error
    gate = {name: own for name, own in members.items() if name.startswith("gate.")}
    whole = {"network.onnx": standard, "network.plugin.onnx": plugin}
    return left, whole | (gate if spec.kind == "gated" else {})


def _architecture(
    spec: ModelSpec, parameters: Settings, networks: "Mapping[str, tuple[ModelProto, ModelProto]]"
) -> "tuple[Architecture, dict[str, Any]]":
    """What goes into the graph, and the parameters that are left to the runtime."""
    from rsrt.graphs.detectors import cascade, rotated, two_stage, windows, yolo

    match spec.kind:
        case "cascade":
            # Its proposal network is traced at one size, so it has no coarse level to help it.
            own = from_json(cascade.CascadeParameters, parameters)
            return replace(own, screen_threshold=0.85 * own.screen_threshold), {}
        case "screened":
            return from_json(rotated.RotatedParameters, parameters), {}
        case "windows":
            return from_json(windows.WindowParameters, parameters), {}
        case "yolo":
            more = {"classes": len(spec.classes), "oriented": parameters.get("turned", False)}
            return from_json(yolo.YoloHead, {**parameters, **more}), {"padding": yolo.PADDING}
    ious, voting = parameters.get("class_ious", ()), parameters.get("voting", False)
    left = {"gate_threshold": parameters["gate_threshold"]} if spec.kind == "gated" else {}
    if parameters.get("second_look"):
        left["second_look_iou"] = ious[0]
    limit = networks["network"][0].graph.output[0].type.tensor_type.shape.dim[0].dim_value
    return two_stage.TwoStageParameters(limit, dict(enumerate(ious)), voting), left
