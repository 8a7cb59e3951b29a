import numpy as np
import pytest
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval

from rsrt.datasets.metrics import Curve, match


def coco_ap(images, threshold):
    def row(n, box, **more):
        return {"image_id": n, "category_id": 1, "bbox": [*box[:2], *(box[2:] - box[:2])], **more}

    objects = [
        row(n, box, iscrowd=crowd, area=1)
        for n, (_, _, *kinds) in enumerate(images)
        for crowd, boxes in enumerate(kinds)
        for box in boxes
    ]
    truth = COCO()
    truth.dataset = {
        "info": {},
        "images": [{"id": n} for n in range(len(images))],
        "categories": [{"id": 1}],
        "annotations": [{"id": n, **item} for n, item in enumerate(objects, 1)],
    }
    truth.createIndex()
    found = [
        row(n, b, score=s)
        for n, image in enumerate(images)
        for b, s in zip(*image[:2], strict=True)
    ]
    judge = COCOeval(truth, truth.loadRes(found), "bbox")
    judge.params.iouThrs = np.array([threshold])
    judge.evaluate()
    judge.accumulate()
    return judge.eval["precision"][0, :, 0, 0, -1].mean()


@pytest.mark.parametrize("threshold", [0.3, 0.4, 0.5, 0.75])
@pytest.mark.parametrize("seed", range(4))
def test_ap_equals_pycocotools(seed, threshold):
    """With crowds, duplicates, tied scores, and images that are empty on either side."""
    rng = np.random.default_rng(seed)

    def boxes(most, side):
        starts = rng.uniform(0, 150, (rng.integers(most), 2))
        return np.hstack([starts, starts + rng.uniform(side, 2 * side, starts.shape)])

    images = []
    for _ in range(25):
        truths = boxes(8, 25)
        found = np.vstack([truths, truths[::2], boxes(4, 25)])
        found = found[rng.random(len(found)) < 0.8]
        found += rng.normal(0, 3, found.shape)
        images.append((found, rng.random(len(found)).round(1), truths, boxes(2, 50)))
    ours = Curve.of([match(*image, threshold) for image in images]).ap
    assert 0.05 < ours < 0.95 and ours == pytest.approx(coco_ap(images, threshold), abs=1e-9)


def test_precision_recall_and_f1_at_a_threshold():
    truths = np.array([[0, 0, 9, 9], [20, 0, 29, 9], [40, 0, 49, 9], [60, 0, 69, 9]], float)
    curve = Curve.of(
        [match(truths[[0, 0, 1, 2]], np.array([0.9, 0.8, 0.7, 0.2]), truths, truths[:0], 0.5)]
    )
    assert curve.at(0.7) == pytest.approx({"precision": 2 / 3, "recall": 1 / 2, "f1": 4 / 7})
    assert curve.at(0.95) == {"precision": 0, "recall": 0, "f1": 0}
    assert Curve.of([match(truths[:0], np.zeros(0), truths, truths[:0], 0.5)]).ap == 0
