"""rsrt export"""

import re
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
        typer.Option(metavar="fp32|fp16|int8", help="[default: as bundled; with --weights, fp16]"),
    ] = None,
    data: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Labelled images that calibrate int8.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A bundle, or a .onnx file. [default: NAME.rsrt]"),
    ] = None,
    size: Annotated[
        str | None,
        typer.Option(metavar="PIXELS|WxH", help="Of a .onnx file's pictures. [default: a tile]"),
    ] = None,
    batch: Annotated[
        int, typer.Option(min=1, metavar="N", help="The pictures that it takes at once.")
    ] = 1,
    planar: Annotated[
        bool, typer.Option("--planar", help="It takes planar floats, as DeepStream gives.")
    ] = False,
    max_objects: Annotated[
        int | None, typer.Option(min=64, metavar="N", help="In its tile; fewer are faster.")
    ] = None,
    verbose: Verbose = False,
) -> None:
    """Write a bundle that runs without PyTorch, or one ONNX file that runs without rsrt.

    \b
    rsrt export hemcnn --weights runs/mine --out mine.rsrt
    rsrt export aircraft --out aircraft.onnx --size 1920x1080
    rsrt export mine.rsrt --format trt
    rsrt export auto --format trt  (all that infer may choose)
    """
    from rsrt.engines import check_engine
    from rsrt.export.standalone import Layout, standalone_graph
    from rsrt.runtime.bundles.catalog import AUTOMATIC, find_bundle
    from rsrt.utils.files import check_writable, write_atomically

    options.check_choice("--format", format, ("onnx", "trt"))
    options.check_choice("--precision", precision or "fp16", ("fp32", "fp16", "int8"))
    layout = Layout(_sides(size), batch, planar, max_objects)
    ready = not (weights or preset or precision)  # as a bundle, so that no PyTorch is needed
    standalone = out is not None and out.suffix.lower() == ".onnx"
    if standalone and format == "trt":
        raise UsageError("--format trt is for a bundle; build a .onnx file's plan with trtexec")
    if layout != Layout() and not standalone:
        raise UsageError("--size, --batch, --planar and --max-objects are for a .onnx --out")
    if format == "trt":
        check_engine("trt")
    if format == "trt" and ready and name == "auto":
        if out:
            raise UsageError("auto builds several models' plans, and writes no bundle to --out")
        for own in AUTOMATIC:
            _build_plans(find_bundle(own))
        return

    out = out or Path(name if name.endswith(".rsrt") else f"{name}.rsrt")
    if not ready:
        check_writable(out)  # before the long work
    bundle = find_bundle(name) if ready else _from_weights(name, weights, preset, precision, data)
    if standalone:
        write_atomically(out, standalone_graph(bundle, layout).SerializeToString())
    elif out != Path(name) or not out.exists():
        bundle.save(out)
    if format == "trt":
        _build_plans(bundle)
        _name_unbuilt_models()
    if bundle.terms:
        say("these weights inherit the terms of:")
        for source, own in bundle.terms.items():
            say(f"  {source}: {own}")
    advice = "" if standalone else f"; run it with: rsrt infer SCENE --model {out}"
    say(f"{out} is ready{advice}")


def _sides(size: str | None) -> tuple[int, int] | None:
    if size is None:
        return None
    if not (sides := re.fullmatch(r"([0-9]{1,9})(?:[xX]([0-9]{1,9}))?", size)):
        raise UsageError(f"--size takes one side or WIDTHxHEIGHT, as in 1920x1080, not {size!r}")
    return int(sides[1]), int(sides[2] or sides[1])


def _from_weights(
    name: str, weights: Path | None, preset: str | None, precision: str | None, data: Path | None
) -> "Bundle":
    from rsrt.training.recipes import find_recipe

    if name.endswith(".rsrt"):
        raise UsageError(f"{name} is a bundle, so it takes no --weights, --preset or --precision")
    shipped = find_recipe(name).config.shipped  # which says so, if the extra is missing

    from rsrt.datasets.dataset import Dataset
    from rsrt.datasets.read import read_dataset
    from rsrt.export.bundles import export_bundle
    from rsrt.training.catalog import is_root, read_named
    from rsrt.training.weights import find_weights

    checkpoint = find_weights(name, weights, preset)
    if data and is_root([data], shipped):
        calibration: Dataset | None = read_named(data, shipped.data, "train")
    else:
        calibration = read_dataset(data, "train") if data else None
    return export_bundle(checkpoint, precision or "fp16", calibration)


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
