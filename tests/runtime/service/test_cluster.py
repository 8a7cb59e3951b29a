"""`rsrt infer --cluster`, with a real scheduler and worker processes on loopback."""

import json
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from deliveries import landsat
from helpers import assert_one_line, run, run_json, utm, write_png, write_raster

from rsrt.runtime.diagnostics.synthetic.probes import render_apron

distributed = pytest.importorskip("distributed")
CLIENT = "rsrt.runtime.service.cluster.client"


def timeless(result):
    return {key: value for key, value in result.items() if key != "seconds"}


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    pixels = np.tile(render_apron()[0][..., 0], (14, 7)).astype(np.uint16) * 8
    return write_raster(tmp_path_factory.mktemp("large") / "a.tif", pixels, tiled=True, **utm(1))


@pytest.fixture
def pair(tmp_path_factory):
    """A client, and two workers that were started in another folder."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **options) as own, distributed.Client(own) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", own.scheduler_address,
                   "--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]  # fmt: skip
        folder = tmp_path_factory.mktemp("workers")
        workers = [subprocess.Popen([*command, f"--name={n}"], cwd=folder) for n in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            yield own, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_one_scene_is_spread_and_outlives_a_killed_worker(pair, large):
    (own, workers), killed = pair, []

    def kill_one_midway():
        while not killed and workers[0].poll() is None:
            for state in list(own.scheduler.workers.values()):
                if state.has_what and state.processing and not killed:
                    workers[int(state.name)].kill()
                    killed.append(state.name)
            time.sleep(0.002)

    threading.Thread(target=kill_one_midway, daemon=True).start()
    command = ["infer", large, "--model", "aircraft", "--engine", "ort", "--out", "-"]
    spread = run_json(*command, "--cluster", own.scheduler_address)
    assert killed and len(spread["detections"]) > 900
    assert timeless(spread) == timeless(run_json(*command))


def test_a_batch_goes_by_scenes_and_names_the_bad_one(pair, large, airport, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "abc":
        write_png(tmp_path / "in" / f"{name}.png", airport[0])
    (tmp_path / "in" / "bad.png").write_text("no image")
    landsat(tmp_path / "in" / "product", airport[0])
    command = ["infer", "in", "--gsd", 20, "--threads", 1, "--out", "-"]
    there, here = run(*command, "--cluster", pair[0].scheduler_address), run(*command)
    assert (there.code, there.err) == (1, here.err) and "in/bad.png" in there.err
    ours, theirs = (
        [timeless(json.loads(line)) for line in done.out.splitlines()] for done in (here, there)
    )
    assert ours == theirs and len(ours) == 4

    # An area of interest goes along, with whole scenes and with tiles.
    near, far = (
        write_raster(f"{zone}.tif", render_apron()[0], **utm(1) | {"crs": f"EPSG:{zone}"})
        for zone in (32633, 32634)
    )
    command = ["infer", large, near, far, "--model", "aircraft", "--aoi", "15,47.85,15.003,48"]
    there, here = run(*command, "--cluster", pair[0].scheduler_address), run(*command)
    assert (there.code, there.err, there.out) == (0, here.err, here.out)
    assert "misses it" in there.err and "at 1 m): 4 airplane" in there.out


def test_a_local_cluster_needs_no_set_up(large):
    command = ["infer", large, "--out", "-"]
    done = subprocess.run(
        [sys.executable, "-m", "rsrt", *command, "--cluster", "local"],
        capture_output=True,
        timeout=300,
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert json.loads(done.stdout)["detections"] == run_json(*command, "--threads", 1)["detections"]


def test_no_scheduler_and_no_worker_are_each_one_line(large, monkeypatch):
    monkeypatch.setattr(f"{CLIENT}.PATIENCE", 0.5)
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as own:
        assert_one_line(run("infer", large, "--cluster", own.scheduler_address), "no worker")
    monkeypatch.setattr(f"{CLIENT}.CONNECT_TIMEOUT", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert_one_line(run("infer", large, "--cluster", address), "no Dask scheduler", address)
