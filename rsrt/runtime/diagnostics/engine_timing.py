"""Timing detectors against each other."""

import statistics
import time
from collections import defaultdict
from collections.abc import Mapping

from rsrt.runtime.api import Detector
from rsrt.runtime.io.source import SceneInput

TURN = 10  # runs; short enough that a drifting machine treats all alike


def time_in_turns(
    detectors: Mapping[str, Detector], scene: SceneInput, runs: int
) -> dict[str, float]:
    """The median milliseconds that each takes from `scene` to its result."""
    times = defaultdict(list)
    for done in range(0, runs, TURN):
        for name, detector in detectors.items():
            time.sleep(0.05)  # the last detector's threads may still be spinning
            detector.detect(scene)
            for _ in range(min(TURN, runs - done)):
                start = time.perf_counter()
                detector.detect(scene)
                times[name].append(time.perf_counter() - start)
    return {name: round(1000 * statistics.median(own), 2) for name, own in times.items()}
