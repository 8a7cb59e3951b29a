"""Reading label files as people save them, and saying where one is wrong."""

import json
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from lxml import etree

from rsrt.runtime.io.files.entry import MAX_DEPTH
from rsrt.utils.arrays import Array
from rsrt.utils.errors import DatasetError, one_line

Element: TypeAlias = etree._Element


def read_text(path: Path) -> str:
    """The file's text with plain line ends. It is UTF-8, or any Unicode with a byte-order mark."""
    raw = _read_bytes(path)
    try:
        return re.sub("\r+\n?", "\n", raw.decode(json.detect_encoding(raw))).rstrip("\x1a")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise DatasetError(
            f"{path}, line {line}: not {error.encoding} text; save it as UTF-8"
        ) from error


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """The number and the trimmed text of each line that is not blank."""
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if line := line.strip().lstrip("\ufeff"):
            yield number, line


def read_json(path: Path) -> Any:
    try:
        return json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise DatasetError(f"{path}, line {error.lineno}: not JSON: {error.msg}") from error
    except RecursionError as error:
        raise too_deep(path) from error


def too_deep(path: Path) -> DatasetError:
    return DatasetError(f"{path} is nested deeper than the limit of {MAX_DEPTH} levels")


def read_xml(path: Path) -> Element:
    """The root element. Each element knows its `sourceline`."""
    parser = etree.XMLParser(resolve_entities=False, remove_comments=True, remove_pis=True)
    raw = re.sub(rb"\A(\s+)(<\?xml.*?>)", rb"\2\1", _read_bytes(path))  # that must come first
    try:
        return etree.fromstring(raw, parser)
    except etree.XMLSyntaxError as error:
        raise DatasetError(f"{path}, line {error.lineno}: not XML: {error.msg}") from error


@contextmanager
def blame(path: Path, place: int | str) -> Iterator[None]:
    """Report whatever goes wrong in the block as a fault of that line, or of that item of JSON."""
    try:
        yield
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else one_line(error)
        where = f"line {place}" if isinstance(place, int) else place
        raise DatasetError(f"{path}, {where}: {reason}") from error


def numbers(values: Iterable[object]) -> Array:
    return np.array([number(value) for value in values], float)


def number(value: object) -> float:
    try:
        result = float(value)  # type: ignore[arg-type]
    except (ValueError, TypeError):
        result = math.nan
    if not math.isfinite(result):
        raise ValueError(f"{value!r} is not a number")
    return result


def flag(value: object) -> bool:
    """0 or 1, as a number, a word or a boolean; absent is false."""
    word = str(value or 0).strip().lower()
    return word == "true" if word in ("true", "false", "", "unspecified") else number(word) != 0


def _read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise DatasetError(f"cannot read {path}: {error.strerror}") from error
