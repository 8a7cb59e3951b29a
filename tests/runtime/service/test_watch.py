"""`rsrt watch`: nothing lost, half-written or done twice."""

import errno
import json
import os
import select
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from deliveries import landsat, sentinel2
from helpers import assert_one_line, blob_detector, blobs, run, utm, write_png, write_raster

from rsrt.runtime.service.watch import writers
from rsrt.runtime.service.watch.watcher import Watcher

SCENE = blobs((200, 100), (20, 20, 40, 40))


@pytest.fixture
def inbox(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


def watcher(inbox, **options):
    defaults = {
        "detect": blob_detector().detect,
        "stopping": lambda: False,
        "settle": 0,
        "once": True,
    }
    return Watcher(inbox, inbox.with_name("out"), "json", **defaults | options)


def handled(inbox, **options):
    return [
        (Path(entry["scene"]).name, entry["status"]) for entry in watcher(inbox, **options).run()
    ]


def results(inbox):
    files = inbox.with_name("out").glob("[!.]*")
    return {path.name: len(json.loads(path.read_text())["detections"]) for path in files}


def polls(count, action=lambda number: None):
    """A `stopping` that lets the watcher ask `count` times, and calls `action` on each."""
    numbers = iter(range(10**6))
    return lambda: action(number := next(numbers)) or number >= count


@contextmanager
def station(inbox):
    command = [
        "watch",
        inbox,
        "--out",
        inbox.with_name("out"),
        "--model",
        "hemcnn",
        "--settle",
        "0.1",
    ]
    with subprocess.Popen(
        [sys.executable, "-m", "rsrt", *command], stdout=subprocess.PIPE, bufsize=0
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def next_entry(process):
    assert select.select([process.stdout], [], [], 120)[0]
    return json.loads(process.stdout.readline())


def test_each_scene_is_done_once_and_a_bad_one_is_recorded(inbox):
    write_png(inbox / "a.png", SCENE)
    write_raster(inbox / "a.tif", SCENE)
    (inbox / "0 bad.tif").write_text("no image")
    (inbox / "notes.txt").write_text("no scene")
    (inbox / ".b.png").write_text("still in transit")
    before = {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in inbox.iterdir()}
    bad, *good = watcher(inbox).run()
    assert "not an image" in bad["error"] and [entry["detections"] for entry in good] == [1, 1]
    assert results(inbox) == {"a.json": 1, "a.tif.json": 1}
    (inbox.with_name("out") / "a.json").unlink()  # as a consumer of results would
    assert handled(inbox) == []
    assert before == {
        path: (path.read_bytes(), path.stat().st_mtime_ns) for path in inbox.iterdir()
    }


def test_a_changed_scene_or_sidecar_is_done_again_but_a_touched_one_is_not(inbox):
    scene = write_raster(inbox / "a.tif", SCENE)
    handled(inbox)
    scene.touch()
    assert handled(inbox) == []
    before = scene.stat()
    write_raster(scene, blobs((200, 100), (20, 20, 40, 40), (90, 20, 99, 40)))
    os.utime(scene, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert scene.stat().st_size == before.st_size
    assert handled(inbox) == [("a.tif", "done")] and results(inbox) == {"a.json": 2}
    (inbox / "a.tfw").write_text("0.0001\n0\n0\n-0.0001\n10\n50\n")
    assert handled(inbox) == [("a.tif", "done")]


def test_a_growing_scene_waits(inbox, tmp_path):
    content = write_raster(tmp_path / "whole.tif", SCENE, **utm(1)).read_bytes()

    def grow(number):
        if number < 4:
            (inbox / "a.tif").write_bytes(content[: len(content) * (number + 1) // 4])

    assert handled(inbox, settle=0.1, stopping=polls(100, grow)) == [("a.tif", "done")]


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's leases")
def test_a_scene_waits_for_as_long_as_its_writer_has_it_open(inbox):
    with write_png(inbox / "a.png", SCENE).open("ab"):
        assert handled(inbox, stopping=polls(5)) == []
    assert handled(inbox) == [("a.png", "done")]


@contextmanager
def as_nobody():
    """Without root's privileges, and so with no lease on root's files."""
    os.seteuid(65534)
    try:
        yield
    finally:
        os.seteuid(0)


@pytest.fixture
def shared_inbox(inbox):
    """Root's inbox, in a folder where another user may write results."""
    if sys.platform != "linux" or os.geteuid():
        pytest.skip("needs root on Linux, to act as two users")
    write_png(inbox / "a.png", SCENE)
    handled(inbox)  # imports all that is needed, which the other user may be unable to read
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o777)
        (Path(name) / "in").mkdir(0o755)
        yield Path(name) / "in"


@pytest.mark.parametrize("opened_at", [None, 1])
@pytest.mark.parametrize("allocate", ["truncate", "fallocate", "zeros"])
def test_another_users_half_written_file_waits(shared_inbox, tmp_path, opened_at, allocate):
    """Its writer begins before the watcher, or at the `opened_at`th look."""
    pixels = blobs((200, 400), (20, 20, 40, 40), (20, 320, 40, 340))
    content, files = write_raster(tmp_path / "a.tif", pixels).read_bytes(), []

    def begin():
        files.append(file := (shared_inbox / "a.tif").open("wb", buffering=0))
        {
            "truncate": lambda: file.truncate(len(content)),
            "fallocate": lambda: os.posix_fallocate(file.fileno(), 0, len(content)),
            "zeros": lambda: os.pwrite(file.fileno(), bytes(len(content)), 0),
        }[allocate]()
        file.write(content[: len(content) // 2])

    def sender(number):
        os.seteuid(0)
        if number == opened_at:
            begin()
        if number == 5:
            assert not results(shared_inbox)
            with files[0] as file:
                file.write(content[len(content) // 2 :])
        os.seteuid(65534)

    if opened_at is None:
        begin()
    with as_nobody():
        log = list(watcher(shared_inbox, once=False, stopping=polls(8, sender)).run())
    assert [entry["detections"] for entry in log] == [2]


def test_another_users_finished_file_is_taken_and_a_doubt_is_named(shared_inbox, monkeypatch):
    monkeypatch.setattr(writers, "BLANK_PATIENCE", 0.5)
    write_raster(shared_inbox / "a.tif", SCENE)
    write_raster(shared_inbox / "b.tif", np.vstack([SCENE, 0 * SCENE]))
    with as_nobody():
        plain, bordered = watcher(shared_inbox).run()
    assert not plain["warnings"] and "half written" in bordered["warnings"][-1]


def test_without_fcntl_watch_says_so(inbox, monkeypatch):
    monkeypatch.setitem(sys.modules, "fcntl", None)
    assert_one_line(run("watch", inbox, "--out", inbox / "out"), "fcntl", code=2)


def test_a_product_is_one_scene_and_is_tried_again_once_it_is_whole(inbox, tmp_path):
    rgb = np.dstack([SCENE] * 3)
    safe, flat = sentinel2(inbox, rgb), landsat(inbox, rgb)
    landsat(tmp_path / "packed", rgb)
    shutil.make_archive(inbox / "packed", "gztar", tmp_path / "packed")
    shutil.make_archive(inbox / "metadata", "zip", safe, "manifest.safe")
    band = next(safe.rglob("*B04_10m.jp2"))
    band.rename(tmp_path / "band")
    done, failed, _ = watcher(inbox).run()
    assert done["scene"] == str(inbox / flat) and band.name in failed["error"]
    (tmp_path / "band").rename(band)
    with band.open("ab"):
        assert handled(inbox, stopping=polls(3)) == [] or sys.platform != "linux"
    assert handled(inbox) == [(safe.name, "done")] and handled(inbox) == []
    assert results(inbox) == {f"{name}.json": 1 for name in (flat, safe.stem, "packed")}


def test_a_scene_that_changes_while_it_is_read_gives_only_its_last_result(inbox):
    versions = [blobs((200, 100))]

    def detect(scene):
        result = blob_detector().detect(scene)
        if versions:
            write_png(scene, versions.pop())
        return result

    write_png(inbox / "a.png", SCENE)
    assert handled(inbox, detect=detect) == [("a.png", "done")] and results(inbox) == {"a.json": 0}


@pytest.mark.parametrize("renames", range(6))
def test_dying_before_any_rename_loses_and_repeats_nothing(inbox, renames, monkeypatch):
    for name in "ab":
        write_png(inbox / f"{name}.png", SCENE)
    left, log, rename = iter(range(renames, -1, -1)), [], Path.replace

    def dying(path, target):
        if not next(left):
            raise SystemExit
        return rename(path, target)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Path, "replace", dying)
        for entry in watcher(inbox).run():
            log.append(Path(entry["scene"]).name)
    assert sorted(log + [name for name, _ in handled(inbox)]) == ["a.png", "b.png"]
    assert results(inbox) == {"a.json": 1, "b.json": 1}
    assert {path.suffix for path in inbox.with_name("out").glob(".rsrt-watch/*")} == {"", ".record"}


def test_a_scene_that_brought_the_watcher_down_goes_last(inbox):
    for name in "ab":
        write_png(inbox / f"{name}.png", SCENE)
    with pytest.raises(SystemExit):
        handled(inbox, detect=lambda scene: sys.exit())
    assert handled(inbox) == [("b.png", "done"), ("a.png", "done")]


def test_a_result_is_held_until_the_disk_has_room(inbox, monkeypatch, caplog):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def make_room(number):
        assert number > 4 or not results(inbox)
        if number == 4:
            monkeypatch.undo()

    write_png(inbox / "a.png", SCENE)
    monkeypatch.setattr(os, "fsync", full)
    assert handled(inbox, once=False, stopping=polls(6, make_room)) == [("a.png", "done")]
    assert results(inbox) == {"a.json": 1} and caplog.text.count("No space left") == 1


def test_the_command_survives_kill_9_and_stops_on_sigterm(inbox, airport):
    for number in range(12):
        write_png(inbox / f"{number}.png", airport[0])
    with station(inbox) as process:
        log = [next_entry(process)]
        refused = run("watch", inbox, "--out", inbox.with_name("out"), "--once")
        process.kill()
        log += map(json.loads, process.stdout)
    assert_one_line(refused, "another rsrt watch")
    with station(inbox) as process:
        write_png(inbox / "late.png", airport[0])
        while len(results(inbox)) < 13:
            log.append(next_entry(process))
        process.send_signal(signal.SIGTERM)
        log += map(json.loads, process.stdout)
        assert process.wait(120) == 0
    assert len({entry["scene"] for entry in log}) == len(log) >= 12  # a kill can swallow one line
    assert set(results(inbox).values()) == {1}


def test_what_cannot_work_is_refused_at_the_start(inbox):
    out = inbox.with_name("out")
    assert_one_line(run("watch", inbox / "no", "--out", out), "cannot be read")
    assert_one_line(run("watch", inbox, "--out", inbox), "inbox itself", code=2)
    assert_one_line(run("watch", inbox, "--out", out, "--min-score", 7), "--min-score", code=2)
    assert not out.exists()
    write_png(inbox / "a.png", SCENE)
    handled(inbox)
    (record,) = out.glob(".rsrt-watch/*.record")
    for content, words in (("{", "delete it"), ('{"format_version": 99}', "upgrade")):
        record.write_text(content)
        assert_one_line(run("watch", inbox, "--out", out, "--once"), record, words)
