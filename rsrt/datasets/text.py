"""Reading label files as people save them, and saying where one is wrong."""

import codecs
import json
import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from rsrt.arrays import Array
from rsrt.errors import DatasetError, one_line

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")


def read_text(path: Path) -> str:
    """The file's text with plain line ends. It is UTF-8 unless it is marked as something else."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise DatasetError(f"cannot read {path}: {error.strerror}") from error
    declared = _XML_ENCODING.match(raw)
    marked = (encoding for mark, encoding in _MARKS.items() if raw.startswith(mark))
    encoding = next(marked, declared[1].decode() if declared else "utf-8")
    try:
        text = raw.decode(encoding)
    except (UnicodeError, LookupError) as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DatasetError(f"{path}, line {line}: not {encoding} text; save it as UTF-8") from error
    if "\0" in text:
        raise DatasetError(f"{path}, line 1: not {encoding} text; save it as UTF-8")
    return re.sub("\r+\n?", "\n", text).rstrip("\x1a")


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """The number and the trimmed text of each line that is not blank."""
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if line := line.strip().lstrip("\ufeff"):
            yield number, line


def read_json(path: Path) -> tuple[Any, str]:
    """Its content, and its text for `line_of`."""
    text = read_text(path)
    try:
        return json.loads(text), text
    except json.JSONDecodeError as error:
        raise DatasetError(f"{path}, line {error.lineno}: not JSON: {error.msg}") from error


def line_of(text: str, key: str, index: int) -> int:
    """The line on which item `index` of the list `key` starts."""
    start = re.search(rf'"{key}"\s*:\s*\[\s*', text)
    position, gap = start.end() if start else 0, re.compile(r"\s*,?\s*")
    for _ in range(index if start else 0):
        end = json.JSONDecoder().raw_decode(text, position)[1]
        position = gap.match(text, end).end()  # type: ignore[union-attr]
    return text.count("\n", 0, position) + 1


def read_xml(path: Path) -> tuple[Element, dict[Element, int]]:
    """The root element, and the line that each element starts on."""
    parser, builder = expat.ParserCreate(), TreeBuilder()
    lines: dict[Element, int] = {}

    def start(tag: str, attributes: dict[str, str]) -> None:
        lines[builder.start(tag, attributes)] = parser.CurrentLineNumber + skipped

    parser.StartElementHandler = start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.data
    text = read_text(path)
    skipped = text[: len(text) - len(text.lstrip())].count("\n")
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        reason = expat.ErrorString(error.code)
        raise DatasetError(f"{path}, line {error.lineno + skipped}: not XML: {reason}") from error
    return builder.close(), lines


@contextmanager
def blame(path: Path, line: int | Callable[[], int]) -> Iterator[None]:
    """Report whatever goes wrong in the block as a fault of that line."""
    try:
        yield
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else one_line(error)
        raise DatasetError(
            f"{path}, line {line() if callable(line) else line}: {reason}"
        ) from error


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
