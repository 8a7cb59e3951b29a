"""Line segments, after Grompone von Gioi, Jakubowicz, Morel and Randall, "LSD: a Line Segment
Detector".

Directions are kept as unit vectors, so that the test in the inner loops is a dot product and no
pixel needs an arctangent. The field has a dead border, so no neighbour needs a bounds check.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from rsrt.runtime.ops.checks import require_grey
from rsrt.runtime.ops.jit import kernel
from rsrt.utils.arrays import Array
from rsrt.utils.errors import UsageError

QUANTISATION = 2.0  # grey levels of error that a gradient may carry
SIGMA = 0.6  # of the blur before subsampling, in output pixels
DENSITY = 0.7  # the least share of its rectangle that a region fills
BINS = 1024  # of the rough sort by gradient magnitude

_DEAD, _FREE, _TAKEN = 0, 1, 2


class _Field(NamedTuple):
    """The level-line field, flattened."""

    dx: Array  # the unit vector along the level line; zero where the gradient is too weak
    dy: Array
    magnitude: Array
    state: Array
    width: int
    height: int


class _Rectangle(NamedTuple):
    x: float  # the region's centre of mass
    y: float
    dx: float  # the unit vector along it
    dy: float
    back: float  # how far it reaches from the centre, along that vector
    front: float
    width: float
    precision: float  # the chance that a random direction counts as aligned


def line_segments(image: Array, tolerance: float = 22.5, scale: float = 0.8) -> Array:
    """The line segments in a grey uint8 `image` [H, W], as [N, 6].

    Each is x1, y1, x2, y2 in pixels from the top left corner, then its width, then -log10 of the
    number of such segments that noise would give. `tolerance` is how many degrees a pixel's level
    line may stray from its segment. The image is first shrunk by `scale`, against aliasing.
    """
    require_grey(image)
    if not 0 < tolerance < 90 or not 0 < scale <= 1:
        raise UsageError("tolerance must be between 0 and 90 degrees, and scale from 0 to 1")
    if min(image.shape) * scale < 3:
        return np.zeros((0, 6))
    if scale < 1:
        side = 1 + 2 * math.ceil(SIGMA / scale * math.sqrt(6 * math.log(10)))
        image = cv2.GaussianBlur(image, (side, side), SIGMA / scale)
        image = cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_LINEAR_EXACT)
    segments = _detect(np.ascontiguousarray(image), math.radians(tolerance))
    segments[:, :5] /= scale
    return segments


@kernel
def _detect(image: Array, tolerance: float) -> Array:
    field = _level_lines(image, QUANTISATION / math.sin(tolerance))
    precision = tolerance / math.pi
    log_tests = 2.5 * math.log10(image.size) + math.log10(11)
    smallest = int(-log_tests / math.log10(precision))  # fewer pixels can never be meaningful
    region = np.empty(image.size, np.int32)
    segments = []
    for seed in _strongest_first(field):
        if field.state[seed] != _FREE:
            continue
        size, dx, dy = _grow(field, seed, tolerance, region)
        if size < smallest:
            continue
        box, dense = _refine(field, region, size, _fit(field, region[:size], dx, dy, precision))
        if not dense:
            continue
        box, meaning = _improve(field, box, log_tests)
        if meaning > 0:
            # Field cell (1, 1) lies on the corner that the first four pixels share.
            x1, y1 = box.x + box.back * box.dx, box.y + box.back * box.dy
            x2, y2 = box.x + box.front * box.dx, box.y + box.front * box.dy
            segments.append((x1, y1, x2, y2, box.width, meaning))
    out = np.empty((len(segments), 6))
    for n, segment in enumerate(segments):
        out[n] = segment
    return out


@kernel
def _level_lines(image: Array, threshold: float) -> _Field:
    height, width = image.shape[0] + 1, image.shape[1] + 1
    dx, dy = np.zeros((height, width), np.float32), np.zeros((height, width), np.float32)
    magnitude, state = np.zeros((height, width), np.float32), np.zeros((height, width), np.uint8)
    limit = np.float32(2 * threshold)
    for y in range(1, height - 1):
        above, below = image[y - 1], image[y]
        row_dx, row_dy, row_norm, row_state = dx[y, 1:], dy[y, 1:], magnitude[y, 1:], state[y, 1:]
        for x in range(width - 2):
            falling = np.float32(below[x + 1]) - np.float32(above[x])
            rising = np.float32(above[x + 1]) - np.float32(below[x])
            across, down = falling + rising, falling - rising
            norm = np.sqrt(across * across + down * down)
            unit = np.float32(norm > limit) / max(norm, limit)
            row_dx[x], row_dy[x], row_norm[x], row_state[x] = (
                -down * unit,
                across * unit,
                norm,
                norm > limit,
            )
    return _Field(dx.ravel(), dy.ravel(), magnitude.ravel(), state.ravel(), width, height)


@kernel
def _strongest_first(field: _Field) -> Array:
    """The live cells, by a counting sort on magnitude."""
    live = np.flatnonzero(field.state)
    strengths = field.magnitude[live]
    per_bin = (BINS - 1) / (strengths.max() if len(live) else 1.0)
    starts = np.zeros(BINS + 1, np.int64)
    for strength in strengths:
        starts[BINS - int(strength * per_bin)] += 1
    starts = starts.cumsum()
    order = np.empty(len(live), np.int32)
    for n, strength in enumerate(strengths):
        rank = BINS - 1 - int(strength * per_bin)
        order[starts[rank]] = live[n]
        starts[rank] += 1
    return order


@kernel
def _grow(field: _Field, seed: int, tolerance: float, region: Array) -> tuple[int, float, float]:
    """Fill `region` with the cells connected to `seed` that share its running mean direction."""
    dx, dy, _, state, width, _ = field
    least = math.cos(min(tolerance, math.pi))
    sum_x, sum_y, bar = float(dx[seed]), float(dy[seed]), least
    region[0], state[seed], size, done = seed, _TAKEN, 1, 0
    while done < size:
        centre = region[done]
        done += 1
        for row in (centre - width, centre + 0, centre + width):
            for offset in range(-1, 2):
                cell = np.uint32(row + offset)  # unsigned, to spare the check for negative indices
                if (state[cell] == _FREE) & (dx[cell] * sum_x + dy[cell] * sum_y >= bar):
                    region[size], state[cell] = cell, _TAKEN
                    size += 1
                    sum_x, sum_y = sum_x + dx[cell], sum_y + dy[cell]
                    bar = least * math.sqrt(sum_x * sum_x + sum_y * sum_y)
    return size, sum_x, sum_y


@kernel
def _fit(field: _Field, cells: Array, mean_x: float, mean_y: float, precision: float) -> _Rectangle:
    """The rectangle along the principal axis of `cells`, pointing the way of their mean."""
    top, left = divmod(cells[0], field.width)
    mass = x = y = xx = yy = xy = 0.0
    for cell in cells:
        row, column = divmod(cell, field.width)
        weight, u, v = field.magnitude[cell], float(column - left), float(row - top)
        mass, x, y = mass + weight, x + weight * u, y + weight * v
        xx, yy, xy = xx + weight * u * u, yy + weight * v * v, xy + weight * u * v
    x, y = x / mass, y / mass
    angle = math.atan2(2 * (xy / mass - x * y), (xx - yy) / mass - x * x + y * y) / 2
    dx, dy = math.cos(angle), math.sin(angle)
    if dx * mean_x + dy * mean_y < math.cos(precision * math.pi) * math.hypot(mean_x, mean_y):
        dx, dy = -dx, -dy
    x, y = x + left, y + top
    back = front = low = high = 0.0
    for cell in cells:
        row, column = divmod(cell, field.width)
        along, aside = (column - x) * dx + (row - y) * dy, (row - y) * dx - (column - x) * dy
        back, front, low, high = (
            min(back, along),
            max(front, along),
            min(low, aside),
            max(high, aside),
        )
    return _Rectangle(x, y, dx, dy, back, front, max(high - low, 1.0), precision)


@kernel
def _is_dense(size: int, box: _Rectangle) -> bool:
    return size >= DENSITY * (box.front - box.back) * box.width


@kernel
def _refine(field: _Field, region: Array, size: int, box: _Rectangle) -> tuple[_Rectangle, bool]:
    """Cut back a region that bends: first by a tighter tolerance, then to a radius of its seed."""
    if _is_dense(size, box):
        return box, True
    seed = region[0]
    seed_x, seed_y = field.dx[seed], field.dy[seed]
    top, left = divmod(seed, field.width)
    near, total, squares = 0, 0.0, 0.0
    for cell in region[:size]:
        field.state[cell] = _FREE
        row, column = divmod(cell, field.width)
        if (row - top) ** 2 + (column - left) ** 2 < box.width**2:
            dx, dy = field.dx[cell], field.dy[cell]
            turn = math.atan2(seed_x * dy - seed_y * dx, seed_x * dx + seed_y * dy)
            near, total, squares = near + 1, total + turn, squares + turn * turn
    spread = math.sqrt(max(squares / near - (total / near) ** 2, 0.0))
    size, mean_x, mean_y = _grow(field, seed, 2 * spread, region)

    radius = -1.0
    while size >= 2:
        box = _fit(field, region[:size], mean_x, mean_y, box.precision)
        if _is_dense(size, box):
            return box, True
        if radius < 0:
            for end in (box.back, box.front):
                radius = max(
                    radius, math.hypot(box.x + end * box.dx - left, box.y + end * box.dy - top)
                )
        radius *= 0.75
        kept = 0
        for cell in region[:size]:
            row, column = divmod(cell, field.width)
            if (row - top) ** 2 + (column - left) ** 2 <= radius**2:
                region[kept] = cell
                kept += 1
            else:
                field.state[cell] = _FREE
        size = kept
    return box, False


@kernel
def _improve(field: _Field, box: _Rectangle, log_tests: float) -> tuple[_Rectangle, float]:
    """Try finer precision, then trimming both sides, each side, and finer precision again."""
    best = _meaning(field, box, log_tests)
    for trim, shift in ((0.0, 0.0), (0.5, 0.0), (0.5, 0.25), (0.5, -0.25), (0.0, 0.0)):
        if best > 0:
            break
        x, y, dx, dy, back, front, width, precision = box
        for _ in range(5):
            if width - trim < 0.5:
                break
            x, y, width = x - dy * shift, y + dx * shift, width - trim
            precision = precision if trim else precision / 2
            trial = _Rectangle(x, y, dx, dy, back, front, width, precision)
            meaning = _meaning(field, trial, log_tests)
            if meaning > best:
                box, best = trial, meaning
    return box, best


@kernel
def _meaning(field: _Field, box: _Rectangle, log_tests: float) -> float:
    """-log10 of the number of false alarms for the cells in `box`."""
    least, half = math.cos(box.precision * math.pi), box.width / 2
    ends, reach = (box.back * box.dy, box.front * box.dy), half * abs(box.dx)
    top = max(math.ceil(box.y + min(ends) - reach), 1)
    bottom = min(math.floor(box.y + max(ends) + reach), field.height - 1)
    cells = aligned = 0
    for row in range(top, bottom + 1):
        v = row - box.y
        a, b = _between(box.back - v * box.dy, box.front - v * box.dy, box.dx)
        c, d = _between(v * box.dx - half, v * box.dx + half, box.dy)
        first = math.ceil(max(box.x + max(a, c), 1.0))
        last = math.floor(min(box.x + min(b, d), field.width - 1.0))
        for cell in range(row * field.width + first, row * field.width + last + 1):
            cells += 1
            aligned += field.dx[cell] * box.dx + field.dy[cell] * box.dy >= least
    return -log_binomial_tail(cells, aligned, box.precision) - log_tests


@kernel
def _between(low: float, high: float, slope: float) -> tuple[float, float]:
    """The range of u for which slope * u lies from `low` to `high`."""
    if abs(slope) < 1e-6:
        return (-1e9, 1e9) if low <= 1e-6 and high >= -1e-6 else (1e9, -1e9)
    return min(low / slope, high / slope), max(low / slope, high / slope)


@kernel
def log_binomial_tail(n: int, k: int, p: float) -> float:
    """log10 of the chance of `k` or more successes in `n` trials; 0 at or below the mean."""
    if k <= n * p:
        return 0.0
    first = math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
    first += k * math.log(p) + (n - k) * math.log1p(-p)
    term = total = 1.0
    while k < n and term > 1e-4 * total:
        term *= (n - k) / (k + 1) * p / (1 - p)
        total += term
        k += 1
    return (first + math.log(total)) / math.log(10)
