"""The saliency detector: its chains, its regions, its tree and its decision."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from helpers import assert_one_line, python, run, write_png
from toy_data import write_toy_data

from rsrt.runtime.detectors.gbvs import DecisionSettings, decide, region_features
from rsrt.runtime.ops.saliency import maps
from rsrt.runtime.ops.saliency.chains import activation, concentration
from rsrt.runtime.ops.saliency.maps import SaliencySettings, grow_regions, salient_regions
from rsrt.training.checkpoint import load_checkpoint
from rsrt.training.data.sift_examples import symmetries
from rsrt.training.hdr import empty_tree, learn


def equilibrium(weights):
    """The leading eigenvector of the dense chain whose edge p -> q weighs `weights[p, q]`."""
    values, vectors = np.linalg.eig((weights / weights.sum(axis=1, keepdims=True)).T)
    leading = vectors[:, values.real.argmax()].real
    return leading / leading.sum()


@pytest.mark.parametrize("sigma", [1.5, 6])
def test_the_fast_chains_equal_a_dense_eigenvector(sigma):
    features = np.random.default_rng(0).random((11, 14))
    nodes, flat = np.argwhere(features > -1), features.ravel()
    near = np.exp(-((nodes[:, None] - nodes) ** 2).sum(axis=2) / (2 * sigma**2))
    dense = equilibrium(np.abs(flat[:, None] - flat) * near)
    np.testing.assert_allclose(activation(features, sigma).ravel(), dense, rtol=1e-4)
    np.testing.assert_allclose(
        concentration(features, sigma).ravel(), equilibrium(flat * near), rtol=1e-4
    )


def test_a_patch_with_no_long_line_is_skipped():
    image = np.full((200, 200), 90, np.uint8)
    cv2.circle(image, (60, 60), 12, 250, -1)
    assert not len(salient_regions(image, SaliencySettings())[0])
    cv2.line(image, (100, 120), (180, 160), 250, 3)
    boxes = salient_regions(image, SaliencySettings()).boxes
    assert ((boxes[:, :2] < 140) & (boxes[:, 2:] > 140)).all(axis=1).any()


def test_a_faint_runway_beside_rugged_land_gets_its_lines_from_a_second_look():
    image = np.full((300, 400), 90, np.uint8)
    image[:, :150] = (
        np.random.default_rng(0).integers(0, 2, (60, 30)).repeat(5, 0).repeat(5, 1) * 120
    )
    image[110:190, 250:330] = 190
    image[110:190, 250:330] = cv2.GaussianBlur(image, (0, 0), 9)[110:190, 250:330]
    image[:, 170:] = cv2.GaussianBlur(image, (0, 0), 9)[:, 170:]
    cv2.line(image, (265, 150), (315, 150), 215, 2)

    def lines_on_it(settings):
        lines = np.vstack(salient_regions(image, settings).lines)
        return (np.abs(lines - (290, 150, 290, 150)) < (30, 4, 30, 4)).all(axis=1).sum()

    once = SaliencySettings(shortest_line=30, edge_share=0.025, hough_weight=0.2)
    assert not lines_on_it(once) and lines_on_it(replace(once, region_edge_share=0.12))


def test_descriptors_follow_their_lines_and_mirror_as_the_picture_does(airport):
    image, settings = airport[0][250:371, 310:431, 1], DecisionSettings(line_size=5)

    def middle(pixels, line):
        box = np.array([0, 0, 121, 121])
        return region_features(pixels.copy(), box, np.array([line]), settings)[1][1].astype(int)

    line = (30, 60, 90, 60)
    plain, *others = (view[0] for view in symmetries(middle(image, line)[None]))
    assert np.abs(middle(np.rot90(image, -1), (60, 30, 60, 90)) - plain).max() <= 2
    for expected, pixels in zip(
        others, (image[::-1, ::-1], image[::-1], image[:, ::-1]), strict=True
    ):
        assert np.abs(middle(pixels, line) - expected).max() <= 2 < np.abs(plain - expected).mean()


def test_regions_grow_to_alpha_and_stop_below_it():
    saliency = np.array([[0.3, 0.4, 1, 0.36, 0.1, 0.5, 0.2, 0.1, 0.34]], np.float32)
    boxes, peaks = grow_regions(saliency, alpha=0.35)
    assert boxes[:, ::2].tolist() == [[1, 4], [5, 7]] and peaks.tolist() == [1, 0.5]


def test_the_decision_goes_by_feature_rate_and_then_by_saliency_order():
    paper = DecisionSettings()
    assert (decide(np.array([0.05, 0.3, 0.11]), paper) >= 0.5).tolist() == [False, True, True]
    assert (decide(np.array([0, 0.02, 0.08]), paper) >= 0.5).tolist() == [False, True, False]
    assert not decide(np.zeros(2), paper).any()


def clusters(count, seed):
    rng, middles = np.random.default_rng(seed), np.random.default_rng(9).uniform(60, 190, (40, 128))
    homes = rng.integers(40, size=count)
    return rng.normal(middles[homes], 25).clip(0, 255).astype(np.uint8), (homes % 3).astype(
        np.uint8
    )


def test_the_tree_learns_in_instalments_and_answers_like_exact_search():
    (first, first_labels), (second, second_labels) = clusters(1500, 0), clusters(1500, 1)
    early = learn(empty_tree(128), first, first_labels)
    tree = learn(early, second, second_labels)
    tree.check(128, classes=2)
    assert len(tree.labels) == 3000 and len(tree.children) > len(early.children) > 1
    np.testing.assert_array_equal(tree.projections[: len(early.children)], early.projections)
    assert (tree.nearest(first, 1, 1)[:, 0] == first_labels).mean() > 0.995

    queries = np.random.default_rng(2).integers(0, 256, (100, 128), np.uint8)
    distances = ((queries[:, None].astype(int) - tree.inputs) ** 2).sum(axis=2)
    assert (tree.nearest(queries, 1, 10**6)[:, 0] == tree.labels[distances.argmin(axis=1)]).all()
    queries, labels = clusters(500, 3)
    assert (tree.nearest(queries, 1, 4)[:, 0] == labels).mean() > 0.95


def test_a_tree_that_points_outside_itself_is_refused():
    tree = learn(empty_tree(128), *clusters(300, 0))
    with pytest.raises(ValueError, match="outside"):
        tree._replace(children=tree.children + 1000).check(128, classes=2)


def test_it_trains_without_torch_and_resuming_adds_only_new_pictures(tmp_path):
    script = "import sys; sys.modules['torch'] = None; from rsrt.cli import main; main()"
    few, more = (write_toy_data(tmp_path / str(n), "gbvs", images=n) for n in (2, 3))
    done = python(script, "train", "gbvs", "--data", few, "--out", tmp_path / "run")
    assert done.returncode == 0, done.stderr
    before = load_checkpoint(tmp_path / "run", "gbvs")
    assert run("train", "gbvs", "--data", more, "--out", tmp_path / "run", "--resume").code == 0
    after = load_checkpoint(tmp_path / "run", "gbvs")
    assert (before.about.progress.steps, after.about.progress.steps) == (2, 3)
    old, new = ({row.tobytes() for row in own.weights["inputs"]} for own in (before, after))
    assert old < new


def test_the_saliency_map_is_brightest_on_the_airport(airport, tmp_path):
    scene, (left, top, right, bottom) = write_png(tmp_path / "a.png", airport[0]), airport[1]
    assert run("saliency", scene, "--out", tmp_path / "map.png").code == 0
    picture = cv2.imread(str(tmp_path / "map.png"), cv2.IMREAD_GRAYSCALE)
    x, y = cv2.minMaxLoc(picture)[3]
    assert picture.shape == (600, 600) and left < x < right and top < y < bottom
    refused = run("saliency", scene, "--out", tmp_path / "b.png", "--model", "hemcnn")
    assert_one_line(refused, "only gbvs", code=2)


def test_lines_do_not_depend_on_opencvs_threads(airport):
    image, before, found = airport[0][..., 1].copy(), cv2.getNumThreads(), []
    try:
        for threads in (1, 2):
            cv2.setNumThreads(threads)
            found.append(maps.long_lines(image, maps.SaliencySettings()))
    finally:
        cv2.setNumThreads(before)
    assert len(found[0]) and np.array_equal(*found)
