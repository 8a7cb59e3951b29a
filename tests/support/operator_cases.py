"""Inputs for each operator, random and at the edges, and plain references to judge them by."""

import math

import numpy as np
from references import plain_oriented_iou

rng = np.random.default_rng(1)


def f32(values):
    return np.asarray(values, np.float32)


def random_boxes(count, reach=200):
    corners = rng.uniform(-20, reach, (count, 2))
    return f32(np.hstack([corners, corners + rng.uniform(1, 90, (count, 2))]))


def proposals(count=700, scores=None, spread=0.4, anchors=None, **fields):
    inputs = [
        f32(rng.random(count) if scores is None else scores),
        f32(rng.normal(0, spread, (count, 4))),
        random_boxes(count) if anchors is None else f32(anchors),
    ]
    usual = {
        "width": 220,
        "height": 180,
        "candidates": 300,
        "limit": 200,
        "iou": 0.5,
        "min_score": 0.1,
    }
    return "RsrtProposals", inputs, usual | fields


def class_nms(rows=150, classes=3, real=140, scores=None, boxes=None, **fields):
    inputs = [
        random_boxes(rows) if boxes is None else f32(boxes),
        f32(rng.random((rows, classes)) if scores is None else scores),
        np.array([real], np.int32),
    ]
    return "RsrtClassNms", inputs, {"limit": 250, "iou": 0.3, "min_score": 0.2} | fields


def top_k(scores=None, **fields):
    scores = f32(rng.random(700) if scores is None else scores)
    return "RsrtTopK", [scores], {"limit": 300, "min_score": 0.2} | fields


def nms(boxes, scores=None, **fields):
    """Of upright boxes [K, 4] or oriented ones [K, 5]."""
    inputs = [boxes := f32(boxes), f32(rng.random(len(boxes)) if scores is None else scores)]
    operator = "RsrtNms" if boxes.shape[1] == 4 else "RsrtRotatedNms"
    return operator, inputs, {"limit": 200, "iou": 0.3, "min_score": 0.2} | fields


def random_oriented(count, angles=None):
    boxes = rng.uniform((0, 0, 10, 4, -7), (150, 150, 70, 30, 7), (count, 5))
    return boxes if angles is None else np.column_stack([boxes[:, :4], rng.choice(angles, count)])


def chips(frames, bands=1, size=7):
    image = f32(rng.integers(0, 256, (1, 30, 40, bands)))
    return "RsrtChips", [image, f32(frames)], {"size": size}


def random_frames(count, values):
    return rng.uniform((-5, -5, 0.2, 0.2, -7), (45, 35, 3, 3, 7), (count, 5))[:, :values]


def maps(levels):
    return [f32(rng.normal(size=(1, 3, 24 >> n, 28 >> n))) for n in range(levels)]


ODD_BOXES = f32(
    [(0, 0, 0, 0), (-300, -300, -200, -200), (500, 20, 600, 60), (-50, -50, 400, 400),
     (4, 4, 12, 12), (20, 20, 52, 52), (-4, -12, 60, 68), (100, 100, 100.5, 100.5)]
)  # fmt: skip
POOL = {"size": 6, "scale": 0.125}
ALIGN = {"size": 3, "scale": 0.125, "samples": 2, "split": 32.0}

