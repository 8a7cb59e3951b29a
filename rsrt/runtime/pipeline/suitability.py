"""Which scenes a model suits."""

from typing import NamedTuple

from rsrt.runtime.bundles.catalog import NEED_RESOLUTION
from rsrt.runtime.bundles.spec import ModelSpec
from rsrt.runtime.io.scene import Scene

SMALLEST_VIEW = 24  # pixels at the working resolution; less cannot hold an object
FEWEST_PIXELS = 4  # along the longest object
ENLARGED_SHARE = 0.7  # of a model's smallest length, that the scene's own pixels must make up
_SENSOR_NAMES = {"optical": "optical", "sar": "radar"}


class Objection(NamedTuple):
    """Why a model does not suit a scene."""

    reason: str
    final: bool = False  # it cannot run even when asked for by name


def other_sensor(spec: ModelSpec, scene: Scene) -> str | None:
    """A scene is optical unless it is known to be radar."""
    suits = spec.sensor == (scene.sensor or "optical")
    return None if suits else f"it is for {_SENSOR_NAMES[spec.sensor]} scenes"


def unresolved(spec: ModelSpec, scene: Scene) -> str | None:
    needed = not scene.gsd and spec.name in NEED_RESOLUTION
    return "it needs the resolution; set --gsd" if needed else None


def objection(spec: ModelSpec, scene: Scene) -> Objection | None:
    if scene.gsd and spec.gsd_range and scene.gsd > spec.gsd_range[1] * 1.02:
        return Objection(
            f"{float(f'{scene.gsd:.3g}'):g} m a pixel is too coarse for {spec.name}, which needs "
            f"{spec.gsd_range[1]:g} m or finer",
            final=True,
        )
    if scene.gsd and spec.lengths and not spec.gsd and spec.lengths[1] < FEWEST_PIXELS * scene.gsd:
        return Objection(f"{scene.gsd:.3g} m a pixel is too coarse for {spec.name}", final=True)
    if scene.sensor not in (None, spec.sensor):
        return Objection(
            f"it is a {_SENSOR_NAMES[scene.sensor]} scene, and {spec.name} is for "
            f"{_SENSOR_NAMES[spec.sensor]} ones"
        )
    if scene.gsd and spec.gsd and max(scene.size) * scene.gsd < SMALLEST_VIEW * spec.gsd:
        extent = max(scene.size) * scene.gsd
        return Objection(f"it is {extent:.0f} m across, too little ground for {spec.name}")
    return None


def limits(spec: ModelSpec, scene: Scene) -> list[str]:
    """What the model cannot see in a scene that has to be enlarged for it."""
    if not (spec.native and spec.smallest and scene.gsd and scene.gsd > 1.02 * spec.native[1]):
        return []
    metres = spec.smallest * max(spec.native[1], ENLARGED_SHARE * scene.gsd)
    return [
        f"at {scene.gsd:.3g} m a pixel {spec.name} sees only large objects, "
        f"of about {metres:.0f} m or more"
    ]
