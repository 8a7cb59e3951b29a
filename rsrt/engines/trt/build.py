"""Building a TensorRT plan from a graph."""

import logging
from functools import cache
from typing import Any

from rsrt.engines.trt.callbacks import checked_callbacks
from rsrt.utils.errors import EngineError, one_line

REASONS = 3  # in a message: the first errors, of which later ones are only consequences

log = logging.getLogger("rsrt")


@cache
def shared_logger(trt: Any) -> Any:
    """TensorRT takes one logger for the process. This one keeps the first `errors`, and passes
    all errors and warnings on as debugging messages."""

    class Logger(trt.ILogger):  # type: ignore[misc]
        def __init__(self) -> None:
            trt.ILogger.__init__(self)
            self.errors: list[str] = []

        def log(self, severity: Any, message: str) -> None:
            if int(severity) <= int(trt.ILogger.Severity.WARNING):
                log.debug("TensorRT %s: %s", severity.name.lower(), one_line(message))
            if int(severity) <= int(trt.ILogger.Severity.ERROR) and len(self.errors) < REASONS:
                self.errors.append(one_line(message))

    return Logger()


def failure(trt: Any, what: str) -> EngineError:
    errors = shared_logger(trt).errors
    reasons = "; ".join(errors) or "it gave no reason"
    errors.clear()
    return EngineError(f"TensorRT could not {what}: {reasons}")


def build_plan(trt: Any, graph: bytes) -> bytes:
    """The network is strongly typed: its precision, FP16 or Q/DQ too, is that of the graph."""
    logger = shared_logger(trt)
    logger.errors.clear()
    builder = trt.Builder(logger)
    network = builder.create_network(1 << int(trt.NetworkDefinitionCreationFlag.STRONGLY_TYPED))
    parser, config = trt.OnnxParser(network, logger), builder.create_builder_config()
    config.clear_flag(trt.BuilderFlag.TF32)  # on by default, it leaves FP32 ten bits
    with checked_callbacks():
        if not parser.parse(graph):
            for number in range(parser.num_errors):
                logger.log(trt.ILogger.Severity.ERROR, str(parser.get_error(number)))
            raise failure(trt, "parse the graph")
        plan = builder.build_serialized_network(network, config)
    if plan is None:
        raise failure(trt, "build the engine")
    return bytes(plan)
