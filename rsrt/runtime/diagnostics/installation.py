"""What is installed, and what is wrong with it."""

from collections.abc import Iterator, Mapping
from importlib import import_module, metadata

from rsrt.engines import ENGINES
from rsrt.engines.ort import BUILDS, gpu_build_exists
from rsrt.runtime.diagnostics.isolation import CrashError, isolated
from rsrt.utils.errors import RsrtError
from rsrt.utils.install_hints import OPENCV_BUILDS, replace_command

PACKAGES = (
    "numpy", "numba", "rasterio", "pyogrio", *OPENCV_BUILDS, *BUILDS,
    "openvino", "tensorrt", "tensorrt-cu12", "tensorrt-cu13", "cuda-bindings", "torch",
)  # fmt: skip
_OFFLINE_CORES = (
    "on a Jetson, some versions of ONNX Runtime abort while cores are offline, so choose a power "
    "mode with all of them (nvpmodel) or another version; else"
)


def installed_versions() -> dict[str, str]:
    """Of the copies that are imported: an environment's own hide the system's."""
    found = {name: next(iter(metadata.distributions(name=name)), None) for name in PACKAGES}
    return {name: own.version for name, own in found.items() if own}


def clashes(versions: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """Each set of packages that install the same module, and how to keep one of them."""
    if set(BUILDS) <= versions.keys():
        build, engine = ("GPU", "cuda") if gpu_build_exists() else ("CPU", "ort")
        yield (
            f"{' and '.join(BUILDS)} install the same module and break each other",
            f"to keep the {build} one, {ENGINES[engine].remedy()}",
        )
    if len(rivals := [name for name in OPENCV_BUILDS if name in versions]) > 1:
        kept = rivals[-1]  # the fullest, which rsrt did not ask for
        yield (
            f"{' and '.join(rivals)} overwrite each other's cv2, and removing one deletes it",
            f"rsrt works with any; to keep {kept}: "
            + replace_command(rivals, f"{kept}=={versions[kept]}"),
        )


def import_failure() -> str | None:
    """Why the runtime does not load, if it does not."""
    try:
        list(isolated(_import_runtime))
    except RsrtError as error:
        return str(error)
    return None


def try_engine(name: str) -> tuple[str, str | None]:
    """What the engine runs on and None, or else why it cannot run and the mend."""
    try:
        (device,) = isolated(_probe, name)
    except CrashError as error:
        return str(error), f"{_OFFLINE_CORES} {ENGINES[name].remedy()}"
    except RsrtError as error:
        return str(error), ENGINES[name].remedy()
    return device, None


def _import_runtime() -> Iterator[str]:
    import_module("rsrt.runtime.api")
    yield import_module("cv2").__version__


def _probe(name: str) -> Iterator[str]:
    yield ENGINES[name].probe()
