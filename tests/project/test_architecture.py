"""The shape of the package."""

import ast
import graphlib
import os
import shutil
from pathlib import Path

from helpers import python

import rsrt

PACKAGE = Path(rsrt.__file__).parent
LAYERS = ["cli", "export", "training", "datasets", "runtime", "graphs", "engines", "utils"]
RUNTIME = [  # parts that share a line know nothing of each other
    ["diagnostics"],
    ["service", "api", "analysis"],
    ["pipeline"],
    ["results"],
    ["detectors", "preprocess"],
    ["io"],
    ["bundles", "ops"],
    ["timing", "workers"],
]
TRAINING_ONLY = {"torch", "onnxscript", "safetensors", "sklearn"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_one_way():
    assert {path.stem for path in PACKAGE.glob("[!_]*")} == {*LAYERS, "models", "py"}
    for depth, layer in enumerate(LAYERS):
        used = [(path, name) for path in (PACKAGE / layer).rglob("*.py") for name in imports(path)]
        assert used
        for path, (top, *rest) in used:
            assert not (top == "rsrt" and set(rest[:1]) & set(LAYERS[:depth])), path
            assert layer in ("export", "training") or top not in TRAINING_ONLY, path


def runtime_uses():
    """Each module of the runtime, and the others that it imports."""
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in (PACKAGE / "runtime").rglob("*.py")
    }
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    return {
        name: {
            next(own for own in (".".join(used), ".".join(used[:-1])) if own in paths)
            for used in imports(path)
            if used[:2] == ["rsrt", "runtime"]
        }
        for name, path in paths.items()
    }


def test_imports_point_one_way_inside_the_runtime():
    depths = {part: depth for depth, parts in enumerate(RUNTIME) for part in parts}
    uses = runtime_uses()
    assert {name.split(".")[2] for name in uses if name != "rsrt.runtime"} == set(depths)
    for name, used in uses.items():
        for other in used:
            own, theirs = name.split(".")[2], other.split(".")[2]
            assert own == theirs or depths[own] < depths[theirs], f"{name} imports {other}"
    graphlib.TopologicalSorter(uses).prepare()  # nor is there a circle within a part


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (PACKAGE.parent / "docs" / "python.md").read_text()
    assert all(getattr(rsrt, name) and name in manual for name in rsrt.__all__)


def test_compiled_code_is_cached_though_the_install_cannot_be_written(tmp_path):
    shutil.copytree(
        PACKAGE, tmp_path / "rsrt", ignore=shutil.ignore_patterns("__pycache__", "models")
    )
    (tmp_path / "rsrt/runtime/ops/__pycache__").touch()  # a file, which stops root too
    script = """
import numpy, rsrt
from rsrt.runtime.ops.cff import _filter
rsrt.circle_frequency(numpy.zeros((9, 9), "uint8"))
print(len(_filter.stats.cache_hits))
"""
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}

    def hits(home):
        done = python(script, cwd=tmp_path, env=environment | {"XDG_CACHE_HOME": str(home)})
        assert done.returncode == 0, done.stderr
        return int(done.stdout)

    assert [hits(tmp_path / "cache"), hits(tmp_path / "cache"), hits("/dev/null")] == [0, 1, 0]
