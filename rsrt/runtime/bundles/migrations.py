"""Bringing what earlier releases stored up to date, as it is read.

Format 1 lacks some of the spec and the settings of format 2, and means their defaults. Format 2
kept each network as a graph of its own, and the runtime joined them.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.utils.errors import one_line
from rsrt.utils.records import from_json

if TYPE_CHECKING:
    from onnx import ModelProto

    from rsrt.graphs.compose import Architecture

Settings = Mapping[str, Any]

_MERGED_KINDS = ("cascade", "screened", "windows", "yolo")  # each is now a `network`
_ROLES = {"screen": "rpn", "glance": "early_exit", "verifier": "roi_head", "classifier": "roi_head"}

# The gains and offsets that turn an old network's codes into today's. A cascade's were in units of
# 48 px and of its chip's 35.6 px square; those of `screened` took 12 steps for a breadth's unit.
_HALF_BREADTH = (1, 1, 1, 1, 1, 1), (0, 0, 0, math.log(0.5), 0, 0)
OLD_CODES: dict[str, dict[str, tuple[tuple[float, ...], tuple[float, ...]]]] = {
    "screened": {"rpn": _HALF_BREADTH, "head": _HALF_BREADTH},
    "cascade": {
        role: ((unit / 8, unit / 8, 1, 1), (0, 0, math.log(unit / 24), math.log(unit / 24)))
        for role, unit in (("rpn", 48), ("head", 48 / 1.35))
    },
}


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


def rcnn_parameters(kind: str, settings: Settings) -> dict[str, Any]:
    """Those of a `cascade` or a `screened` model, as an R-CNN's.

    A cascade chose among its proposals by several thresholds, and now takes all that it might
    have. They are more than its peaks were, so its cap rises.
    """
    if kind == "screened":
        return {"oriented": True, "chip_margin": [20, 36], "chip_growth": [1.2, 0.35]}
    weight = settings.get("screen_weight", 0)
    return {
        "chip_margin": [0, 0],
        "chip_growth": [1.35, 1.35],
        "screen_threshold": 0.85
        * max(settings["screen_threshold"], settings.get("faint_threshold", 0)),
        "screen_weight": weight,
        "screen_bias": 0.49 * weight,  # a proposal's score of 0.38 added nothing
        "candidates": 4 * settings["candidates"],
        "doubtful": settings.get("doubtful") or [0.1, 0.98],
    }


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
        networks = {_ROLES.get(role, role): both_forms(role) for role in sorted(roles)}
        architecture, left = _architecture(spec, parameters, networks)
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
    from rsrt.graphs.detectors import rcnn, two_stage, windows, yolo
    from rsrt.runtime.bundles.old_stages import OldRcnn

    match spec.kind:
        case "cascade" | "screened":
            own = {**parameters, **rcnn_parameters(spec.kind, parameters)}
            return OldRcnn(from_json(rcnn.RcnnParameters, own), OLD_CODES[spec.kind]), {}
        case "windows":
            return from_json(windows.WindowParameters, parameters), {}
        case "yolo":
            more = {"classes": len(spec.classes), "oriented": parameters.get("turned", False)}
            return from_json(yolo.YoloHead, {**parameters, **more}), {"padding": yolo.PADDING}
    ious, voting = parameters.get("class_ious", ()), parameters.get("voting", False)
    left = {"gate_threshold": parameters["gate_threshold"]} if spec.kind == "gated" else {}
    limit = networks["network"][0].graph.output[0].type.tensor_type.shape.dim[0].dim_value
    again = parameters.get("second_look", False)
    return two_stage.TwoStageParameters(limit, dict(enumerate(ious)), voting, again), left
