"""LSD, CFF, HOG and the regions that prefilters keep."""

import math

import cv2
import numpy as np
import pytest
from helpers import blob_detector, run, run_json, utm, write_raster
from references import filter2d_cff, matched_share, opencv_segments, plain_cff, plain_hog
from sklearn.ensemble import AdaBoostClassifier
from sklearn.tree import DecisionTreeClassifier

import rsrt
from rsrt.datasets.read import read_dataset
from rsrt.runtime.diagnostics.synthetic.probes import render_apron
from rsrt.runtime.ops.boxes import covered_area, grown, iou, share_inside
from rsrt.runtime.ops.cff import find_peaks
from rsrt.runtime.ops.hog import hog
from rsrt.runtime.ops.lsd import log_binomial_tail
from rsrt.runtime.ops.runways import gather_parallel, join_collinear
from rsrt.training.boosting import BoostingSettings, boost, joined

rng = np.random.default_rng(0)


def grey(pixels):
    return cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY)


def test_lsd_finds_a_rectangles_edges_where_they_are():
    image = np.zeros((120, 160), np.uint8)
    image[30:90, 40:130] = 200
    middles = rsrt.line_segments(image)[:, :4].reshape(-1, 2, 2).mean(axis=1)
    np.testing.assert_allclose(
        sorted(middles.round().tolist()), [(40, 60), (85, 30), (85, 90), (130, 60)], atol=0.6
    )


@pytest.mark.parametrize("tolerance", [10, 22.5])
def test_lsd_agrees_with_opencv_on_a_drawn_scene(airport, tolerance):
    ours, theirs = (
        rsrt.line_segments(grey(airport[0]), tolerance),
        opencv_segments(grey(airport[0]), tolerance),
    )
    assert min(matched_share(ours, theirs), matched_share(theirs, ours)) >= 0.9


def test_lsd_agrees_with_opencv_on_real_scenes(data):
    for path in [
        *sorted(data.glob("airports/images/wide*"))[:5],
        *sorted(data.glob("airplanes/images/*"))[:2],
    ]:
        image = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)
        ours, theirs = rsrt.line_segments(image), opencv_segments(image)
        assert min(matched_share(ours, theirs), matched_share(theirs, ours)) >= 0.9, path.name


def test_lsd_finds_next_to_nothing_in_noise_or_in_nothing():
    assert (
        len(rsrt.line_segments(rng.normal(128, 35, (1000, 1000)).clip(0, 255).astype(np.uint8)))
        <= 2
    )
    for shape in [(1, 1), (4, 500), (50, 50)]:
        assert rsrt.line_segments(np.zeros(shape, np.uint8)).shape == (0, 6)
    with pytest.raises(rsrt.UsageError, match="grey uint8"):
        rsrt.line_segments(np.zeros((9, 9, 3), np.uint8))


@pytest.mark.parametrize(("n", "k"), [(10, 10), (60, 20), (400, 70)])
def test_the_binomial_tail(n, k):
    exact = sum(math.comb(n, i) * 7 ** (n - i) for i in range(k, n + 1)) / 8**n
    assert log_binomial_tail(n, k, 1 / 8) == pytest.approx(math.log10(exact), abs=1e-3)


def test_only_close_collinear_fragments_are_joined():
    fragments = [(0, 0, 400, 0), (900, 4, 500, 2), (1000, 0, 1500, 0)]
    others = [(2500, 0, 3000, 0), (0, 100, 400, 100), (1550, 0, 1900, 200)]
    edges = join_collinear(np.array(fragments + others, float))
    assert len(edges) == 4 and np.abs(edges[:, 2] - edges[:, 0]).max() == 1500


def test_parallel_edges_are_gathered_and_ranked():
    edges = [
        (x, y, x + 2000, y) for x, count in ((0, 3), (9000, 5)) for y in range(0, 100 * count, 100)
    ]
    boxes, scores = gather_parallel(
        np.array([*edges, (0, 5000, 2000, 5000), (500, -900, 500, 900)], float), np.full(10, 2000)
    )
    assert boxes.tolist() == [[9000, 0, 11000, 400], [0, 0, 2000, 200]] and scores.tolist() == [
        10000,
        6000,
    ]


def without_fields(airport):
    """The drawn scene in grey, blurred beyond its airport: its fields are parallel edges too."""
    left, top, right, bottom = grown(airport[1], 10).astype(int)
    image = cv2.GaussianBlur(grey(airport[0]), (0, 0), 6)
    image[top:bottom, left:right] = grey(airport[0])[top:bottom, left:right]
    return image


def test_regions_hold_the_airport_or_nothing_or_a_whole_small_scene(airport):
    assert share_inside(airport[1], rsrt.airport_regions(grey(airport[0])).boxes[0]) > 0.999
    image = without_fields(airport)
    regions = rsrt.airport_regions(image, gsd=20)
    assert (
        share_inside(airport[1], regions.boxes[0]) > 0.999
        and covered_area(regions.boxes) < 0.4 * image.size
    )
    assert not len(rsrt.airport_regions(rng.integers(90, 110, (600, 600), np.uint8), 20).boxes)
    assert rsrt.airport_regions(image[280:340, 300:400], 20).boxes.tolist() == [[0, 0, 100, 60]]


