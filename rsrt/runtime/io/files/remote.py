"""A file at an http(s) URL, which is read by ranges. Only text from the user makes one."""

import io
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote, unquote

from rsrt.runtime.io.files.entry import Entry
from rsrt.utils.errors import SceneError, one_line

PATIENCE = 20  # seconds that a server may stay silent


def is_url(content: object) -> bool:
    return isinstance(content, str) and re.match("https?://", content, re.I) is not None


def public_url(url: str) -> str:
    """Without a password or a query, which may be a signature and must stay out of results."""
    return re.sub(r"(?<=://)[^/]*@|[?#].*", "", url, flags=re.S)


@dataclass(frozen=True)
class Remote(Entry):
    url: str

    @classmethod
    def of(cls, url: str) -> "Remote":
        scheme, _, rest = url.partition("#")[0].partition(":")
        name = Path(unquote(public_url(url))).name
        return cls(Path(name), f"{scheme.lower()}:{quote(rest, safe='%/:?=&@+,;$!*()[]~')}")

    @property
    def gdal_name(self) -> str:
        return f"/vsicurl/{self.url}"

    @property
    def gdal_settings(self) -> Mapping[str, str]:
        from urllib.request import getproxies

        proxies = getproxies()
        proxy = proxies.get(self.url.partition(":")[0], proxies.get("all", ""))
        return {
            "CPL_VSIL_CURL_ALLOWED_FILENAME": self.gdal_name,
            "CPL_VSIL_CURL_NON_CACHED": "/vsicurl/",  # or a failure would outlast its cause
            "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
            "GDAL_HTTP_PROXY": proxy,
            "GDAL_HTTPS_PROXY": proxy,
            "GDAL_HTTP_CONNECTTIMEOUT": str(PATIENCE),
            "GDAL_HTTP_LOW_SPEED_TIME": str(PATIENCE),
            "GDAL_HTTP_LOW_SPEED_LIMIT": "1",
            "GDAL_HTTP_MAX_RETRY": "2",
            "GDAL_HTTP_RETRY_DELAY": "0.5",
        }

    @property
    def is_plain(self) -> bool:
        return False

    def is_file(self) -> bool:
        return True

    def is_folder(self) -> bool:
        return False

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with io.BufferedReader(_Ranges(self.url)) as file:
            yield file


class _Ranges(io.RawIOBase):
    """For the few bytes that rsrt looks at itself. It names a failure better than GDAL does."""

    def __init__(self, url: str) -> None:
        self._url, self._position = url, 0

    def readable(self) -> bool:
        return True

    seekable = readable

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (self._position if whence == io.SEEK_CUR else 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        from base64 import b64encode
        from http.client import HTTPException
        from urllib.error import HTTPError
        from urllib.request import Request, urlopen

        span = f"bytes={self._position}-{self._position + len(buffer) - 1}"
        try:
            login = re.match(r"\w+://([^/?]*@)", self._url)
            url = self._url.replace(login[1], "", 1) if login else self._url
            request = Request(url, headers={"Range": span, "User-Agent": "rsrt"})
            if login:
                secret = b64encode(unquote(login[1][:-1]).encode()).decode()
                request.add_unredirected_header("Authorization", f"Basic {secret}")
            with urlopen(request, timeout=PATIENCE) as answer:
                if answer.status != 206:
                    raise SceneError("its server does not send ranges; download the file first")
                data = answer.read(len(buffer))
        except HTTPError as error:
            error.close()
            if error.code == 416:  # past the end
                return 0
            raise SceneError(f"its server answered {error.code} {error.reason}") from error
        except (OSError, HTTPException, ValueError) as error:
            reason = getattr(error, "reason", error)
            if isinstance(reason, TimeoutError):
                raise SceneError(f"its server stalled, and timed out after {PATIENCE} s") from error
            raise SceneError(f"the connection failed: {one_line(reason)}") from error
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
