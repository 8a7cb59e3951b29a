"""rsrt doctor"""

import platform
from typing import Annotated

import typer

import rsrt
from rsrt.cli import Verbose, options
from rsrt.cli.console import show, show_table


def doctor(
    selftest: Annotated[
        bool, typer.Option("--selftest", help="Check each operator and model on each engine.")
    ] = False,
    threads: options.Threads = None,
    verbose: Verbose = False,
) -> None:
    """Show versions, which engines work, and how to mend those that do not."""
    from rsrt.engines import ENGINES
    from rsrt.runtime.diagnostics import installation

    versions = installation.installed_versions()
    show(f"rsrt {rsrt.__version__}, Python {platform.python_version()}, {platform.platform()}")
    show(", ".join(f"{name} {version}" for name, version in versions.items()))
    for problem, mend in installation.clashes(versions):
        show(f"problem: {problem}")
        show(f"  {mend}")
    if broken := installation.import_failure():
        show(f"problem: {broken}")
    working, rows = [], []
    for name in ENGINES:
        detail, remedy = installation.try_engine(name)
        if remedy:
            rows += [(name, "no", detail), ("", "mend", remedy)]
        else:
            rows.append((name, "works", detail))
            working.append(name)
    show("")
    show_table(rows)
    if broken or not working or (selftest and not _selftest(working, threads)):
        raise typer.Exit(1)


def _selftest(engines: list[str], threads: int | None) -> bool:
    from rsrt.runtime.diagnostics.selftest import isolated_selftest
    from rsrt.runtime.workers import usable_threads

    verdicts = list(isolated_selftest(engines, usable_threads(threads)))
    rows = [(v.subject, v.engine, "pass" if v.passed else "FAIL", v.detail) for v in verdicts]
    show("")
    show_table([("check", "engine", "result", "against the CPU"), *rows])
    return all(verdict.passed for verdict in verdicts)
