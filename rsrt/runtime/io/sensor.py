"""Whether a scene is radar, and how its values are scaled: by its words, else by its values."""

from typing import NamedTuple

import numpy as np

from rsrt.runtime.io import radar
from rsrt.runtime.io.bands import Choice
from rsrt.runtime.io.description import Description
from rsrt.runtime.io.missions import mentions, words
from rsrt.runtime.io.raster import Raster
from rsrt.runtime.io.sampling import Sample, spread_sample

FEW_WINDOWS, MANY_WINDOWS = 9, 144  # windows that are read to tell the sensor, and the scale
_RADARS = (
    r"sentinel ?1[a-d]?|s1[a-d] (iw|ew|wv|s[1-6])\d?|radarsat ?\d?|rs2 ok\d+|rcm[123]|terrasar"
    r"|t[sd]x ?1|cosmo skymed|csks\d|iceye|capella|umbra|palsar ?\d?|nisar|saocom|novasar"
    r"|(sigma|gamma|beta) ?(0|nought)|backscatter"
)
_HINTS = r"[hv]{2}|(vvvh|hhhv)|sar|radar|grdh?|rtc\d*|s1[a-d]"  # a name may have these by chance
_WAY_OUT = "if it is not, set --sar-scale none"


class Sensor(NamedTuple):
    sar_scale: str | None = None  # None if optical; `auto` while only the values can tell
    warnings: tuple[str, ...] = ()


def stated_sensor(about: Description, shown: list[int], coloured: bool) -> Sensor | None:
    """What the words say, if anything. A `coloured` picture is radar only on strong evidence."""
    bands = [about.bands[n] for n in shown]
    own = " ".join(f"{about.bands[n].name} {about.units[n]}" for n in shown)
    if any(band.polarisation for band in bands) or mentions(f"{_RADARS}|db|decibels?", own):
        return Sensor(_scale_in(own) or _scale_in(about.name, plainly=True) or "auto")
    if any(band.is_optical for band in bands):
        return Sensor()
    scale = _scale_in(own) or _scale_in(about.name, plainly=True) or "auto"
    if mentions(f"{_RADARS}|sar", about.tags):
        return Sensor(scale)
    if not coloured and (
        mentions("[hv]{2}", about.tags) or mentions(f"{_RADARS}|vv|vh", about.name)
    ):
        return Sensor(scale)
    if about.mission:
        return Sensor()
    if not coloured and mentions(_HINTS, about.name):
        return Sensor(scale, (f"its name suggests radar; {_WAY_OUT}",))
    return None


def without_helpers(raster: Raster, choice: Choice) -> Choice:
    """`choice`, of unnamed bands that `raster` reads, without a mask, an angle or a ratio."""
    sample = spread_sample(raster, FEW_WINDOWS)
    if not sample.values.size or _is_plain(sample, 0):
        return choice
    kept, alpha = choice.shown[:1], choice.alpha
    for plane, band in enumerate(choice.shown[1:], 1):
        values = sample.values[:, plane]
        if not (_is_plain(sample, plane) or _is_ratio(sample, plane)):
            kept.append(band)
        elif np.isin(values, (0, 255, 65535)).all() and (values > 0).mean() > 0.5:
            alpha = band  # other masks mark cloud or land, and either way round
    return Choice(kept, alpha, choice.doubt)


def guessed_sensor(raster: Raster) -> Sensor:
    """From the values alone."""
    if raster.bands == 2:
        return Sensor("auto", ("its two bands were taken for radar; if not, set --bands 1",))
    if raster.display_ready:
        return Sensor()
    sample = spread_sample(raster, FEW_WINDOWS)
    if sample.values.size and sample.windows[0].dtype.kind == "f":
        low, middle, high = np.quantile(sample.values[:, 0], (0.02, 0.5, 0.98))
        if -80 < low < middle < -3 and low + 3 < high < 30:
            return Sensor("db", (f"its values suggest radar in decibels; {_WAY_OUT}",))
    if raster.bands == 1 and sample.values.size:
        contrast = radar.speckle_contrast([window[..., 0] for window in sample.windows])
        if contrast > radar.SURE_SPECKLE:
            return Sensor("auto", (f"its speckle suggests radar; {_WAY_OUT}",))
        if contrast > radar.FAINT_SPECKLE:
            return Sensor(None, ("it was taken for optical; if it is radar, set --sar-scale auto",))
    return Sensor()


