"""Keeping built plans for next time."""

import hashlib
import json
import logging
from contextlib import suppress
from functools import cache
from pathlib import Path

from rsrt.utils.errors import OutputError
from rsrt.utils.files import cache_folder, write_atomically

_HERE = Path(__file__).parent
# What a plan depends on besides its graph: it fixes each plugin's shapes, fields and workspace.
SOURCES = [
    *sorted(_HERE.glob("kernels/*.cu")),
    *(_HERE / name for name in ("launches.py", "plugins.py", "build.py", "../operators.py")),
]


class PlanCache:
    """One plan file, kept plain, with a sidecar that says what it was built for."""

    def __init__(self, graph: str, tensorrt: str, gpu: str) -> None:
        self._identity = {"graph": graph, "tensorrt": tensorrt, "gpu": gpu, "code": code_digest()}
        name = hashlib.sha256(json.dumps(self._identity, sort_keys=True).encode()).hexdigest()[:24]
        self.path = cache_folder() / f"{name}.plan"
        self._rejection = self.path.with_suffix(".rejected")

    def load(self) -> bytes | None:
        """The plan, unless it is missing, stale or damaged."""
        try:
            plan, sidecar = self.path.read_bytes(), self.path.with_suffix(".json").read_bytes()
        except OSError:
            return None
        return plan if sidecar == self._sidecar(plan) else None

    def store(self, plan: bytes) -> None:
        try:
            write_atomically(self.path, plan)
            write_atomically(self.path.with_suffix(".json"), self._sidecar(plan))
        except OutputError as error:
            advice = "so it will be built again next time; set RSRT_CACHE"
            logging.getLogger("rsrt").warning("%s, %s", error, advice)

    def reject(self, reason: str) -> None:
        """Note that the plan came out wrong, lest every start spend minutes on another."""
        with suppress(OutputError):
            write_atomically(self._rejection, reason.encode())

    def rejection(self) -> str | None:
        try:
            reason = self._rejection.read_text("utf-8", "replace")
        except OSError:
            return None
        return f"{reason}; to build it again, delete {self._rejection}"

    def _sidecar(self, plan: bytes) -> bytes:
        return json.dumps({**self._identity, "sha256": hashlib.sha256(plan).hexdigest()}).encode()


@cache
def code_digest() -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in SOURCES)).hexdigest()
