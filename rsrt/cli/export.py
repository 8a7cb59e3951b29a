"""rsrt export"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rsrt.cli import Verbose, options
from rsrt.cli.console import say
from rsrt.utils.errors import OutputError, UsageError

if TYPE_CHECKING:
    from rsrt.runtime.bundles.bundle import Bundle


def export(
    name: options.DetectorName,
    weights: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A checkpoint or a run's folder. [default: bundled]"),
    ] = None,
    preset: options.Preset = None,
    format: Annotated[
        str, typer.Option(metavar="onnx|trt", help="trt also builds the engines for this GPU.")
    ] = "onnx",
    precision: Annotated[
        str | None,
        typer.Option(metavar="fp32|fp16|int8", help="[default: fp16, which is FP32 on a CPU]"),
    ] = None,
    data: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Labelled images that calibrate int8.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="BUNDLE", help="[default: NAME.rsrt]")] = None,
    verbose: Verbose = False,
) -> None:
    """Write a bundle that runs without PyTorch, and check it against PyTorch.

    \b
    rsrt export hemcnn
    rsrt export hemcnn --weights runs/mine --out mine.rsrt
    rsrt export mine.rsrt --format trt
    rsrt export auto --format trt  (all that infer may choose)
    """
    from rsrt.datasets.dataset import Dataset
    from rsrt.datasets.read import read_dataset
    from rsrt.engines import check_engine
    from rsrt.runtime.bundles.catalog import AUTOMATIC, find_bundle
    from rsrt.training.recipes import find_recipe
    from rsrt.utils.files import check_writable

    options.check_choice("--format", format, ("onnx", "trt"))
    options.check_choice("--precision", precision or "fp16", ("fp32", "fp16", "int8"))
    if format == "trt":
        check_engine("trt")
    if format == "trt" and not (weights or preset or precision):  # ready made, so no PyTorch needed
        if name == "auto":
            if out:
                raise UsageError("auto builds several models' plans, and writes no bundle to --out")
            for own in AUTOMATIC:
                _build_plans(find_bundle(own))
            return
        bundle = find_bundle(name)
        out = out or Path(name if name.endswith(".rsrt") else f"{name}.rsrt")
    else:
        recipe, out = find_recipe(name), out or Path(f"{name}.rsrt")
        from rsrt.export.bundles import export_bundle
        from rsrt.training.catalog import is_root, read_named
        from rsrt.training.weights import find_weights

        checkpoint, shipped = find_weights(name, weights, preset), recipe.config.shipped
        check_writable(out)
        if data and is_root([data], shipped):
            calibration: Dataset | None = read_named(data, shipped.data, "train")
        else:
            calibration = read_dataset(data, "train") if data else None
        bundle = export_bundle(checkpoint, precision or "fp16", calibration)
    if out != Path(name) or not out.exists():
        bundle.save(out)
    if format == "trt":
        _build_plans(bundle)
        _name_unbuilt_models()
    if terms := bundle.card.get("terms"):
        say("these weights inherit the terms of:")
        for source, own in terms.items():
            say(f"  {source}: {own}")
    say(f"{out} is ready; run it with: rsrt infer SCENE --model {out}")


def _build_plans(bundle: "Bundle") -> None:
    from rsrt.engines.trt.engine import plan_cache
    from rsrt.runtime.detectors.model import Model

    Model.open(bundle, "trt", 1)
    for role in bundle.roles:
        cache = plan_cache(bundle.graph(role))
        if not cache.load():
            raise OutputError(f"the plans could not be kept in {cache.path.parent}")
        say(f"the plan of {bundle.spec.name}'s {role} is {cache.path}")


def _name_unbuilt_models() -> None:
    from rsrt.engines.trt.engine import plan_cache
    from rsrt.runtime.bundles.catalog import AUTOMATIC, find_bundle

    unbuilt = [
        bundle.spec.name
        for bundle in map(find_bundle, AUTOMATIC)
        if not all(plan_cache(bundle.graph(role)).load() for role in bundle.roles)
    ]
    if unbuilt:
        say(
            f"without --model, infer builds {', '.join(unbuilt)} when a scene first needs them; "
            "to do that now: rsrt export auto --format trt"
        )
