"""Calling GDAL, confined to what it was given and with no trace on the program around it."""

import ctypes
import logging
import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache

import rasterio
import rasterio._env
from rasterio._err import CPLE_BaseError
from rasterio.env import get_gdal_config, hasenv, set_gdal_config
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader

from rsrt.runtime.workers import on_a_worker
from rsrt.utils.errors import one_line

# Of files that are an image by themselves, whatever they hold and whatever lies beside them.
PICTURES = {".png", ".jpg", ".jpeg", ".bmp", ".webp", ".gif"}
SUFFIXES = {".tif", ".tiff", ".gtiff", ".jp2", ".j2k", ".ntf", ".nitf", ".nsf", ".img", *PICTURES}
GDAL_ERRORS = (RasterioError, CPLE_BaseError)
CACHE_BYTES = 32 * 2**20  # the default is 5% of memory, for blocks that are read once

_LOSS = re.compile(r"Corrupt JPEG data: (premature|bad|found)[\w ]*\w")
_SETTINGS = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "TRUE",  # sidecars are still found, without listing a folder
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": "NO",  # that path reads a truncated file without complaint
    "GTIFF_DIRECT_IO": "NO",
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",  # it would leave a file beside a .tar.gz
    "VRT_SHARED_SOURCE": "NO",  # each thread's handle needs sources of its own
    "VRT_NUM_THREADS": "1",  # GDAL's own threads would lack these settings
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    "OGR_SQLITE_STATIC_VIRTUAL_OGR": "NO",  # such a table can name any file or host
    # Should anything still name a host, no such file is allowed and no such proxy can be dialled.
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "GDAL_HTTP_PROXY": "offline://none",
    "GDAL_HTTPS_PROXY": "offline://none",
}


class Dataset(DatasetReader):  # type: ignore[misc]
    def _has_gcps_or_rpcs(self) -> bool:
        """Rasterio asks only in order to warn, and a filter for that would be process-wide."""
        return True


@contextmanager
def environment(settings: Mapping[str, str] | None = None) -> Iterator[None]:
    """The settings under which every GDAL call on a scene is made."""
    with ExitStack() as stack:
        if not hasenv():  # it registers the drivers, and keeps GDAL's messages off stderr
            keeper = ExitStack() if on_a_worker() else stack  # never left, since that takes time
            keeper.enter_context(rasterio.Env(session=rasterio.session.DummySession()))
        stack.enter_context(_in_this_thread({**_SETTINGS, **(settings or {})}))
        stack.enter_context(_small_cache)
        yield


def causes(error: BaseException) -> list[str]:
    """GDAL's messages, which rasterio chains. The last is the first cause."""
    return [one_line(error), *([] if error.__cause__ is None else causes(error.__cause__))]


@contextmanager
def refusing_lost_pixels() -> Iterator[None]:
    """Where coded data is missing, libjpeg makes up the pixels and only warns.

    GDAL can make its warnings errors, but then also the harmless ones that many cameras cause.
    """
    _this_thread.loss = None
    yield
    if _this_thread.loss:
        raise RasterioError(_this_thread.loss)


def _note_loss(record: logging.LogRecord) -> bool:
    """A filter that passes everything. Rasterio gives GDAL's warnings only to its log."""
    if loss := _LOSS.search(record.getMessage()):
        _this_thread.loss = loss[0]
    return True


_this_thread = threading.local()
logging.getLogger("rasterio._err").addFilter(_note_loss)


class _SmallCache:
    """GDAL has one cache for the process, so the last thread to leave gives back its size."""

    def __init__(self) -> None:
        self._lock, self._users, self._before = threading.Lock(), 0, 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._before = get_gdal_config("GDAL_CACHEMAX")
                set_gdal_config("GDAL_CACHEMAX", CACHE_BYTES)
            self._users += 1

    def __exit__(self, *failure: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users and get_gdal_config("GDAL_CACHEMAX") == CACHE_BYTES:
                set_gdal_config("GDAL_CACHEMAX", self._before)


_small_cache = _SmallCache()


@contextmanager
def _in_this_thread(settings: Mapping[str, str]) -> Iterator[None]:
    """Rasterio would show the main thread's settings to all threads, and let them stick there."""
    if (library := _library()) is None:
        with rasterio.Env(session=rasterio.session.DummySession(), **settings):
            yield
        return
    ours = {key.encode(): value.encode() for key, value in settings.items()}
    before = {key: library.CPLGetThreadLocalConfigOption(key, None) for key in ours}
    try:
        for key, value in ours.items():
            library.CPLSetThreadLocalConfigOption(key, value)
        yield
    finally:
        for key, value in before.items():
            library.CPLSetThreadLocalConfigOption(key, value)


@cache
def _library() -> ctypes.PyDLL | None:
    """The GDAL that rasterio has loaded. Windows does not find it through rasterio's module."""
    try:
        library = ctypes.PyDLL(rasterio._env.__file__)
        library.CPLGetThreadLocalConfigOption.restype = ctypes.c_char_p
    except (OSError, AttributeError):
        return None
    return library