def test_regions_cover_real_airports_in_a_quarter_of_the_area(data):
    covered, kept = [], []
    for image in read_dataset(data / "airports/val.json", "val").images:
        if image.annotations:
            boxes = rsrt.airport_regions(
                cv2.imread(str(image.path), cv2.IMREAD_GRAYSCALE), 20
            ).boxes
            outline = np.vstack([a.outline for a in image.annotations])[:, None]
            covered.append(
                ((outline >= boxes[:, :2]) & (outline <= boxes[:, 2:]))
                .all(axis=2)
                .any(axis=1)
                .all()
            )
            kept.append(covered_area(boxes) / 600**2)
    assert np.mean(covered) >= 0.9 and np.mean(kept) <= 0.25


@pytest.mark.parametrize("threads", [1, 3])
def test_cff_equals_the_papers_formula(threads):
    image = rng.integers(0, 256, (37, 53), np.uint8)
    responses = rsrt.circle_frequency(image, radii=(3, 4.5, 7), gsd=0.5, threads=threads)
    for response, radius in zip(responses, (6, 9, 14), strict=True):
        np.testing.assert_allclose(response, plain_cff(image, radius), rtol=1e-4, atol=1)
        np.testing.assert_allclose(response, filter2d_cff(image, radius), rtol=1e-3, atol=5)


def test_cff_peaks_on_a_cross_and_tells_its_heading():
    image = np.full((101, 101), 60, np.uint8)
    for degrees in (20, 110):
        cv2.fillConvexPoly(
            image, cv2.boxPoints(((50, 50), (50, 6), degrees)).round().astype(np.int32), 230
        )
    peaks = find_peaks(image, 9, 0.5)
    assert np.abs(peaks.points[0] - 50.5).max() <= 1 and np.degrees(
        peaks.headings[0]
    ) == pytest.approx(20, abs=3)


def test_hog_equals_a_plain_reference():
    patches = np.stack(
        [cv2.GaussianBlur(p, (0, 0), 1.5) for p in rng.integers(0, 256, (5, 42, 42), np.uint8)]
    )
    assert hog(patches).shape == (5, 576)
    np.testing.assert_allclose(hog(patches), [plain_hog(patch) for patch in patches], atol=5e-3)


def test_the_stored_trees_vote_as_scikit_learns_adaboost_does():
    samples = rng.normal(size=(900, 6)).astype(np.float32)
    positive = samples[:, 0] * samples[:, 1] + samples[:, 2] + rng.normal(0, 0.5, 900) > 0
    forest = joined(list(boost(samples, positive, BoostingSettings(rounds=12, depth=2), rng)))
    theirs = AdaBoostClassifier(DecisionTreeClassifier(max_depth=2), n_estimators=12).fit(
        samples, positive
    )
    np.testing.assert_allclose(
        forest.margins(samples), theirs.decision_function(samples) / 2, atol=1e-5
    )
    with pytest.raises(ValueError, match="do not exist"):
        forest.check(feature_count=2)


@pytest.fixture(scope="module")
def region(airport, tmp_path_factory):
    """12 km of drawn coast at 2 m, with aircraft on its airport, and the boxes of those."""
    scene = cv2.resize(without_fields(airport), (6000, 6000), interpolation=cv2.INTER_CUBIC)
    shore = np.clip(
        (np.hypot(*(np.ogrid[:6000, :6000][n] - 3200.0 for n in (0, 1))) - 1500) / 400, 0, 1
    )
    scene = (scene + shore * (60.0 - scene)).astype(np.uint8)
    apron, boxes = render_apron()
    scene[3000:3150, 3500:3800] = cv2.resize(grey(apron), (300, 150), interpolation=cv2.INTER_AREA)
    path = write_raster(tmp_path_factory.mktemp("region") / "a.tif", scene, tiled=True, **utm(2))
    return path, boxes / 2 + (3500, 3000, 3500, 3000)


@pytest.mark.parametrize("prefilter", ["lsd", "cff", "airport"])
def test_a_prefilter_skips_ground_and_keeps_the_aircraft(region, prefilter):
    result = run_json(
        "infer", region[0], "--model", "aircraft", "--prefilter", prefilter, "--out", "-"
    )
    boxes = np.array([found["box"] for found in result["detections"]])
    assert (iou(boxes[:, None], region[1]).max(axis=0) > 0.5).sum() >= 9 and result["skipped"] > 0.4
    if prefilter == "airport":
        (airport,) = result["airports"]
        assert {found["airport"] for found in result["detections"]} == {airport["id"]}


def test_what_was_skipped_is_said(region, tmp_path):
    assert (
        "aircraft skipped"
        in run("infer", region[0], "--model", "aircraft", "--prefilter", "lsd").out
    )
    flat = np.full((400, 400), 90, np.uint8)
    assert "nothing to search" in blob_detector().detect(flat, gsd=20, prefilter="lsd").warnings[0]
    assert "too coarse for cff" in blob_detector().detect(flat, gsd=20, prefilter="cff").warnings[0]


@pytest.mark.parametrize("prefilter", ["auto", "gate", "lsd", "airport"])
def test_a_piece_of_an_airport_is_not_thrown_away(aircraft, prefilter):
    assert len(aircraft.detect(render_apron()[0], gsd=1, prefilter=prefilter)) == 10
