"""Tile detectors: pixels of one tile in, boxes out. A bundle's `kind` names the one it needs."""

from collections.abc import Callable

from rsrt.runtime.bundles.bundle import Bundle
from rsrt.runtime.detectors.base import EngineSource, TileDetector
from rsrt.utils.registry import Registry

KINDS: Registry[Callable[[Bundle, EngineSource], TileDetector]] = Registry(
    "kind of detector",
    network="rsrt.runtime.detectors.network:NetworkDetector",
    gated="rsrt.runtime.detectors.gated:GatedDetector",
    lsdcff="rsrt.runtime.detectors.lsdcff:LsdCffDetector",
    gbvs="rsrt.runtime.detectors.gbvs:GbvsDetector",
)
