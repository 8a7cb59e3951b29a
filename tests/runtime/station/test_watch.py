"""`rsrt watch`: nothing lost, half-written or done twice."""

import errno
import json
import os
import select
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from helpers import assert_one_line, blob_detector, blobs, run, utm, write_png, write_raster

from rsrt.runtime.station.watch.watcher import Watcher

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
