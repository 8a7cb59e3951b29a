"""The manual's examples. `sh` and `python` blocks run; `console` blocks need more than is here, so
their commands are only parsed."""

import json
import re
import shlex
from pathlib import Path

import pytest
import typer
from helpers import run, utm, why_not, write_png, write_raster
from toy_data import write_toy_data
from toy_yolo import ultralytics_like

from rsrt.cli import COMMANDS
from rsrt.runtime.bundles.catalog import bundled_names, find_bundle, headlines

ROOT = Path(__file__).parents[2]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("rsrt/models/*.md")]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(page, language):
    """The arguments of each rsrt command, with variables expanded."""
    for block in blocks(page, language):
        for name, value in re.findall(r"(\w+)='(.*)'", block):
            block = block.replace(f"${name}", value)
        for line in block.replace("\\\n", " ").splitlines():
            if line.removeprefix("$ ").startswith("rsrt "):
                yield shlex.split(line.removeprefix("$ "), comments=True)[1:]


def pages_with(examples):
    chosen = [page for page in PAGES if list(examples(page))]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


@pytest.fixture
def desk(airport, tmp_path, monkeypatch):
    """A folder with the files that the examples name."""
    monkeypatch.chdir(tmp_path)
    Path("inbox").mkdir()
    write_png(Path("scene.png"), airport[0])
    write_raster("inbox/a.tif", airport[0], **utm(20))
    write_raster("scene.tif", airport[0], **utm(2))
    ring = [[14, 47], [16, 47], [15, 49], [14, 47]]
    Path("area.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    labels = write_toy_data(tmp_path, "hemcnn", name="airport", gsd=20).read_text()
    for split in ("train", "val"):
        Path(f"{split}.json").write_text(labels)
    ultralytics_like(tmp_path / "best.onnx", end_to_end=True, side=512)


@pages_with(lambda page: commands(page, "sh"))
def test_commands_run(page, desk):
    for arguments in commands(page, "sh"):
        done = run(*arguments)
        assert done.code == bool("trt" in arguments and why_not("trt")), (arguments, done.err)


@pages_with(lambda page: commands(page, "console"))
def test_other_commands_parse(page):
    for name, *arguments in commands(page, "console"):
        (app := typer.Typer()).command()(COMMANDS[name])
        assert typer.main.get_command(app).make_context(name, arguments).params


@pages_with(lambda page: blocks(page, "python"))
def test_programs_run(page, desk, airport):
    for block in blocks(page, "python"):
        names = {"frames": [airport[0]]}
        exec(block.replace('"trt"', '"auto"'), names)
        assert names.keys() & {"result", "results", "segments"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_each_model_has_one_headline_figure_and_it_is_of_the_shipped_weights():
    figures, advice = headlines(), "run benchmarks/headlines.py"
    checksums = {name: find_bundle(name).checksum for name in bundled_names()}
    assert {name: own["checksum"] for name, own in figures.items()} == checksums, advice
    expected = {(name, f"{own['ap']:.3f}", own["on"]) for name, own in figures.items()}
    readme = (ROOT / "README.md").read_text("utf-8")
    rows = re.findall(r"(?m)^\| `(\w+)` \|[^|]*\| ([^|]*) \| ([^|]*) \|", readme)
    assert sorted(rows) == sorted(expected), advice
    assert set(re.findall(r"(?m)^(\w+) .*  (\d\.\d{3})  (.*)", run("models").out)) == expected
