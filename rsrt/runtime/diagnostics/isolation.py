"""Running a check in a process of its own, since a library that cannot start may abort."""

import logging
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from logging.handlers import QueueHandler
from typing import Any, TypeVar

from rsrt.utils.errors import EngineError, RsrtError, one_line
from rsrt.utils.install_hints import explain_broken_install

Item = TypeVar("Item")

_CHILD = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _serve; _serve()"


class CrashError(EngineError):
    """The process died."""


def isolated(check: Callable[..., Iterable[Item]], *arguments: Any) -> Iterator[Item]:
    """What `check(*arguments)` yields, logs and raises in a new process. All must pickle."""
    log = logging.getLogger("rsrt")
    command, pipe = [sys.executable, "-c", _CHILD, *sys.path], subprocess.PIPE
    with tempfile.TemporaryFile() as noise:
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=noise) as child:
            assert child.stdin and child.stdout
            with suppress(BrokenPipeError), child.stdin:
                pickle.dump((check, arguments, log.getEffectiveLevel()), child.stdin)
            while child.stdout.peek(1):  # type: ignore[attr-defined]
                item = pickle.load(child.stdout)
                if isinstance(item, RsrtError):
                    raise item
                if isinstance(item, logging.LogRecord):
                    log.handle(item)
                else:
                    yield item
        if code := child.returncode:
            noise.seek(0)
            last = noise.read().decode(errors="replace").strip().rpartition("\n")[2]
            how = signal.strsignal(-code) if code < 0 else f"exit code {code}"
            raise CrashError(f"it crashed ({how})" + (f": {one_line(last)}" if last else ""))


def _serve() -> None:
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what libraries print must not mix with the answers

    def send(item: object) -> None:
        channel.write(pickle.dumps(item))
        channel.flush()

    class Forward(QueueHandler):
        enqueue = staticmethod(send)  # type: ignore[assignment]

    try:
        check, arguments, level = pickle.load(sys.stdin.buffer)
        logging.getLogger("rsrt").setLevel(level)
        logging.getLogger("rsrt").addHandler(Forward(None))  # type: ignore[arg-type]
        for item in check(*arguments):
            send(item)
    except RsrtError as error:
        send(error)
    except (ImportError, AttributeError) as error:
        if not (explanation := explain_broken_install(error)):
            raise
        send(RsrtError(explanation))
