"""Setting up the device that trains."""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

import cv2
import torch

from rsrt.runtime.workers import usable_threads
from rsrt.utils.errors import UsageError, one_line

MOST_WORKERS = 12
_MALLOC_THRESHOLDS = (-1, -3)  # for trimming the heap, and for mapping a block apart


def prepare_device(name: str, threads: int | None) -> torch.device:
    """The device called `name`; `auto` is CUDA where there is one."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        device = torch.empty(0, device=name).device
    except (RuntimeError, AssertionError) as error:
        raise UsageError(f"cannot train on --device {name}: {one_line(error)}") from error
    if threads:
        torch.set_num_threads(threads)
    cv2.setNumThreads(1)  # crops are made beside the training step, not instead of it
    if platform.libc_ver()[0] == "glibc":  # or a step spends an eighth on page faults
        for option in _MALLOC_THRESHOLDS:
            ctypes.CDLL(None).mallopt(option, 2**28)
    return device


@contextmanager
def one_thread_a_call() -> Iterator[None]:
    """For PyTorch calls from the pipeline's threads. Each would otherwise keep a team of its own,
    and with more threads than cores OpenMP stops spinning, which halves the pace of training."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def usable_workers(asked: int | None, device: torch.device) -> int:
    """How many processes make crops. A GPU needs many; a CPU has few cores to spare."""
    if asked is not None or not hasattr(os, "fork"):
        return asked or 0
    cores = usable_threads(None)
    return min(cores - 1, MOST_WORKERS) if device.type == "cuda" else cores // 4


def fast_precision(device: torch.device) -> torch.dtype:
    """bfloat16 where the hardware has it, which doubles the pace, else float32."""
    if device.type == "cuda":
        native = torch.cuda.is_bf16_supported(including_emulation=False)
    else:
        native = device.type == "cpu" and torch.cpu._is_avx512_bf16_supported()
    return torch.bfloat16 if native else torch.float32
