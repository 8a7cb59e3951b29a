"""Broken installs: what `doctor` and the other commands say of them."""

import shlex
import sys
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import python, run, write_png
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

import rsrt
from rsrt.engines import ort
from rsrt.runtime.diagnostics.installation import clashes, installed_versions
from rsrt.utils.install_hints import install_command

COMMAND = "from rsrt.cli import main; main()"
ROOT = Path(rsrt.__file__).parents[1]


@pytest.mark.parametrize(
    ("extra", "package"),
    [(None, "numba"), ("train", "torch"), ("cluster", "distributed"), ("jetson", "cuda-bindings")],
)
def test_advice_names_this_python_and_the_packages_themselves(extra, package):
    words = shlex.split(install_command(extra))
    assert words[:4] == [sys.executable, "-m", "pip", "install"]
    names = {Requirement(word).name for word in words[4:]}
    assert package in names and not names & {"rsrt", "pytest"}
    assert ("rasterio" in names) == (extra is None) and "extra" not in " ".join(words[4:])


def test_advice_in_a_checkout_that_is_not_installed_names_its_folder(monkeypatch):
    monkeypatch.setattr(metadata, "requires", lambda name: metadata.distribution("not-installed"))
    assert shlex.split(install_command("train"))[-1] == f"{ROOT}[train]"


def test_the_tensorrt_extra_admits_the_cuda_bindings_that_pytorch_needs():
    extras = pytest.importorskip("tomllib").loads((ROOT / "pyproject.toml").read_text())
    pins = {
        own.name: own.specifier
        for own in map(Requirement, extras["project"]["optional-dependencies"]["trt"])
    }
    assert "13.0.3" in pins["cuda-bindings"] & SpecifierSet(">=13.0.3,<14")  # as torch 2.13 asks
    assert not any("cu12" in name for name in pins)


def test_a_hidden_system_package_is_not_the_one_reported(tmp_path, monkeypatch):
    (folder := tmp_path / "numpy-1.21.5.dist-info").mkdir()
    (folder / "METADATA").write_text("Name: numpy\nVersion: 1.21.5\n")
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    assert installed_versions()["numpy"] == np.__version__


def test_doctor_outlives_an_engine_that_aborts(tmp_path, monkeypatch):
    (tmp_path / "onnxruntime.py").write_text(
        "import os, resource\nresource.setrlimit(resource.RLIMIT_CORE, (0, 0))\n"
        "os.write(1, b'Assertion failed')\nos.abort()"
    )
    monkeypatch.syspath_prepend(tmp_path)
    lines = run("doctor").out.splitlines()
    (row,) = (n for n, line in enumerate(lines) if line.startswith("ort "))
    assert "crashed (Aborted): Assertion failed" in lines[row] and "offline" in lines[row + 1]
    assert any(line.startswith("openvino ") for line in lines[row:])


def test_doctor_names_two_opencvs_and_a_deleted_one(tmp_path, monkeypatch):
    (folder := tmp_path / "opencv_python-4.10.dist-info").mkdir()
    (folder / "METADATA").write_text("Name: opencv-python\nVersion: 4.10\n")
    (tmp_path / "cv2.py").write_text("raise ModuleNotFoundError('gone', name='cv2')")
    monkeypatch.syspath_prepend(tmp_path)
    done = run("doctor")
    assert "opencv-python-headless and opencv-python overwrite each other" in done.out
    assert "pip install opencv-python==4.10" in done.out
    assert "problem: cv2 does not load" in done.out and done.code == 1


@pytest.mark.parametrize("left", ["None", "types.ModuleType('cv2')"], ids=["nothing", "a folder"])
def test_a_missing_opencv_is_one_line(left, tmp_path):
    removal = f"import sys, types; sys.modules['cv2'] = {left}; "
    done = python(removal + COMMAND, "demo", "--out", tmp_path)
    assert done.returncode == 1 and done.stderr.count("\n") == 1, done.stderr
    assert done.stderr.startswith("error: cv2 does not load")
    assert done.stderr.endswith("pip install opencv-python-headless\n")


def test_a_program_is_told_the_mend_too():
    done = python("import sys; sys.modules['cv2'] = None; import rsrt; rsrt.load")
    assert done.stderr.splitlines()[-1].startswith("ImportError: cv2 does not load")


@pytest.mark.parametrize(
    ("machine", "python", "wheel"),
    [("aarch64", (3, 10), False), ("aarch64", (3, 12), True), ("x86_64", (3, 10), True)],
)
def test_onnxruntime_gpu_is_advised_only_where_it_has_a_wheel(machine, python, wheel, monkeypatch):
    monkeypatch.setattr(ort.platform, "machine", lambda: machine)
    monkeypatch.setattr(ort, "sys", SimpleNamespace(version_info=python))
    ((_, of_both),) = clashes(dict.fromkeys(ort.BUILDS, "1.23"))
    for advice in (ort.CudaEngine.remedy(), of_both):
        assert ("install 'onnxruntime-gpu" in advice) == wheel
    assert ("uninstall" in ort.CudaEngine.remedy()) == wheel


def test_the_networks_run_without_numba_and_the_others_say_that_they_need_it(airport, tmp_path):
    script = "import sys; sys.modules['numba'] = None; from rsrt.cli import main; main()"
    scene = write_png(tmp_path / "a.png", airport[0])
    networks = [f"--model={name}" for name in ("hemcnn", "aircraft", "mainside")]
    done = python(script, "infer", scene, *networks, "--out", "-")
    assert '"airport"' in done.stdout and done.returncode == 0, done.stderr
    assert python(script, "infer", scene, "--model=mabn", "--out", "-").returncode == 0
    done = python(script, "infer", scene, "--model=lsdcff", "--out", "-")
    assert done.returncode == 1 and done.stderr.startswith("error: numba does not load")
