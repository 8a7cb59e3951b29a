"""Cheap tests that say which parts of a scene deserve a detector's time."""

from collections.abc import Callable

from rsrt.registry import Registry
from rsrt.runtime.search.plan import Regions
from rsrt.runtime.search.prefilters.base import Request

PREFILTERS: Registry[Callable[[Request], Regions]] = Registry(
    "prefilter",
    none="rsrt.runtime.search.prefilters.base:keep_all",
    gate="rsrt.runtime.search.prefilters.gate:gate_prefilter",
    lsd="rsrt.runtime.search.prefilters.lsd:lsd_prefilter",
    cff="rsrt.runtime.search.prefilters.cff:cff_prefilter",
    airport="rsrt.runtime.search.prefilters.airport:airport_prefilter",
)
HELPERS = {"cff": "lsdcff", "airport": "hemcnn"}  # the bundled model that each of these asks
