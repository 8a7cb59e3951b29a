"""Arithmetic done plainly or by OpenCV, for the tests and the benchmarks."""

import cv2
import numpy as np

from rsrt.runtime.ops.hog import NORM_FLOOR

N = 40


def opencv_segments(image, tolerance=22.5):
    lines = cv2.createLineSegmentDetector(cv2.LSD_REFINE_ADV, ang_th=tolerance).detect(image)[0]
    return lines.reshape(-1, 4) + 0.5 / 0.8  # it counts from the centre of a subsampled pixel


def matched_share(segments, others):
    """The share of `segments` over 20 px that one of `others` follows within 2 px for 70%."""
    ends, hits = others[:, :4].reshape(-1, 2, 2), []
    for start, stop in segments[:, :4].reshape(-1, 2, 2):
        if (length := np.linalg.norm(stop - start)) > 20:
            dx, dy = (stop - start) / length
            along, aside = (ends - start) @ (dx, dy), (ends - start) @ (-dy, dx)
            shared = along.max(axis=1).clip(max=length) - along.min(axis=1).clip(min=0)
            hits.append(((np.abs(aside).max(axis=1) < 2) & (shared > 0.7 * length)).any())
    return np.mean(hits)


def _circle(radius):
    for k in range(N):
        x, y = np.round(
            radius * np.array([np.cos(2 * np.pi * k / N), np.sin(2 * np.pi * k / N)]), 9
        )
        yield round(x), round(y), np.exp(8j * np.pi * k / N)


def plain_cff(image, radius):
    (height, width), padded = image.shape, np.pad(image.astype(float), radius, "edge")
    terms = (
        padded[radius + y :, radius + x :][:height, :width] * weight
        for x, y, weight in _circle(radius)
    )
    return np.abs(sum(terms)) ** 2


def filter2d_cff(image, radius):
    kernel = np.zeros((2 * radius + 1,) * 2, np.complex64)
    for x, y, weight in _circle(radius):
        kernel[radius + y, radius + x] += weight
    real, imaginary = (
        cv2.filter2D(image, cv2.CV_32F, part.copy(), borderType=cv2.BORDER_REPLICATE)
        for part in (kernel.real, kernel.imag)
    )
    return cv2.accumulateSquare(imaginary, cv2.multiply(real, real, real))


def plain_hog(patch):
    dx, dy = (cv2.Sobel(patch, cv2.CV_64F, *order)[1:-1, 1:-1] for order in ((1, 0), (0, 1)))
    distance = np.abs(
        (np.degrees(np.arctan2(dy, dx))[..., None] / 20 - np.arange(9) + 4.5) % 9 - 4.5
    )
    cells = (
        (np.hypot(dx, dy)[..., None] * np.maximum(1 - distance, 0))
        .reshape(5, 8, 5, 8, 9)
        .sum(axis=(1, 3))
    )
    blocks = [cells[y : y + 2, x : x + 2].ravel() for y, x in np.ndindex(4, 4)]
    return np.concatenate([block / np.sqrt(block @ block + NORM_FLOOR**2) for block in blocks])


def plain_shared_area(polygon, convex):
    """Sutherland and Hodgman's clipping, an edge and a point at a time."""

    def twice_area(points):
        return sum(
            x * v - y * u for (x, y), (u, v) in zip(points, points[1:] + points[:1], strict=True)
        )

    points, window = np.asarray(polygon).tolist(), np.asarray(convex).tolist()
    if twice_area(window) < 0:
        window.reverse()
    for start, stop in zip(window, window[1:] + window[:1], strict=True):
        kept = []
        for p, q in zip(points, points[1:] + points[:1], strict=True):
            before, after = twice_area([start, stop, p]), twice_area([start, stop, q])
            if before >= 0:
                kept.append(p)
            if before * after < 0:
                kept.append(
                    [a + (b - a) * before / (before - after) for a, b in zip(p, q, strict=True)]
                )
        points = kept
    return abs(twice_area(points)) / 2


def plain_oriented_iou(a, b):
    shared = plain_shared_area(a, b)
    return shared / (plain_shared_area(a, a) + plain_shared_area(b, b) - shared)


def plain_oriented_nms(corners, scores, threshold):
    kept = []
    for n in np.argsort(-scores, kind="stable").tolist():
        if all(plain_oriented_iou(corners[n], corners[k]) <= threshold for k in kept):
            kept.append(n)
    return kept
