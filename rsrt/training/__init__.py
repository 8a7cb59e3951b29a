"""Networks, their data and their training. This and `export` need the `train` extra."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from tempfile import TemporaryDirectory

from rsrt.utils.errors import RsrtError
from rsrt.utils.install_hints import install_command


@contextmanager
def needs_train_extra() -> Iterator[None]:
    """Turn a failed import in the block into advice."""
    os.environ.setdefault("TORCHINDUCTOR_CACHE_DIR", _scratch().name)
    try:
        yield
    except ModuleNotFoundError as error:
        advice = f"run: {install_command('train')}"
        raise RsrtError(f"this needs {error.name}, of the extra [train]; {advice}") from error


@cache
def _scratch() -> TemporaryDirectory[str]:
    """Goes at exit. PyTorch would leave a folder for its compiler behind, even unused."""
    return TemporaryDirectory(prefix="rsrt-")
