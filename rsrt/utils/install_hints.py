"""Commands that mend an install, for messages. They work from any folder.

They name this very interpreter, since a service's environment is not activated, and never name
rsrt itself, which pip would look for on PyPI.
"""

import re
import shlex
import sys
from collections.abc import Iterable
from pathlib import Path

from rsrt.utils.errors import one_line

# All install `cv2`, so each overwrites the others, and removing one deletes it.
OPENCV_BUILDS = (
    "opencv-python-headless", "opencv-python",
    "opencv-contrib-python-headless", "opencv-contrib-python",
)  # fmt: skip
_BASE_MODULES = ("cv2", "numba", "numpy", "rasterio", "rich", "yaml")


def install_command(extra: str | None) -> str:
    """Installs what `extra` adds or, with None, what rsrt always needs."""
    from importlib import metadata

    try:
        declared = metadata.requires("rsrt") or []
    except metadata.PackageNotFoundError:  # run from a checkout that was never installed
        return _pip("install", f"{Path(__file__).parents[2]}" + (f"[{extra}]" if extra else ""))
    wanted = []
    for requirement in declared:
        own = re.search(r"(;| and) *extra == ['\"](.+)['\"]$", requirement)
        if (own[2] if own else None) == extra:
            wanted.append(requirement[: own.start() if own else None].replace("'", '"'))
    return _pip("install", *wanted)


def replace_command(rivals: Iterable[str], kept: str) -> str:
    """Leaves a whole copy of `kept`, of several packages that install the same files."""
    return f"{_pip('uninstall', '-y', *rivals)} && {_pip('install', kept)}"


def explain_broken_install(error: ImportError | AttributeError) -> str | None:
    """The cause and the mend in one line, if `error` comes of a missing or broken dependency."""
    if isinstance(error, AttributeError):  # a removed package can leave an empty folder behind
        module = error.obj
        name = None if getattr(module, "__file__", None) else getattr(module, "__name__", None)
    else:
        name = error.name
    if name not in _BASE_MODULES:
        return None
    mend = (
        replace_command(OPENCV_BUILDS, OPENCV_BUILDS[0]) if name == "cv2" else install_command(None)
    )
    return f"{name} does not load: {one_line(error)}; run: {mend}"


def _pip(*arguments: str) -> str:
    return shlex.join([sys.executable, "-m", "pip", *arguments])
