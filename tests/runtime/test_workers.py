"""How many threads are used, and how much they hold at once."""

import os
import threading
from concurrent.futures import wait

import pytest

from rsrt.engines.base import MOST_AT_ONCE
from rsrt.runtime import workers


def v1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("membership", "files", "threads"),
    [
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
        ("0::/a/b", {"a/cpu.max": "400000 100000", "a/b/cpu.max": "800000 100000"}, 4),
        ("0::/a", {"b/cpu.max": "100000 100000"}, 64),
        ("3:cpuset:/\n2:cpu,cpuacct:/docker/f00", v1("cpu,cpuacct", "300000"), 3),
        ("1:cpu:/", v1("cpu", "-1"), 64),
        ("nonsense", {}, 64),
    ],
)
def test_the_default_keeps_to_a_cpu_quota(membership, files, threads, tmp_path, monkeypatch):
    for name, content in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    monkeypatch.setattr(workers, "CGROUPS", tmp_path)
    monkeypatch.setattr(workers, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    assert (workers.usable_threads(None), workers.usable_threads(7)) == (threads, 7)


def test_however_many_the_cores_few_tiles_are_in_work_at_once():
    everyone_is_queued = threading.Event()

    def work():
        everyone_is_queued.wait()
        return threading.get_ident()

    with workers.workers(256) as submit:
        futures = [submit(work) for _ in range(256)]
        everyone_is_queued.set()
        wait(futures)
    assert len({future.result() for future in futures}) <= MOST_AT_ONCE