def is_coloured(raster: Raster) -> bool:
    """Radar is often saved as three equal bands."""
    values = spread_sample(raster, FEW_WINDOWS).values if raster.bands == 3 else np.zeros((0, 3))
    return bool(len(values) and np.ptp(values, axis=1).mean() > 0.02 * np.abs(values).mean())


def settled(raster: Raster, sensor: Sensor) -> tuple[Sensor, float]:
    """`sensor` with a scale that the values bear out, and the decibels in one stored unit."""
    scale, level = sensor.sar_scale, raster.level(0)
    kind = raster.read(level, slice(0, 1), slice(0, 1))[0].dtype.kind
    if kind == "u" and scale in ("auto", "db"):
        windows = [own[..., 0] for own in spread_sample(raster, FEW_WINDOWS).windows]
        if windows and (stretch := radar.stretched_decibels(windows)):
            return sensor._replace(sar_scale="db"), stretch
    if kind == "c" or (kind == "u" and scale != "db"):
        return sensor._replace(
            sar_scale=scale if kind == "u" and scale != "auto" else "amplitude"
        ), 1
    values, windows = spread_sample(raster, MANY_WINDOWS if scale == "auto" else FEW_WINDOWS)
    if not values.size:
        return sensor._replace(sar_scale="amplitude" if scale == "auto" else scale), 1
    found, certain = radar.infer_scale(values, windows[0].dtype, [w[..., 0] for w in windows])
    doubt, step = None, 1.0
    if scale == "auto" or (found == "db" and certain):  # "Sigma0" is said of decibels too
        scale = found
        doubt = None if certain else f"its speckle suggests {scale} values"
    low, high = np.quantile(values, (0.05, 0.95))
    if scale == "db" and kind == "u" and high - low > 60:  # stretched for display
        scale, doubt = "amplitude", "its decibels have no scale tag, and were read as amplitude"
    elif scale == "db" and low < -100:
        step = 10 ** -np.ceil(np.log10(-low / 70))
        doubt = f"its values were taken for steps of {step:g} dB"
    warnings = (f"{doubt}; if not, set --sar-scale",) if doubt else ()
    return Sensor(scale, warnings + sensor.warnings), float(step)


def _scale_in(text: str, plainly: bool = False) -> str | None:
    """A file's name says `gamma0` whatever its scale, so only `plainly` named ones count."""
    return radar.scale_named([w for w in words(text).split() if not (plainly and w[-1] == "0")])


def _is_plain(sample: Sample, plane: int) -> bool:
    """Whether a band has next to no detail: few values as in a mask, or a ramp as of angles."""
    if len(np.unique(sample.values[:, plane])) <= 3:
        return True
    with np.errstate(all="ignore"):
        bends = [np.abs(np.diff(w.astype(np.float32), 2, axis=1)) for w in sample.windows]
    rough = np.concatenate([bend.reshape(-1, bend.shape[2]) for bend in bends])
    rough = rough[np.isfinite(rough).all(axis=1) & (rough[:, 0] > 0)]
    if not len(rough):
        return False
    relative = np.quantile(rough, 0.75, axis=0) / np.abs(sample.values).mean(axis=0)
    return bool(relative[plane] < relative[0] / 200)


def _is_ratio(sample: Sample, plane: int) -> bool:
    """Whether the third band is the first two divided or, as in decibels, subtracted."""
    if plane != 2:
        return False
    a, b, third = sample.values.T
    with np.errstate(all="ignore"):
        return any(
            np.isclose(third, made, 1e-3, 1e-4).mean() > 0.9
            for made in (a - b, b - a, a / b, b / a)
        )
