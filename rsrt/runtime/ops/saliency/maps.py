"""The improved saliency map: an intensity channel and a Hough channel, weighted by brightness."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import cv2
import numpy as np

from rsrt.runtime.ops.boxes import centres, grown, holds
from rsrt.runtime.ops.saliency.chains import activation, concentration
from rsrt.utils.arrays import Array

_LAPLACIAN = np.array([[1, -2, 1], [-2, 4, -2], [1, -2, 1]], np.float32)


@dataclass(frozen=True)
class SaliencySettings:
    """Sizes are in pixels. The defaults are the paper's where it gives them."""

    cell: int = 10  # of the maps: 40 x 40 for a 400 px patch
    levels: int = 2  # of the intensity pyramid
    activation_sigma: float = 60.0
    concentration_sigma: float = 24.0
    shortest_line: int = 40
    longest_gap: int = 3  # in a line
    edge_share: float = 0.1  # of the pixels, whose gradient counts as strong
    region_edge_share: float = 0.0  # the same, to seek lines again within each region; 0 for never
    hough_weight: float = 0.5
    brightness_power: float = 1.0
    alpha: float = 0.35
    denoise: bool = False  # smooth in proportion to the noise that is measured
    ridges: bool = False  # look for lines along thin bright ridges, and weigh them by contrast


def prepared(image: Array, settings: SaliencySettings) -> Array:
    """Grey uint8 `image`, smoothed if it is noisy and the settings allow."""
    if not settings.denoise or min(image.shape) < 3:
        return image
    noise = np.median(np.abs(cv2.filter2D(image, cv2.CV_32F, _LAPLACIAN)[::3, ::3])) / (6 * 0.6745)
    sigma = 0.17 * math.sqrt(max(noise - 5, 0))
    return cv2.GaussianBlur(image, (0, 0), sigma) if sigma > 0.4 else image


