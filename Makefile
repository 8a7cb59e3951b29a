# Each target but gpu-check makes the environment that it needs.
PYTHON ?= python3
INSTALL = -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test lint wheel-check gpu-check

demo: .venv/base-installed
	.venv/bin/rsrt demo

test: lint wheel-check
	.venv/bin/pytest --numprocesses 2 --dist loadfile

lint: .venv/dev-installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

wheel-check:
	PYTHON=$(PYTHON) sh tests/check_install.sh

# Installs nothing. CHECKS may name some of: operators sanitizer graphs kernels training plans
gpu-check:
	PYTHONPATH=.:tests/support:$$PYTHONPATH $(PYTHON) -m gpu_check $(if $(CHECKS),--only $(CHECKS))

.venv/bin/python:
	$(PYTHON) -m venv .venv

.venv/base-installed: pyproject.toml | .venv/bin/python
	.venv/bin/python $(INSTALL) --editable .
	touch $@

.venv/dev-installed: pyproject.toml constraints.txt | .venv/bin/python
	.venv/bin/python $(INSTALL) --editable '.[dev]'
	touch $@
