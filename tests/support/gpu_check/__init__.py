"""`make gpu-check`: all that can be checked on an NVIDIA GPU, from a bare checkout.

It must run without TensorRT, PyTorch, rasterio, pytest, a network or labelled data.
"""

from collections.abc import Callable
from typing import NamedTuple

from rsrt.utils.errors import one_line

PASSED, FAILED, SKIPPED = "ok", "FAILED", "skipped"


class Row(NamedTuple):
    check: str
    subject: str
    result: str
    detail: str


def attempt(check: str, subject: str, work: Callable[[], str]) -> Row:
    """`work` gives the detail, or raises. One failure must not hide the others."""
    try:
        return Row(check, subject, PASSED, work())
    except Exception as error:
        return Row(check, subject, FAILED, f"{type(error).__name__}: {one_line(error)}")
