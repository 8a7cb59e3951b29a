"""Training and export: all that needs the `train` extra."""

from collections.abc import Iterator
from contextlib import contextmanager

from rsrt.advice import install_command
from rsrt.errors import RsrtError


@contextmanager
def needs_train_extra() -> Iterator[None]:
    """Turn a failed import in the block into advice."""
    try:
        yield
    except ModuleNotFoundError as error:
        advice = f"run: {install_command('train')}"
        raise RsrtError(f"this needs {error.name}, of the extra [train]; {advice}") from error
