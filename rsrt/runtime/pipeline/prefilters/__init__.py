"""Cheap tests that say which parts of a scene deserve a detector's time."""

from collections.abc import Callable

from rsrt.runtime.pipeline.plan import Regions
from rsrt.runtime.pipeline.prefilters.base import Request
from rsrt.utils.registry import Registry

PREFILTERS: Registry[Callable[[Request], Regions]] = Registry(
    "prefilter",
    none="rsrt.runtime.pipeline.prefilters.base:keep_all",
    gate="rsrt.runtime.pipeline.prefilters.gate:gate_prefilter",
    lsd="rsrt.runtime.pipeline.prefilters.lsd:lsd_prefilter",
    cff="rsrt.runtime.pipeline.prefilters.cff:cff_prefilter",
    airport="rsrt.runtime.pipeline.prefilters.airport:airport_prefilter",
)
HELPERS = {"cff": "lsdcff", "airport": "hemcnn"}  # the bundled model that each of these asks
