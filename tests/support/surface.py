"""What programs may rely on, as a set of facts: commands, flags, signatures and JSON keys.

At a release, `python tests/support/surface.py > tests/fixtures/surface.txt` pins the new ones.
"""

import inspect
import io
import json
import tempfile
import zipfile
from pathlib import Path

import typer
from helpers import run, run_json, utm, write_raster
from toy_data import write_toy_data

import rsrt
from rsrt.cli import COMMANDS
from rsrt.engines import ENGINES
from rsrt.runtime.bundles.catalog import bundled_names
from rsrt.runtime.diagnostics.synthetic.airport import render_scene
from rsrt.runtime.pipeline.prefilters import PREFILTERS
from rsrt.runtime.results.writers import WRITERS

MADE_BY_RSRT = ("Detector", "Result")  # so their constructors are not public


def command_facts():
    for name in COMMANDS:
        (app := typer.Typer(add_completion=False)).command()(COMMANDS[name])
        parameters = typer.main.get_command(app).params
        yield f"rsrt {name} requires {sum(p.required for p in parameters)}"
        for place, parameter in enumerate(parameters):
            if parameter.param_type_name == "argument":
                yield f"rsrt {name} takes argument {place}"
            else:
                value = "" if parameter.is_flag else " VALUE"
                yield from (f"rsrt {name} {flag}{value}" for flag in parameter.opts)
    choices = {"engine": ENGINES, "format": WRITERS, "prefilter": PREFILTERS}
    for flag, names in (choices | {"model": bundled_names()}).items():
        yield from (f"--{flag} {name}" for name in names)


def python_facts():
    for name in rsrt.__all__:
        part = getattr(rsrt, name)
        yield f"rsrt.{name}"
        if name in MADE_BY_RSRT:
            for member in [*vars(part), *inspect.get_annotations(part)]:
                if not member.startswith("_") or member in ("__len__", "__geo_interface__"):
                    yield f"rsrt.{name}.{member}"
                    yield from _signature(f"rsrt.{name}.{member}", getattr(part, member, None))
        elif inspect.isclass(part):
            yield from (f"rsrt.{name} is a {base.__name__}" for base in part.__mro__[1:-2])
        else:
            yield from _signature(f"rsrt.{name}", part)


def _signature(name, function):
    if not inspect.isfunction(function):
        return
    parameters = inspect.signature(function).parameters.values()
    yield f"{name} requires {sum(p.default is p.empty for p in parameters)}"
    for place, parameter in enumerate(parameters):
        if parameter.kind != parameter.POSITIONAL_ONLY:
            default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
            yield f"{name}({parameter.name}{default})"
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"{name} takes {parameter.name} in place {place}"


def output_facts(folder):
    (inbox := folder / "inbox").mkdir()
    scene = write_raster(inbox / "scene.tif", render_scene()[0], **utm(20))
    (inbox / "bad.tif").write_text("no image")
    detector = rsrt.load("hemcnn")
    result = detector.detect(scene)
    outputs = {name: json.loads(result.to_bytes(name)) for name in ("json", "geojson", "coco")}
    with zipfile.ZipFile(io.BytesIO(result.to_bytes("zip"))) as packet:
        outputs["zip"] = json.loads(packet.read("detections.json"))
    outputs["json"] = [outputs["json"], detector.detect(scene, prefilter="airport").to_dict()]
    labels = write_toy_data(folder / "labels", "hemcnn", name="airport", gsd=20)
    outputs["eval"] = run_json("eval", "hemcnn", "--data", labels, "--json")
    outputs["bench"] = run_json("bench", "hemcnn", "--runs", 1, "--json")
    outputs["bench"]["engines"] = outputs["bench"]["engines"]["ort"]
    outputs["models"] = [m for m in run_json("models", "--json") if m["name"] == "hemcnn"]
    log = run("watch", inbox, "--out", folder / "out", "--once", "--settle", 0).out
    outputs["watch"] = [json.loads(line) for line in log.splitlines()]
    for name, content in outputs.items():
        yield from _keys(name, content)
    columns = result.to_bytes("csv").decode().splitlines()[0].split(",")
    yield from (f"csv column {place} is {column}" for place, column in enumerate(columns))


def _keys(path, content):
    if isinstance(content, dict):
        for key, value in content.items():
            yield f"{path}.{key}"
            yield from _keys(f"{path}.{key}", value)
    elif isinstance(content, list):
        for item in content:
            yield from _keys(path, item)


def surface(folder):
    return {*command_facts(), *python_facts(), *output_facts(folder)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print("\n".join(sorted(surface(Path(scratch)))))
