"""rsrt import"""

from pathlib import Path
from typing import Annotated

import typer

from rsrt.cli import options
from rsrt.cli.console import say, warn
from rsrt.utils.errors import UsageError


def import_model(
    model: Annotated[Path, typer.Argument(metavar="MODEL.onnx")],
    out: Annotated[
        Path | None, typer.Option(metavar="BUNDLE", help="[default: MODEL.rsrt]")
    ] = None,
    gsd: Annotated[
        float | None,
        typer.Option(metavar="METRES", help="The resolution of its training images."),
    ] = None,
    chip: Annotated[
        int | None,
        typer.Option(min=1, metavar="PIXELS", help="Side of its training images. [default: imgsz]"),
    ] = None,
    overlap: Annotated[
        int | None, typer.Option(min=0, metavar="PIXELS", help="[default: about a tenth of a tile]")
    ] = None,
    precision: Annotated[
        str, typer.Option(metavar="fp32|fp16|int8", help="fp16 is for TensorRT, int8 for a CPU.")
    ] = "fp16",
    data: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="A scene, a folder or labels: images to calibrate int8."),
    ] = None,
) -> None:
    """Wrap your own Ultralytics export as a bundle: detect, OBB, segment or RT-DETR.

    \b
    rsrt import best.onnx --gsd 0.5 --out best.rsrt
    rsrt import best.onnx --precision int8 --data images/
    """
    from rsrt.training import needs_train_extra
    from rsrt.utils.files import check_writable

    options.check_positive("--gsd", gsd)
    options.check_choice("--precision", precision, ("fp32", "fp16", "int8"))
    out = out or Path(f"{model.stem}.rsrt")
    if out.resolve() == model.resolve():
        raise UsageError(f"{out} is the model itself; write the bundle elsewhere")
    check_writable(out)
    with needs_train_extra():
        from rsrt.export.ultralytics import import_ultralytics

    bundle = import_ultralytics(model, gsd, overlap, precision, data, chip)
    bundle.save(out)
    if gsd and not chip:
        side = bundle.spec.tile
        warn(f"its training images are taken to be {side} px; if they were not, give --chip")
    if check := bundle.card.get("int8"):
        say(f"INT8 scores AP {check['ap']:.3f} on {check['objects']} objects that FP32 finds")
    say(
        f"{out} finds {', '.join(bundle.spec.classes)}; run it with: rsrt infer SCENE --model {out}"
    )
