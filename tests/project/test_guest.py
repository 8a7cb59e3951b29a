"""rsrt in somebody else's system: no network, no strangers' files, no settings changed."""

import json
import os
import sys
from pathlib import Path

import pytest
from cuda_on_cpu import compile_cpp
from helpers import python, utm, working_engines, write_raster
from stub_gpu import stub_environment
from toy_data import write_toy_data
from toy_yolo import ultralytics_like

import rsrt

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs LD_PRELOAD")

# Preloaded, it notes and refuses each name lookup and each Internet socket, so nothing is sent.
NO_NETWORK = r"""
#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <netdb.h>
#include <sys/syscall.h>
#include <unistd.h>
static void note(const char* what) {
    if (FILE* log = fopen(getenv("ATTEMPTS"), "a")) fprintf(log, "%s\n", what), fclose(log);
}
extern "C" int socket(int domain, int type, int protocol) noexcept {
    if (domain != AF_INET && domain != AF_INET6) return syscall(SYS_socket, domain, type, protocol);
    return note("socket"), errno = EACCES, -1;
}
extern "C" int getaddrinfo(const char* name, const char*, const addrinfo*, addrinfo**) {
    return note(name ? name : "lookup"), EAI_FAIL;
}
"""
COMMANDS = """
import json, sys
from rsrt.cli import main
for sys.argv[1:] in json.loads(sys.argv[1]):
    try:
        main()
    except SystemExit as stop:
        assert not stop.code, sys.argv
"""
PROGRAM = """
import gc, logging, os, random, signal, sys
import cv2, numpy, rasterio, rsrt  # importing OpenCV or rasterio sets variables of their own

def settings():
    return (
        dict(os.environ), os.getcwd(), gc.get_threshold(), sys.getswitchinterval(),
        [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        logging.root.level, logging.root.handlers[:], cv2.getNumThreads(), numpy.geterr(),
        random.getstate(), numpy.random.get_state()[1].tolist(),
    )

before = settings()
for engine in sys.argv[1:]:
    assert len(rsrt.load(engine=engine, threads=2).detect("inbox/scene.tif")) == 1
assert settings() == before, [(a, b) for a, b in zip(before, settings()) if a != b]
"""


@pytest.fixture(scope="module")
def no_network(tmp_path_factory):
    library = tmp_path_factory.mktemp("guest") / "no_network.so"
    compile_cpp(NO_NETWORK, library, "-shared", "-fPIC")
    return library


@pytest.fixture
def traces(no_network, airport, tmp_path):
    """Runs code as a new user, and gives its attempts on the network and the files left behind."""
    for folder in ("home", "tmp", "inbox"):
        (tmp_path / folder).mkdir()
    write_raster(tmp_path / "inbox/scene.tif", airport[0], **utm(20))
    (attempts := tmp_path / "attempts").touch()
    # Nothing is inherited, since libraries keep quiet where they see signs of a CI.
    bare = {
        "HOME": tmp_path / "home", "TMPDIR": tmp_path / "tmp", "RSRT_CACHE": tmp_path / "plans",
        "PYTHONPATH": Path(rsrt.__file__).parents[1], "PATH": os.defpath,
        "LD_PRELOAD": no_network, "ATTEMPTS": attempts,
    }  # fmt: skip

    def run(code, *arguments, **variables):
        done = python(code, *arguments, cwd=tmp_path, env=bare | variables)
        assert done.returncode == 0, done.stderr
        left = [path for folder in ("home", "tmp") for path in (tmp_path / folder).rglob("*")]
        return attempts.read_text().split() + [str(path.relative_to(tmp_path)) for path in left]

    return run


def commands(*lines):
    return COMMANDS, json.dumps([line.split() for line in lines])


def test_an_attempt_and_a_file_would_be_seen(traces):
    code = """
import contextlib, pathlib, socket
with contextlib.suppress(OSError): socket.getaddrinfo("localhost", 1)
with contextlib.suppress(OSError): socket.socket()
pathlib.Path.home().joinpath("id").touch()
"""
    assert traces(code) == ["localhost", "socket", "home/id"]


def test_a_program_that_embeds_it_finds_all_as_it_was(traces):
    assert traces(PROGRAM, *working_engines()) == []


def test_the_commands_that_run_models_leave_no_trace(traces, tmp_path):
    labels = write_toy_data(tmp_path, "hemcnn", name="airport", gsd=20)
    lines = ["demo", "models", "doctor", "saliency inbox/scene.tif --out saliency.png"]
    for engine in working_engines():
        lines += [
            f"infer inbox/scene.tif --engine {engine} --out {engine}.html",
            f"watch inbox --engine {engine} --out {engine} --once --settle 0",
        ]
    assert traces(*commands(*lines, f"eval hemcnn --data {labels}")) == []


def test_tensorrt_leaves_no_trace_but_its_plans(traces):
    lines = commands("infer inbox/scene.tif --engine trt --out trt.json")
    assert traces(*lines, **stub_environment()) == []


def test_the_commands_that_make_models_leave_no_trace(traces, tmp_path):
    labels = write_toy_data(tmp_path, "mainside")
    ultralytics_like(tmp_path / "best.onnx", end_to_end=True)
    lines = commands(
        "import best.onnx",
        f"train mainside --data {labels} --steps 1 --out run --pretrained none",
        "export mainside --precision fp32",
    )
    assert traces(*lines) == []
