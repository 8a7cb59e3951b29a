"""Setting up the device that trains."""

import cv2
import torch

from rsrt.utils.errors import UsageError, one_line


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
    return device


def fast_precision(device: torch.device) -> torch.dtype:
    """bfloat16 where the hardware has it, which doubles the pace, else float32."""
    if device.type == "cuda":
        native = torch.cuda.is_bf16_supported(including_emulation=False)
    else:
        native = device.type == "cpu" and torch.cpu._is_avx512_bf16_supported()
    return torch.bfloat16 if native else torch.float32
