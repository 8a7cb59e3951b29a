#!/bin/sh
# Installs rsrt afresh, outside the checkout, and runs the demo and every bundled model.
# With no argument it builds and installs the wheel. Otherwise the arguments go to pip install:
#   PYTHON=python3.10 sh tests/check_install.sh . 'numpy==1.26.*' 'opencv-python-headless<5'
#   sh tests/check_install.sh "git+file://$PWD"
set -eu
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
"${PYTHON:-python3}" -m venv "$work/env"
pip="$work/env/bin/pip --quiet --disable-pip-version-check"
if [ $# -eq 0 ]; then
    $pip wheel --no-deps --wheel-dir "$work" .
    set -- "$work"/*.whl
fi
$pip install --no-compile "$@"

cd "$work"
env/bin/rsrt demo
grep -q '"label": "airport"' rsrt-demo/detections.json
env/bin/rsrt models | grep -q RSOD
env/bin/rsrt doctor --selftest
env/bin/python - <<'PYTHON'
from importlib.util import find_spec
from rsrt.engines.trt.launches import kernel_source
from rsrt.engines.trt.plan_cache import code_digest
from rsrt.engines.trt.verification import PICTURE
from rsrt.runtime.bundles.catalog import MODELS, bundled_names
import rsrt

assert not find_spec("torch") and "__global__" in kernel_source()
assert code_digest() and PICTURE.is_file()
assert len(bundled_names()) == 8
for name in bundled_names():
    assert (MODELS / f"{name}.md").is_file() and (MODELS / f"{name}.safetensors").is_file()
    rsrt.load(name).detect("rsrt-demo/synthetic-scene.png")
PYTHON

# JetPack 6 has no later one, and it optimises the bodies of loops differently.
$pip install --no-compile --no-deps 'onnxruntime==1.23.*'
for model in aircraft hemcnn mabn mainside ships tanks; do
    env/bin/rsrt infer rsrt-demo/synthetic-scene.png --model $model --out $model.json
done