CASES = {
    "proposals-random": proposals(),
    "proposals-none": proposals(scores=np.zeros(700)),
    "proposals-few": proposals(min_score=0.98),
    "proposals-ties": proposals(scores=rng.integers(1, 4, 700) / 4),
    "proposals-all-tied": proposals(scores=np.ones(700), candidates=257),
    "proposals-capped": proposals(limit=7),
    "proposals-one-anchor": proposals(count=1, scores=[0.9], anchors=[(5, 5, 50, 50)]),
    "proposals-off-image": proposals(anchors=random_boxes(700, 900), candidates=5000),
    "proposals-huge-deltas": proposals(spread=40),
    "proposals-as-many-as-candidates": proposals(count=301, min_score=0.0),
    "proposals-after-a-gap": proposals(
        count=200,
        scores=np.linspace(0.9, 0.2, 200),
        anchors=np.vstack([np.zeros((140, 4)), [(5, 5, 50, 50)] * 30, [(90, 9, 150, 70)] * 30]),
    ),
    "nms-random": class_nms(),
    "nms-no-rows": class_nms(real=0),
    "nms-too-weak": class_nms(min_score=1.0),
    "nms-ties": class_nms(scores=rng.integers(1, 3, (150, 3)) / 2),
    "nms-capped": class_nms(limit=5),
    "nms-one-box-many-times": class_nms(boxes=[(1, 2, 30, 40)] * 150),
    "nms-one-class-full-word": class_nms(
        rows=64, classes=1, real=64, iou=0.99, min_score=0.0, limit=64
    ),
    "pool-random": ("RsrtRoiPool", [*maps(1), random_boxes(30)], POOL),
    "pool-odd-boxes": ("RsrtRoiPool", [*maps(1), ODD_BOXES], POOL),
    "align-random": ("RsrtRoiAlign", [*maps(3), random_boxes(30)], ALIGN),
    "align-odd-boxes": ("RsrtRoiAlign", [*maps(3), ODD_BOXES], ALIGN),
    "align-empty-levels": ("RsrtRoiAlign", [*maps(3), ODD_BOXES[4:5]], ALIGN),
    "align-one-level": ("RsrtRoiAlign", [*maps(1), random_boxes(9)], ALIGN),
    "top-k-capped": top_k(),
    "top-k-few": top_k(min_score=0.98),
    "top-k-none": top_k(min_score=1.0),
    "top-k-ties": top_k(rng.integers(1, 4, 700) / 4),
    "top-k-just-enough": top_k(np.linspace(0.3, 0.9, 300)),
    "top-k-of-one": top_k([0.5]),
    "upright-random": nms(random_boxes(150)),
    "upright-none": nms(random_boxes(150), min_score=1.0),
    "upright-capped": nms(random_boxes(150), limit=5),
    "upright-ties": nms(random_boxes(150), rng.integers(1, 3, 150) / 2),
    "upright-one": nms(random_boxes(1), [0.9]),
    "rotated-random": nms(random_oriented(150)),
    "rotated-none": nms(random_oriented(70), min_score=1.0),
    "rotated-capped": nms(random_oriented(70), limit=5),
    "rotated-ties": nms(random_oriented(70), rng.integers(1, 3, 70) / 2),
    "rotated-square-on": nms(random_oriented(150, angles=np.arange(4) * np.pi / 2)),
    "rotated-one-box-many-times": nms([(20, 30, 40, 10, 0.7)] * 70, iou=0.99),
    "rotated-apart": nms([(50 * n, 0, 40, 10, 0.7) for n in range(5)], iou=0.0),
    # Each suppresses the next, so that every choice waits on all before it.
    "rotated-chain": nms([(4 * n, 3 * n, 16, 6, 0.64) for n in range(70)], np.linspace(1, 0.3, 70)),
    "chips-upright": chips(random_frames(20, 4)),
    "chips-rotated-colour": chips(random_frames(20, 5), bands=3, size=8),
    "chips-beyond-the-image": chips([(-300, 9, 1, 1), (20, 1e6, 1, 1), (20, 15, 14, 14)]),
    "chips-of-padding": chips(np.zeros((2, 5))),
}


def assert_same(actual, expected, tolerance=2e-4):
    assert [x.shape for x in actual] == [x.shape for x in expected]
    for ours, theirs in zip(actual, expected, strict=True):
        assert ours.dtype == theirs.dtype
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=tolerance)


def assert_agree(operator, actual, expected):
    """A chip's pixel that is all but halfway may round either way."""
    assert_same(actual, expected, 1 if operator == "RsrtChips" else 1e-3)
    assert np.abs(actual[0] - expected[0]).mean() < 0.01


def plain_iou(a, b):
    shared = max(min(a[2], b[2]) - max(a[0], b[0]), 0) * max(min(a[3], b[3]) - max(a[1], b[1]), 0)
    return shared / ((a[2] - a[0]) * (a[3] - a[1]) + (b[2] - b[0]) * (b[3] - b[1]) - shared)


def plain_nms(entries, threshold, overlap=plain_iou):
    """`entries` are (score, box, ...), best first."""
    kept = []
    for entry in entries:
        if all(overlap(entry[1], other[1]) <= threshold for other in kept):
            kept.append(entry)
    return kept


def _filled(rows, length, blank, dtype=np.float32):
    return np.array((rows + [blank] * length)[:length], dtype)


def plain_proposals(scores, deltas, anchors, width, height, candidates, limit, iou, min_score):
    order = _ranked(scores, min_score)
    entries = []
    for n in order[:candidates]:
        (left, top, right, bottom), (dx, dy, dw, dh) = anchors[n].tolist(), deltas[n].tolist()
        x, y = (left + right) / 2 + dx * (right - left), (top + bottom) / 2 + dy * (bottom - top)
        w, h = (right - left) * min(math.exp(dw), 64), (bottom - top) * min(math.exp(dh), 64)
        box = np.clip([x - w / 2, y - h / 2, x + w / 2, y + h / 2], 0, [width, height] * 2).tolist()
        entries += [(scores[n], box)] * (box[2] - box[0] >= 2 and box[3] - box[1] >= 2)
    kept = plain_nms(entries, iou)
    lost = [scores[n] for n in order[candidates:]] + [score for score, _ in kept[limit:]]
    count = np.array([min(len(kept), limit)], np.int32)
    return [_filled([box for _, box in kept], limit, [0] * 4), count, f32([max(lost, default=0)])]


