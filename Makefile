# Each target but gpu-check makes the environment that it needs.
PYTHON ?= python3
INSTALL = -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# For the C++ example, whose test skips without it.
ONNXRUNTIME = $(if $(shell command -v micromamba),.venv/onnxruntime)

JETPACK ?= 6
WHEELS = dist/jetpack$(JETPACK)
PYTHON_6 = 3.10
PYTHON_7 = 3.12
GLIBC_6 = 35
GLIBC_7 = 39
PLATFORMS = manylinux2014 $(foreach minor,$(shell seq 17 $(GLIBC_$(JETPACK))),manylinux_2_$(minor))

.PHONY: demo test lint wheel-check gpu-check arm-check wheels

demo: .venv/base-installed
	.venv/bin/rsrt demo

test: lint wheel-check $(ONNXRUNTIME)
	RSRT_ONNXRUNTIME=$(ONNXRUNTIME) .venv/bin/pytest --numprocesses 2 --dist loadfile

lint: .venv/dev-installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

wheel-check:
	PYTHON=$(PYTHON) sh tests/check_install.sh

# All that a Jetson with no index needs. uv chooses them, since pip would judge each requirement's
# markers by this machine's Python and system.
wheels: | .venv/bin/python
	$(if $(PYTHON_$(JETPACK)),,$(error JETPACK must be 6 or 7))
	.venv/bin/python $(INSTALL) uv
	rm -rf $(WHEELS)
	.venv/bin/pip wheel --quiet --no-deps --wheel-dir $(WHEELS) .
	.venv/bin/uv pip compile --quiet pyproject.toml --extra jetson --extra gis --only-binary :all: \
	    --python .venv --python-version $(PYTHON_$(JETPACK)) \
	    --python-platform aarch64-manylinux_2_$(GLIBC_$(JETPACK)) -o $(WHEELS)/requirements.txt
	@.venv/bin/pip download --quiet --no-deps --dest $(WHEELS) -r $(WHEELS)/requirements.txt \
	    --python-version $(PYTHON_$(JETPACK)) $(PLATFORMS:%=--platform %_aarch64)

arm-check: override JETPACK = 6
arm-check: wheels .venv/base-installed
	PYTHON=.venv/bin/python sh tests/check_arm.sh $(WHEELS)

# Installs nothing. CHECKS may name some of: operators sanitizer graphs kernels training plans
gpu-check:
	PYTHONPATH=.:tests/support:$$PYTHONPATH $(PYTHON) -m gpu_check $(if $(CHECKS),--only $(CHECKS))

.venv/bin/python:
	$(PYTHON) -m venv .venv

.venv/onnxruntime: | .venv/bin/python
	micromamba create --quiet --yes --prefix ./$@ --channel conda-forge 'onnxruntime-cpp=*=*cpu'

.venv/base-installed: pyproject.toml | .venv/bin/python
	.venv/bin/python $(INSTALL) --editable .
	touch $@

.venv/dev-installed: pyproject.toml constraints.txt | .venv/bin/python
	.venv/bin/python $(INSTALL) --editable '.[dev]'
	touch $@