def long_lines(image: Array, settings: SaliencySettings) -> Array:
    """Straight edges [N, 4] by Sobel and Hough. A patch with none holds no airport."""
    if settings.ridges:
        strength = cv2.morphologyEx(
            cv2.GaussianBlur(image, (0, 0), 0.8), cv2.MORPH_TOPHAT, np.ones((11, 11), np.uint8)
        )
        image = cv2.addWeighted(image, 0.3, strength, 1.0, 0)
    dx, dy = cv2.Sobel(image, cv2.CV_16S, 1, 0), cv2.Sobel(image, cv2.CV_16S, 0, 1)
    strong = max(
        float(np.percentile(np.hypot(dx[::3, ::3], dy[::3, ::3]), 100 * (1 - settings.edge_share))),
        40,
    )
    # On one thread OpenCV would take Intel's Canny, whose edges differ. The switch is per thread.
    intel = cv2.ipp.useIPP()
    cv2.ipp.setUseIPP(False)
    edges = cv2.Canny(dx, dy, 0.7 * strong, strong, L2gradient=True)
    cv2.ipp.setUseIPP(intel)
    length = settings.shortest_line
    lines = cv2.HoughLinesP(edges, 1, np.pi / 180, length // 2, None, length, settings.longest_gap)
    return np.zeros((0, 4), int) if lines is None else lines.reshape(-1, 4)


def saliency_map(image: Array, lines: Array, settings: SaliencySettings) -> Array:
    """Saliency from 0 to 1, with a cell for about every `settings.cell` pixels of `image`."""
    size = [max(round(side / settings.cell), 1) for side in image.shape[::-1]]

    def shrunk(picture: Array) -> Array:
        return cv2.resize(picture.astype(np.float32), size, interpolation=cv2.INTER_AREA)

    level, intensity = image, np.zeros(size[::-1])
    for _ in range(settings.levels):
        level = cv2.pyrDown(level)
        active = activation(shrunk(level), settings.activation_sigma / settings.cell)
        intensity += concentration(active, settings.concentration_sigma / settings.cell)

    marks = np.zeros(image.shape, np.float32)
    weights = _line_weights(image, lines) if settings.ridges else np.ones(len(lines))
    for n in np.argsort(weights).tolist():
        cv2.line(marks, lines[n, :2].tolist(), lines[n, 2:].tolist(), (weights[n],), 2)
    hough = cv2.GaussianBlur(shrunk(marks), (0, 0), 1.2)
    mixed = settings.hough_weight * _to_unit(hough) + (1 - settings.hough_weight) * _to_unit(
        intensity
    )
    return _to_unit(mixed * cv2.GaussianBlur(shrunk(image), (0, 0), 1) ** settings.brightness_power)


class SalientRegions(NamedTuple):
    boxes: Array  # [N, 4] in pixels, the most salient first
    peaks: Array  # [N] from 0 to 1
    stripes: Array  # [N], the weight of the best line in each, over the image's contrast
    lines: list[Array]  # [L, 4] for each: those centred in it, the best first


def salient_regions(image: Array, settings: SaliencySettings) -> SalientRegions:
    """There are none without a long line."""
    lines = long_lines(image, settings)
    if not len(lines):
        return SalientRegions(np.zeros((0, 4)), np.zeros(0), np.zeros(0), [])
    saliency = saliency_map(image, lines, settings)
    cells, peaks = grow_regions(saliency, settings.alpha)
    boxes = cells * np.tile(np.divide(image.shape, saliency.shape)[::-1], 2)
    if settings.region_edge_share:
        lines = np.vstack([lines, *(_fainter_lines(image, box, settings) for box in boxes)])
    held, weights = holds(boxes[:, None], centres(lines)), _line_weights(image, lines)
    order = np.argsort(-weights, kind="stable")
    own = [lines[order[row[order]]] for row in held]
    return SalientRegions(boxes, peaks, (held * weights).max(axis=1) / image.std(), own)


def grow_regions(saliency: Array, alpha: float, most: int = 12) -> tuple[Array, Array]:
    """Boxes [N, 4] in cells, and their peaks [N], in the order of those.

    A region is what connects to the highest peak left at `alpha` times its height or more.
    """
    left, peaks = saliency.copy(), []
    boxes: list[tuple[int, int, int, int]] = []
    while len(boxes) < most and (peak := left.max()) > 0 and peak >= alpha * saliency.max():
        _, parts, extents, _ = cv2.connectedComponentsWithStats(
            (left >= alpha * peak).view(np.uint8)
        )
        x, y, width, height, _ = extents[parts.flat[left.argmax()]]
        left[y : y + height, x : x + width] = 0
        boxes.append((x, y, x + width, y + height))
        peaks.append(peak)
    return np.reshape(boxes, (-1, 4)), np.array(peaks)


def _fainter_lines(image: Array, box: Array, settings: SaliencySettings) -> Array:
    """Lines [N, 4] by the contrast in `box` alone, as rugged land elsewhere can hide a runway."""
    left, top, right, bottom = np.maximum(grown(box, 8), 0).astype(int)
    shortest = settings.shortest_line * 5 // 6
    own = replace(settings, edge_share=settings.region_edge_share, shortest_line=shortest)
    return long_lines(image[top:bottom, left:right], own) + np.array([left, top, left, top])


def _line_weights(image: Array, lines: Array) -> Array:
    """Greater for a long line, and for one along a stripe brighter than both its flanks."""
    lengths = np.hypot(*(lines[:, 2:] - lines[:, :2]).T)
    normals = (lines[:, 2:] - lines[:, :2])[:, ::-1] * (-1, 1) / lengths[:, None]
    shares, offsets = np.linspace(0, 1, 20)[:, None, None, None], np.arange(-7, 8)[:, None, None]
    points = np.rint(lines[:, :2] * (1 - shares) + lines[:, 2:] * shares + normals * offsets)
    x, y = np.moveaxis(points.clip(0, np.array(image.shape[::-1]) - 1).astype(int), -1, 0)
    profile = np.median(image[y, x], axis=0)  # across each line: [15, N]
    flanks = np.maximum(profile[:7].min(axis=0), profile[8:].min(axis=0))
    return np.maximum(profile[5:10].max(axis=0) - flanks, 1) * np.sqrt(lengths)


def _to_unit(values: Array) -> Array:
    return values / (values.max() or 1)
