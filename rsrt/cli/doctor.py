"""rsrt doctor"""

import platform
from importlib import metadata
from typing import Annotated

import typer

import rsrt
from rsrt.cli import options
from rsrt.cli.console import show, show_table
from rsrt.errors import EngineError

PACKAGES = (
    "numpy", "numba", "rasterio", "opencv-python-headless", "onnxruntime", "onnxruntime-gpu",
    "openvino", "tensorrt", "cuda-bindings", "torch",
)  # fmt: skip


def doctor(
    selftest: Annotated[
        bool, typer.Option("--selftest", help="Check each operator and model on each engine.")
    ] = False,
    threads: options.Threads = None,
) -> None:
    """Show versions, which engines work, and how to mend those that do not."""
    from rsrt.engines import ENGINES

    versions = _versions()
    show(f"rsrt {rsrt.__version__}, Python {platform.python_version()}, {platform.platform()}")
    show(", ".join(f"{name} {version}" for name, version in versions.items()))
    if {"onnxruntime", "onnxruntime-gpu"} <= versions.keys():
        show(
            "problem: onnxruntime and onnxruntime-gpu install the same module and break each other"
        )
        show(f"  to keep the GPU one, {ENGINES['cuda'].remedy}")
    working, rows = [], []
    for name in ENGINES:
        try:
            rows.append((name, "works", ENGINES[name].probe()))
            working.append(name)
        except EngineError as error:
            rows += [(name, "no", str(error)), ("", "mend", ENGINES[name].remedy)]
    show("")
    show_table(rows)
    if not working or (selftest and not _selftest(working, threads)):
        raise typer.Exit(1)


def _versions() -> dict[str, str]:
    found = {}
    for name in PACKAGES:
        for distribution in metadata.distributions(name=name):
            found[name] = distribution.version
    return found


def _selftest(engines: list[str], threads: int | None) -> bool:
    from rsrt.runtime.diagnostics.selftest import selftest
    from rsrt.runtime.workers import usable_threads

    verdicts = list(selftest(engines, usable_threads(threads)))
    rows = [(v.subject, v.engine, "pass" if v.passed else "FAIL", v.detail) for v in verdicts]
    show("")
    show_table([("check", "engine", "result", "against the CPU"), *rows])
    return all(verdict.passed for verdict in verdicts)
