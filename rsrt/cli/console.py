"""What the commands show. Data goes to stdout; messages and progress go to stderr."""

import logging
import re
import sys
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from rsrt.utils.errors import OutputError

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def plain(text: object) -> str:
    """`text` with anything that a terminal would act on written out as an escape."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def say(message: object) -> None:
    with suppress(OSError):  # a full disk must not stop the work as well
        print(plain(message), file=sys.stderr)


def show(line: object) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(plain(line).encode(encoding, "backslashreplace").decode(encoding))


def stream(data: bytes) -> None:
    try:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    except BrokenPipeError:  # as with `| head`, which Typer ends quietly
        raise
    except OSError as error:
        raise OutputError(f"cannot write to stdout: {error.strerror}") from error


def emit(line: str) -> None:
    """A line of a log. If the disk is full it waits in the buffer, and goes out with the next."""
    with suppress(OSError):
        print(line, flush=True)


def warn(message: object) -> None:
    say(f"warning: {message}")


def fail(message: object) -> None:
    say(f"error: {message}")


class _LogLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        (warn if record.levelno >= logging.WARNING else say)(record.getMessage())


def show_log() -> None:
    """Let the library's few log messages through, such as that an engine is being built."""
    logging.getLogger("rsrt").addHandler(_LogLines())
    logging.getLogger("rsrt").setLevel(logging.INFO)


def show_table(rows: Sequence[Sequence[object]]) -> None:
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            cell + " " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)
        )
        show("  ".join(padded).rstrip())


def _width(text: str) -> int:
    return len(text) + sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float, float], None]]:
    """A function of a caption, the work done and the work in all. It draws only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda caption, done, total: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=None)
        yield lambda caption, done, total: bar.update(
            task, description=plain(caption), completed=done, total=total
        )
