"""A bundle made ready to run."""

from rsrt.engines import open_engine
from rsrt.engines.base import Engine
from rsrt.runtime.bundles.bundle import Bundle
from rsrt.runtime.detectors import KINDS
from rsrt.runtime.detectors.base import EngineSource
from rsrt.utils.errors import ModelError


class Model:
    def __init__(self, bundle: Bundle, engines: EngineSource) -> None:
        if bundle.spec.kind not in KINDS:
            raise ModelError(f"a {bundle.spec.kind!r} bundle needs a newer rsrt")
        self.spec, self.checksum = bundle.spec, bundle.checksum
        self.engines: list[Engine] = []

        def recorded(role: str) -> Engine:
            self.engines.append(engines(role))
            return self.engines[-1]

        self.detect = KINDS[bundle.spec.kind](bundle, recorded)

    @classmethod
    def open(cls, bundle: Bundle, engine: str, threads: int) -> "Model":
        return cls(bundle, lambda role: open_engine(engine, bundle.graph(role), threads))
