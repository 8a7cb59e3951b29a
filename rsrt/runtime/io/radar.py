"""Radar samples, however they are scaled, as amplitudes."""

import numpy as np

from rsrt.utils.arrays import Array

SCALES = ("auto", "amplitude", "intensity", "db", "none")
FAINT_SPECKLE, SURE_SPECKLE = 0.2, 0.3  # contrasts; those of optical scenes stay under 0.15
SPECKLE_DECIBELS = 4.0  # the standard deviation of about two looks
_WORDS = {
    "db": ("db", "decibel", "decibels"),
    "amplitude": ("amplitude", "magnitude"),
    "intensity": ("intensity", "power", "sigma0", "gamma0", "beta0"),
}
_BLOCK = 8  # pixels; small enough to be mostly speckle


def to_amplitude(values: Array, scale: str) -> Array:
    """`values` [H, W, C] as float32 [H, W, 1]. Polarisations, or I and Q, add up by power."""
    values = values.astype(np.float32)
    with np.errstate(all="ignore"):  # pixels with no data are masked later
        if scale == "db":
            power = np.exp(values * np.float32(np.log(10) / 10))
        else:
            power = np.maximum(values, 0) if scale == "intensity" else values * values
        return np.sqrt(power.sum(axis=2, keepdims=True))


def scale_named(words: list[str]) -> str | None:
    """The scale that a band's description or unit gives."""
    return next((scale for scale, own in _WORDS.items() if set(own) & set(words)), None)


def infer_scale(sample: Array, dtype: np.dtype, windows: list[Array]) -> tuple[str, bool]:
    """The scale of a scene, and whether that is certain.

    `sample` [N, C] holds valid values and `windows` some of the pixels [H, W].
    """
    if dtype.kind in "uc":  # products store digital numbers as amplitude
        return "amplitude", True
    if sample.shape[1] == 2 and np.abs(sample.mean(axis=0)).max() < 0.05 * sample.std():
        return "amplitude", True  # I and Q
    if np.quantile(sample, 0.25) < 0:  # noise removal leaves only a few negative intensities
        return "db", True
    if dtype.kind == "i":
        return "amplitude", True
    by_speckle = _speckle_scale(np.vstack([_blocks(window) for window in windows]).astype(float))
    # Floats that were made from digital numbers keep their even steps, in amplitude.
    levels = np.unique(sample[sample[:, 0] > 0, 0])
    if by_speckle != "db" and 16 <= len(levels) <= len(sample) / 4:
        for scale in ("amplitude", "intensity", "db"):
            if _evenly_stepped(to_amplitude(levels[None, :, None], scale).ravel()):
                return scale, False
    return by_speckle, False


def speckle_contrast(windows: list[Array]) -> float:
    """The spread over the mean in the calmest ground of `windows` [H, W], or 0 if it is not
    skewed upward as speckle is. Radar is grainy even on water; optical scenes have smooth parts."""
    blocks = _varied(np.vstack([_blocks(window) for window in windows]).astype(float))
    if len(blocks) < 16:
        return 0.0
    relative = blocks / blocks.mean(axis=1, keepdims=True) - 1
    return float(np.quantile(relative.std(axis=1), 0.1)) if _skew(relative) > 0.3 else 0.0


def stretched_decibels(windows: list[Array]) -> float | None:
    """The decibels in a step of whole numbers, if `windows` [H, W] hold decibels that were
    stretched for display. Only there is speckle skewed downward, and it is about as wide anywhere.
    """
    blocks = _varied(np.vstack([_blocks(window) for window in windows]).astype(float))
    blocks = blocks[(blocks == blocks.max(initial=0)).mean(axis=1) < 0.05]  # clipping skews too
    if len(blocks) < 16:
        return None
    deviations, spreads = blocks - blocks.mean(axis=1, keepdims=True), blocks.std(axis=1)
    skewness = np.median((deviations**3).mean(axis=1) / spreads**3)
    step = min(SPECKLE_DECIBELS / np.median(spreads), 300 / blocks.max())  # within float32
    return float(step) if skewness < -0.3 else None


def _varied(blocks: Array) -> Array:
    """Those of `blocks` [N, 64] that are positive and not flat."""
    blocks = blocks[((blocks > 0) & (blocks < 1e30)).all(axis=1)]
    return blocks[np.ptp(blocks, axis=1) > 0]


def _evenly_stepped(levels: Array) -> bool:
    with np.errstate(all="ignore"):  # taken for the wrong scale, they may be infinite
        steps = np.diff(levels) / np.quantile(np.diff(levels), 0.25, method="lower")
        return bool((np.abs(steps - steps.round()) < 0.02).mean() > 0.9)


def _speckle_scale(blocks: Array) -> str:
    """The scale that the values in small `blocks` [N, 64] suggest.

    For any number of looks, speckle is skewed downward only in decibels. The skew of its logarithm
    is about -0.9 in intensity and twice that in amplitude.
    """
    blocks = _varied(blocks)
    if not len(blocks):
        return "amplitude"
    relative = blocks / blocks.mean(axis=1, keepdims=True) - 1
    if _skew(relative) < -0.5:
        return "db"
    logs = np.log(blocks)
    log_skew = _skew(logs - logs.mean(axis=1, keepdims=True))
    if log_skew > -0.4:  # texture hides the speckle; only intensity varies so widely
        return "intensity" if np.median(relative.std(axis=1)) > 0.75 else "amplitude"
    return "intensity" if log_skew > -1.25 else "amplitude"


def _skew(deviations: Array) -> float:
    """The median, over the rows, of skewness divided by spread."""
    return float(np.median((deviations**3).mean(axis=1) / (deviations**2).mean(axis=1) ** 2))


def _blocks(window: Array) -> Array:
    """[N, 64]: squares, or runs of a row where the window is too low for those."""
    rows, columns = (_BLOCK, _BLOCK) if len(window) >= _BLOCK else (1, _BLOCK**2)
    down, across = len(window) // rows, window.shape[1] // columns
    cut = window[: down * rows, : across * columns].reshape(down, rows, across, columns)
    return cut.transpose(0, 2, 1, 3).reshape(-1, _BLOCK**2)
