#!/bin/sh
# Installs the wheels in $1 with no index, into JetPack 6's Python under emulation, and holds each
# bundled model's boxes there to this machine's. It needs apt-get and micromamba, but not root.
set -eu
wheels=$(realpath "$1")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

(
    cd "$work"
    apt-get -qq download qemu-user-static libc6-arm64-cross
    for package in *.deb; do dpkg -x "$package" debian; done
)
CONDA_OVERRIDE_GLIBC=2.35 micromamba create --quiet --yes --prefix "$work/python" \
    --platform linux-aarch64 --channel conda-forge python=3.10 pip libstdcxx

# With -0 this script is sys.executable, so that subprocesses are emulated too. An Orin's cores
# have the instructions of a Cortex-A76.
cat >"$work/python/bin/emulated" <<SCRIPT
#!/bin/sh
unset PYTHONDONTWRITEBYTECODE PYTHONPATH
exec "$work/debian/usr/bin/qemu-aarch64-static" -L "$work/debian/usr/aarch64-linux-gnu" \\
    -E LD_LIBRARY_PATH="$work/python/lib" -cpu cortex-a76 -0 "\$0" \\
    "$work/python/bin/python3.10" "\$@"
SCRIPT
chmod +x "$work/python/bin/emulated"
"$work/python/bin/emulated" -m pip --isolated --quiet install --no-index --no-compile \
    --root-user-action ignore --find-links "$wheels" 'rsrt[jetson,gis]'

PYTHONPATH=tests/support "$PYTHON" -m same_boxes "$work/python/bin/emulated" "$work"
