"""Running and timing one operator's launch plan on the GPU, with no TensorRT."""

from collections import Counter
from contextlib import ExitStack, contextmanager

import numpy as np

from rsrt.engines.operators import TensorSpec
from rsrt.engines.trt.cuda import shared_gpu
from rsrt.engines.trt.launches import plan_launches

POISON = 0xA5  # what a kernel has not written must not look like a right answer
BALLAST = 2**27  # bytes


@contextmanager
def _loaded(operator, inputs, fields):
    """The plan, its launches and its buffers on a stream. Each buffer is an allocation of its own,
    so that a sanitizer guards them all."""
    gpu = shared_gpu()
    plan = plan_launches(operator, [TensorSpec(x.dtype.name, x.shape) for x in inputs], fields)
    specs = [*plan.inputs, *plan.outputs, *(TensorSpec("uint8", [size]) for size in plan.scratch)]
    with gpu.current(), ExitStack() as owner:
        stream = gpu.stream(owner)
        buffers = [gpu.mirrored(shape, dtype, owner) for dtype, shape in specs]
        for n, (host, device) in enumerate(buffers):
            if n < len(inputs):
                host[...] = inputs[n]
            else:
                host.view(np.uint8).fill(POISON)
            gpu.driver.cuMemcpyHtoDAsync(device, host.ctypes.data, host.nbytes, stream)
        yield gpu, stream, owner, plan, gpu.bind(plan, [device for _, device in buffers]), buffers


def run_on_gpu(operator, inputs, fields):
    with _loaded(operator, inputs, fields) as (gpu, stream, _, plan, launches, buffers):
        gpu.launch(launches, stream)
        outputs = buffers[len(inputs) : len(plan.tensors)]
        for host, device in outputs:
            gpu.driver.cuMemcpyDtoHAsync(host.ctypes.data, device, host.nbytes, stream)
        gpu.driver.cuStreamSynchronize(stream)
        return [host.copy() for host, _ in outputs]


def time_on_gpu(operator, inputs, fields, runs):
    """Each kernel's median microseconds between CUDA events, summed over its launches.

    A long copy goes first, so that the GPU never waits for Python to launch the next kernel.
    """
    with _loaded(operator, inputs, fields) as (gpu, stream, owner, plan, launches, _):
        driver, (ballast, device) = gpu.driver, gpu.mirrored([BALLAST], "uint8", owner)
        events, spans = [driver.cuEventCreate(0) for _ in range(len(launches) + 1)], []
        for event in events:
            owner.callback(driver.cuEventDestroy, event)
        for _ in range(runs):
            driver.cuMemcpyHtoDAsync(device, ballast.ctypes.data, BALLAST, stream)
            driver.cuEventRecord(events[0], stream)
            for launch, event in zip(launches, events[1:], strict=True):
                gpu.launch([launch], stream)
                driver.cuEventRecord(event, stream)
            driver.cuStreamSynchronize(stream)
            spans.append(list(map(driver.cuEventElapsedTime, events, events[1:])))
    times = Counter()
    for launch, milliseconds in zip(plan.launches, np.median(spans, axis=0), strict=True):
        times[launch.kernel] += 1000 * milliseconds
    return times