def plain_class_nms(boxes, scores, count, limit, iou, min_score):
    kept = []
    for label in range(scores.shape[1]):
        entries = [(scores[n, label], boxes[n].tolist(), label) for n in range(count[0])]
        kept += plain_nms(
            sorted((e for e in entries if e[0] > f32(min_score)), key=lambda e: -e[0]), iou
        )
    kept.sort(key=lambda entry: -entry[0])
    ranked = _filled([entry[0] for entry in kept], limit + 1, 0)
    return [
        _filled([entry[1] for entry in kept], limit, [0] * 4),
        ranked[:limit],
        _filled([entry[2] for entry in kept], limit, 0, np.int32),
        np.array([min(len(kept), limit)], np.int32),
        ranked[limit:],
    ]


def _ranked(scores, min_score):
    return sorted((n for n, s in enumerate(scores) if s > f32(min_score)), key=lambda n: -scores[n])


def _chosen(order, scores, limit):
    best = _filled([scores[n] for n in order], limit + 1, 0)
    return [_filled(order, limit, 0, np.int32), best[:limit], best[limit:]]


def plain_top_k(scores, limit, min_score):
    return _chosen(_ranked(scores, min_score), scores, limit)


def plain_indexed_nms(boxes, scores, limit, iou, min_score):
    shapes, overlap = boxes.tolist(), plain_iou
    if boxes.shape[1] == 5:
        shapes, overlap = [_corners(*box) for box in shapes], plain_oriented_iou
    kept = plain_nms([(n, shapes[n]) for n in _ranked(scores, min_score)], iou, overlap)
    return _chosen([n for n, _ in kept], scores, limit)


def _corners(x, y, length, breadth, angle):
    steps = [complex(u * length, v * breadth) / 2 for u, v in ((-1, -1), (1, -1), (1, 1), (-1, 1))]
    points = [complex(x, y) + step * np.exp(1j * angle) for step in steps]
    return [(point.real, point.imag) for point in points]


def plain_chips(image, frames, size):
    _, height, width, bands = image.shape
    cut = np.zeros((len(frames), size, size, bands))
    for k, row, column in np.ndindex(cut.shape[:3]):
        x, y, along, across, *angle = frames[k].tolist()
        step = complex(along * (column + 0.5 - size / 2), across * (row + 0.5 - size / 2))
        place = complex(x, y) + step * np.exp(1j * sum(angle))
        rows, columns = (
            np.maximum(1 - np.abs(np.arange(length) + 0.5 - own), 0)
            for own, length in ((place.imag, height), (place.real, width))
        )
        cut[k, row, column] = np.einsum("y,yxc,x", rows, image[0], columns)
    return [f32(cut.round())]


def plain_roi_pool(features, boxes, size, scale):
    def cells(near, far, n):
        first, last = (int(math.copysign(abs(v * scale) + 0.5, v)) for v in (near, far))
        step = f32(max(last - first + 1, 1)) / f32(size)
        ends = math.floor(step * f32(n)), math.ceil(step * f32(n + 1))
        return slice(*(max(first + end, 0) for end in ends))

    pooled = np.zeros((len(boxes), features.shape[1], size, size), np.float32)
    for k, row, column in np.ndindex(len(boxes), size, size):
        part = features[0, :, cells(*boxes[k, 1::2], row), cells(*boxes[k, 0::2], column)]
        if part.size:
            pooled[k, :, row, column] = part.max(axis=(1, 2))
    return [pooled]


def plain_roi_align(*inputs, size, scale, samples, split):
    def weights(near, far, length):
        """[size, length]: the share of each cell in each bin."""
        points = near - 0.5 + (np.arange(size * samples) + 0.5) * (far - near) / (size * samples)
        tents = np.maximum(1 - np.abs(points.clip(0, length - 1)[:, None] - np.arange(length)), 0)
        tents[(points < -1) | (points > length)] = 0
        return tents.reshape(size, samples, length).mean(axis=1)

    *levels, boxes = inputs
    pooled = []
    for box in boxes.astype(float):
        side = math.sqrt((box[2] - box[0]) * (box[3] - box[1]))
        level = min(max(math.floor(math.log2(max(side, 1) / split)) + 1, 0), len(levels) - 1)
        plane, (left, top, right, bottom) = levels[level][0], box * scale / 2**level
        pooled.append(
            weights(top, bottom, plane.shape[1]) @ plane @ weights(left, right, plane.shape[2]).T
        )
    return [f32(pooled)]


REFERENCES = {
    "RsrtProposals": plain_proposals,
    "RsrtClassNms": plain_class_nms,
    "RsrtRoiPool": plain_roi_pool,
    "RsrtRoiAlign": plain_roi_align,
    "RsrtTopK": plain_top_k,
    "RsrtNms": plain_indexed_nms,
    "RsrtRotatedNms": plain_indexed_nms,
    "RsrtChips": plain_chips,
}
