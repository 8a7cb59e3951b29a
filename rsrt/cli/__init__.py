"""The `rsrt` command. Only the command that runs is imported, to keep start-up short."""

import logging
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

import rsrt
from rsrt.cli.console import fail, show_log
from rsrt.utils.install_hints import explain_broken_install
from rsrt.utils.registry import Registry

COMMANDS: Registry[Callable[..., None]] = Registry(
    "command",
    demo="rsrt.cli.demo:demo",
    infer="rsrt.cli.infer:infer",
    watch="rsrt.cli.watch:watch",
    count="rsrt.cli.count:count",
    compare="rsrt.cli.compare:compare",
    saliency="rsrt.cli.saliency:saliency",
    export="rsrt.cli.export:export",
    train="rsrt.cli.train:train",
    eval="rsrt.cli.evaluate:evaluate",
    **{"import": "rsrt.cli.import_model:import_model"},
    models="rsrt.cli.models:models",
    bench="rsrt.cli.bench:bench",
    doctor="rsrt.cli.doctor:doctor",
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"rsrt {rsrt.__version__}")
        raise typer.Exit


def _show_details(asked: bool) -> None:
    if asked:
        logging.getLogger("rsrt").setLevel(logging.DEBUG)


Verbose = Annotated[
    bool, typer.Option("--verbose", callback=_show_details, help="Show all that TensorRT warns of.")
]


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
    verbose: Verbose = False,
) -> None:
    """Find airports, aircraft, vehicles, ships, storage tanks and bridges in overhead scenes."""


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads would spin at start-up
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # whichever library imports it first
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")  # tiles already keep every core busy
    show_log()
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    try:
        for name in [word for word in sys.argv[1:2] if word in COMMANDS] or COMMANDS:
            summary = (COMMANDS[name].__doc__ or "").partition("\n")[0]  # or it would be cut short
            app.command(name, short_help=summary)(COMMANDS[name])
        app(prog_name="rsrt")
    except rsrt.RsrtError as error:
        fail(error)
        sys.exit(2 if isinstance(error, rsrt.UsageError) else 1)
    except (ImportError, AttributeError) as error:
        if not (explanation := explain_broken_install(error)):
            raise
        fail(explanation)
        sys.exit(1)
