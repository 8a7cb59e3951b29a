"""rsrt export"""

from pathlib import Path
from typing import Annotated

import typer

from rsrt.cli import options
from rsrt.cli.console import say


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
) -> None:
    """Write a bundle that runs without PyTorch, and check it against PyTorch.

    \b
    rsrt export hemcnn
    rsrt export hemcnn --weights runs/mine --out mine.rsrt
    rsrt export mine.rsrt --format trt
    """
    from rsrt.datasets.read import read_dataset
    from rsrt.engines import check_engine
    from rsrt.export.recipes import find_recipe
    from rsrt.files import check_writable
    from rsrt.runtime.bundles.catalog import find_bundle
    from rsrt.runtime.detectors.model import Model

    options.check_choice("--format", format, ("onnx", "trt"))
    options.check_choice("--precision", precision or "fp16", ("fp32", "fp16", "int8"))
    if format == "trt":
        check_engine("trt")
    if format == "trt" and not (weights or preset or precision):  # ready made, so no PyTorch needed
        bundle = find_bundle(name)
        out = out or Path(name if name.endswith(".rsrt") else f"{name}.rsrt")
    else:
        recipe, out = find_recipe(name), out or Path(f"{name}.rsrt")
        checkpoint = recipe.weights(weights, preset)
        check_writable(out)
        calibration = read_dataset(data, "train") if data else None
        bundle = recipe.export(checkpoint, precision or "fp16", calibration)
    if format == "trt":
        Model.open(bundle, "trt", 1)  # builds each plan into the cache
    if out != Path(name) or not out.exists():
        bundle.save(out)
    say(f"{out} is ready; run it with: rsrt infer SCENE --model {out}")
