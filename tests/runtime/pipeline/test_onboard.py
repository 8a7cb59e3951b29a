"""Beside the sensor: a narrow downlink, a deadline, and frames from memory."""

import io
import json
import zipfile
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from helpers import assert_one_line, blob_detector, blobs, python, run, utm, write_raster

from rsrt.runtime import timing
from rsrt.runtime.diagnostics.synthetic.probes import render_apron


@pytest.fixture(scope="module")
def apron(tmp_path_factory):
    pixels = np.vstack([render_apron(seed)[0] for seed in range(5)])
    return write_raster(tmp_path_factory.mktemp("apron") / "a.tif", pixels, **utm(1))


def opened(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        assert archive.testzip() is None
        listing, *chips = map(archive.read, archive.namelist())
    return json.loads(listing), chips


def test_a_downlink_holds_the_best_that_fits(aircraft, apron):
    result = aircraft.detect(apron)
    everything, all_chips = opened(whole := result.to_bytes("zip"))
    assert len(everything["detections"]) == len(all_chips) == len(result) > 40
    assert 14 < everything["detections"][0]["lonlat"][0] < 16
    assert cv2.imdecode(np.frombuffer(all_chips[0], np.uint8), cv2.IMREAD_COLOR).max() > 200
    held = []
    for budget in (300, 700, 1200, 9000, len(whole) - 1, len(whole)):
        listing, chips = opened(content := result.to_bytes("zip", max_bytes=budget))
        count = len(listing["detections"])
        assert len(content) <= budget and count + listing["omitted"] == len(result)
        assert listing["detections"] == everything["detections"][:count]
        assert chips == all_chips[: len(chips)] and not (chips and listing["omitted"])
        held.append(count + len(chips))
    assert held == sorted(set(held)) and held[-2:] == [2 * len(result) - 1, 2 * len(result)]


def test_the_downlink_flag(apron, tmp_path):
    command = ["infer", apron, "--model", "aircraft", "--out", tmp_path / "a.zip", "--downlink"]
    assert_one_line(run(*command, 50), "even an empty result")
    assert not list(tmp_path.iterdir())
    assert run(*command, 8000).code == 0 and 5000 < (tmp_path / "a.zip").stat().st_size <= 8000


def against_the_clock(detector, scene, tiles, monkeypatch, **options):
    """With a clock that stands still until `tiles` are done, and then jumps past the deadline."""
    clock = SimpleNamespace(now=0, perf_counter=timing.time.perf_counter)
    clock.monotonic = lambda: clock.now
    monkeypatch.setattr(timing, "time", clock)

    def tick(name, done, total):
        clock.now = 10 * (done >= tiles)

    return detector.detect(scene, deadline=5, progress=tick, **options)


@pytest.mark.parametrize("prefilter", ["auto", "none"])
def test_a_deadline_takes_the_aircraft_first(aircraft, prefilter, monkeypatch):
    scene, pixels = np.full((4000, 4000), 128, np.uint8), render_apron()[0][..., 0]
    scene[3500:3800, 3300:3900] = pixels
    scene[300:470, 300:440] = pixels[:170, :140]
    result = against_the_clock(aircraft, scene, 3, monkeypatch, gsd=1, prefilter=prefilter)
    assert (result.boxes[:, 1] > 3500).sum() == 10


def test_a_deadline_reports_the_ground_that_it_did_not_reach(monkeypatch):
    scene = blobs((800, 800), (750, 750, 770, 770))
    result = against_the_clock(blob_detector(), scene, 2, monkeypatch)
    content = result.to_dict()
    assert result.boxes.tolist() == [[750, 750, 770, 770]]
    assert len(content["models"][0]["unreached"]) == 98 and content["unreached"] > 0.9
    assert result.warnings == ["the deadline left 98 of blobs's 100 tiles unsearched"]


def test_a_generous_deadline_changes_nothing_and_an_impossible_one_says_so(aircraft, apron):
    plain, generous = aircraft.detect(apron), aircraft.detect(apron, deadline=600)
    assert np.array_equal(plain.boxes, generous.boxes) and generous.to_dict()["unreached"] == 0
    none = aircraft.detect(apron, deadline=1e-9)
    assert not len(none) and none.to_dict()["unreached"] == 1 and "deadline" in none.warnings[0]


def test_threads_may_share_a_detector(aircraft):
    frames = [render_apron(seed)[0] for seed in range(4)] * 3
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda frame: aircraft.detect(frame, gsd=1).boxes, frames))
    for frame, boxes in zip(frames, together, strict=True):
        np.testing.assert_array_equal(boxes, aircraft.detect(frame, gsd=1).boxes)


@pytest.mark.parametrize("threads", [1, 4])
@pytest.mark.parametrize("in_child", ["pass", "assert len(detector.detect(frame, gsd=1)) == 10"])
def test_a_forked_child_works_and_exits_cleanly(threads, in_child):
    script = f"""
import os, signal, sys, rsrt
from rsrt.runtime.diagnostics.synthetic.probes import render_apron
detector, frame = rsrt.load("aircraft", engine="ort", threads={threads}), render_apron()[0]
detector.detect(frame, gsd=1)
if not os.fork():
    signal.alarm(30)
    {in_child}
    sys.exit()
assert os.wait()[1] == 0 and len(detector.detect(frame, gsd=1)) == 10
"""
    done = python(script)
    assert (done.returncode, done.stderr) == (0, "")


def test_embedding_prints_nothing_and_stays_flat_in_memory(tmp_path):
    """Ten thousand frames, through the bundled `aircraft` exported with a small tile."""
    from dataclasses import replace

    from rsrt.export.bundles import export_bundle
    from rsrt.training.weights import find_weights

    weights = find_weights("aircraft")
    about = replace(weights.about, spec=replace(weights.about.spec, tile=160, overlap=32))
    export_bundle(replace(weights, about=about), "fp32").save(tmp_path / "small.rsrt")
    script = """
import resource, sys, threading, rsrt
from rsrt.runtime.diagnostics.synthetic.probes import render_apron
detector, frame, peaks = rsrt.load(sys.argv[1], threads=1), render_apron()[0][:160, :140], []
for count in (1000, 9000):
    assert all(len(detector.detect(frame, gsd=1)) == 1 for _ in range(count))
    peaks.append(int(open("/proc/self/statm").read().split()[1]) * resource.getpagesize())
assert peaks[1] - peaks[0] < 2e6 and threading.active_count() <= 3, peaks
"""
    done = python(script, tmp_path / "small.rsrt")
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_a_deadline_takes_aircraft_before_brighter_things(aircraft, monkeypatch):
    scene = np.full((4000, 4000), 128, np.uint8)
    scene[3500:3800, 3300:3900] = render_apron()[0][..., 0]
    for top, left in np.ndindex(40, 40):
        scene[top * 70 :, left * 70 :][:14, :14] = 255
    assert len(against_the_clock(aircraft, scene, 3, monkeypatch, gsd=1)) == 10
