"""Checking each engine against the CPU: every operator alone, then every bundled model."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from rsrt.engines import open_engine
from rsrt.runtime.bundles.bundle import Bundle
from rsrt.runtime.bundles.catalog import bundled_names, find_bundle
from rsrt.runtime.detectors.base import Detections
from rsrt.runtime.detectors.model import Model
from rsrt.runtime.diagnostics.isolation import isolated
from rsrt.runtime.diagnostics.operator_graphs import Case, operator_cases
from rsrt.runtime.diagnostics.synthetic.probes import probe_tiles
from rsrt.runtime.ops import run_operator
from rsrt.runtime.ops.boxes import iou
from rsrt.utils.arrays import Array
from rsrt.utils.errors import RsrtError

OPERATOR_TOLERANCE = 2e-3  # of a tensor's range; FP16 features round at half of this
CHIP_TOLERANCE = 5e-3  # a pixel may round to the next grey level
# A score's difference and a box's IoU, wide enough for INT8.
SCORE_TOLERANCE, BOX_TOLERANCE = 0.1, 0.8
EDGE_TOLERANCE = 1.5  # pixels; so small a shift would cost a tiny box more IoU than that


class Verdict(NamedTuple):
    subject: str
    engine: str
    passed: bool
    detail: str


def isolated_selftest(engines: Sequence[str], threads: int) -> Iterator[Verdict]:
    """Each engine in a process of its own, so that a crash is one more verdict."""
    for engine in engines:
        try:
            yield from isolated(selftest, [engine], threads)
        except RsrtError as error:
            yield Verdict("process", engine, False, str(error))


def selftest(engines: Sequence[str], threads: int) -> Iterator[Verdict]:
    checks: dict[str, Callable[[str], tuple[bool, str]]] = {
        name: partial(_check_operator, case) for name, case in operator_cases().items()
    }
    checks |= {name: partial(_check_model, find_bundle(name), threads) for name in bundled_names()}
    for subject, check in checks.items():
        for engine in engines:
            try:
                yield Verdict(subject, engine, *check(engine))
            except RsrtError as error:
                yield Verdict(subject, engine, False, str(error))


def _check_operator(case: Case, engine: str) -> tuple[bool, str]:
    expected = run_operator(case.operator, case.inputs, case.fields)
    outputs = open_engine(engine, case.graph(), 1).run(case.feeds)
    error = np.max([relative_error(outputs[f"output{n}"], own) for n, own in enumerate(expected)])
    most = CHIP_TOLERANCE if case.operator == "RsrtChips" else OPERATOR_TOLERANCE
    return bool(error <= most), f"largest error {error:.1e}"


def relative_error(actual: Array, expected: Array) -> float:
    """The largest difference, as a share of the largest value; NaN if either holds one."""
    if actual.shape != expected.shape:
        return np.inf
    return float(np.abs(actual.astype(float) - expected).max() / max(np.abs(expected).max(), 1))


def _check_model(bundle: Bundle, threads: int, engine: str) -> tuple[bool, str]:
    """The engine, one tile at a time, against one thread of ONNX Runtime."""
    tested, reference = Model.open(bundle, engine, threads), Model.open(bundle, "ort", 1)
    matched = wanted = 0
    least = min(bundle.spec.min_score + SCORE_TOLERANCE, 0.8)
    for tile in probe_tiles(bundle.spec):
        ours, theirs = tested.detect(tile, True), reference.detect(tile, False)
        agreement = np.concatenate(
            [_confirmed(ours, theirs, least), _confirmed(theirs, ours, least)]
        )
        matched, wanted = matched + agreement.sum(), wanted + len(agreement)
    return 0 < matched == wanted, f"{matched} of {wanted} synthetic detections agree"


def _confirmed(claims: Detections, others: Detections, least: float) -> Array:
    """For each of `claims` that scores over `least`, whether `others` has much the same."""
    claims = claims.take(claims.scores > least)
    near = np.abs(claims.scores[:, None] - others.scores) <= SCORE_TOLERANCE
    same = claims.labels[:, None] == others.labels
    fits = iou(claims.boxes[:, None], others.boxes) >= BOX_TOLERANCE
    fits |= np.abs(claims.boxes[:, None] - others.boxes).max(axis=2) <= EDGE_TOLERANCE
    return np.any(near & same & fits, axis=1)
